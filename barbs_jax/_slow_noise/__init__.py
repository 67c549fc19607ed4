"""Finding changes in noise that outlasts the CUSUM's window. docs/methods/slow-noise.md defines the method.

One family of noises runs from white to a random walk (`family`). A quick look at an answer's residuals says whether
they belong to its slow end (`screen`). If so the series is searched again (`search`), by likelihood ratio tests with
the noise fitted under both hypotheses (`ratio_test`).

Everything takes NumPy or JAX arrays. The host then compiles nothing, and a trace runs the same code.
"""
