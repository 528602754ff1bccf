"""Estimates, confidence intervals and weighted points from a maximum of the likelihood.

See "Likelihood-ratio limits" and the sections after it in docs/algorithms.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from lifedist_pymc.arguments import one_of
from lifedist_pymc.findings import warn
from lifedist_pymc.inference.bootstrap import bootstrap
from lifedist_pymc.inference.ml import wald
from lifedist_pymc.inference.ml.limits import RatioLimits
from lifedist_pymc.inference.solution import Maximised
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.predict import confidence_curves, ml_notes
from lifedist_pymc.predict.ml_scales import Scale, of_every_unknown, scale_of
from lifedist_pymc.predict.quantity import Quantity, is_closed, levels_of
from lifedist_pymc.predict.summary import with_ratios
from lifedist_pymc.predict.uncertainty import Answer, Uncertainty, WeightedPoints

# The intervals that invert the likelihood ratio: with the small-sample correction, and without.
_BY_RATIO = ("calibrated", "profile")
# Where the calibrated interval of every row would be slow, another kind is checked against it on
# this many of the widest rows, and on half as many of the lowest and of the highest.
_CHECKED = 4


class FromMaximum(Uncertainty[Maximised]):
    """Limits at which the corrected signed root r* of the likelihood ratio is a normal score."""

    centre_name, has_costly_limits = "ML", True

    @cached_property
    def _ratio_limits(self) -> RatioLimits:
        return RatioLimits(self.solution.target, self.solution.best)

    @np.errstate(all="ignore")
    def _estimates(self, quantity: Quantity) -> np.ndarray:
        """Each row's value at the maximum."""
        return self._at(quantity, self.solution.best.point[None])[:, 0]

    def _at(self, quantity: Quantity, coordinates: np.ndarray) -> np.ndarray:
        return quantity.at(self.model.space.theta(coordinates[None]))

    def _scale(self, quantity: Quantity) -> Scale:
        return scale_of(quantity, self.model.space, self.solution.best)

    def _limits(
        self, scale: Scale, rows: np.ndarray, levels: np.ndarray, corrected: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows' limits on the scale, and a mask of those whose search did not converge."""
        z, closed = special.ndtri(levels), is_closed(levels)
        ends, unsettled = np.tile(z, (len(rows), 1)), np.zeros((len(rows), 2), bool)
        found = self._ratio_limits(scale.function, rows, z[closed], corrected, scale.quantity.cost)
        ends[:, closed], unsettled[:, closed] = found.values, found.unsettled
        return ends, unsettled

    @np.errstate(all="ignore")
    def _by_ratio(
        self,
        scale: Scale,
        labels: Sequence[str],
        levels: np.ndarray,
        chosen: np.ndarray,
        corrected: bool = True,
    ) -> Answer:
        """The limits of the rows in the mask `chosen`, with NaN for the rest, and any notes."""
        ends, unsettled = np.full((len(chosen), 2), np.nan), np.zeros((len(chosen), 2), bool)
        found = self._limits(scale, np.flatnonzero(chosen), levels, corrected)
        ends[chosen], unsettled[chosen] = found
        # A limit that is already at the end of the range, to the last digit, can go no further.
        limits = scale.back(ends)
        unsettled &= limits != scale.back(np.tile([-np.inf, np.inf], (len(chosen), 1)))
        return Answer(limits, ml_notes.unsettled(labels, unsettled.any(axis=1)))

    @np.errstate(all="ignore")
    def _against_calibrated(
        self,
        interval: str,
        ends: np.ndarray,
        estimates: np.ndarray,
        scale: Scale,
        labels: Sequence[str],
        levels: np.ndarray,
    ) -> Answer:
        """The calibrated limits of enough rows to judge other `ends` by, and any note."""
        chosen = defined = ~np.isnan(estimates)
        if (
            not self._ratio_limits.is_quick(ends.size, scale.quantity.cost)
            and len(ends) > 2 * _CHECKED
        ):
            middle, *sides = scale.forward(np.column_stack([estimates, ends])).T
            distances = np.nan_to_num(np.abs(np.array(sides) - middle), nan=np.inf)
            widest = np.argsort(distances[is_closed(levels)].max(axis=0))[-_CHECKED:]
            extremes = np.roll(np.argsort(middle), _CHECKED // 2)[:_CHECKED]
            chosen = defined & np.isin(np.arange(len(ends)), [*widest, *extremes])
        calibrated = self._by_ratio(scale, labels, levels, chosen).table
        # Where the estimate is at an end of its range, or a limit is infinite, the calibrated limit
        # replaces the other. Any row may be such a one.
        on_the_line = scale.forward(estimates[:, None])
        is_unbounded = (
            np.isinf(on_the_line).any() or np.isinf(calibrated[:, is_closed(levels)]).any()
        )
        if is_unbounded and (chosen != defined).any():
            calibrated = self._by_ratio(scale, labels, levels, defined).table
        reference = np.column_stack([estimates, calibrated])
        return Answer(
            calibrated, ml_notes.unreliable(interval, labels, ends, reference, scale, levels)
        )

    def estimates(self, quantity: Quantity) -> Answer:  # type: ignore[override]
        """Each row's maximum-likelihood estimate."""
        estimates = self._estimates(quantity)
        return Answer(estimates[:, None], ml_notes.undefined(quantity, np.isnan(estimates)))

    def intervals(  # type: ignore[override]
        self,
        quantity: Quantity,
        levels: np.ndarray,
        interval: str = "calibrated",
        replicates: int = 1000,
        seed: int = 0,
    ) -> Answer:
        """Each row's estimate and confidence limits. `replicates` and `seed` are a bootstrap's.

        Any kind of `interval` but the calibrated one is checked against that.
        """
        one_of(interval, "interval", (*_BY_RATIO, "delta", "bootstrap"))
        labels, scale = quantity.all_labels(), self._scale(quantity)
        column, notes = self.estimates(quantity)
        estimates, defined = column[:, 0], ~np.isnan(column[:, 0])
        if interval in _BY_RATIO:
            ends, doubts = self._by_ratio(scale, labels, levels, defined, interval != "profile")
            notes = notes + doubts
        else:
            ends = self._approximate(quantity, levels, interval, replicates, seed)
        if interval != "calibrated":
            calibrated, doubts = self._against_calibrated(
                interval, ends, estimates, scale, labels, levels
            )
            notes = notes + doubts
            # No approximation can bound an estimate at the end of its range, such as inf or a
            # chance of 0, or see that a quantity may be infinite.
            lost = (ends == [np.inf, -np.inf]).any(axis=1, keepdims=True)
            lost = lost | ((ends == column).all(axis=1, keepdims=True) & (interval != "profile"))
            lost = lost | (np.isinf(calibrated) & is_closed(levels) & (interval != "profile"))
            ends = np.where(lost & ~np.isnan(calibrated), calibrated, ends)
        table = quantity.with_open_side(np.column_stack([estimates, ends]), levels)
        table[~defined] = np.nan
        return Answer(table, notes + self._replace_infinite_limits(quantity, table))

    def limits(self, quantity: Quantity, levels: np.ndarray) -> Answer:
        table, notes = self.intervals(quantity, levels)
        return Answer(table[:, 1:], notes)

    def _replace_infinite_limits(self, quantity: Quantity, table: np.ndarray) -> list[str]:
        """Make finite any lower limit of inf or upper limit of -inf, in place, and give a note.

        Any finite limit then holds. A time shows the longest in the data. A ratio's upper limit of
        0 is treated likewise.
        """
        infinite = table[:, 1:] == [np.inf, 0.0 if quantity.null_value else -np.inf]
        shown = float(self.model.data.time.max()) if quantity.is_time else quantity.null_value
        table[:, 1:][infinite] = shown
        return ml_notes.always_infinite(quantity, infinite.any(axis=1), shown)

    @np.errstate(all="ignore")
    def _approximate(
        self, quantity: Quantity, levels: np.ndarray, interval: str, replicates: int, seed: int
    ) -> np.ndarray:
        """Each row's (lower, upper) by the "delta" method or by "bootstrap" percentiles.

        The delta method gives NaN for a parameter that is at an edge, or is undetermined.
        """
        best = self.solution.best
        if interval == "bootstrap":
            refits = [refit.point for _, refit in bootstrap(self.solution, replicates, seed)]
            return _percentiles(self._at(quantity, np.array(refits)), levels)
        has_no_error = quantity.is_parameter and quantity.name in (*best.edges, *best.undetermined)
        if has_no_error or not np.isfinite(best.covariance).all():
            return np.full((len(quantity.index), 2), np.nan)
        if quantity.ranges is None:
            # Values at valid parameters cannot leave the range, whatever it is.
            return _percentiles(self._at(quantity, wald.normal_points(best)), levels)
        scale, rows = self._scale(quantity), np.arange(len(quantity.index))
        return scale.back(wald.delta_limits(best, lambda u: scale.function(u[None], rows), levels))

    def summary(self, prob: float, interval: str, replicates: int, seed: int) -> pd.DataFrame:
        """The table of `MLFit.summary`: each unknown's estimate, standard error and interval."""
        space, best, levels = self.model.space, self.solution.best, levels_of(prob, "both")
        one_of(interval, "interval", (*_BY_RATIO, "log", "wald", "bootstrap"))
        scale, every = of_every_unknown(space), np.ones(len(space), bool)
        notes: list[str] = []
        if interval in _BY_RATIO:
            ends, notes = self._by_ratio(scale, space.names, levels, every, interval != "profile")
        elif interval == "bootstrap":
            refits = bootstrap(self.solution, replicates, seed)
            ends = _percentiles(np.transpose([one.estimates(space) for _, one in refits]), levels)
        else:
            ends = wald.wald_bounds(space, best, prob, natural=interval == "wald")
        if interval != "calibrated":
            finite = np.array(list(space.reported_values(best.point).values()))
            notes += self._against_calibrated(
                interval, ends, finite, scale, space.names, levels
            ).notes
        # A parameter that runs to an edge is estimated by it, and its interval reaches it.
        estimates, (lower, upper) = best.estimates(space), ends.T
        at_edge = np.isin(space.names, list(best.edges))
        columns = {"estimate": estimates, "se": wald.standard_errors(space, best)}
        columns["lower"] = np.where(at_edge, np.minimum(lower, estimates), lower)
        columns["upper"] = np.where(at_edge, np.maximum(upper, estimates), upper)
        frame = pd.DataFrame(columns, pd.Index(space.names, name="parameter"))
        frame.attrs["notes"] = notes
        return with_ratios(frame, self.model, ["estimate", "lower", "upper"])

    @np.errstate(all="ignore")
    def points(
        self, quantity: Quantity, levels: np.ndarray, most: int | None = None
    ) -> WeightedPoints:
        """Points along each row's profile likelihood, weighted to give its calibrated limits."""
        scale, z = self._scale(quantity), confidence_curves.scores_for(levels)
        rows, best = np.arange(len(quantity.index)), self.solution.best
        limits = self._ratio_limits(scale.function, rows, z, cost=scale.quantity.cost)
        path = confidence_curves.profile_path(scale.function, best.point, z, limits)
        needed = np.abs(z) <= np.abs(special.ndtri(levels[is_closed(levels)])).max() + 1e-9
        notes = ml_notes.unsettled(quantity.all_labels(), limits.unsettled[:, needed].any(axis=1))
        estimates, ends = self._estimates(quantity), scale.back(path.infinite)
        return WeightedPoints(
            self.model, quantity, path.points, path.weights, notes, estimates, ends
        )

    def draws(self, count: int) -> np.ndarray:
        return self.solution.best.point[None]

    def central_theta(self) -> ParameterVector:
        return self.solution.theta

    def band_method(self, rough: bool) -> str | None:
        """The delta method if `rough`, or in a large model, whose searches may take seconds."""
        is_large = self.model.space.is_large and self.solution.best.is_ordinary
        return "delta method" if rough or is_large else None

    def band(
        self, quantity: Quantity, levels: np.ndarray, count: int, rough: bool = False
    ) -> np.ndarray:
        if self.band_method(rough) and quantity.ranges:
            ends = self._approximate(quantity, levels, "delta", 0, 0)
            return np.column_stack([self._estimates(quantity), ends])
        table, notes = self.intervals(quantity, levels)
        warn(notes)
        return table


def _percentiles(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The quantiles at `levels` of each row of `values`, without interpolation."""
    return np.quantile(values, levels, axis=-1, method="nearest").T
