"""Labels as time: how dates are spelled, whether they are in order, and how far apart they lie."""
