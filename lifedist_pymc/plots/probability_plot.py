"""Data and fits on probability paper."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lifedist_pymc.arguments import one_of
from lifedist_pymc.data import LifetimeData, positions
from lifedist_pymc.data.positions import Positions
from lifedist_pymc.io.coercion import DataLike, as_data
from lifedist_pymc.plots import bands, groups, papers, standardised, style
from lifedist_pymc.plots.exploratory import NO_ESTIMATE, estimate_of, is_unreliable
from lifedist_pymc.plots.papers import PAPERS, Paper
from lifedist_pymc.plots.protocols import AnyFit, LikelihoodFit
from lifedist_pymc.plots.standardised import Window

# The time axis passes the data by this share of their span, and one or two times by this factor.
_MARGIN, _LONE_MARGIN = 0.12, 3.0
# Points along a curve, and along a posterior's if each is an average over many units.
_MOST_POINTS, _FEWEST_POINTS = 200, 40
# Marks that fall in one cell of a grid this fine are drawn as one.
_CELLS = 250
# A curve that is within this height of a line, at this many points, has that line's parameters.
_STRAIGHT, _ON_THE_LINE = 1e-6, 14
# The distance between rows of suspensions, as a share of the panel's height.
_ROW = 0.022
_MARKERS = "osD^vP"
# Fits of the same data differ by these. Dashes are kept for rank regression.
_DASHES = [dashes for dashes in style.DASHES if dashes != "--"]


type Plotted = AnyFit | LifetimeData


@dataclass
class _Sample:
    """One set of points, with the fits that are set against it."""

    name: str
    data: LifetimeData
    # Which rows of the fits' data these are, if not all.
    rows: np.ndarray | None
    fits: list[tuple[str, AnyFit]]

    @cached_property
    def points(self) -> Positions | None:
        if positions.has_ranks(self.data):
            return positions.median_ranks(self.data)
        if (estimate := estimate_of(self.data)) is None:
            return None
        doubt = " (unreliable)" if is_unreliable(estimate) else ""
        return positions.mid_steps(estimate)._replace(method=estimate.method + doubt)

    @property
    def condition(self) -> str:
        """What the points, and so the fits beside them, are conditional on."""
        return "" if self.points is None else Window.of(self.data).condition


def probability(
    fits: AnyFit | DataLike | Sequence[Plotted] | Mapping[str, Plotted],
    paper: str | None = None,
    *,
    by: str | None = None,
    ax: Axes | None = None,
    prob: float = 0.95,
    rank_regression: bool = True,
) -> Axes:
    """Failures and fits on probability paper, with bands and the rank-regression line (X on Y).

    Parameters
    ----------
    fits : Fit, MLFit or data, or a list or dict of fits and LifetimeData
        What to draw. A dict's keys label the curves.
    paper : {"weibull", "lognormal", "exponential", "log_logistic"}, optional
        By default the first fit's own, if its family has one, or else Weibull.
    by : str, optional
        A covariate to group by, as in `by_group`. A single regression is grouped by default.
    ax : Axes, optional
        Where to draw.
    prob : float, default 0.95
        The probability of the pointwise band.
    rank_regression : bool, default True
        Whether to draw the dashed line.

    Returns
    -------
    Axes
        The panel.

    Examples
    --------
    >>> ax = ld.plots.probability(ld.mle("weibull", "fans"))
    >>> ax.get_xlabel()
    'time in service (hours)'
    """
    named = _named(fits, by)
    fitted = [item for _, item in named if isinstance(item, AnyFit)]
    if paper is None:
        paper = fitted[0].family.name if fitted and fitted[0].family.name in PAPERS else "weibull"
    one_of(paper, "paper", tuple(PAPERS))
    if by is None and len(named) == len(fitted) == 1:
        by = groups.default_covariate(fitted[0])
    sheet, samples = PAPERS[paper], _samples(named, by)
    span = _time_limits(sheet, samples)
    # Whatever can fail is done before a figure is opened.
    found = [[_band(sheet, s, *named_fit, span, prob) for named_fit in s.fits] for s in samples]
    limits = _percent_limits(sheet, samples, [band for own in found for band in own])
    is_own, ax = ax is None, style.panel(ax, (6.8, 5.6))
    papers.rule(ax, sheet, span, limits)
    for number, (sample, own) in enumerate(zip(samples, found, strict=True)):
        colour = style.PALETTE[number % len(style.PALETTE)] if samples[1:] else None
        _draw_data(ax, sample, number, colour or style.INK)
        _draw_fits(ax, sheet, sample, own, colour)
        if rank_regression:
            _draw_regression(ax, sheet, sample, colour or style.INK)
    _add_keys(ax, samples, fitted, prob)
    _add_remarks(ax, sheet, samples, rank_regression)
    standardised.remark_averaged(ax, *fitted, whose="each group's" if by else "the data's")
    labelled = next((s.data for s in samples if s.data.unit), samples[0].data)
    same = len({s.data.label for s in samples}) == 1
    xlabel = style.time_label(labelled) if same else style.in_unit("time", labelled)
    style.finish(ax, xlabel, "percent failed", *fitted, below=is_own)
    if is_own:
        # The legend takes its room from below the paper, and not from it.
        rows = len(ax.get_legend_handles_labels()[1])
        ax.figure.set_figheight(4.9 + 0.17 * rows)  # type: ignore[union-attr]
    return ax


def _named(given: Any, by: str | None) -> list[tuple[str, Plotted]]:
    """Each fit or data set, with a name if the user gave one or it needs one."""
    items = list(given.values()) if isinstance(given, Mapping) else given
    if isinstance(items, list | tuple) and not items:
        raise ValueError("Give a fit or data, or several of them.")
    several = isinstance(items, list | tuple) and any(
        isinstance(item, LifetimeData | AnyFit) for item in items
    )
    items = [
        item if isinstance(item, AnyFit) else as_data(item, [by] if by else [])
        for item in (items if several else [given])
    ]
    if several and isinstance(given, Mapping):
        return list(zip(map(str, given), items, strict=True))
    kinds = {item.family.name for item in items if isinstance(item, AnyFit)}
    same_data = len({getattr(item, "data", item) for item in items}) == 1
    told_apart = len(items) == 1 or (same_data and len(kinds) == len(items))
    return [("" if told_apart else str(i + 1), item) for i, item in enumerate(items)]


def _samples(named: list[tuple[str, Plotted]], by: str | None) -> list[_Sample]:
    """Fits of the same data share their points."""
    sharing: dict[LifetimeData, list[tuple[str, Plotted]]] = {}
    for name, item in named:
        sharing.setdefault(item.data if isinstance(item, AnyFit) else item, []).append((name, item))
    if len(units := {data.unit for data in sharing if data.unit}) > 1:
        raise ValueError(
            f"The times are in different units ({', '.join(sorted(units))}), and the paper has "
            "one axis. Convert the data with rescaled(factor, unit)."
        )
    samples = []
    for data, members in sharing.items():
        owners = ", ".join(name for name, _ in members) if len(sharing) > 1 else ""
        for level, rows in groups.groups_of(data, by) if by else [("", None)]:
            group = f"{by} {level}" if by else ""
            fits = [(_joined(name, group), x) for name, x in members if isinstance(x, AnyFit)]
            own = data if rows is None else data.take(rows)
            samples.append(_Sample(_joined(owners, group), own, rows, fits))
    if (count := sum(len(s.fits) or 1 for s in samples)) > style.MOST_CURVES:
        raise ValueError(f"That is {count} curves, and a plot has room for {style.MOST_CURVES}.")
    if all(s.points is None and not s.fits for s in samples):
        raise ValueError(f"This plot does not apply: {NO_ESTIMATE}. Give a fit.")
    return samples


def _joined(*parts: str, between: str = ", ") -> str:
    return between.join(filter(None, parts))


def _label(name: str, text: str) -> str:
    return style.plain(_joined(name, text, between=": "))


def _time_limits(paper: Paper, samples: list[_Sample]) -> tuple[float, float]:
    """The ends of the time axis."""
    times = np.concatenate([ends for s in samples for ends in (s.data.lower, s.data.upper)])
    times = times[(times > 0) & (times < np.inf)]
    first, last = times.min(), times.max()
    if not paper.log_time:
        return 0.0, (1 + _MARGIN) * last
    factor = (last / first) ** _MARGIN
    if len(np.unique(times)) < 3:
        factor = max(factor, _LONE_MARGIN)
    return first / factor, last * factor


def _band(
    paper: Paper, sample: _Sample, name: str, fit: AnyFit, span: tuple[float, float], prob: float
) -> bands.Band:
    """A fit's cdf across the paper, in percent, and conditioned as the sample's points are."""
    window = Window.of(sample.data) if sample.condition else Window(0.0, np.inf)
    last = min(span[1], min(fit.family.upper, window.end) * (1 - 1e-6))
    first = max(span[0], window.start + 1e-6 * (last - window.start) * (span[0] <= window.start))
    fewest = _MOST_POINTS if fit.uncertainty.has_costly_limits else _FEWEST_POINTS
    times = paper.spaced(first, last, bands.affordable(fit, _MOST_POINTS, fewest))
    ask = standardised.averaged if sample.points is None else standardised.observable
    curve = partial(ask, fit, "cdf", rows=sample.rows)
    return bands.Band(name, times, 100 * bands.along(fit, curve, times, prob, not paper.log_time))


def _percent_limits(
    paper: Paper, samples: list[_Sample], found: list[bands.Band]
) -> tuple[float, float]:
    """The ends of the axis of percentages. The points set them or, with none, the bands."""
    shown = np.concatenate([[], *(100 * s.points.shares for s in samples if s.points is not None)])
    if not shown.size:
        shown = np.concatenate([[], *(band.limits[2] for band in found)])
        shown = shown[shown > 0].clip(max=98)
        shown = shown[shown > 1e-3 * shown.max()] if shown.size else np.array([2.0, 98.0])
    return papers.percent_limits(paper, shown.min(), shown.max())


def _distinct(ax: Axes, times: np.ndarray, percents: np.ndarray) -> np.ndarray:
    """One index for each cell of the paper that has a mark, which keeps both tails whole."""
    if len(times) <= 2 * _CELLS:
        return np.arange(len(times))
    place = (ax.transScale + ax.transLimits).transform(np.column_stack([times, percents]))
    cells = np.round(place * _CELLS) @ [1, 4 * _CELLS]
    return np.union1d(np.unique(cells, return_index=True)[1], [len(times) - 1])


def _draw_data(ax: Axes, sample: _Sample, number: int, colour: str) -> None:
    """The failures as points, and the suspensions in a row along the foot."""
    data, points = sample.data, sample.points
    counts = f"{data.n_failures:,} of {data.n:,} failed"
    times, percents = (points.times, 100 * points.shares) if points else (np.empty(0), np.empty(0))
    kept = _distinct(ax, times, percents)
    # Beyond the palette, a colour comes round with another marker.
    marker = _MARKERS[(number + number // len(_MARKERS)) % len(_MARKERS)]
    label = _label(sample.name, _joined(counts, points.method if points and kept.size else ""))
    (marks,) = ax.plot(times[kept], percents[kept], linestyle="none", color=colour, label=label)
    marks.set(marker=marker if kept.size else "", markersize=4.5, markerfacecolor="none", zorder=3)
    suspended = np.unique(data.lower[data.right_censored])
    if suspended.size:
        suspended = suspended[_distinct(ax, suspended, np.full(len(suspended), ax.get_ylim()[1]))]
        row = np.full(len(suspended), _ROW * (number + 0.8))
        ax.plot(suspended, row, ">", color=colour, markersize=4, transform=ax.get_xaxis_transform())


def _draw_fits(
    ax: Axes, paper: Paper, sample: _Sample, found: list[bands.Band], colour: str | None
) -> None:
    """Each fit's curve and band, in the sample's colour or else in its own."""
    for number, ((_, fit), band) in enumerate(zip(sample.fits, found, strict=True)):
        own = colour or style.PALETTE[number % len(style.PALETTE)]
        middle, lower, upper = band.limits
        style.shade(ax, band.x, lower, upper, own, 0.12 if colour or found[1:] else 0.22)
        family = fit.family.name if len(fit.family.name) < 50 else f"{fit.family.name[:46]}..."
        if isinstance(fit, LikelihoodFit) and not fit.data.n_failures:
            # With no failure the estimate is 0, and the bound is the answer.
            label = _label(band.label, f"{family}, upper end of the band{sample.condition}")
            ax.plot(band.x, upper, color=own, linewidth=0.9, label=label)
            continue
        text = f"{family}, {fit.uncertainty.centre_name}{sample.condition}"
        if parameters := _parameters(paper, sample, fit, band):
            text += f" ({paper.text(parameters)})"
        line: dict[str, Any] = {"color": own, "linestyle": _DASHES[number % len(_DASHES)]}
        ax.plot(band.x, middle, label=_label(band.label, text), **line)


def _parameters(paper: Paper, sample: _Sample, fit: AnyFit, band: bands.Band) -> dict[str, float]:
    """Those of the paper's family, if the curve is one of its distributions."""
    if isinstance(fit, LikelihoodFit) and fit.boundary:
        # The values are merely some point on the way to the edge.
        return {}
    model, (members, _) = fit.solution.model, standardised.members_of(fit, sample.rows)
    if PAPERS.get(fit.family.name) is paper and len(members) == 1 and model.layout.is_centred:
        values = model.layout.absorbed(model.row_parameters(bands.draws_of(fit), members))
        return dict(zip(fit.family.parameters, map(np.median, values), strict=True))
    inside = (band.limits[0] > 1e-9) & (band.limits[0] < 99.99)
    times, shares = band.x[inside], band.limits[0, inside] / 100
    line = paper.regression(Positions(times, shares, np.ones(len(times)), ""))
    if sample.condition or line is None or len(times) < _ON_THE_LINE:
        return {}
    gaps = paper.height(paper.percent_on(line, times)) - paper.quantile(shares)
    return paper.parameters(line) if np.abs(gaps).max() < _STRAIGHT else {}


