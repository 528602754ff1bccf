"""Bring back what was sampled in PyMC."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lifedist_pymc.backends.numpy.target import Posterior
from lifedist_pymc.backends.pymc import traces
from lifedist_pymc.backends.pymc.lifetimes import LifetimeVariable
from lifedist_pymc.diagnostics.foreign_draws import check_own_chains
from lifedist_pymc.fitting import checked_draws
from lifedist_pymc.inference.method import Sample
from lifedist_pymc.results.bayesian import Fit
from lifedist_pymc.results.own_model import OwnModelFit

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr


def from_pymc(
    trace: xr.DataTree, model: pm.Model | None = None, *, var_name: str | None = None
) -> Fit:
    """A checked `Fit` from the draws of any PyMC sampler.

    A model from `build_model` gives a full fit, which is audited like any other. In one that you
    wrote or changed, the family's parameters are evaluated at each draw, and only the chains are
    checked. Its answers are then for each row of the data, unless all rows share their parameters.

    Parameters
    ----------
    trace : xarray.DataTree
        The result of `pm.sample`, `pm.sample_smc` or an approximation's `sample`.
    model : pymc.Model, optional
        The model that was sampled, by default the one in context. Its lifetimes are from
        `build_model` or `observe`, or are a family with `observed=`, alone or in `pm.Censored`.
    var_name : str, optional
        The name of the lifetimes' variable, if the model has several.

    Returns
    -------
    Fit
        The posterior, with what the checks found.

    Raises
    ------
    ValueError
        If the trace lacks a variable of the model, or records other data.

    Warns
    -----
    TrustWarning
        If the fit is not `ok`.

    Examples
    --------
    >>> import pymc as pm
    >>> model = ld.build_model("weibull", "carbon_fibre")
    >>> trace = pm.sample(model=model, chains=4, random_seed=1, quiet=True)
    >>> "integral" in ld.from_pymc(trace, model).checks
    True
    """
    import pymc as pm

    model = pm.modelcontext(model)
    draws, lifetimes = traces.draws_of(trace, model), LifetimeVariable.of(model, var_name)
    traces.require_same_data(trace, model)
    statistics, has_chains = traces.statistics_of(trace), traces.has_chains(trace)
    if (built := lifetimes.source) is not None and traces.is_as_built(model, built, draws):
        sample = Sample(traces.coordinates_in(draws, built), statistics)
        fit = Fit(*checked_draws(Posterior(built), sample, has_chains))
        _keep_added_variables(fit, trace, model)
        return fit
    is_same_density = traces.has_recorded_density(model, draws, statistics)
    verdict = check_own_chains(draws, statistics, has_chains, is_same_density)
    fit = OwnModelFit(trace, draws, lifetimes, verdict)
    verdict.warn_if_not_ok()
    return fit


def _keep_added_variables(fit: Fit, trace: xr.DataTree, model: pm.Model) -> None:
    """Give the fit the user's model, and the draws of any deterministic that was added to it."""
    sampled, fit.model = traces.posterior_group(trace), model
    for name in (v.name for v in model.deterministics if v.name in sampled):
        if name not in fit.idata["posterior"]:
            fit.idata["posterior"][name] = sampled[name].drop_vars(
                ["chain", "draw"], errors="ignore"
            )
