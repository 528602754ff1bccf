"""Several families on one data set: ranked by `compare`, or weighted into one by `average`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lifedist_pymc.api.fits import fitted
from lifedist_pymc.arguments import one_of, whole_number
from lifedist_pymc.data.description import typical_time
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.diagnostics import goodness
from lifedist_pymc.diagnostics.loo import leave_one_out
from lifedist_pymc.errors import DataError, EstimationError
from lifedist_pymc.families import registry
from lifedist_pymc.families.checker import usable_family
from lifedist_pymc.families.family import Family
from lifedist_pymc.findings import warn, without_warnings
from lifedist_pymc.fitting import maximised, require_no_groups
from lifedist_pymc.inference.bootstrap import FEWEST_REPLICATES
from lifedist_pymc.inference.methods import METHODS
from lifedist_pymc.inference.search.peaks import Memo
from lifedist_pymc.io.coercion import DataLike, as_data
from lifedist_pymc.model.model import Model
from lifedist_pymc.model.regression import Formulas, Regression
from lifedist_pymc.progress import counted, working
from lifedist_pymc.results.average import Average
from lifedist_pymc.results.bayesian import Fit
from lifedist_pymc.results.maximum_likelihood import MLFit

# What `compare`, `average` and the command take in place of a Bayesian method.
BY_LIKELIHOOD = "mle"
_ML_SCORES = ("aic", "aicc", "bic", "hqic", *goodness.STATISTICS)
_ML_COLUMNS = ("loglik", *_ML_SCORES, "ks_p_plugin")
_BAYES_COLUMNS = ("elpd_loo", "se", "p_loo", "pareto_k", "log_evidence", "loglik")
_LARGER_IS_BETTER = ("loglik", "elpd_loo", "log_evidence")
# By default `average` takes the three that tails are usually judged by, and so many best by AIC.
_USUAL_FAMILIES, _BEST_BY_AIC = ("weibull", "lognormal", "log_logistic"), 4

type Fitter = Callable[[Model], Fit | MLFit]


def compare(
    data: DataLike,
    families: Iterable[str | Family] | None = None,
    method: str = "mle",
    *,
    by: str | None = None,
    replicates: int = 0,
    seed: int = 0,
    formula: str | Iterable[str] | None = None,
    effect: str = "time",
    varying: Mapping[str, str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit several families to one data set, and rank them.

    Parameters
    ----------
    data : LifetimeData, array_like, DataFrame, path or str
        As in `fit`.
    families : list of Family or str, optional
        By default all of the catalogue, where a family with two names is listed under one.
    method : str, default "mle"
        "mle", or a method of `fit`.
    by : str, optional
        The column to rank by. With "mle", one of "aic" (the default), "aicc", "bic", "hqic",
        "loglik", "ks", "ad", "cvm", "a_star" and "w_star". Otherwise "elpd_loo" (the default) or
        "log_evidence".
    replicates : int, default 0
        With "mle", the number of bootstrap refits for the p-values of the distances.
    seed : int, default 0
        The seed of each Bayesian fit, or of the bootstrap.
    formula : str or list of str, optional
        As in `fit`. A list gives a row for each family and formula. With "mle", `lr_p_value`
        then tests each formula against the one listed before it.
    effect, varying
        As in `fit`.
    **options
        Other arguments of `fit`, for a Bayesian method. `priors` is "weak" by default, since a
        vague prior decides a marginal likelihood.

    Returns
    -------
    DataFrame
        A row for each family, best first, with `delta` its distance from the best. One that fails
        has the reason in `note`. Where `depends_on_unit` is true, the family has no scale, and
        would rank differently if the times were in another unit.

    Examples
    --------
    >>> list(ld.compare("carbon_fibre", ["exponential", "lognormal", "weibull"]).index)
    ['weibull', 'lognormal', 'exponential']
    """
    several = not isinstance(formula, str | None)
    texts = list(dict.fromkeys(formula)) if several else [formula]  # type: ignore[arg-type]
    if not texts:
        raise ValueError("There are no formulas to compare. Give some, or leave formula out.")
    alternatives = [Formulas.of(text, effect, varying) for text in texts]  # type: ignore[arg-type]
    data = as_data(data, list(dict.fromkeys(name for r in alternatives for name in r.columns)))
    typical_time(data)  # Data that no family can be fitted to are refused once, here.
    chosen = _comparable(families, data)
    fit, by_likelihood = _fitter(method, alternatives, seed, options), method == BY_LIKELIHOOD
    keys = (*_ML_SCORES, "loglik") if by_likelihood else ("elpd_loo", "log_evidence")
    by = one_of(by or keys[0], "by", keys)
    if replicates:
        whole_number(replicates, "replicates", FEWEST_REPLICATES)

    regressions = [formulas.on(data, options.get("priors")) for formulas in alternatives]
    rows: list[dict[str, Any]] = []
    with working("Family") as stages, without_warnings():
        for family in counted(chosen, stages):
            rows += _rows_of(family, data, regressions, fit, replicates, seed)
    columns = ["parameters", *(_ML_COLUMNS if by_likelihood else _BAYES_COLUMNS)]
    if replicates and by_likelihood:
        columns += [f"{name}_p_bootstrap" for name in goodness.STATISTICS]
    index = pd.Index([family.name for family in chosen], name="family")
    if several:
        index = pd.MultiIndex.from_product([index, texts], names=["family", "formula"])
        columns += ["lr_statistic", "lr_df", "lr_p_value"] if by_likelihood else []
    table = pd.DataFrame(rows, index, [*columns, "depends_on_unit", "ok", "note"])
    score = table[by] * (-1 if by in _LARGER_IS_BETTER else 1)
    if score.isna().all() and table["loglik"].notna().any():
        raise ValueError(f"{by} does not apply to these data or priors. Rank by {keys[0]} instead.")
    table.insert(1, "delta", score - score.min())
    # Where a larger family only reaches a smaller one's fit, the smaller comes first.
    return table.iloc[np.lexsort([table["parameters"], score.round(6)])]


