"""Whether a family is a distribution at the values that were estimated."""

from __future__ import annotations

import numpy as np

from lifedist_pymc.families.spline import Spline
from lifedist_pymc.findings import Finding
from lifedist_pymc.model.model import Model

# A smaller share of the draws moves a 95% limit by no more than their own noise does.
_NOTICEABLE = 0.005
# Where each row has its own curve, the draws are thinned to about this many in all.
_MOST_CURVES = 500_000


def check_shape(model: Model, u: np.ndarray) -> list[Finding]:
    """`u` has a row for the estimate, or for each draw."""
    findings = []
    if model.space.varying:
        u = u[:: 1 + len(u) * len(model.data) // _MOST_CURVES]
    for part, slots in model.family.nested():
        if isinstance(part, Spline):
            params = model.by_row(model.space.numbers(u), slice(None if model.space.varying else 1))
            slope, time = part.least_slope(np.broadcast_arrays(*(params[i] for i in slots)))
            if (share := float(np.mean((falls := slope <= 0).any(axis=-1)))) > _NOTICEABLE:
                where = "At the estimate" if share == 1 else f"In {share:.1%} of the fitted curves"
                text = (
                    f"{where}, the spline's cumulative hazard falls near time "
                    f"{np.median(time[falls]):.4g}, so it is not a distribution: the hazard is "
                    "negative there. Use a smaller df, or knots away from gaps in the failures."
                )
                findings.append(Finding("falling_cumhazard", text, serious=True))
    return findings
