"""The result of maximum likelihood."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from lifedist_pymc.arguments import one_of
from lifedist_pymc.data.causes import Cause
from lifedist_pymc.data.spans import as_numbers
from lifedist_pymc.data.validation import Values
from lifedist_pymc.diagnostics.goodness import goodness_of_fit
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.findings import warn
from lifedist_pymc.inference.ml import wald
from lifedist_pymc.inference.ml.nested import ratio_test
from lifedist_pymc.inference.ml.profile import profile_loglik
from lifedist_pymc.inference.solution import Maximised
from lifedist_pymc.predict.exact_limits import from_maximum
from lifedist_pymc.predict.from_maximum import FromMaximum
from lifedist_pymc.predict.quantities import QuantityLike
from lifedist_pymc.predict.requests import NewData, asking_for
from lifedist_pymc.predict.summary import activation_energies
from lifedist_pymc.progress import announced
from lifedist_pymc.results.display import Printout
from lifedist_pymc.results.result import Result


class MLFit(Result[Maximised]):
    """A maximum-likelihood fit. Make one with `lifedist_pymc.mle`.

    At an edge, `loglik` is the supremum and `params` a finite point within 0.001 of it.
    """

    _options = ("interval", "replicates", "seed")

    @cached_property
    def uncertainty(self) -> FromMaximum:
        """Internal: the maximum's estimates, intervals and weighted points."""
        return from_maximum(self._solution)

    @property
    def params(self) -> dict[str, float]:
        """Every parameter and then every coefficient by name, fixed ones too."""
        space, point = self._model.space, self._solution.best.point
        values = space.fixed | space.reported_values(point) | space.derived(point)
        return {name: float(values[name]) for name in self._model.names.specs}

    @property
    def se(self) -> dict[str, float]:
        """Standard errors of the free parameters; NaN for one at an edge."""
        errors = wald.standard_errors(self._model.space, self._solution.best)
        return dict(zip(self._model.space.names, errors.tolist(), strict=True))

    @cached_property
    def cov(self) -> pd.DataFrame:
        """The inverse of the observed information."""
        names = list(self._model.space.names)
        return pd.DataFrame(wald.covariance(self._model.space, self._solution.best), names, names)

    @property
    def loglik(self) -> float:
        """The log-likelihood at the maximum."""
        return float(self._solution.best.loglik)

    @property
    def boundary(self) -> dict[str, float]:
        """The parameters that run to an edge, each with the value that it approaches."""
        return dict(self._solution.best.edges)

    @property
    def limit(self) -> str | None:
        """The family that the fit becomes at the edge, if the zoo has it."""
        return self._solution.best.limit

    @property
    def rivals(self) -> pd.DataFrame:
        """Other local maxima, highest first."""
        space = self._model.space
        rows = [
            [value, *space.reported_values(point).values()]
            for value, point in self._solution.best.rivals
        ]
        return pd.DataFrame(rows, columns=["loglik", *space.names], dtype=float)

    @property
    def distribution(self) -> Frozen:
        """The fitted distribution. With covariates it is the baseline, where they are all 0."""
        return self._solution.distribution

    @announced("Finding the intervals")
    def summary(
        self,
        prob: float = 0.95,
        interval: str = "calibrated",
        *,
        replicates: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Each free parameter's estimate, standard error and confidence interval.

        Parameters
        ----------
        prob : float, default 0.95
            The confidence level.
        interval : str, default "calibrated"
            "calibrated" (likelihood-ratio, corrected for small samples), "profile" (the same,
            uncorrected), "log" (Wald on the log or logit scale), "wald" (on the parameter's own
            scale, which can leave its range) or "bootstrap" (parametric, percentile).
        replicates, seed : int
            The number of refits for a "bootstrap" interval, and their seed.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`. A coefficient of the formula also has its ratio.

        Warns
        -----
        TrustWarning
            If an interval is unreliable on these data. The text is also kept in `attrs["notes"]`.

        Examples
        --------
        >>> print(ld.mle("weibull", "carbon_fibre").summary().loc["shape", "estimate"].round(2))
        2.79
        """
        table = self.uncertainty.summary(prob, interval, replicates, seed)
        warn(table.attrs["notes"])
        return table

    @announced("Profiling")
    def profile(self, parameter: str, at: Values) -> pd.Series:
        """The profile log-likelihood of one parameter.

        Parameters
        ----------
        parameter : str
            A free parameter or coefficient.
        at : float or array_like
            The values at which to hold it.

        Returns
        -------
        Series
            For each value, the log-likelihood maximised over the other parameters.
        """
        model, at = self._model, np.atleast_1d(as_numbers(at))
        one_of(parameter, "free parameter", model.space.names)
        for value in at:
            model.names.require_in_range(parameter, value)
        held, positions = np.unique(at, return_inverse=True)
        target, best = self._solution.target, self._solution.best
        values = profile_loglik(target, best, [parameter], held[:, None])[positions]
        return pd.Series(values, pd.Index(at, name=parameter), name="loglik")

    def predict(
        self,
        quantity: QuantityLike,
        at: Values | None = None,
        prob: float = 0.95,
        *,
        interval: str | None = "calibrated",
        cause: Cause | None = None,
        replicates: int = 1000,
        seed: int = 0,
        bound: str = "both",
        newdata: NewData = None,
        average: bool = False,
        given: Values | None = None,
    ) -> pd.DataFrame:
        """The estimate of a quantity, with a confidence interval inside its range.

        Parameters
        ----------
        quantity, at
            As in `Fit.predict`.
        prob : float, default 0.95
            The confidence level of the interval or the bound.
        interval : str or None, default "calibrated"
            "calibrated", "profile" or "bootstrap", as in `summary`, or "delta". None gives the
            estimates alone.
        replicates, seed : int
            The number of refits for a "bootstrap" interval, and their seed.
        cause, bound, newdata, average, given
            As in `Fit.predict`.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, with the rows of `Fit.predict`.

        Warns
        -----
        TrustWarning
            If an interval is unreliable on these data. The text is also kept in `attrs["notes"]`.

        Examples
        --------
        >>> b10 = ld.mle("weibull", "carbon_fibre").predict("quantile", 0.1)
        >>> print(b10["estimate"].round(2).item())
        1.32
        """
        ask = asking_for(quantity, at, cause, newdata, average, given)
        is_default = (replicates, seed) == (1000, 0)
        resampling = {} if is_default else {"replicates": replicates, "seed": seed}
        return self._answer(ask, prob, bound, interval=interval, **resampling)

    def likelihood_ratio_test(self, other: MLFit) -> pd.Series:
        """The likelihood-ratio test between this fit and one that is nested with it.

        Parameters
        ----------
        other : MLFit
            A smaller or a larger model of the same data.

        Returns
        -------
        Series
            The `statistic`, its `df` and the chi-squared `p_value`.

        Raises
        ------
        ValueError
            If the data differ, or neither model is a special case of the other away from the edges
            of its parameters' ranges.

        Examples
        --------
        >>> full = ld.mle("weibull", "lung", formula="age + sex")
        >>> test = full.likelihood_ratio_test(ld.mle("weibull", "lung", formula="age"))
        >>> print(test["p_value"].round(3))
        0.002
        """
        if not isinstance(other, MLFit):
            raise TypeError(f"The test is between two fits from mle, not a {type(other).__name__}.")
        test = pd.Series(ratio_test(self.solution, other.solution))
        doubt = "A fit is not ok, so the statistic may not be chi-squared. See its notes."
        test.attrs["notes"] = [] if self.ok and other.ok else [doubt]
        warn(test.attrs["notes"])
        return test

    @announced("Testing the fit")
    def gof(self, replicates: int | None = None, seed: int = 0) -> pd.Series:
        """Information criteria, distances to the data, and their p-values.

        Parameters
        ----------
        replicates : int, optional
            The number of bootstrap refits. By default 499 for up to 2,000 units, and none above.
        seed : int, default 0
            The seed of the bootstrap.

        Returns
        -------
        Series
            `ks_p_plugin` treats the parameters as known, and so is too large. The p-values that end
            in `_p_bootstrap` allow for estimation. What does not apply is NaN, and `attrs["notes"]`
            says why.
        """
        return goodness_of_fit(self._solution, replicates, seed)

    def _printout(self) -> Printout:
        return self.printout(self.uncertainty.summary(0.95, "calibrated", 0, 0))

    def printout(self, table: pd.DataFrame) -> Printout:
        lines = [f"log-likelihood {self.loglik:.4f}", *repr(self._model.priors).splitlines()]
        lines += activation_energies(table, self._model, ["estimate", "lower", "upper"])
        notes = self.notes + table.attrs["notes"]
        return self._printout_of("maximum likelihood", lines, table, notes)
