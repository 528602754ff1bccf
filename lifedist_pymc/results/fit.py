"""The result of every Bayesian method."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lifedist_pymc.data import LifetimeData
from lifedist_pymc.data.display import headline
from lifedist_pymc.families.family import Family
from lifedist_pymc.inference.sample import Sample, probability
from lifedist_pymc.losses import Loss, as_loss
from lifedist_pymc.model.builder import model_of
from lifedist_pymc.model.target import Posterior
from lifedist_pymc.model.widening import priors_for
from lifedist_pymc.priors.sets import PriorSet
from lifedist_pymc.results import display, predictive, summary
from lifedist_pymc.results.estimates import Probes
from lifedist_pymc.results.notes import Finding
from lifedist_pymc.results.prediction import checked_tierney_kadane, predict, summarise
from lifedist_pymc.results.quantities import QuantityLike, quantity_of

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """A checked posterior. Make one with `lifedist_pymc.fit`.

    `ok` is false when medians, intervals or predictions cannot be trusted, and `notes` lists
    every finding with what to do about it.
    """

    method: str
    seed: int
    # The arguments to `fit` that `with_priors` repeats.
    _settings: Mapping[str, Any]
    _posterior: Posterior
    _sample: Sample
    _probes: Probes
    _tail_index: np.ndarray
    _findings: tuple[Finding, ...]

    @property
    def family(self) -> Family:
        return self._posterior.family

    @property
    def data(self) -> LifetimeData:
        return self._posterior.likelihood.data

    @property
    def priors(self) -> PriorSet:
        """Each parameter's prior, or its value where it is fixed."""
        return self._posterior.priors

    @property
    def ok(self) -> bool:
        return not any(finding.serious for finding in self._findings)

    @property
    def notes(self) -> list[str]:
        return [finding.text for finding in sorted(self._findings, key=lambda f: not f.serious)]

    @property
    def details(self) -> dict[str, Any]:
        """What the method has to report, such as quadrature's `errors` or Laplace's `mode`."""
        return dict(self._sample.details)

    @property
    def log_evidence(self) -> float | None:
        """The log marginal likelihood; None if a prior is improper or it could not be found."""
        return self._sample.log_evidence if self.priors.proper else None

    @cached_property
    def idata(self) -> xr.DataTree:
        """For ArviZ. The log-likelihood, prior and predictive draws are computed when first read.

        Predictive draws are whole lifetimes, so to compare them with censored data use
        `completed_idata`.
        """
        from lifedist_pymc.results.idata import as_datatree

        return as_datatree(self._posterior, self._sample, self.seed, completed=False)

    @cached_property
    def completed_idata(self) -> xr.DataTree:
        """`idata` with a lifetime drawn for each censored unit, for `az.loo_pit` and its like."""
        from lifedist_pymc.results.idata import as_datatree

        return as_datatree(self._posterior, self._sample, self.seed, completed=True)

    @cached_property
    def model(self) -> pm.Model:
        """The PyMC model, as `build_model` gives it."""
        return model_of(self._posterior)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def _draws(self) -> list[np.ndarray]:
        """Every parameter's draws, with the chains joined."""
        u = self._sample.draws
        return self._posterior.space.values(u.reshape(-1, u.shape[-1]))

    def summary(
        self,
        prob: float = 0.95,
        by_chain: bool = False,
        *,
        quantity: QuantityLike | None = None,
        at: Any = None,
    ) -> pd.DataFrame:
        """A row for each free parameter, or for each chain of each. `prob` is the HPD's.

        With a `quantity` and its `at`, as in `predict`, the rows are for that instead.
        """
        probability(prob, "prob")
        if quantity is not None or at is not None:
            asked = quantity_of(self.family, quantity or "", at, unit=self.data.unit)
            return summarise(self, asked, prob, by_chain)
        space, sample = self._posterior.space, self._sample
        rows: dict[object, dict[str, float]] = {}
        for i, (name, axis) in enumerate(zip(space.names, space.axes, strict=True)):
            u = sample.draws[..., i]
            if by_chain:
                found = {
                    (name, c): summary.parameter_row(axis, u[[c]], None, prob)
                    for c in range(len(u))
                }
            else:
                nodes = sample.nodes and (sample.nodes[0][:, i], sample.nodes[1])
                row = summary.parameter_row(axis, u, nodes, prob)
                found = {name: row | self._known_exactly(name, row, prob)}  # type: ignore[dict-item]
            rows |= {
                k: summary.without_missing_moments(v, self._tail_index[i]) for k, v in found.items()
            }
        return summary.table(rows, ["parameter", "chain"] if by_chain else ["parameter"])

    def _known_exactly(self, name: str, row: dict[str, float], prob: float) -> dict[str, float]:
        details = self._sample.details
        if self.method == "conjugate":
            return summary.gamma_row(details["shape"], details["rate"], prob)
        if self.method == "quadrature":
            return {"mcse": details["errors"]["means"] * row["sd"]}
        return {"mode": details["mode"][name]} if details.get("scale") == "natural" else {}

    def predict(
        self,
        quantity: QuantityLike,
        at: Any = None,
        prob: float = 0.95,
        loss: str | Loss = "squared",
        *,
        interval: str = "equal_tailed",
        cause: Any = None,
        bound: str = "both",
    ) -> pd.DataFrame:
        """The Bayes `estimate` of a quantity, with `lower` and `upper`, for each value of `at`.

        The quantity is a name such as "reliability", a parameter, or a function that takes
        parameters by name. `interval` is "equal_tailed" or "hpd", and `bound` is "both", or "lower"
        or "upper" for a one-sided bound. An estimate that is infinite or unstable raises a
        TrustWarning, which is also kept in the result's `attrs["notes"]`.
        """
        asked = quantity_of(self.family, quantity, at, cause, self.data.unit)
        return predict(self, asked, prob, as_loss(loss), interval, bound)

    def tierney_kadane(
        self, quantity: QuantityLike, at: Any = None, *, scale: str = "unconstrained"
    ) -> pd.DataFrame:
        """Tierney and Kadane's approximation to the posterior mean of a positive quantity.

        Its `estimate` stands beside the mean by numerical integration, `integrated`, and a
        TrustWarning is raised where they differ by more than a tenth of a posterior sd.
        """
        return checked_tierney_kadane(
            self._posterior, quantity_of(self.family, quantity, at, unit=self.data.unit), scale
        )

    def predictive_check(
        self,
        statistic: str | Callable[..., Any] = "mean",
        replicates: int = 1000,
        *,
        seed: int | None = None,
        rows: bool = False,
    ) -> predictive.PredictiveCheck:
        """A test statistic with its Bayesian `p_value`. Replicates are censored as the data is.

        The statistic is "mean", "median", "sd", "min", "max", "skewness", or a function of the
        recorded times; with `rows=True`, a function of the whole LifetimeData.
        """
        return predictive.predictive_check(self, statistic, replicates, seed, rows)

    def order_statistics(self, ranks: Any = None, prob: float = 0.95) -> pd.DataFrame:
        """The prediction of the i-th smallest lifetime in a new sample of this size."""
        return predictive.ranked_table(self, ranks, prob, plug_in=False)

    def plug_in_quantiles(self, ranks: Any = None, prob: float = 0.95) -> pd.DataFrame:
        """The posterior of the quantile at (i - 0.5) / n. It is narrower than X(i)'s prediction."""
        return predictive.ranked_table(self, ranks, prob, plug_in=True)

    def with_priors(self, set_name: str | None = None, **by_parameter: Any) -> Fit:
        """A new fit with the same method, settings and seed. Priors not named stay as they are."""
        from lifedist_pymc.results.fitting import run_method

        likelihood = self._posterior.likelihood
        base = self.priors if set_name is None else priors_for(likelihood, set_name)
        posterior = Posterior(likelihood, base._overridden(self.family, by_parameter))
        return run_method(posterior, self.method, self.seed, self._settings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `lifedist_pymc.load` opens in this or any later release."""
        from lifedist_pymc.results.storage import save

        save(self, path)

    def plot_diagnostics(self) -> Any:
        """Trace, ergodic mean, autocorrelation and R-hat against iteration."""
        return _plots().diagnostics(self)

    def plot_posterior(self, *args: Any, **kwargs: Any) -> Any:
        """Each parameter's posterior with its HPD interval."""
        return _plots().posterior(self, *args, **kwargs)

    def plot_reliability(self, **kwargs: Any) -> Any:
        """The reliability band over the Kaplan-Meier or Turnbull estimate."""
        return _plots().band(self, "reliability", **kwargs)

    def plot_predictive(self, **kwargs: Any) -> Any:
        """The data against data sets simulated from the posterior."""
        return _plots().predictive(self, **kwargs)

    def _parts(self) -> tuple[str, bool, list[str], pd.DataFrame, list[str]]:
        columns = ["mean", "sd", "median", "hpd_low", "hpd_high"]
        columns += ["ess_bulk", "r_hat"] * (self.method in ("nuts", "metropolis", "gibbs"))
        title = f"{self.family.name} by {self.method} on {headline(self.data)}"
        return title, self.ok, repr(self.priors).splitlines(), self.summary()[columns], self.notes

    def __repr__(self) -> str:
        return display.as_text(*self._parts())

    def _repr_html_(self) -> str:
        return display.as_html(*self._parts())


def _plots() -> Any:
    from lifedist_pymc import plots

    return plots
