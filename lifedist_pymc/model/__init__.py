"""The one likelihood for every kind of row, and the models built on it."""
