"""What a user should know about an estimated threshold."""

from __future__ import annotations

import numpy as np

from lifedist_pymc.backends.numpy.target import Target
from lifedist_pymc.families.threshold import LEAST_GAP, clear_of_ties, thresholds_in
from lifedist_pymc.findings import Finding
from lifedist_pymc.inference.ml import thresholds
from lifedist_pymc.inference.ml.edges import FALL_AT_95, Maximum
from lifedist_pymc.model.model import Model

# k ties under a pole p have no integral from k p = 1 on. A probe only comes near its largest p.
_IMPROPER = 0.99
# With this share of the draws within this many of the least gaps, about as much is cut off.
_NOTICEABLE, _FEW_GAPS = 0.01, 100.0


def check_threshold_maximum(target: Target, best: Maximum) -> list[Finding]:
    findings = _across_steps(target.model)
    for threshold in thresholds.bounded_thresholds(target.model):
        if not thresholds.is_unbounded(target.model, threshold, best.point):
            continue
        text = (
            f"The likelihood is unbounded as {threshold.name} approaches the first failure, at "
            f"{threshold.first.time:g}. That is set aside, and this is the best local maximum."
        )
        found = thresholds.valley(target, best, threshold)
        if found and (depth := best.loglik - found[1]) < FALL_AT_95:
            text += (
                f" The log-likelihood dips by only {depth:.2g} between the two, at {found[0]:.6g}, "
                "and the intervals look no further, so they are rough. Prefer a Bayesian fit."
            )
        findings.append(Finding("unbounded_threshold", text))
    return findings


def check_threshold_posterior(model: Model, u: np.ndarray) -> list[Finding]:
    """`u` has the coordinates of the draws."""
    findings, space = _across_steps(model), model.space
    times, row = np.unique(model.data.lower[model.data.exact], return_inverse=True)
    counts = np.bincount(row, model.data.mass[model.data.exact], len(times))
    times, counts = times[counts > 1], counts[counts > 1]
    for name, part, slots in thresholds_in(model.family):
        if name not in space.names:
            continue
        axis = space.axes[index := space.names.index(name)]
        reached = (times > axis.end(-1)) & (times * (1 - 2 * LEAST_GAP) <= axis.end(1))
        pole = thresholds.strongest_pole(model, part, slots, np.median(u, axis=0))
        if (improper := reached & (counts * pole >= _IMPROPER)).any():
            time, ties = times[improper][0], counts[improper][0]
            end = clear_of_ties(time * (1 - LEAST_GAP), model.data)
            text = (
                f"The prior of {name} reaches the {ties:g} tied failures at {time:g}, where the "
                f"posterior has no finite integral. End that prior at {end:.6g} or before, or give "
                "each rounded time as an interval, with LifetimeData.intervals."
            )
            findings.append(Finding("threshold_on_ties", text, serious=True))
        elif name in model.limits and model.priors.free[name].support[1] > model.limits[name][1]:
            gap = 1 - axis.value(u[:, index]) / model.limits[name][1]
            if np.mean(gap < _FEW_GAPS * LEAST_GAP) > _NOTICEABLE:
                text = (
                    f"The posterior of {name} lies closer to the first failure than floats can "
                    "resolve, and is cut off there. End its prior before that failure, or fix it."
                )
                findings.append(Finding("beyond_floats", text, serious=True))
    return findings


def _across_steps(model: Model) -> list[Finding]:
    return [
        Finding(
            "threshold_on_steps",
            f"The likelihood jumps whenever {name} moves a failure across a cut, so no search or "
            "interval can be relied on. Fix it, or shift a smooth family.",
            serious=True,
        )
        for name, part, _ in thresholds_in(model.family)
        if part.has_steps and name in model.space.names
    ]