def average(
    data: DataLike,
    families: Iterable[str | Family] | None = None,
    method: str = "nuts",
    *,
    seed: int | None = None,
    priors: str | Mapping[str, Any] = "weak",
    formula: str | None = None,
    effect: str = "time",
    varying: Mapping[str, str] | None = None,
    **options: Any,
) -> Average:
    """Fit several families, and weight them by stacking [1]_.

    The weights are those of the mixture that best predicts each unit when it is left out.

    Parameters
    ----------
    data : LifetimeData, array_like, DataFrame, path or str
        As in `fit`.
    families : list of Family or str, optional
        By default the Weibull, log-normal and log-logistic, and the catalogue's best four by AIC.
    method : str, default "nuts"
        A method of `fit`, or "mle".
    seed : int, optional
        The seed of each Bayesian fit.
    priors : str or dict, default "weak"
        The name of a set, or priors on what every family has, such as {"B10": ...}.
    formula, effect, varying
        As in `fit`.
    **options
        Other arguments of `fit`, for a Bayesian method.

    Returns
    -------
    Average
        The weighted fits. A family that cannot be fitted is left out, with a note.

    Raises
    ------
    EstimationError
        If no family can be fitted.

    References
    ----------
    .. [1] Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018). Using stacking to average
       Bayesian predictive distributions. Bayesian Analysis 13(3). As given in the manual of the
       R package loo.

    Examples
    --------
    >>> both = ld.average("carbon_fibre", ["weibull", "exponential"], "mle")
    >>> both.weights.round(1).to_dict()
    {'weibull': 1.0, 'exponential': 0.0}
    """
    formulas = Formulas.of(formula, effect, varying)
    data = as_data(data, formulas.columns)
    if priors != "weak":
        options["priors"] = priors
    fit = _fitter(method, [formulas], seed, options)
    if families is None:
        table = compare(data, formula=None if formulas.has_groups else formula, effect=effect)
        ranked = table.index[table["ok"] & ~table["depends_on_unit"]]
        families = [*_USUAL_FAMILIES, *ranked[:_BEST_BY_AIC]]
    chosen, regression = _comparable(families, data), formulas.on(data, priors)
    fits, failed = {}, {}
    with working("Family") as stages, without_warnings():
        for family in counted(chosen, stages):
            try:
                model = Model.of(usable_family(family), data, regression=regression)
                fits[family.name] = fit(model)
            except (EstimationError, DataError) as error:
                failed[family.name] = str(error)
    if not fits:
        raise EstimationError(f"No family could be fitted. {next(iter(failed.values()))}")
    result = Average(fits, failed)
    warn(finding.text for finding in result.findings if finding.serious)
    return result


