"""The content of a result: its values, its tables and its stored form."""
