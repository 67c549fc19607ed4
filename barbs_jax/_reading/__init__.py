"""Reading series from files as people save them. What cannot be told for sure is an error that names its flag."""
