"""Residuals, which put units with different covariates on one scale."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.model.model import Model


def cox_snell(model: Model, numbers: Sequence[np.ndarray]) -> LifetimeData:
    """Each time as its unit's cumulative hazard. Under the model these are unit exponentials."""
    data, frozen = model.data, model.law.frozen_at(model.by_row(numbers))
    lower, upper, entry, limit = (
        np.where(np.isinf(times), np.inf, frozen.cumhazard(times))
        for times in (data.lower, data.upper, data.entry, data.right_truncation)
    )
    weight = data.weight if data.is_weighted else None
    return LifetimeData.intervals(
        lower, upper, data.count, entry, weight=weight, right_truncation=limit
    )
