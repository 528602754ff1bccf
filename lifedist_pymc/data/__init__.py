"""Lifetime data: its rows, and what it shows without a model."""

from typing import TYPE_CHECKING

from lifedist_pymc.data.lifetimes import LifetimeData

# These two are put here by the table in moved.py.
if TYPE_CHECKING:
    from lifedist_pymc.io.coercion import as_data
    from lifedist_pymc.io.reader import read_data

__all__ = ["LifetimeData", "as_data", "read_data"]
