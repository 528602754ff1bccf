"""`mle` and its result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lifedist_pymc.data import LifetimeData, as_data
from lifedist_pymc.data.display import headline
from lifedist_pymc.errors import EstimationError
from lifedist_pymc.families.family import Family
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.inference.edges import Maximum
from lifedist_pymc.inference.maximum import maximum_likelihood
from lifedist_pymc.inference.profile import profile_bounds, profile_curve
from lifedist_pymc.inference.replicates import refit, replicate
from lifedist_pymc.inference.sample import one_of, probability, whole_number
from lifedist_pymc.model.likelihood import Likelihood
from lifedist_pymc.model.search import Memo
from lifedist_pymc.model.target import Target, usable_family
from lifedist_pymc.results import display, goodness, ml_intervals
from lifedist_pymc.results.ml_notes import findings
from lifedist_pymc.results.notes import Finding, warn
from lifedist_pymc.results.quantities import QuantityLike, quantity_of


def mle(family: str | Family, data: Any, fixed: Mapping[str, float] | None = None) -> MLFit:
    """The global maximum of the likelihood, with any parameters in `fixed` held at a value.

    Raises EstimationError if there is no finite maximum.
    """
    family, fixed = usable_family(family), dict(fixed or {})
    family._require_known(fixed)
    for name, value in fixed.items():
        family._require_in_range(name, value)
    result = maximised(Target(Likelihood(family, [as_data(data)]), fixed))
    warn(finding.text for finding in result._findings if finding.serious)
    return result


def maximised(target: Target, memo: Memo | None = None) -> MLFit:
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
        self, prob: float = 0.95, interval: str = "log", *, replicates: int = 1000, seed: int = 0
    ) -> pd.DataFrame:
        """`estimate`, `se`, `lower` and `upper` for each free parameter.

        `interval` is "log" (Wald on the log or logit scale), "wald" (on the parameter's own scale,
        which can leave its range), "profile" or "bootstrap" (parametric, percentile).
        """
        space, best = self._target.space, self._best
        probability(prob, "prob")
        match one_of(interval, "interval", ("log", "wald", "profile", "bootstrap")):
            case "profile":
                u = profile_bounds(self._target, best, ml_intervals.critical_value(prob) ** 2 / 2)
                bounds = np.sort(
                    [
                        [axis.end(end) if np.isinf(end) else axis.value(end) for end in ends]
                        for axis, ends in zip(space.axes, u, strict=True)
                    ]
                )
            case "bootstrap":
                found = [best for _, best in self._bootstrap(replicates, seed)]
                values = [
                    [b.edges.get(k, v) for k, v in space.free_values(b.point).items()]
                    for b in found
                ]
                bounds = _percentiles(np.array(values).T, prob)
            case _:
                bounds = ml_intervals.wald_bounds(space, best, prob, natural=interval == "wald")
        table = {"estimate": [self.params[name] for name in space.names], "se": self.se.values()}
        index = pd.Index(space.names, name="parameter")
        return pd.DataFrame(table | {"lower": bounds[:, 0], "upper": bounds[:, 1]}, index)

    def profile(self, parameter: str, at: Any) -> pd.Series:
        """The highest log-likelihood with one parameter held at each of these values."""
        space = self._target.space
        index = space.names.index(one_of(parameter, "free parameter", space.names))
        at = np.atleast_1d(np.asarray(at, dtype=float))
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
        interval: str = "delta",
        cause: Any = None,
        replicates: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """A quantity's `estimate`, with a "delta" or "bootstrap" interval inside its range."""
        probability(prob, "prob")
        one_of(interval, "interval", ("delta", "bootstrap"))
        space, best = self._target.space, self._best
        asked = quantity_of(self.family, quantity, at, cause)
        table = []
        for i, row in enumerate(asked.rows):
            with np.errstate(all="ignore"):
                if interval == "bootstrap":
                    points = np.array([b.point for _, b in self._bootstrap(replicates, seed)])
                    ends = _percentiles(row(space.values(points)), prob)
                elif quantity in (*best.edges, *best.undetermined):
                    ends = np.full(2, np.nan)
                else:
                    limits = asked.ranges and asked.ranges[i]
                    ends = ml_intervals.delta_interval(space, best, row, limits or None, prob)
                table.append([row(space.values(best.point[None]))[0], *ends])
        return asked.frame(table, [])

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
            datasets = [replicate(fitted, self.data, rng) for _ in range(count)]
            found = zip(datasets, refit(self._target, self._best.point, datasets), strict=True)
            usable = [(data, best) for data, best in found if isinstance(best, Maximum)]
            if len(usable) < count / 2:
                raise EstimationError(
                    f"Only {len(usable)} of {count} simulated data sets have an estimate, so the "
                    "bootstrap does not apply. Use profile intervals or a Bayesian fit."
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
        return title, self.ok, lines, self.summary(), self.notes

    def __repr__(self) -> str:
        return display.as_text(*self._parts())

    def _repr_html_(self) -> str:
        return display.as_html(*self._parts())


def _percentiles(values: np.ndarray, prob: float) -> np.ndarray:
    return np.quantile(values, [0.5 - prob / 2, 0.5 + prob / 2], axis=-1, method="nearest").T
