"""The result of every Bayesian method."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from lifedist_pymc.arguments import probability
from lifedist_pymc.backends.pymc.builder import as_pymc_model
from lifedist_pymc.data.causes import Cause
from lifedist_pymc.data.validation import Values
from lifedist_pymc.diagnostics import predictive_checks
from lifedist_pymc.fitting import infer, log_evidence_of
from lifedist_pymc.inference.solution import Inferred
from lifedist_pymc.inference.starts import usual_start
from lifedist_pymc.inference.widening import priors_for
from lifedist_pymc.losses import Loss
from lifedist_pymc.predict.bayes_estimates import checked_tierney_kadane
from lifedist_pymc.predict.from_posterior import FromPosterior
from lifedist_pymc.predict.quantities import QuantityLike
from lifedist_pymc.predict.requests import NewData, asking_for, quantity_in
from lifedist_pymc.predict.summary import (
    activation_energies,
    group_effects,
    ratio_columns,
    summarise_quantity,
    summarise_unknowns,
)
from lifedist_pymc.priors.sets import PriorSet
from lifedist_pymc.progress import announced
from lifedist_pymc.results.display import Printout
from lifedist_pymc.results.prior_predictive import PriorPredictive
from lifedist_pymc.results.result import Result

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Fit(Result[Inferred]):
    """A checked posterior. Make one with `lifedist_pymc.fit`.

    `ok` is false when medians, intervals or predictions cannot be trusted, and `notes` lists
    every finding with what to do about it.
    """

    @cached_property
    def uncertainty(self) -> FromPosterior:
        """Internal: the posterior's estimates, intervals and weighted points."""
        return FromPosterior(self._solution)

    @property
    def method(self) -> str:
        """The name of the method."""
        return self._solution.method.name

    @property
    def seed(self) -> int:
        """The seed, which repeats the fit on the same kind of processor."""
        return self._solution.seed

    @property
    def priors(self) -> PriorSet:
        """Each parameter's prior, or its value where it is fixed."""
        return self._model.priors

    @property
    def details(self) -> dict[str, Any]:
        """What the method has to report, such as quadrature's `errors` or Laplace's `mode`."""
        return dict(self._solution.sample.details)

    @cached_property
    def log_evidence(self) -> float | None:
        """The log marginal likelihood; None if a prior is improper or it could not be found."""
        return log_evidence_of(self._solution)

    @cached_property
    @announced("Gathering the draws")
    def idata(self) -> xr.DataTree:
        """For ArviZ. The log-likelihood, prior and predictive draws are computed when first read.

        Predictive draws are whole lifetimes, so to compare them with censored data use
        `completed_idata`.
        """
        from lifedist_pymc.results.idata import as_datatree

        return as_datatree(self._solution, completed=False)

    @cached_property
    @announced("Simulating data")
    def completed_idata(self) -> xr.DataTree:
        """`idata` with a lifetime drawn for each censored unit, for `az.loo_pit` and its like."""
        from lifedist_pymc.results.idata import as_datatree

        return as_datatree(self._solution, completed=True)

    @cached_property
    def model(self) -> pm.Model:
        """The PyMC model, as `build_model` gives it."""
        return as_pymc_model(self._model, usual_start(self._solution.posterior))

    @announced("Summarising")
    def summary(
        self,
        prob: float = 0.95,
        by_chain: bool = False,
        *,
        quantity: QuantityLike | None = None,
        at: Values | None = None,
        newdata: NewData = None,
        average: bool = False,
        given: Values | None = None,
        cause: Cause | None = None,
    ) -> pd.DataFrame:
        """Posterior moments, quantiles, HPD intervals and convergence statistics.

        Parameters
        ----------
        prob : float, default 0.95
            The probability of the HPD interval.
        by_chain : bool, default False
            Whether each chain has a row of its own.
        quantity : str or callable, optional
            A quantity as in `predict`, to summarise in place of the parameters.
        at, newdata, average, given, cause
            As in `predict`, for that quantity.

        Returns
        -------
        DataFrame
            A row for each free parameter, or for each value of the quantity. A mean or an sd that
            the posterior does not have is infinite.

        Examples
        --------
        >>> fit = ld.fit("exponential", [1, 2, 3, 6], "jeffreys", "conjugate")
        >>> print(fit.summary().loc["rate", "mean"].round(4))
        0.3333
        """
        probability(prob, "prob")
        posterior, model = self.uncertainty, self._model
        if quantity is not None or at is not None:
            asked = quantity_in(model, quantity or "", at, cause, newdata, average, given=given)
            return summarise_quantity(posterior, asked, prob, by_chain)
        if newdata is not None or average or given is not None or cause is not None:
            raise ValueError(
                "newdata, average, given and cause apply to a quantity. Add quantity=."
            )
        table = summarise_unknowns(posterior, prob, by_chain)
        if model.space.quantity is None:
            return table
        # A life or a reliability has the prior in place of a parameter, which gets a row too.
        implied = quantity_in(model, model.space.quantity.implied.name)
        row = summarise_quantity(posterior, implied, prob, by_chain)
        return pd.concat([table, row]).rename_axis(table.index.names)

    def prior_predictive(self, draws: int = 4000) -> PriorPredictive:
        """What this fit's priors imply without the data.

        Parameters
        ----------
        draws : int, default 4000
            The number of draws from the priors, at least 100.

        Returns
        -------
        PriorPredictive
            The draws, made with this fit's seed.
        """
        return PriorPredictive(self._model, draws, self.seed)

    def group_effects(self, prob: float = 0.95) -> pd.DataFrame:
        """The posterior of each group's effect on its linear predictor.

        Parameters
        ----------
        prob : float, default 0.95
            The probability of the equal-tailed interval.

        Returns
        -------
        DataFrame
            `mean`, `sd`, `lower` and `upper`, by grouping and level.

        Raises
        ------
        ValueError
            If the fit has no group effects.
        """
        return group_effects(self._solution, prob)

    def predict(
        self,
        quantity: QuantityLike,
        at: Values | None = None,
        prob: float = 0.95,
        loss: str | Loss = "squared",
        *,
        interval: str | None = "equal_tailed",
        cause: Cause | None = None,
        bound: str = "both",
        newdata: NewData = None,
        average: bool = False,
        given: Values | None = None,
    ) -> pd.DataFrame:
        """The Bayes estimate of a quantity, with its credible interval.

        Parameters
        ----------
        quantity : str or callable
            A name such as "reliability", a parameter, or a function of parameters by name.
        at : float or array_like, optional
            Times, or for "quantile" probabilities.
        prob : float, default 0.95
            The probability of the interval or the bound.
        loss : str or Loss, default "squared"
            "squared" (the mean), "absolute" (the median), or one from `lifedist_pymc.losses`.
        interval : {"equal_tailed", "hpd", None}, default "equal_tailed"
            The kind of interval. None gives the estimates alone.
        cause : str or int, optional
            For competing risks, the cause that the quantity is about. A life or a reliability is
            then that of the cause acting alone.
        bound : {"both", "lower", "upper"}, default "both"
            An interval, or a one-sided bound.
        newdata : DataFrame, dict or LifetimeData, optional
            For a regression, the covariates. A dict holds values or columns. A group's column that
            is left out stands for a new group, which is averaged over.
        average : bool, default False
            True gives the quantity of `newdata`'s rows taken as one population.
        given : float, array_like or str, optional
            The age that the unit has reached, a list of ages, a Series that is matched to `newdata`
            by label, or the name of a column there. `at` and lives stay ages from new;
            "remaining_life" is the quantile less the age.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, with a row for each row of `newdata` and each value of
            `at`, in that order.

        Warns
        -----
        TrustWarning
            If an estimate is infinite or unstable. The text is also kept in `attrs["notes"]`.

        Examples
        --------
        >>> fit = ld.fit("weibull", "carbon_fibre", method="quadrature")
        >>> fit.predict("reliability", 3)["estimate"].round(2).tolist()
        [0.35]
        """
        ask = asking_for(quantity, at, cause, newdata, average, given)
        return self._answer(ask, prob, bound, loss=loss, interval=interval)

    def tierney_kadane(
        self, quantity: QuantityLike, at: Values | None = None, *, scale: str = "unconstrained"
    ) -> pd.DataFrame:
        """Tierney and Kadane's [1]_ approximation to the posterior mean of a positive quantity.

        Parameters
        ----------
        quantity, at
            As in `predict`.
        scale : {"unconstrained", "natural"}, default "unconstrained"
            The scale of the parameters on which the two Laplace approximations are made.

        Returns
        -------
        DataFrame
            The `estimate`, beside the mean by numerical integration, `integrated`.

        Warns
        -----
        TrustWarning
            If the two differ by more than a tenth of the posterior sd, or of the mean.

        References
        ----------
        .. [1] Tierney, L. and Kadane, J. B. (1986). Accurate approximations for posterior moments
           and marginal densities. JASA 81(393), 82-86. As given in L. Belzile's course notes,
           "Deterministic approximations".
        """
        if self._model.space.n_group_effects:
            raise ValueError("Tierney-Kadane does not take group effects. Use predict.")
        asked = quantity_in(self._model, quantity, at)
        return checked_tierney_kadane(self._solution.posterior, asked, scale)

    @announced("Simulating data")
    def predictive_check(
        self,
        statistic: str | Callable[..., float] = "mean",
        replicates: int = 1000,
        *,
        seed: int | None = None,
        rows: bool = False,
    ) -> predictive_checks.PredictiveCheck:
        """A test statistic of the data, against its posterior predictive distribution.

        The simulated data sets are censored as the data are.

        Parameters
        ----------
        statistic : str or callable, default "mean"
            "mean", "median", "sd", "min", "max", "skewness", or a function of the recorded times.
        replicates : int, default 1000
            The number of simulated data sets.
        seed : int, optional
            By default the fit's.
        rows : bool, default False
            True gives your function the whole LifetimeData, in place of the times.

        Returns
        -------
        PredictiveCheck
            The observed and the simulated values, with the Bayesian `p_value`.
        """
        return predictive_checks.predictive_check(self._solution, statistic, replicates, seed, rows)

    def order_statistics(self, ranks: ArrayLike | None = None, prob: float = 0.95) -> pd.DataFrame:
        """The prediction of the i-th smallest lifetime in a new sample of this size.

        Parameters
        ----------
        ranks : int or array_like, optional
            The ranks i, from 1 to the number of units n. By default all.
        prob : float, default 0.95
            The probability of the equal-tailed interval.

        Returns
        -------
        DataFrame
            By rank: the `observed` value if it is known, and the prediction's `mean`, `sd`,
            `median`, `lower` and `upper`.
        """
        return predictive_checks.ranked_table(self._solution, ranks, prob, plug_in=False)

    def plug_in_quantiles(self, ranks: ArrayLike | None = None, prob: float = 0.95) -> pd.DataFrame:
        """The posterior of the quantile at (i - 0.5) / n.

        It leaves out sampling variation, so it is narrower than `order_statistics`.

        Parameters
        ----------
        ranks : int or array_like, optional
            The ranks i, from 1 to the number of units n. By default all.
        prob : float, default 0.95
            The probability of the equal-tailed interval.

        Returns
        -------
        DataFrame
            By rank, with the columns of `order_statistics`.
        """
        return predictive_checks.ranked_table(self._solution, ranks, prob, plug_in=True)

    def with_priors(
        self, set_name: str | Mapping[str, Any] | None = None, **by_parameter: Any
    ) -> Fit:
        """Fit again with other priors. Those not named stay as they are.

        Parameters
        ----------
        set_name : str or dict, optional
            A prior set to start from, in place of this fit's priors. Or a dict like `by_parameter`,
            for names such as "sex[T.male]".
        **by_parameter
            A prior, or a number to fix the parameter.

        Returns
        -------
        Fit
            A new fit, with the same method, settings and seed.

        Examples
        --------
        >>> fit = ld.fit("weibull", "kevlar", method="quadrature")
        >>> fit.with_priors(shape=2).priors.fixed
        {'shape': 2.0}
        """
        if isinstance(set_name, Mapping):
            return self.with_priors(None, **{**set_name, **by_parameter})
        old = self._solution
        base = self.priors if set_name is None else priors_for(old.posterior, set_name)
        posterior = old.posterior.under(base.overridden(old.model.names, by_parameter))
        return Fit(*infer(posterior, old.method, old.seed, old.settings))

    def plot_diagnostics(self, parameters: str | Sequence[str] | None = None) -> Figure:
        """Trace, ergodic mean, autocorrelation and R-hat against iteration.

        Parameters
        ----------
        parameters : str or list of str, optional
            Those to show, as in `plots.diagnostics`.

        Returns
        -------
        Figure
            A row of four panels for each parameter.
        """
        return self._plots.diagnostics(self, parameters)

    def plot_posterior(self, *args: Any, **kwargs: Any) -> Axes | Figure:
        """Each parameter's posterior with its HPD interval.

        Parameters
        ----------
        *args, **kwargs
            The arguments of `plots.posterior` after the fit.

        Returns
        -------
        Axes or Figure
            The Axes if there is one panel, or else the Figure.
        """
        return self._plots.posterior(self, *args, **kwargs)

    def plot_predictive(self, **kwargs: Any) -> Axes:
        """The data against data sets simulated from the posterior.

        Parameters
        ----------
        **kwargs
            Options of `plots.predictive`.

        Returns
        -------
        Axes
            The panel.
        """
        return self._plots.predictive(self, **kwargs)

    def _printout(self) -> Printout:
        return self.printout(self.summary())

    def printout(self, table: pd.DataFrame) -> Printout:
        model = self._model
        estimates = ["median", "hpd_low", "hpd_high"]
        convergence = ["ess_bulk", "r_hat"] if self._solution.method.has_chains else []
        columns = ["mean", "sd", *estimates, *convergence, *ratio_columns(model)]
        lines = model.prior_lines() + activation_energies(table, model, estimates)
        return self._printout_of(self.method, lines, table[columns], self.notes)
