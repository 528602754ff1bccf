"""Fitted curves against the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lifedist_pymc.arguments import one_of, probability
from lifedist_pymc.data import LifetimeData, nonparametric
from lifedist_pymc.data.spans import as_numbers
from lifedist_pymc.plots import style
from lifedist_pymc.plots.exploratory import draw_estimate, draw_histogram
from lifedist_pymc.plots.protocols import AnyFit, BayesianFit, LikelihoodFit
from lifedist_pymc.predict.from_maximum import estimates_of, predict_at_maximum
from lifedist_pymc.predict.quantities import levels_of, quantity_of

type Fits = AnyFit | Sequence[AnyFit] | Mapping[str, AnyFit]

_CURVES = (
    *("reliability", "cdf", "density", "hazard", "cumhazard"),
    *("failure_rate_average", "mean_residual_life"),
)
# Points along a band, and along one whose every point takes a long search or an integral.
_TIMES, _FEW_TIMES = 150, 40
# Draws behind a curve whose every value takes an integral or a root.
_SLOW_DRAWS = 500


def curve(
    fit: AnyFit,
    quantity: str,
    at: np.ndarray,
    prob: float = 0.95,
    cause: Any = None,
    draws: int = 4000,
) -> np.ndarray:
    """Rows: the ML estimate or posterior median, and the interval's two ends."""
    asked = quantity_of(fit.family, quantity, at, cause)
    if isinstance(fit, LikelihoodFit):
        return predict_at_maximum(fit.solution, asked, levels_of(prob, "both")).to_numpy().T
    params = _even_draws(fit, min(draws, _SLOW_DRAWS) if asked.slow else draws)
    values = [row(params) for row in asked.rows]
    levels = 0.5 + probability(prob, "prob") * np.array([0, -0.5, 0.5])
    return np.quantile(values, levels, axis=1, method="nearest")


