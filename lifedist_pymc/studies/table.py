"""The tidy table of a study."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from lifedist_pymc.studies.estimators import Outcome, Status


def _mean(name: str, values: np.ndarray) -> dict[str, float]:
    """A mean over replicates, with its Monte Carlo standard error."""
    count = len(values)
    return {
        name: values.sum() / count if count else np.nan,
        f"{name}_mcse": values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan,
    }


def rows(
    outcome: Outcome, true: dict[str, float], probs: np.ndarray, reliability: np.ndarray
) -> Iterator[dict[str, Any]]:
    """A row for each parameter and interval level."""
    exists, interior = outcome.status != Status.FAILED, outcome.status < Status.BOUNDARY
    counts = {"replicates": len(exists)}
    counts |= {s.name.lower(): int((outcome.status == s).sum()) for s in reversed(Status) if s}
    errors = (outcome.reliability[exists] - reliability) ** 2
    imse = _mean("imse", errors.mean(axis=1)) if reliability.size else {}
    for j, (name, value) in enumerate(true.items()):
        x, everything = outcome.estimate[interior, j], outcome.estimate[exists, j]
        bias = _mean("bias", x - value)
        point = {
            "median": np.median(everything) if everything.size else np.nan,
            "mean": value + bias["bias"],
            **bias,
            **_mean("variance", (x - value - bias["bias"]) ** 2 * len(x) / max(len(x) - 1, 1)),
            **_mean("mse", (x - value) ** 2),
        }
        for level, prob in enumerate(probs):
            lower, upper = outcome.bounds[interior, j, level].T
            covered = np.where(np.isnan(lower), np.nan, (lower <= value) & (value <= upper))
            interval = {"prob": prob, **_mean("coverage", covered), **_mean("width", upper - lower)}
            yield {"parameter": name, "true": value} | point | imse | interval | counts
