"""Each cause's cumulative incidence."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from lifedist_pymc.data import nonparametric
from lifedist_pymc.data.causes import Cause
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.numerics.chunks import IN_CACHE, map_chunks
from lifedist_pymc.plots import bands, style
from lifedist_pymc.plots.protocols import AnyFit
from lifedist_pymc.plots.standardised import Window, averaged, members_of, remark_averaged
from lifedist_pymc.predict.quantity import Quantity, row_by_row

_TIMES = 40
# A mixture's incidence is summed over those, and over this many from this share of the last.
_STEPS, _EARLIEST = 80, 1e-7


def _summed(fit: AnyFit, x: np.ndarray, cause: Cause) -> Quantity:
    """The incidence among the data's units, as a running sum of the cause's share of each step.

    One sum gives the whole curve, where `predict` takes an integral for each time.
    """
    model, family = fit.solution.model, fit.solution.model.unit_family
    members, shares = members_of(fit)
    ends = np.union1d(x, x[-1] * np.geomspace(_EARLIEST, 1, _STEPS))
    middles = (ends + np.append(0, ends[:-1])) / 2
    known: dict[bytes, np.ndarray] = {}

    def curves(theta: ParameterVector) -> np.ndarray:
        params = model.row_parameters(theta, members)
        failing = np.diff(family.frozen_at(params).cdf(ends[:, None, None]), axis=0, prepend=0)
        share = family.log_cause_share(family.cause_number(cause), middles[:, None, None], *params)
        totals = np.cumsum((failing * np.nan_to_num(np.exp(share))) @ shares, axis=0)
        return totals[np.searchsorted(ends, x)].T

    def row(i: int, theta: ParameterVector) -> np.ndarray:
        # Every time is asked for at the same points of theta.
        if (key := np.asarray(theta).tobytes()) not in known:
            known[key] = map_chunks(curves, theta, len(ends) * len(members), IN_CACHE)
        return known[key][..., i].reshape(theta[0].shape)

    return replace(averaged(fit, "cumulative_incidence", x, cause=cause), by_row=row_by_row(row))


def incidence(fit: AnyFit, *, ax: Axes | None = None, prob: float = 0.95) -> Axes:
    """Each cause's cumulative incidence with its band, over the Aalen-Johansen estimate.

    With covariates it is averaged over the data's units, and an ML band is by the delta method.

    Parameters
    ----------
    fit : Fit or MLFit
        A fit of a `competing_risks` family.
    ax : Axes, optional
        Where to draw.
    prob : float, default 0.95
        The probability of the pointwise band.

    Returns
    -------
    Axes
        The panel.
    """
    if not fit.family.causes:
        raise ValueError("Cumulative incidence needs a fit of a competing_risks family.")
    data, x = fit.data, style.time_grid(fit.data, fit.family.upper, _TIMES)
    # Integrals and likelihood-ratio limits can be afforded for one distribution only.
    rough, drawn = bands.distinct_rows(fit) > 1, []
    for cause in fit.family.causes:
        asked = (
            _summed(fit, x, cause)
            if rough
            else averaged(fit, "cumulative_incidence", x, cause=cause)
        )
        drawn.append(bands.Band(f"cause {cause}", x, bands.limits(fit, asked, prob, delta=rough)))
    bands.draw(ax := style.panel(ax), drawn, bands.band_label(fit, prob, delta=rough))
    if data.causes and nonparametric.has_exact_failures(data) and not data.is_right_truncated:
        estimate = nonparametric.aalen_johansen(data)
        times = np.concatenate([[0], estimate.times, [data.lower.max()]])
        for cause in data.causes:
            colour = style.PALETTE[fit.family.cause_number(cause) % len(style.PALETTE)]
            ax.step(times, estimate(times, cause), where="post", color=colour, linewidth=0.8)
        label = f"Aalen-Johansen (steps){Window.of(data).condition}"
        ax.plot([], [], color=style.INK, linewidth=0.8, label=label)
    else:
        style.remark(ax, "Aalen-Johansen does not apply to these rows")
    remark_averaged(ax, fit)
    return style.finish(ax, style.time_label(data), "cumulative incidence", fit)
