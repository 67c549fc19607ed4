"""What is fitted and measured in each segment, once the changes are known.

On the host this is NumPy: it takes microseconds, where JAX would compile for every length and number of changes.
`differentiable` has the few fits that `detect_padded` returns, in JAX.
"""
