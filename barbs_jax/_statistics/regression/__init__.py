"""The test of the coefficients of a regression.

Its terms are the constant and the regressors, and a row's scores are its terms times its residual. Read `local_fits`
and `score_noise` (the noise), `moments` and `refits` (the statistic), and `score_bootstrap`. `statistic` joins them.
"""
