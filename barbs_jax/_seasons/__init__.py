"""Finding the cycles of a series, fitting their pattern, and taking it out before the search."""
