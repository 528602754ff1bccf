"""What is being fitted, written once for every back end."""
