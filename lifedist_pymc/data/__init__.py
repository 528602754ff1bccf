"""Lifetime data: its rows, how it is read, and what it shows without a model."""

from lifedist_pymc.data.coercion import as_data
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.data.reader import read_data

__all__ = ["LifetimeData", "as_data", "read_data"]
