"""Set a model up, solve it, and run every check on what comes back."""