def _draw_regression(ax: Axes, paper: Paper, sample: _Sample, colour: str) -> None:
    # Conditional shares do not lie on a line, so one through them would have wrong parameters.
    if sample.points is None or sample.condition:
        return
    if (line := paper.regression(sample.points)) is not None:
        times = paper.spaced(*ax.get_xlim(), _MOST_POINTS)
        label = _label(sample.name, f"rank regression ({paper.text(paper.parameters(line))})")
        percents = paper.percent_on(line, times)
        ax.plot(times, percents, "--", color=colour, linewidth=1, label=label)


def _add_keys(ax: Axes, samples: list[_Sample], fits: list[AnyFit], prob: float) -> None:
    """Legend entries for what all samples have in common."""
    if any(s.data.right_censored.any() for s in samples):
        ax.plot([], [], ">", color=style.INK, markersize=4, label="suspensions")
    if fits:
        label = " or ".join(dict.fromkeys(bands.band_label(fit, prob) for fit in fits))
        colour = style.GREY if samples[1:] or fits[1:] else style.BLUE
        style.shade(ax, [], [], [], colour, 0.3, label)


def _add_remarks(ax: Axes, paper: Paper, samples: list[_Sample], rank_regression: bool) -> None:
    style.remark(ax, f"{paper.title} probability paper")
    if any(s.points is None for s in samples):
        style.remark(ax, NO_ESTIMATE)
    if conditions := {s.condition for s in samples if s.condition}:
        given = conditions.pop() if len(samples) == 1 else ", given each sample's truncation"
        rest = ": no rank regression" if rank_regression else ""
        style.remark(ax, f"percent failed{given}{rest}")
    if any(s.data.causes for s in samples):
        style.remark(ax, "failures of any cause")
