"""Descriptive statistics that respect censoring."""

import numpy as np
import pandas as pd

from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.data.nonparametric import survival_estimate

_QUARTILES = {"q25": 0.25, "median": 0.5, "q75": 0.75}
_STATISTICS = ("mean", "sd", "min", *_QUARTILES, "max", "skewness", "kurtosis")


def describe(data: LifetimeData) -> pd.Series:
    found, note = (_complete(data), None) if data.is_complete else _censored(data)
    values: dict[str, object] = {"n": data.n, "failures": data.n_failures}
    values |= {name: float(found.get(name, np.nan)) for name in _STATISTICS}
    if note is None:
        return pd.Series(values, name=data.label, dtype=float)
    return pd.Series(values | {"note": note}, name=data.label)


def _complete(data: LifetimeData) -> dict[str, float]:
    order = np.argsort(data.lower)
    times, count, n = data.lower[order], data.count[order], data.n
    found = {"min": times[0], "max": times[-1]}
    last_rank = np.cumsum(count) - 1
    for name, p in _QUARTILES.items():
        rank = p * (n - 1)
        below, above = times[np.searchsorted(last_rank, [np.floor(rank), np.ceil(rank)])]
        found[name] = below + rank % 1 * (above - below)
    # Relative to the largest time, so that no power overflows.
    relative = times / times[-1]
    mean = count @ relative / n
    found["mean"] = mean * times[-1]
    if n > 1:
        sd = np.sqrt(count @ (relative - mean) ** 2 / (n - 1))
        found["sd"] = sd * times[-1]
        if sd > 0:
            z = (relative - mean) / sd
            found |= {"skewness": count @ z**3 / n, "kurtosis": count @ z**4 / n - 3}
    return found


def _censored(data: LifetimeData) -> tuple[dict[str, float], str]:
    estimate = survival_estimate(data)
    found = {}
    for name, p in _QUARTILES.items():
        reached = estimate.times[estimate.survival <= 1 - p + 1e-9]
        if len(reached):
            found[name] = reached[0]
    note = f"Quartiles are from {estimate.method} (NaN if not reached)"
    if len(estimate.undefined):
        note += ", each at the upper end of the interval that holds it"
    note += ". Moments and extremes do not apply to censored or truncated data."
    return found, " ".join([note, *estimate.notes])
