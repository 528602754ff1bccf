"""The numbers that the explorer shows of one fit, and their preview under other priors.

They are worked out once for each fit. A preview then only gives the same draws importance weights.
"""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from lifedist_pymc.data.covariates import Level
from lifedist_pymc.explorer.problem import recoded_defaults
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.model.model import Model
from lifedist_pymc.model.priors import prior_draws
from lifedist_pymc.numerics.chunks import chunks
from lifedist_pymc.numerics.weighted import Marginal
from lifedist_pymc.plots import style
from lifedist_pymc.plots.exploratory import estimate_of, is_unreliable
from lifedist_pymc.plots.standardised import Window, averaged, observable
from lifedist_pymc.predict.quantity import Quantity, levels_of
from lifedist_pymc.predict.requests import quantity_in
from lifedist_pymc.priors.prior import Position
from lifedist_pymc.results.bayesian import Fit

PROB = 0.95
LEVELS = 0.5 + PROB * np.array([0, -0.5, 0.5])
# Equally weighted draws that stand for a posterior, and how many of them give a band.
_DRAWS, _BAND_DRAWS = 4000, 1000
_TIMES = 30
# A preview's band of the priors is found anew at each move, so it has fewer draws and times.
_ROUGH_DRAWS, _ROUGH_TIMES = 200, np.array([0, 1, 3, 6, 10, 14, 19, 24, _TIMES - 1])
# Averaging that band over more distinct units than this would slow the slider.
_MOST_UNITS_IN_A_PREVIEW = 10
# With this many effective draws, the end of a 95% interval is good to about 0.15 sd.
_LEAST_EFFECTIVE = 400
# The effective size is itself too hopeful when the weights have a heavy tail, as when a prior is
# loosened. This is the limit on Hill's estimate of the tail's shape, from this share of them.
_HEAVIEST_TAIL, _TAIL_SHARE = 0.6, 0.05


class Followed(NamedTuple):
    """The quantity that is compared across results. `unit` has a value for each covariate."""

    quantity: str = "B10"
    at: float | None = None
    unit: tuple[tuple[str, Level], ...] = ()

    @property
    def title(self) -> str:
        name = self.quantity if self.at is None else f"{self.quantity} at {self.at:g}"
        values = ", ".join(f"{k} = {style.value_text(v)}" for k, v in self.unit)
        return f"{name} for {values}" if values else name

    def asked_of(self, model: Model) -> Quantity:
        asked = quantity_in(model, self.quantity, self.at, newdata=dict(self.unit) or None)
        if len(asked.rows) != 1:
            raise ValueError(f"{self.title} is several numbers. Follow a quantity that is one.")
        return asked


class SortedDraws:
    """A row of draws for each of some quantities, sorted once for quantiles under many weights."""

    def __init__(self, values: ArrayLike, every: int = 1) -> None:
        """The values are of one in `every` of the draws that the weights will be for."""
        values = np.atleast_2d(values)
        order = np.argsort(values, axis=1)
        self._values, self._points = np.take_along_axis(values, order, axis=1), every * order

    def quantiles(self, weights: np.ndarray, levels: np.ndarray = LEVELS) -> np.ndarray:
        """The weighted quantiles, with a row for each level and a column for each quantity."""
        totals = np.cumsum(weights[self._points], axis=1)
        places = np.array([np.searchsorted(row, levels * row[-1]) for row in totals])
        return np.take_along_axis(self._values, places, axis=1).T


