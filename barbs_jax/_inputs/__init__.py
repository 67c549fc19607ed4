"""From users' containers to checked values, with their labels and regressors."""
