"""The test of the means of many features at once: the columns of a table, or what a kind of change makes of them."""
