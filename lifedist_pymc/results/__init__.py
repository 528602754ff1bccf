"""What `fit` and `mle` return."""
