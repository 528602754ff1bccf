"""Whether rows are periods in the lives of the same units."""

from __future__ import annotations

import numpy as np

from lifedist_pymc.data.lifetimes import LifetimeData

# Rows are taken for periods if at least this many, and this share, of the late entries are at the
# very age at which another row ends without a failure. Ages in whole months often match by chance.
_FEWEST_JOINS, _JOINED_SHARE = 3, 0.9


def continues_other_rows(data: LifetimeData) -> bool:
    entries, counts = np.unique(data.entry[data.entry > 0], return_counts=True)
    if counts.sum() < _FEWEST_JOINS:
        return False
    ends = np.sort(data.lower[data.right_censored])
    ending = np.searchsorted(ends, entries, "right") - np.searchsorted(ends, entries, "left")
    joins = np.minimum(ending, counts).sum()
    return bool(joins >= max(_FEWEST_JOINS, _JOINED_SHARE * counts.sum()))
