"""Pure array functions that several statistics share.

All work on fixed shapes: a series of ``n`` values is padded to a ``size``, and ``n`` is traced. What a statistic works
out once for a series, mostly prefix sums, is called its tables; any segment's sum is then two look-ups.
"""
