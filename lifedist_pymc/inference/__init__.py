"""Finding a maximum or a posterior."""
