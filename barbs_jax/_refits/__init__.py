"""Changes in the parameters of a model that is fitted again on every stretch. docs/methods/models.md has the method.

The statistics of `_statistics` read any segment from tables of running sums. A model that is not linear has no such
tables. So it is a `Criterion`, which gives each row's loss and derivatives, and it is searched one test at a time. All
but a user's loss takes NumPy or JAX arrays: the host compiles nothing, and a trace runs the same code.
"""