def _comparable(given: Iterable[str | Family] | None, data: LifetimeData) -> list[Family]:
    """The families given, each once, if their likelihoods can be compared. By default, all."""
    if given is None:
        given = [name for name in registry.names() if not registry.get(name).about.same_as]
    elif isinstance(given, str | Family):
        given = [given]
    families = list(dict.fromkeys(map(registry.get, given)))
    if not families:
        raise ValueError("There are no families to compare. Name some, or leave families out.")
    if len({family.name for family in families}) < len(families):
        raise ValueError("Two of the families have the same name. Give each its own.")
    if data.causes and len({bool(family.causes) for family in families}) > 1:
        raise ValueError(
            "A competing-risks model also explains the causes, so its likelihood cannot be ranked "
            "against one for the times alone. Compare models of one kind."
        )
    return families


def _fitter(
    method: str, alternatives: list[Formulas], seed: int | None, options: dict[str, Any]
) -> Fitter:
    """The function that fits a model by this method, which must take the options and formulas."""
    if one_of(method, "method", (BY_LIKELIHOOD, *METHODS)) in METHODS:
        METHODS[method].require_options(name for name in options if name != "priors")
        return partial(fitted, method=method, seed=seed, **options)
    if options:
        raise TypeError(f"{', '.join(options)} applies to a Bayesian method, not to 'mle'.")
    for formulas in alternatives:
        require_no_groups(formulas)
    memo: Memo = {}
    return lambda model: MLFit(*maximised(model, memo))


def _rows_of(
    family: Family,
    data: LifetimeData,
    regressions: list[Regression],
    fit: Fitter,
    replicates: int,
    seed: int,
) -> Iterator[dict[str, Any]]:
    """A family's row of the comparison for each regression. If it fails, the note says why."""
    previous = None
    for regression in regressions:
        count, result = len(family.parameters) + len(regression.specs), None
        row = {"parameters": count, "ok": False, "depends_on_unit": not family.has_scale}
        try:
            result = fit(Model.of(usable_family(family), data, regression=regression))
            if isinstance(result, MLFit):
                scores = _likelihood_scores(result, previous, replicates, seed)
            else:
                scores = _posterior_scores(result)
        except Exception as error:  # a user's formula can raise anything, and the rest must finish
            result, scores = None, {"note": str(error) or type(error).__name__}
        previous = result
        yield row | scores


def _likelihood_scores(
    fit: MLFit, previous: Fit | MLFit | None, replicates: int, seed: int
) -> dict[str, Any]:
    """Information criteria, distances, and the test against the `previous` fit if it is nested."""
    scores = fit.gof(replicates, seed).to_dict() if replicates else goodness.scores(fit.solution)
    if isinstance(previous, MLFit):
        with suppress(ValueError):
            scores |= fit.likelihood_ratio_test(previous).add_prefix("lr_").to_dict()
    scores["parameters"] = len(fit.solution.model.space)
    return scores | {"loglik": fit.loglik, "ok": fit.ok, "note": " ".join(fit.notes)}


def _posterior_scores(fit: Fit) -> dict[str, Any]:
    """Leave-one-out cross-validation, and the marginal likelihood."""
    loo, notes = leave_one_out(fit.solution), fit.notes
    if not loo.reliable:
        why = "a single unit sways the fit"
        notes.insert(0, f"Pareto k is {loo.largest_k:.2f}, so elpd_loo is unreliable: {why}.")
    return {
        "parameters": len(fit.priors.free),
        "elpd_loo": loo.elpd,
        "se": loo.se,
        "p_loo": loo.effective_parameters,
        "pareto_k": loo.largest_k,
        "log_evidence": np.nan if fit.log_evidence is None else fit.log_evidence,
        "loglik": loo.mean_loglik,
        "ok": fit.ok and loo.reliable,
        "note": " ".join(notes),
    }
