"""The product-limit estimate in reverse time, for right-truncated data (Lynden-Bell, 1971).

Going down from the last failure, a unit is at risk from its limit until its own failure time.
"""

import numpy as np

from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.data.risk_sets import failures_at_each_time, mass_between
from lifedist_pymc.errors import DataError


def lynden_bell(data: LifetimeData) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """The failure times, the share failed by each, the variance of its log, and the notes."""
    if not data.exact.all() or data.entry.any():
        other = "delayed entry" if data.exact.all() else "censored rows"
        raise DataError(
            f"The estimate of survival without a model does not apply to right truncation with "
            f"{other}: it needs exact failure times, watched from age 0. A family can be fitted."
        )
    times, failures = failures_at_each_time(data)
    # Those that failed before each time but the first, and would have been seen to fail at it.
    earlier = mass_between(data, data.lower, data.right_truncation, times[1:])
    at_risk = earlier + failures[1:]
    failed = np.append(np.cumprod((earlier / at_risk)[::-1])[::-1], 1)
    with np.errstate(divide="ignore"):
        variance = np.append(np.cumsum((failures[1:] / at_risk / earlier)[::-1])[::-1], 0)
    notes = []
    if (largest := data.right_truncation.max()) < np.inf:
        notes.append(
            f"The estimate is conditional on failing by {largest:g}, the largest limit of right "
            "truncation. The data do not show what share of units fail later."
        )
    if not earlier.all():
        notes.append(
            f"The estimate has no failures before {times[1:][earlier == 0][-1]:g}, because every "
            "earlier one has a limit below that. It ignores them and cannot be trusted."
        )
    return times, failed, variance, notes
