"""What Bayesian fits, maximum-likelihood fits and averages of either share."""

from __future__ import annotations

import os
from abc import abstractmethod
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lifedist_pymc.data.causes import Cause
from lifedist_pymc.data.display import headline
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.data.validation import Values
from lifedist_pymc.diagnostics.residuals import residuals
from lifedist_pymc.families.family import Family
from lifedist_pymc.findings import Finding, Verdict
from lifedist_pymc.inference.solution import Inferred, Maximised
from lifedist_pymc.model.model import Model
from lifedist_pymc.predict import forecast, outlasting
from lifedist_pymc.predict.averaging import Component
from lifedist_pymc.predict.contrasts import contrast_in
from lifedist_pymc.predict.quantities import QuantityLike
from lifedist_pymc.predict.quantity import levels_of
from lifedist_pymc.predict.requests import Ask, NewData
from lifedist_pymc.predict.uncertainty import Uncertainty
from lifedist_pymc.progress import announced
from lifedist_pymc.results.display import Printable, Printout, with_short_numbers
from lifedist_pymc.storage.files import save_solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CheckedResult(Printable):
    """One fit or a mixture of several, with the verdict of the checks."""

    _verdict: Verdict
    # Of a mixture, any one's model: they share their data and formulas.
    _model: Model
    # The options of its `predict` that say how estimates and limits are found.
    _options: tuple[str, ...] = ("interval", "loss")

    @abstractmethod
    def _components(self) -> list[Component]: ...

    @abstractmethod
    def _estimates(self, ask: Ask, **options: Any) -> pd.DataFrame:
        """The table of `predict` with no interval, for the quantity that `ask` makes of a model."""

    @abstractmethod
    def _intervals(self, ask: Ask, levels: np.ndarray, **options: Any) -> pd.DataFrame:
        """The same with limits, which have the probabilities `levels` below them."""

    def _require_shared(self, quantity: QuantityLike, at: Values | None) -> None:
        """Refuse a quantity that does not mean the same in every component."""

    @announced("Predicting")
    def _answer(self, ask: Ask, prob: float, bound: str = "both", **options: Any) -> pd.DataFrame:
        """The table of `predict` for any quantity, given that method's options."""
        if unknown := sorted(options.keys() - self._options):
            known = ", ".join(["bound", *self._options])
            raise TypeError(f"This fit has no option {', '.join(unknown)}. It takes {known}.")
        if options.get("interval", "") is not None:
            return self._intervals(ask, levels_of(prob, bound), **options)
        del options["interval"]
        if (prob, bound) != (0.95, "both") or options.keys() - {"loss"}:
            raise ValueError(
                "interval=None gives no limits, so leave out prob and bound, and any seed or "
                "replicates."
            )
        return self._estimates(ask, **options)

    @property
    def data(self) -> LifetimeData:
        """The data that were fitted."""
        return self._model.data

    @property
    def ok(self) -> bool:
        """False when estimates, intervals or predictions cannot be trusted."""
        return self._verdict.ok

    @property
    def findings(self) -> list[Finding]:
        """What the checks found, serious ones first. Each has a `code`, a `text` and `serious`."""
        return sorted(self._verdict.findings, key=lambda finding: not finding.serious)

    @property
    def notes(self) -> list[str]:
        """The text of each finding, which says what to do about it."""
        return [finding.text for finding in self.findings]

    @announced("Forecasting")
    def forecast(
        self,
        horizons: Values,
        fleet: Values | NewData = None,
        prob: float = 0.95,
        *,
        cause: Cause | list[Cause] | None = None,
        cumulative: bool = True,
        bound: str = "both",
    ) -> pd.DataFrame:
        """The failures to expect among units in service, with a prediction interval.

        The interval allows both for the fit's uncertainty and for chance. Failed units are not
        replaced. An `Average` mixes its families, and widens the interval, as in its `predict`.

        Parameters
        ----------
        horizons : float or array_like
            Further times in service, counted from now.
        fleet : array_like, DataFrame, dict, path or LifetimeData, optional
            The units' ages; a table or a file with their ages, and perhaps a count, a status and
            covariates, read as `read_data` would; or data. Only running units are taken, with their
            weights. By default, those of the fitted data.
        prob : float, default 0.95
            The probability of the interval or the bound.
        cause : str, int or list, optional
            For competing risks, a cause or a list of them. By default, any cause.
        cumulative : bool, default True
            False counts the failures since the horizon before, and not since now.
        bound : {"both", "lower", "upper"}, default "both"
            An interval, or a one-sided bound.

        Returns
        -------
        DataFrame
            The expected number, `estimate`, with `lower` and `upper`, for each horizon.

        Examples
        --------
        >>> ld.mle("weibull", "fans").forecast([1000, 5000])["estimate"].round(1).tolist()
        [2.1, 9.9]
        """
        periods = forecast.Periods.of(self._model, horizons, cause, cumulative)
        return forecast.forecast(self._components(), periods, fleet, levels_of(prob, bound))

    def contrast(
        self,
        quantity: QuantityLike,
        at: Values | None = None,
        first: NewData = None,
        second: NewData = None,
        kind: str = "difference",
        *,
        prob: float = 0.95,
        cause: Cause | None = None,
        given: Values | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The difference or the ratio of a quantity between two sets of covariates.

        Parameters
        ----------
        quantity, at
            As in `predict`.
        first, second : DataFrame, dict or LifetimeData
            Each is like `newdata`, with its rows taken as one population.
        kind : {"difference", "ratio"}, default "difference"
            The first less the second, or the first over the second.
        prob, cause, given
            As in `predict`.
        **options
            The options of `predict` that choose the estimate and the limits: `bound`, `interval`,
            and `loss` or a bootstrap's `replicates` and `seed`.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, with a row for each value of `at`.

        Examples
        --------
        >>> ml = ld.mle("weibull", "lung", formula="sex")
        >>> gain = ml.contrast("rmst", 365, {"sex": "female"}, {"sex": "male"})
        >>> print(gain["estimate"].round().item())
        39.0
        """
        self._require_shared(quantity, at)
        return self._answer(
            lambda model: contrast_in(model, quantity, at, first, second, kind, cause, given),
            prob,
            **options,
        )

    def acceleration_factor(
        self, test: NewData, use: NewData, *, at: Values = 0.1, prob: float = 0.95, **options: Any
    ) -> pd.DataFrame:
        """How many times longer units last in use than under test.

        It is the ratio of the lives by which a given share has failed. Under the time effect alone
        that is the same for every share.

        Parameters
        ----------
        test, use : DataFrame, dict or LifetimeData
            The covariates of each condition, as in `contrast`.
        at : float or array_like, default 0.1
            The share that has failed.
        prob : float, default 0.95
            The probability of the interval.
        **options
            As in `contrast`.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, with a row for each value of `at`.
        """
        return self.contrast("quantile", at, use, test, "ratio", prob=prob, **options)

    @announced("Predicting")
    def outlasts(
        self,
        other: CheckedResult | outlasting.Known,
        prob: float = 0.95,
        *,
        newdata: NewData = None,
        other_newdata: NewData = None,
        bound: str = "both",
    ) -> pd.DataFrame:
        """P(X > Y), for X from this fit and Y from another or known, as of strength and stress.

        Parameters
        ----------
        other : Fit, MLFit, Average, distribution or float
            A fit of any kind to separate data, or this same regression. Or what is known without
            error: a frozen distribution of this package, SciPy or PreliZ, or a single value.
        prob, bound
            As in `predict`.
        newdata, other_newdata : DataFrame, dict or LifetimeData, optional
            Each side's covariates, with its rows taken as one population.

        Returns
        -------
        DataFrame
            One row, of `estimate`, `lower` and `upper`.

        Examples
        --------
        >>> new, old = ld.mle("exponential", [4, 5, 9]), ld.mle("exponential", [1, 2, 3])
        >>> new.outlasts(old)["estimate"].round(2).tolist()
        [0.75]
        """
        if other is self:
            ask = partial(outlasting.within_one_fit, first=newdata, second=other_newdata)
        elif isinstance(other, CheckedResult):
            sides, levels = (self._components(), other._components()), levels_of(prob, bound)  # noqa: SLF001
            return outlasting.between_fits(sides, (newdata, other_newdata), levels)
        elif other_newdata is not None:
            raise ValueError("A known distribution has no covariates, so leave out other_newdata.")
        else:
            ask = partial(outlasting.against_known, newdata=newdata, known=other)
        return self._answer(ask, prob, bound)


class Result[S: (Inferred, Maximised)](CheckedResult):
    """A solved model, and the verdict on it."""

    def __init__(self, solution: S, verdict: Verdict) -> None:
        self._solution: S = solution
        self._model, self._verdict = solution.model, verdict

    def _components(self) -> list[Component]:
        return [Component(self.family.name, self.uncertainty)]

    @property
    def solution(self) -> S:
        """Internal: what the plots are drawn from. It may change in any release."""
        return self._solution

    @property
    @abstractmethod
    def uncertainty(self) -> Uncertainty[S]:
        """Internal: the solution's estimates, intervals and weighted points, for any quantity."""

    @property
    def family(self) -> Family:
        """The family that was fitted."""
        return self._model.family

    @property
    def checks(self) -> tuple[str, ...]:
        """The names of the checks that ran, such as "chains" and "integral"."""
        return self._verdict.checks

    def _estimates(self, ask: Ask, **options: Any) -> pd.DataFrame:
        asked = ask(self._model)
        return asked.reported(*self.uncertainty.estimates(asked, **options))

    def _intervals(self, ask: Ask, levels: np.ndarray, **options: Any) -> pd.DataFrame:
        asked = ask(self._model)
        return asked.reported(*self.uncertainty.intervals(asked, levels, **options))

    def residuals(self, kind: str = "cox_snell") -> pd.Series:
        """A residual for one unit of each row of the data, whatever its count or weight.

        The Cox-Snell residual r is the row's own cumulative hazard at its time, given survival to
        its entry and failure by any limit of right truncation. Under the model, r is a unit
        exponential, censored as the time is. For a left- or interval-censored row, r is the mean of
        that exponential within the row's interval. A posterior gives the mean of each cumulative
        hazard. Group effects are included, and competing causes are taken together.

        Parameters
        ----------
        kind : {"cox_snell", "martingale", "deviance"}, default "cox_snell"
            The martingale residual is m = d - r, where d is 1 for a failure and 0 otherwise. The
            deviance residual has the sign of m, and its square is twice the log-likelihood that the
            row would gain from a factor of its own on the hazard. For an exact or right-censored
            time that is -2 (m + d log r).

        Returns
        -------
        Series
            The residuals, with the index of `data.to_frame()`.

        Examples
        --------
        >>> ld.mle("exponential", [1, 2, 3]).residuals("martingale").round(3).abs().tolist()
        [0.5, 0.0, 0.5]
        """
        return residuals(self.uncertainty, kind)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `lifedist_pymc.load` opens in this or any later release.

        Parameters
        ----------
        path : str or path
            The file, such as "fit.nc". One that exists is replaced once the new one is whole.
        """
        save_solution(Path(path), self._solution, self._verdict)

    def plot_reliability(self, **kwargs: Any) -> Axes:
        """The fitted reliability and its band, over the Kaplan-Meier or Turnbull estimate.

        For a regression it is drawn by group, or with `newdata` for each of its rows.

        Parameters
        ----------
        **kwargs
            Options of `plots.band`, or of `plots.by_group` where it is drawn by group.

        Returns
        -------
        Axes
            The panel.
        """
        for_band = kwargs.keys() & {"newdata", "average", "ml"}
        if "by" in kwargs or (self._model.regression.covariates and not for_band):
            return self._plots.by_group(self, **kwargs)
        return self._plots.band(self, "reliability", **kwargs)

    @property
    def _plots(self) -> Any:
        # Matplotlib takes longer to import than most fits take to run.
        from lifedist_pymc import plots

        return plots

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._solution, self._verdict)

    @abstractmethod
    def printout(self, table: pd.DataFrame) -> Printout:
        """Internal: what is printed of this fit, with a table from `summary`."""

    def _printout_of(
        self, method: str, lines: list[str], table: pd.DataFrame, notes: list[str]
    ) -> Printout:
        """A kind of fit's own lines, table and notes, with what is printed for every kind."""
        lines = self._model.regression.lines() + lines
        # A small model always gets the same checks.
        if self._model.space.is_large and self.checks:
            lines.append(f"checks: {', '.join(self.checks)}")
        rows = headline(self.data, with_covariates=False)
        title = f"{with_short_numbers(self.family.name)} by {method} on {rows}"
        return Printout(title, self.ok, lines, table, notes)
