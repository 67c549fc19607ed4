"""Pure array functions. They know nothing of files, pandas or recursion."""
