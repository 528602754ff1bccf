"""`mle` and its result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from lifedist_pymc.data import LifetimeData, as_data
from lifedist_pymc.data.display import headline
from lifedist_pymc.data.spans import as_numbers
from lifedist_pymc.errors import EstimationError
from lifedist_pymc.families.family import Family
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.inference import no_failures
from lifedist_pymc.inference.edges import Maximum
from lifedist_pymc.inference.maximum import maximum_likelihood
from lifedist_pymc.inference.profile import profile_curve
from lifedist_pymc.inference.replicates import refit, replicates_like
from lifedist_pymc.inference.sample import one_of, whole_number
from lifedist_pymc.model.likelihood import Likelihood
from lifedist_pymc.model.search import Memo
from lifedist_pymc.model.target import Target, usable_family
from lifedist_pymc.results import display, goodness, ml_intervals, ml_limits, ml_scales
from lifedist_pymc.results.ml_notes import bound_only, findings
from lifedist_pymc.results.notes import Finding, warn
from lifedist_pymc.results.quantities import Quantity, QuantityLike, levels_of, quantity_of


def mle(family: str | Family, data: Any, fixed: Mapping[str, float] | None = None) -> MLFit:
    """The global maximum of the likelihood, with any parameters in `fixed` held at a value.

    Raises EstimationError if there is no finite maximum. With no failure and all parameters but
    one fixed, the result has no estimate, but its bounds are exact (the Weibayes method).
    """
    family, fixed = usable_family(family), dict(fixed or {})
    family._require_known(fixed)
    for name, value in fixed.items():
        family._require_in_range(name, value)
    result = maximised(Target(Likelihood(family, [as_data(data)]), fixed))
    warn(finding.text for finding in result._findings if finding.serious)
    return result


def maximised(target: Target, memo: Memo | None = None) -> MLFit:
    if no_failures.applies(target):
        return MLFit(target, no_failures.supremum(target), tuple(bound_only(target)))
    (best,) = maximum_likelihood(target, memo)
    if isinstance(best, EstimationError):
        raise best
    return MLFit(target, best, tuple(findings(target, best)))


@dataclass(frozen=True, repr=False, eq=False)
class MLFit:
    """A maximum-likelihood fit. Make one with `lifedist_pymc.mle`.

    At an edge, `loglik` is the supremum and `params` a finite point within 0.001 of it.
    """

    _target: Target
    _best: Maximum
    _findings: tuple[Finding, ...]
    _resamples: dict[tuple[int, int], Any] = field(default_factory=dict)

    @property
    def family(self) -> Family:
        return self._target.family

    @property
    def data(self) -> LifetimeData:
        return self._target.likelihood.data

    @property
    def params(self) -> dict[str, float]:
        """Every parameter by name, fixed ones too."""
        values = self._target.space.values(self._best.point)
        return dict(zip(self.family.parameters, map(float, values), strict=True))

    @property
    def se(self) -> dict[str, float]:
        """Standard errors of the free parameters; NaN for one at an edge."""
        errors = ml_intervals.standard_errors(self._target.space, self._best)
        return dict(zip(self._target.space.names, errors.tolist(), strict=True))

    @cached_property
    def cov(self) -> pd.DataFrame:
        """The inverse of the observed information."""
        names = list(self._target.space.names)
        return pd.DataFrame(ml_intervals.covariance(self._target.space, self._best), names, names)

    @property
    def loglik(self) -> float:
        return float(self._best.loglik)

    @property
    def boundary(self) -> dict[str, float]:
        """The parameters that run to an edge, each with the value that it approaches."""
        return dict(self._best.edges)

    @property
    def limit(self) -> str | None:
        """The family that the fit becomes at the edge, if the zoo has it."""
        return self._best.limit

    @property
    def rivals(self) -> pd.DataFrame:
        """Other local maxima, highest first."""
        space = self._target.space
        rows = [[value, *space.free_values(point).values()] for value, point in self._best.rivals]
        return pd.DataFrame(rows, columns=["loglik", *space.names], dtype=float)

    @property
    def ok(self) -> bool:
        return not any(finding.serious for finding in self._findings)

    @property
    def notes(self) -> list[str]:
        return [finding.text for finding in self._findings]

    @property
    def distribution(self) -> Frozen:
        """The fitted distribution."""
        return self.family._frozen(self._target.space.values(self._best.point))

    def summary(
        self,
        prob: float = 0.95,
        interval: str = "calibrated",
        *,
        replicates: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """`estimate`, `se`, `lower` and `upper` for each free parameter.

        `interval` is "calibrated" (likelihood-ratio, corrected for small samples), "profile" (the
        same, uncorrected), "log" (Wald on the log or logit scale), "wald" (on the parameter's own
        scale, which can leave its range) or "bootstrap" (parametric, percentile). One that is
        unreliable on these data raises a TrustWarning, which is also kept in `attrs["notes"]`.
        """
        table = self._summary(prob, interval, replicates, seed)
        warn(table.attrs["notes"])
        return table

    def _summary(self, prob: float, interval: str, replicates: int, seed: int) -> pd.DataFrame:
        space, best, levels = self._target.space, self._best, levels_of(prob, "both")
        one_of(interval, "interval", (*ml_limits.RATIOS, "log", "wald", "bootstrap"))
        scale = ml_scales.of_parameters(space, list(range(len(space))))
        estimates = np.array([self.params[name] for name in space.names])
        by_ratio = partial(ml_limits.by_ratio, self._target, best, scale, estimates, levels)
        found = by_ratio(corrected=True)
        ends, notes = found.table[:, 1:], ml_limits.unsettled(space.names, found)
        if interval != "calibrated":
            if interval == "profile":
                ends = by_ratio(corrected=False).table[:, 1:]
            elif interval == "bootstrap":
                values = [
                    [b.edges.get(k, v) for k, v in space.free_values(b.point).items()]
                    for _, b in self._bootstrap(replicates, seed)
                ]
                ends = _percentiles(np.array(values).T, levels)
            else:
                ends = ml_intervals.wald_bounds(space, best, prob, natural=interval == "wald")
            notes = ml_limits.against_calibrated(interval, space.names, ends, found, scale, levels)
        # Where the search stopped on its way to an edge is no estimate.
        shown = [best.edges.get(k, v) for k, v in zip(space.names, found.table[:, 0], strict=True)]
        table = pd.DataFrame(
            np.column_stack([shown, list(self.se.values()), ends]),
            pd.Index(space.names, name="parameter"),
            ["estimate", "se", "lower", "upper"],
        )
        table.attrs["notes"] = notes
        return table

    def profile(self, parameter: str, at: Any) -> pd.Series:
        """The highest log-likelihood with one parameter held at each of these values."""
        space = self._target.space
        index = space.names.index(one_of(parameter, "free parameter", space.names))
        at = np.atleast_1d(as_numbers(at))
        self.family._require_in_range(parameter, at)
        u, positions = np.unique(space.axes[index].coordinate(at), return_inverse=True)
        values = profile_curve(self._target, self._best, index, u)[positions]
        return pd.Series(values, pd.Index(at, name=parameter), name="loglik")

    def predict(
        self,
        quantity: QuantityLike,
        at: Any = None,
        prob: float = 0.95,
        *,
        interval: str = "calibrated",
        cause: Any = None,
        replicates: int = 1000,
        seed: int = 0,
        bound: str = "both",
    ) -> pd.DataFrame:
        """A quantity's `estimate`, with `lower` and `upper` inside its range.

        `interval` is "calibrated" or "profile", as in `summary`, or "delta" or "bootstrap".
        `bound` is "both", or "lower" or "upper" for a one-sided bound. An interval that is
        unreliable on these data raises a TrustWarning, which is also kept in `attrs["notes"]`.
        """
        levels = levels_of(prob, bound)
        one_of(interval, "interval", (*ml_limits.RATIOS, "delta", "bootstrap"))
        asked = quantity_of(self.family, quantity, at, cause, self.data.unit)
        labels = [asked.label(i) for i in range(len(asked.rows))]
        with np.errstate(all="ignore"):
            scale = ml_scales.scale_of(asked, self._target.space, self._best)
        by_ratio = partial(
            ml_limits.by_ratio, self._target, self._best, scale, self._estimates(asked), levels
        )
        found = by_ratio(corrected=True)
        table, notes = found.table.copy(), ml_limits.unsettled(labels, found)
        if interval != "calibrated":
            if interval == "profile":
                ends = by_ratio(corrected=False).table[:, 1:]
            else:
                ends = self._approximate(asked, interval, levels, replicates, seed)
            notes = ml_limits.against_calibrated(interval, labels, ends, found, scale, levels)
            # Neither approximation can see that a quantity may be infinite.
            kept = (table[:, 2] == np.inf) & (levels[1] < 1) | (ends[:, 0] == np.inf)
            kept &= interval != "profile"
            table[:, 2] = np.where(kept, table[:, 2], ends[:, 1])
            table[:, 1] = np.where(ends[:, 0] == np.inf, table[:, 1], ends[:, 0])
        table = asked.opened(table, levels)
        infinite = table[:, 1] == np.inf
        table[infinite, 1] = floor = float(self.data.time.max()) if asked.slow else 0.0
        notes += ml_limits.always_infinite(labels, infinite, floor)
        warn(notes)
        return asked.frame(table, notes)

    @np.errstate(all="ignore")
    def _estimates(self, asked: Quantity) -> np.ndarray:
        points = np.tile(self._best.point, (len(asked.rows), 1, 1))
        return asked.by_row(np.arange(len(points)), self._target.space.values(points))[:, 0]

    @np.errstate(all="ignore")
    def _approximate(
        self, asked: Quantity, interval: str, levels: np.ndarray, replicates: int, seed: int
    ) -> np.ndarray:
        """Each row's "bootstrap" or "delta" interval."""
        space, best = self._target.space, self._best
        if interval == "bootstrap":
            params = space.values(np.array([b.point for _, b in self._bootstrap(replicates, seed)]))
            return _percentiles(np.array([row(params) for row in asked.rows]), levels)
        if asked.is_parameter and asked.name in (*best.edges, *best.undetermined):
            return np.full((1, 2), np.nan)
        return np.array(
            [
                ml_intervals.delta_interval(
                    space, best, row, asked.ranges[i] if asked.ranges else None, levels
                )
                for i, row in enumerate(asked.rows)
            ]
        )

    def gof(self, replicates: int | None = None, seed: int = 0) -> pd.Series:
        """Information criteria, distances to the data, and their p-values.

        `ks_p_plugin` treats the parameters as known, and so is too large. The p-values that end
        in `_p_bootstrap` allow for estimation; they take `replicates` refits, by default 499 for
        up to 2,000 units and none above that. What does not apply is NaN; see `attrs["notes"]`.
        """
        data, notes = self.data, []
        if replicates is None:
            replicates = 499 if data.n <= 2000 else 0
            notes += ["Pass replicates= for bootstrap p-values."] * (not replicates)
        values = self._scores()
        if whole_number(replicates, "replicates", 0):
            applicable = [name for name in goodness.STATISTICS if not np.isnan(values[name])]
            values |= {f"{name}_p_bootstrap": np.nan for name in goodness.STATISTICS}
            simulated = [
                goodness.statistics(self.family._frozen(self._target.space.values(b.point)), d)
                for d, b in (self._bootstrap(replicates, seed) if applicable else [])
            ]
            for name in applicable:
                as_far = sum(not row[name] < values[name] for row in simulated)
                values[f"{name}_p_bootstrap"] = (as_far + 1) / (len(simulated) + 1)
        if not data.is_complete:
            notes.append(
                "ad, cvm, a_star, w_star and the plug-in p-value apply to complete samples only. "
                + (
                    "ks does not apply either, as it needs exact failure times."
                    if np.isnan(values["ks"])
                    else "ks is the distance to the Kaplan-Meier estimate."
                )
            )
        series = pd.Series(values, name=self.family.name)
        series.attrs["notes"] = notes
        return series

    def _scores(self) -> dict[str, float]:
        distances = goodness.statistics(self.distribution, self.data)
        plug_in = {"ks_p_plugin": goodness.plug_in_p_value(distances["ks"], self.data)}
        return (
            goodness.criteria(self.loglik, len(self._target.space), self.data.n)
            | distances
            | plug_in
        )

    def _bootstrap(self, count: int, seed: int) -> list[tuple[LifetimeData, Maximum]]:
        """Data sets drawn from the fit and censored like the real one, each with its estimate."""
        key = whole_number(count, "replicates", 19), whole_number(seed, "seed", 0)
        if key not in self._resamples:
            rng, fitted = np.random.default_rng(seed), self.distribution
            datasets = list(replicates_like(self.data, [fitted] * count, rng))
            found = zip(datasets, refit(self._target, self._best.point, datasets), strict=True)
            usable = [(data, best) for data, best in found if isinstance(best, Maximum)]
            if len(usable) < count / 2:
                raise EstimationError(
                    f"Only {len(usable)} of {count} simulated data sets have an estimate, so the "
                    "bootstrap does not apply. Use the default intervals or a Bayesian fit."
                )
            if len(usable) < count:
                warn(
                    [
                        f"{count - len(usable)} of {count} simulated data sets have no estimate. "
                        "The bootstrap uses the rest."
                    ]
                )
            self._resamples.clear()
            self._resamples[key] = usable
        return self._resamples[key]

    def plot_reliability(self, **kwargs: Any) -> Any:
        """The fitted reliability and its band over the Kaplan-Meier or Turnbull estimate."""
        from lifedist_pymc import plots

        return plots.band(self, "reliability", **kwargs)

    def _parts(self) -> tuple[str, bool, list[str], pd.DataFrame, list[str]]:
        title = f"{self.family.name} by maximum likelihood on {headline(self.data)}"
        lines = [f"log-likelihood {self.loglik:.4f}"]
        lines += [f"{name} = {value:g} (fixed)" for name, value in self._target.space.fixed.items()]
        table = self._summary(0.95, "calibrated", 0, 0)
        return title, self.ok, lines, table, self.notes + table.attrs["notes"]

    def __repr__(self) -> str:
        return display.as_text(*self._parts())

    def _repr_html_(self) -> str:
        return display.as_html(*self._parts())


def _percentiles(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return np.quantile(values, levels, axis=-1, method="nearest").T
