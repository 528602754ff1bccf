"""Whether a family is a distribution at the values that were estimated."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lifedist_pymc.families.family import Family
from lifedist_pymc.families.spline import Spline
from lifedist_pymc.findings import Finding

# A smaller share of the draws moves a 95% limit by no more than their own noise does.
_NOTICEABLE = 0.005


def check_shape(family: Family, params: Sequence[np.ndarray]) -> list[Finding]:
    """`params` are the family's, in any shape: one estimate, or draws of equal weight."""
    findings = []
    for part, slots in family.nested():
        if isinstance(part, Spline):
            slope, time = part.least_slope([params[i] for i in slots])
            if (share := float(np.mean(falls := slope <= 0))) > _NOTICEABLE:
                where = "At the estimate" if share == 1 else f"In {share:.1%} of the fitted curves"
                text = (
                    f"{where}, the spline's cumulative hazard falls near time "
                    f"{np.median(time[falls]):.4g}, so it is not a distribution: the hazard is "
                    "negative there. Use a smaller df, or knots away from gaps in the failures."
                )
                findings.append(Finding("falling_cumhazard", text, serious=True))
    return findings
