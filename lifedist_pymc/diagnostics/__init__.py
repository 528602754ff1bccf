"""Whether a result can be trusted, and whether its family fits the data."""
