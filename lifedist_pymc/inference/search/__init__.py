"""The global search for the peaks of a likelihood or a posterior."""
