"""Finding changes in noise that outlasts the CUSUM's window. docs/methods/slow-noise.md defines the method.

One family of noises runs from white to a random walk (`family`). A quick look (`screen`) and then an exact one
(`weighing`) say whether a series' noise is at its slow end. If so the series is searched again (`review`, `search`), by
likelihood ratio tests with the noise fitted under both hypotheses (`ratio_test`).

Those take NumPy or JAX arrays, so `on_host` compiles nothing but its random numbers, and `in_trace` runs the same code.
"""
