"""The drivers, which run the procedure's steps: on the host for one series or a batch, and inside a trace.

They choose shapes (`schedule`), compile (`programs`, `compiling`), and loop (`host`, `traced`). They know nothing of
the statistic that they run.
"""