def _even_draws(fit: BayesianFit, count: int) -> list[np.ndarray]:
    """About this many of the draws or, with less noise, of an integral's nodes."""
    points, weights = fit.solution.weighted_points(slow=False)
    if weights is None:
        return fit.solution.model.space.values(points[:: -(-len(points) // count)])
    order = np.argsort(points[:, 0])
    chosen = np.searchsorted(np.cumsum(weights[order]), (np.arange(count) + 0.5) / count)
    return fit.solution.model.space.values(points[order[chosen.clip(max=len(points) - 1)]])


def central_curve(fit: AnyFit, quantity: str, at: np.ndarray) -> np.ndarray:
    """The first row of `curve`, without the cost of an ML fit's intervals."""
    if isinstance(fit, BayesianFit):
        return curve(fit, quantity, at)[0]
    return estimates_of(fit.solution, quantity_of(fit.family, quantity, at))


def given_entry(fit: AnyFit, at: np.ndarray) -> np.ndarray:
    """The fitted cdf among units that reach the first entry, which is what the data show."""
    frozen = (
        fit.solution.distribution
        if isinstance(fit, LikelihoodFit)
        else fit.family.frozen_at(_even_draws(fit, _SLOW_DRAWS))
    )
    logsf = frozen.logsf(at[:, None]) - frozen.logsf(fit.data.entry.min())
    return np.median(-np.expm1(np.minimum(logsf, 0)), axis=1)


def _named(fits: Fits) -> tuple[dict[str, AnyFit], LifetimeData]:
    if not isinstance(fits, Mapping):
        listed = [fits] if isinstance(fits, BayesianFit | LikelihoodFit) else list(fits)
        names = [fit.family.name for fit in listed]
        fits = {
            name
            if names.count(name) == 1
            else f"{i + 1}: {name} ({getattr(fit, 'method', 'ML')})": fit
            for i, (name, fit) in enumerate(zip(names, listed, strict=True))
        }
    if len({fit.data for fit in fits.values()}) != 1:
        raise ValueError("Give one fit, or several fits of the same data.")
    return {style.plain(name): fit for name, fit in fits.items()}, next(iter(fits.values())).data


def band(
    fit: AnyFit,
    quantity: str = "reliability",
    *,
    ax: Axes | None = None,
    prob: float = 0.95,
    ml: LikelihoodFit | None = None,
    at: Any = None,
) -> Axes:
    """A curve with its pointwise band, over the data's own estimate, and with the `ml` curve."""
    one_of(quantity, "quantity", _CURVES)
    data = fit.data
    costly = isinstance(fit, LikelihoodFit) and len(fit.solution.model.space) > 2
    grid = style.time_grid(data, fit.family.upper, _FEW_TIMES if costly else _TIMES)
    x = grid if at is None else as_numbers(at, data.unit)
    middle, lower, upper = curve(fit, quantity, x, prob)
    if not np.isfinite([lower, middle]).any():
        raise ValueError(
            f"This plot does not apply: under this fit the {quantity} is infinite, as it is when "
            "some units never fail. Plot the reliability, or use predict('rmst', ...)."
        )
    ax = style.panel(ax)
    upper = _within_view(ax, lower, middle, upper)
    if quantity in ("reliability", "cdf"):
        draw_estimate(ax, data, as_cdf=quantity == "cdf")
        if (start := data.entry.min()) > 0:
            ax.lines[0].set_label(f"{ax.lines[0].get_label()}, given survival to {start:.3g}")
    elif quantity == "density" and data.is_complete:
        draw_histogram(ax, data)
    ax.fill_between(
        x,
        lower,
        upper,
        color=style.BLUE,
        alpha=0.25,
        linewidth=0,
        label=f"{100 * prob:g}% band",
        zorder=1.5,
    )
    ax.plot(
        x,
        middle,
        color=style.BLUE,
        label="posterior median" if isinstance(fit, BayesianFit) else "ML",
    )
    if ml is not None:
        ax.plot(x, central_curve(ml, quantity, x), color=style.RED, linestyle="--", label="ML")
    rate = quantity in ("density", "hazard", "failure_rate_average")
    if rate and np.isfinite(upper).any():
        ax.set_ylim(0, min(ax.get_ylim()[1], 2 * np.quantile(upper[np.isfinite(upper)], 0.95)))
    name = quantity.replace("_", " ").replace("cumhazard", "cumulative hazard")
    label = style.in_unit(name, data, per=rate) if rate or "life" in name else name
    return style.finish(ax, style.time_label(data), label, fit)


def _within_view(ax: Axes, lower: np.ndarray, middle: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """An infinite upper end would leave the band blank, so it runs off the top instead."""
    if not np.isinf(upper).any():
        return upper
    ends = np.concatenate([lower, middle, upper])
    top = 2 * ends[np.isfinite(ends)].max()
    ax.set_ylim(0, top)
    ax.set_title("the band has no upper end", loc="left", fontsize="small")
    return np.minimum(upper, 2 * top)


def cdf(fits: Fits, *, ax: Axes | None = None) -> Axes:
    """One or more fitted cdfs over the empirical, Kaplan-Meier or Turnbull one."""
    named, data = _named(fits)
    draw_estimate(ax := style.panel(ax), data, as_cdf=True)
    for (name, fit), line in zip(named.items(), style.styles(), strict=False):
        x = style.time_grid(data, fit.family.upper)
        ax.plot(x, given_entry(fit, x), label=name, **line)
    return style.finish(ax, style.time_label(data), "share failed", *named.values())


def density(fits: Fits, *, ax: Axes | None = None) -> Axes:
    """One or more fitted densities, over the histogram if the sample is complete."""
    named, data = _named(fits)
    ax = style.panel(ax)
    if data.is_complete:
        draw_histogram(ax, data)
    else:
        ax.set_title("no histogram: the sample is incomplete", loc="left", fontsize="small")
    for (name, fit), line in zip(named.items(), style.styles(), strict=False):
        x = style.time_grid(data, fit.family.upper)[2:]
        ax.plot(x, central_curve(fit, "density", x), label=name, **line)
    ylabel = style.in_unit("density", data, per=True)
    return style.finish(ax, style.time_label(data), ylabel, *named.values())


def _positions(data: LifetimeData) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the estimated share failed: mid-step where the time is exact."""
    estimate = nonparametric.survival_estimate(data)
    before = np.append(1.0, estimate.survival[:-1])
    exact = ~np.isin(estimate.times, estimate.undefined[:, 1])
    share = 1 - np.where(exact, 0.5 * (before + estimate.survival), estimate.survival)
    kept = np.flatnonzero(np.isfinite(estimate.times) & (share < 1))
    if not kept.size:
        raise ValueError("This plot does not apply: the data locate no failure.")
    kept = kept[:: len(kept) // 500 + 1]
    return estimate.times[kept], share[kept]


def _scatter(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    ax.axline((0, 0), slope=1, color=style.GREY, linestyle="--")
    ax.plot(x, y, "o", color=style.BLUE, markersize=3.5, markerfacecolor="none")


def pp(fit: AnyFit, *, ax: Axes | None = None) -> Axes:
    """Fitted against empirical probabilities."""
    times, share = _positions(fit.data)
    _scatter(ax := style.panel(ax), share, given_entry(fit, times))
    return style.finish(ax, "empirical probability", "fitted probability", fit)


def qq(fit: AnyFit, *, ax: Axes | None = None) -> Axes:
    """Observed times against fitted quantiles."""
    data = fit.data
    times, share = _positions(data)
    reached = central_curve(fit, "reliability", data.entry.min(keepdims=True))
    _scatter(
        ax := style.panel(ax), central_curve(fit, "quantile", 1 - reached * (1 - share)), times
    )
    return style.finish(ax, style.in_unit("fitted quantile", data), style.time_label(data), fit)


def incidence(fit: AnyFit, *, ax: Axes | None = None, prob: float = 0.95) -> Axes:
    """Each cause's cumulative incidence with its band, over the Aalen-Johansen estimate."""
    if not fit.family.causes:
        raise ValueError("Cumulative incidence needs a fit of a competing_risks family.")
    data, ax = fit.data, style.panel(ax)
    x, colours = style.time_grid(data, fit.family.upper, _FEW_TIMES), {}
    for cause, line in zip(fit.family.causes, style.styles(), strict=False):
        middle, lower, upper = curve(fit, "cumulative_incidence", x, prob, cause)
        ax.fill_between(x, lower, upper, color=line["color"], alpha=0.2, linewidth=0)
        ax.plot(x, middle, label=style.plain(f"cause {cause}"), **line)
        colours[str(cause)] = line["color"]
    if data.causes and nonparametric.has_exact_failures(data):
        estimate = nonparametric.aalen_johansen(data)
        times = np.concatenate([[0], estimate.times, [data.lower.max()]])
        for cause in data.causes:
            ax.step(
                times,
                estimate(times, cause),
                where="post",
                color=colours[str(cause)],
                linewidth=0.8,
            )
        ax.plot([], [], color=style.INK, linewidth=0.8, label="Aalen-Johansen (steps)")
    else:
        ax.set_title("Aalen-Johansen does not apply to these rows", loc="left", fontsize="small")
    return style.finish(ax, style.time_label(data), "cumulative incidence", fit)