class FitSummary:
    """A fit's draws of its unknowns and its reliability curve, and the curve's prior band."""

    @np.errstate(all="ignore")
    def __init__(self, fit: Fit) -> None:
        self.uncertainty, self.ok, self.notes = fit.uncertainty, fit.ok, fit.notes
        self.model = model = fit.solution.model
        space, (nodes, weights) = model.space, fit.solution.weighted_points()
        self.points = fit.uncertainty.draws(_DRAWS)
        self.equal_weights = np.full(len(self.points), 1 / len(self.points))
        self.labels = dict(zip(space.names, space.labels, strict=True))
        # The median and limits of each unknown. A preview takes them from `unknowns`.
        self.limits = np.array(
            [Marginal(x, weights).quantile(LEVELS) for x in space.reported_values(nodes).values()]
        )
        shown, own = space.reported_values(self.points), space.free_values(self.points)
        self.unknowns = SortedDraws(list(shown.values()))
        # Each in the terms of its prior, which may be at the mean covariates.
        self.plotted = {k: (shown if self.labels[k] == k else own)[k] for k in space.names}
        self.sorted = {
            k: SortedDraws(x) for k, x in list(self.plotted.items())[: style.MOST_PANELS]
        }

        data, window = fit.data, Window.of(fit.data)
        self.estimate, times = estimate_of(data), style.time_grid(data, fit.family.upper, _TIMES)
        self.unreliable = self.estimate is not None and is_unreliable(self.estimate)
        self.times, self.condition = times, ""
        if self.estimate is not None:
            # The curve is then of what the estimate is of: the units that could be observed.
            self.times, self.condition = window.grid(times), window.condition
        curve = averaged if self.estimate is None else observable
        self._reliability = curve(fit, "reliability", self.times)
        every = -(-len(self.points) // _BAND_DRAWS)
        self.band = SortedDraws(
            self._curves(space.theta(self.points[::every]), np.arange(_TIMES)), every
        )
        self.prior_band = self._prior_band(model, _BAND_DRAWS, np.arange(_TIMES))
        self._n_units = len(model.layout.design.distinct(data.mass)[0])
        self._answers: dict[Followed, tuple[np.ndarray, SortedDraws, list[str]]] = {}

    def _curves(self, theta: ParameterVector, chosen: np.ndarray) -> np.ndarray:
        """The reliability in each draw, with a row for each of the chosen times."""
        curves = np.empty((len(chosen), len(theta[0])))
        for some in chunks(len(chosen), np.size(theta)):
            by_time = np.broadcast_arrays(*theta, chosen[some, None])[:-1]
            curves[some] = self._reliability.by_row(chosen[some], by_time)
        return curves

    def rough_prior_band(self, model: Model) -> np.ndarray | None:
        """A quick `prior_band` under this model's priors, for a preview."""
        is_quick = self._n_units <= _MOST_UNITS_IN_A_PREVIEW
        return self._prior_band(model, _ROUGH_DRAWS, _ROUGH_TIMES) if is_quick else None

    @np.errstate(all="ignore")
    def _prior_band(self, model: Model, draws: int, chosen: np.ndarray) -> np.ndarray | None:
        """Rows of the chosen times and the reliability's prior limits, if the priors imply any."""
        if not model.priors.proper:
            return None
        curves = self._curves(prior_draws(model, draws, 0), chosen)
        curves = curves[:, ~np.isnan(curves).any(axis=0)]
        # Where floats fail for many of the draws, the rest would not be the priors' band.
        if curves.shape[1] < PROB * draws:
            return None
        return np.vstack([self.times[chosen], np.quantile(curves, LEVELS[1:], axis=1)])

    def answer(
        self, followed: Followed, weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, list[str]]:
        """The median and limits, with any notes. They are NaN if this model has no such number."""
        if followed not in self._answers:
            try:
                self._answers[followed] = self._answered(followed)
            except ValueError as error:
                missing = np.full(len(LEVELS), np.nan)
                self._answers[followed] = missing, SortedDraws([np.nan]), [str(error)]
        limits, draws, notes = self._answers[followed]
        return limits if weights is None else draws.quantiles(weights)[:, 0], notes

    @np.errstate(all="ignore")
    def _answered(self, followed: Followed) -> tuple[np.ndarray, SortedDraws, list[str]]:
        asked = followed.asked_of(self.model)
        table, notes = self.uncertainty.intervals(asked, levels_of(PROB, "both"), "absolute")
        values = asked.rows[0](self.model.space.theta(self.points))
        return table[0], SortedDraws(values), notes + asked.notes


_summaries: WeakKeyDictionary[Fit, FitSummary] = WeakKeyDictionary()


def summary_of(fit: Fit) -> FitSummary:
    """The fit's summary, which is kept for as long as the fit is."""
    if fit not in _summaries:
        _summaries[fit] = FitSummary(fit)
    return _summaries[fit]


class Preview(NamedTuple):
    """The importance weights under which an earlier fit's draws stand for `model`'s posterior."""

    model: Model
    weights: np.ndarray
    effective_size: float


@np.errstate(all="ignore")
def preview_of(summary: FitSummary, model: Model) -> Preview | None:
    """Weight the draws by the ratio of the new priors to the old. None if that is unreliable."""
    if not (summary.ok and _covers(summary.model, model)):
        return None
    old, new = summary.model.priors.free, model.priors.free
    logs = np.zeros(len(summary.points))
    for i, (name, axis) in enumerate(zip(old, summary.model.space.axes, strict=True)):
        if new[name] != old[name]:
            x, log_x, log_rest = axis.locate(summary.points[:, i])[0]
            # An axis gives only those logarithms that the old prior could need.
            at = Position(
                x, log_x if axis.from_zero else np.log(x), log_rest if axis.to_one else np.log1p(-x)
            )
            inside = (x >= new[name].support[0]) & (x <= new[name].support[1])
            logs += np.where(inside, new[name].log_density(at) - old[name].log_density(at), -np.inf)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    size, tail = 1 / (weights @ weights), np.sort(logs)[-int(_TAIL_SHARE * len(logs)) :]
    if size >= _LEAST_EFFECTIVE and tail.mean() - tail[0] < _HEAVIEST_TAIL:
        return Preview(model, weights, size)
    return None


def _covers(old: Model, new: Model) -> bool:
    """Whether the unknowns are the same, and the new priors allow nothing that the old did not."""
    before, after = old.priors, new.priors
    if old.family is not new.family or list(before) != list(after) or before.fixed != after.fixed:
        return False
    if recoded_defaults(old) != recoded_defaults(new):
        return False
    # An improper prior may give an improper posterior, which no draws would show.
    return all(
        (prior.proper or prior == before[name])
        and before.free[name].support[0] <= prior.support[0]
        and prior.support[1] <= before.free[name].support[1]
        for name, prior in after.free.items()
    )
