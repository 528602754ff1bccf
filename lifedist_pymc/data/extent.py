"""Where a data set's times lie."""

from __future__ import annotations

import numpy as np

from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.errors import DataError


def typical_time(data: LifetimeData) -> float:
    """The geometric mean of the recorded times."""
    known = data.time > 0
    mass = data.mass[known]
    if not mass.size:
        raise DataError("Every row is censored at time 0, so the data says nothing of lifetimes.")
    return float(np.exp(np.log(data.time[known]) @ mass / mass.sum()))


def one_time_fits_all(data: LifetimeData) -> bool:
    """Whether every row is consistent with all units failing at once."""
    return bool(data.lower.max() <= data.upper.min())
