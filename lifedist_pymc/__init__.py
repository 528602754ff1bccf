"""A model zoo of lifetime distributions on PyMC."""
