"""The test of the means of many features at once: the columns of a table, or what a kind of change makes of them.

Read `making` (what a feature is), `feature_tables` (what is stored), `pooled_cusum` and `segment` (the statistic),
`signs` (its bootstrap), and `locating` and `discriminant` (the place). `statistic` joins them.
"""
