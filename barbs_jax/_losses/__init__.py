"""Fitting a loss to each piece of a series: a family's deviance, or any other that gives its derivatives.

Everything here takes NumPy or JAX arrays, so the host compiles nothing, and a trace runs the same code.
"""
