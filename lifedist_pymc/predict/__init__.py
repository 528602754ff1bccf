"""Estimates and intervals of any quantity."""
