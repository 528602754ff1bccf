"""Maximum likelihood: the estimate, what kind of peak it is, and its limits."""
