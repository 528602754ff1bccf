"""Residuals against the distribution that they should have."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from lifedist_pymc.data import LifetimeData
from lifedist_pymc.data.nonparametric import SurvivalEstimate
from lifedist_pymc.diagnostics.residuals import CumulativeHazards
from lifedist_pymc.plots import bands, style
from lifedist_pymc.plots.exploratory import MOST_BOXES, NO_FAILURE, require_estimate
from lifedist_pymc.plots.protocols import AnyFit
from lifedist_pymc.plots.standardised import Window

# Posterior draws that each give a curve, when there are group effects.
_CURVES = 20


@np.errstate(divide="ignore")
def _steps(
    data: LifetimeData, estimate: SurvivalEstimate, survival: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A curve as a cumulative hazard. Outside the data's window, the unit exponential's is used."""
    (start, end), kept = Window.of(data), np.isfinite(estimate.times)
    later = np.exp(start - end)
    heights = start - np.log(later + (1 - later) * np.append(1.0, survival[kept]))
    times = np.concatenate([[start], estimate.times[kept], [estimate.end]])
    # At a last failure the estimate may become infinite, and the curve ends there.
    count = 1 + int(np.sum(estimate.survival[kept] > 0))
    return times[: count + 1], np.append(heights[:count], heights[count - 1])


def cox_snell(fit: AnyFit, *, ax: Axes | None = None) -> Axes:
    """The estimated cumulative hazard of the Cox-Snell residuals. A good fit follows the diagonal.

    The residuals are censored and truncated as the times are. They are ML estimates or
    posterior means, as in `Fit.residuals`. With group effects they are taken at each of 20 draws.

    Parameters
    ----------
    fit : Fit or MLFit
        The fit.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        The panel.

    Examples
    --------
    >>> ld.plots.cox_snell(ld.mle("weibull", "lung", formula="age + sex")).get_xlabel()
    'Cox-Snell residual'
    """
    model, estimate = fit.solution.model, require_estimate(fit.data)
    if not (estimate.survival[np.isfinite(estimate.times)] < 1).any():
        raise ValueError(NO_FAILURE)
    # At their means, group effects would absorb some of the spread. At a draw they do not.
    by_draw = bool(model.space.n_group_effects)
    if by_draw:
        points = np.transpose(bands.draws_of(fit, _CURVES))
        hazards = [CumulativeHazards.at(model, list(theta)) for theta in points]
    else:
        hazards = [CumulativeHazards.of(fit.uncertainty)]
    found = [each.as_sample(fit.data) for each in hazards]
    estimates, ax = list(map(require_estimate, found)), style.panel(ax)
    ax.axline((0, 0), slope=1, color=style.INK, linestyle="--", linewidth=1, label="a perfect fit")
    for i, (data, estimate) in enumerate(zip(found, estimates, strict=True)):
        # The first entry and the last limit are allowed for.
        conditions = ("conditional_on_entry", "conditional_on_failure")
        doubtful = any(finding.code not in conditions for finding in estimate.findings)
        label = estimate.method + (" (unreliable)" if doubtful else "")
        x, y = _steps(data, estimate, estimate.survival)
        (line,) = ax.step(x, y, where="post", color=style.BLUE, label=label)
        if by_draw:
            label = "" if i else f"{label} at {len(found)} posterior draws"
            line.set(alpha=0.35, linewidth=0.8, label=label)
            continue
        if estimate.lower is not None and estimate.upper is not None:
            high, low = (_steps(data, estimate, s)[1] for s in (estimate.lower, estimate.upper))
            band = ax.fill_between(x, high, low, step="post", label="95% pointwise band")
            band.set(color=style.BLUE, alpha=0.2, linewidth=0)
        # Turnbull's estimate may rise anywhere inside these boxes.
        for span in estimate.undefined[estimate.undefined[:, 1] < x[-1]][:MOST_BOXES]:
            style.shade(ax, span, *y[np.searchsorted(x, span, side="right") - 1])
    return style.finish(ax, "Cox-Snell residual", "cumulative hazard of the residuals", fit)
