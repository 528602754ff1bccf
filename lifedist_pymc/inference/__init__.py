"""Estimation, with a module for each method."""
