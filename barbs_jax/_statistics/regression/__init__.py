"""The test of the coefficients of a regression, of which a trend is the one on time."""
