"""The checks behind warnings: what the residuals of an answer show to be wrong with it."""
