"""A model evaluated on arrays, for many points and data sets at once."""
