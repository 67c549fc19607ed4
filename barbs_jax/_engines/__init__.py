"""The bootstrap engines, which turn random numbers into draws from a test's null law.

The two here serve the mean: `direct` is the paper's, and `compressed` approximates it at a fixed cost. The other
statistics keep their engines in their own folders. All follow `interface.Engine`.
"""
