"""The CUSUM test of the mean of one series, as published."""
