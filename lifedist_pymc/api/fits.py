"""Make a fit, open a saved one, or build the PyMC model."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lifedist_pymc.arguments import whole_number
from lifedist_pymc.backends.pymc.builder import as_pymc_model
from lifedist_pymc.families.family import Family
from lifedist_pymc.fitting import (
    DEFAULT_SETTINGS,
    infer,
    maximised,
    model_of,
    posterior_of,
    posterior_under,
    require_no_groups,
)
from lifedist_pymc.inference.methods import method_named
from lifedist_pymc.inference.solution import Inferred
from lifedist_pymc.inference.starts import starting_point, usual_start
from lifedist_pymc.io.coercion import DataLike
from lifedist_pymc.model.model import Model
from lifedist_pymc.model.regression import Formulas
from lifedist_pymc.priors.sets import PriorsLike
from lifedist_pymc.results.bayesian import Fit
from lifedist_pymc.results.maximum_likelihood import MLFit
from lifedist_pymc.results.prior_predictive import PriorPredictive
from lifedist_pymc.storage.files import load_solution

if TYPE_CHECKING:
    import pymc as pm


def fit(
    family: str | Family,
    data: DataLike,
    priors: PriorsLike = None,
    method: str = "nuts",
    draws: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    progressbar: bool = True,
    *,
    audit: bool = True,
    formula: str | None = None,
    effect: str = "time",
    varying: Mapping[str, str] | None = None,
    **options: Any,
) -> Fit:
    """The posterior of a family on lifetime data, checked against numerical integration.

    Parameters
    ----------
    family : Family or str
        A family or its name, such as "weibull" or "cure(lognormal)".
    data : LifetimeData, array_like, DataFrame, path or str
        The data, failure times, a table, a file, or the name of a bundled data set.
    priors : str or dict, optional
        The name of a set, or a dict by parameter that overrides the default set. A prior on a life
        or a reliability, named as "B10", "median" or "R(1000)", replaces the scale's.
    method : str, default "nuts"
        Or "quadrature", "conjugate", "metropolis", "gibbs", "laplace" or "advi"; or "pymc",
        which runs `pm.sample` on the model of `build_model`.
    draws : int, optional
        The draws kept for each chain. By default 1,000; NUTS then tries again with 4,000 if the
        first run diverges or cannot be trusted.
    chains : int, default 4
        The number of chains.
    seed : int, optional
        Makes the fit repeatable. One is chosen if none is given, and kept as `Fit.seed`.
    progressbar : bool, default True
        Whether to show progress.
    audit : bool, default True
        False skips the comparison with the integral and the checks of the priors' effect.
    formula : str, optional
        The covariates, such as "age + sex + (1|batch)". They are columns of `data`.
    effect : {"time", "hazard", "odds"}, default "time"
        What the formula multiplies: the time to failure, the hazard, or the odds.
    varying : dict, optional
        A formula for any of the family's parameters, as in {"shape": "grade"}.
    **options
        For "nuts", `tune`, `target_accept` and `initvals`; for "metropolis" and "gibbs", `burn_in`,
        `thin`, `initvals` and `cores`; for "quadrature", `tolerance`; for "laplace", `scale`; for
        "advi", `full_rank` and `iterations`; for "pymc", those of `pm.sample`.

    Returns
    -------
    Fit
        The posterior, with what the checks found.

    Raises
    ------
    DataError
        If the data cannot be used.
    EstimationError
        If the posterior cannot be explored.

    Warns
    -----
    TrustWarning
        If the fit is not `ok`.

    Examples
    --------
    >>> fit = ld.fit("weibull", "carbon_fibre", seed=1, progressbar=False)
    >>> print(fit.ok, fit.summary().loc["shape", "median"].round(1))
    True 2.8
    """
    model = model_of(family, data, Formulas.of(formula, effect, varying), priors=priors)
    shared = {"draws": draws, "chains": chains, "progressbar": progressbar, "audit": audit}
    return fitted(model, priors, method=method, seed=seed, **shared, **options)


def fitted(
    model: Model, priors: PriorsLike = "weak", *, method: str, seed: int | None, **settings: Any
) -> Fit:
    """`fit` for a model that is already set up, by default with no progress bar."""
    posterior = posterior_under(model, priors)
    if seed is None:
        seed = int(np.random.default_rng().integers(2**31))
    seed, settings = whole_number(seed, "seed", 0), DEFAULT_SETTINGS | settings
    # The settings are saved with the fit, so they must be plain values.
    settings |= {name: bool(settings[name]) for name in ("progressbar", "audit")}
    return Fit(*infer(posterior, method_named(method), seed, settings))


def mle(
    family: str | Family,
    data: DataLike,
    fixed: Mapping[str, float] | None = None,
    *,
    formula: str | None = None,
    effect: str = "time",
    varying: Mapping[str, str] | None = None,
) -> MLFit:
    """The global maximum of the likelihood.

    With no failure and one unknown, as in an exponential or a Weibull of fixed shape, the result
    has no estimate, but its bounds are exact (the Weibayes method).

    Parameters
    ----------
    family, data
        As in `fit`.
    fixed : dict, optional
        Values at which to hold parameters or coefficients, by name.
    formula, effect, varying
        As in `fit`, but with no group effects.

    Returns
    -------
    MLFit
        The maximum, with what the checks found.

    Raises
    ------
    EstimationError
        If there is no finite maximum.

    Warns
    -----
    TrustWarning
        If the fit is not `ok`.

    Examples
    --------
    >>> round(ld.mle("exponential", ld.LifetimeData([2, 3, 5], event=[1, 1, 0])).params["rate"], 4)
    0.2
    >>> round(ld.mle("weibull", "lung", formula="age + sex").params["sex[T.male]"], 2)
    -0.37
    """
    require_no_groups(formulas := Formulas.of(formula, effect, varying))
    solution, verdict = maximised(model_of(family, data, formulas, dict(fixed or {})))
    verdict.warn_if_not_ok()
    return MLFit(solution, verdict)


def build_model(
    family: str | Family,
    data: DataLike,
    priors: PriorsLike = None,
    *,
    initvals: Mapping[str, float] | None = None,
    formula: str | None = None,
    effect: str = "time",
    varying: Mapping[str, str] | None = None,
) -> pm.Model:
    """The PyMC model of a fit, to extend or to sample yourself.

    `from_pymc` turns its trace into a checked fit. Where the parameters are strongly correlated, as
    those of `gompertz_extension` are, give `pm.sample` the options
    `draws=2000, nuts={"adaptation": "low_rank", "target_accept": 0.95}`.

    Parameters
    ----------
    family, data, priors
        As in `fit`.
    initvals : dict, optional
        Where sampling starts, by parameter. The rest start at the posterior mode.
    formula, effect, varying
        As in `fit`.

    Returns
    -------
    pymc.Model
        It has a variable for each free parameter and coefficient, and one, "lifetime", for the
        data. The times and the covariates are `pm.Data`, which `set_data` replaces.

    Examples
    --------
    >>> ld.build_model("weibull", "fans").free_RVs
    [shape, scale]
    """
    posterior = posterior_of(family, data, priors, Formulas.of(formula, effect, varying))
    start = starting_point(posterior, usual_start(posterior), initvals or {})
    return as_pymc_model(posterior.model, start)


def prior_predictive(
    family: str | Family,
    data: DataLike,
    priors: PriorsLike = None,
    *,
    draws: int = 4000,
    seed: int = 0,
    formula: str | None = None,
    effect: str = "time",
    varying: Mapping[str, str] | None = None,
) -> PriorPredictive:
    """The reliability and the B-lives that the priors alone imply, before any fit.

    Parameters
    ----------
    family, priors, formula, effect, varying
        As in `fit`.
    data : LifetimeData, array_like, DataFrame, path or str
        As in `fit`. They only set the default priors. Before a test, give its planned length as a
        running unit: LifetimeData([1000], [0]).
    draws : int, default 4000
        The number of draws from the priors, at least 100.
    seed : int, default 0
        The seed of those draws.

    Returns
    -------
    PriorPredictive
        The draws, to summarise, predict from or plot.

    Examples
    --------
    >>> prior = ld.prior_predictive("weibull", "fans", {"B10": ld.priors.between(2000, 9000)})
    >>> list(prior.summary().index)
    ['B1', 'B10', 'median', 'B90']
    """
    posterior = posterior_of(family, data, priors, Formulas.of(formula, effect, varying))
    return PriorPredictive(posterior.model, draws, seed)


def load(path: str | os.PathLike[str], family: Family | Iterable[Family] | None = None) -> Any:
    """Open a saved fit.

    Parameters
    ----------
    path : str or path
        A file that `save` wrote, in this or any earlier release.
    family : Family or list of Family, optional
        Any families of your own that the fit used, since a file holds no code.

    Returns
    -------
    Fit or MLFit
        Whichever was saved.

    Raises
    ------
    ValueError
        If the file is damaged or is from a later release, or if a family of your own is missing or
        is not the one that was fitted.

    Examples
    --------
    >>> ld.mle("weibull", "fans").save("fans.nc")
    >>> ld.load("fans.nc").data.n
    70
    """
    solution, verdict = load_solution(Path(path), family)
    verdict.warn_if_not_ok()
    return Fit(solution, verdict) if isinstance(solution, Inferred) else MLFit(solution, verdict)
