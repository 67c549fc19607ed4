"""Our method: prepare, describe, noise, test, measure. docs/methods/one-pass.md defines it.

Each stage is a pure function of one padded series, and `stages.py` joins them. They take NumPy or JAX arrays, so one
series on the host compiles next to nothing, while batches and traces run the same lines under ``jit`` and ``vmap``.
Time is the last axis of every array, and a set of changes is a mask that is true at the first value of each segment.
"""
