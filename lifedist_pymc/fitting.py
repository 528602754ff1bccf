"""Set a model up, solve it by a Bayesian method or by maximum likelihood, and run every check."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lifedist_pymc.arguments import whole_number
from lifedist_pymc.backends.numpy.target import Posterior, Target
from lifedist_pymc.data.rounding import ties_of
from lifedist_pymc.diagnostics.foreign_draws import UNCHECKED_APPROXIMATION, check_gradients
from lifedist_pymc.diagnostics.maxima import bound_only, check_maximum
from lifedist_pymc.diagnostics.model_checks import (
    about_the_covariates,
    about_the_model,
    check_shape,
)
from lifedist_pymc.diagnostics.posterior_shape import (
    TIES_REMEDY,
    check_drawn_tails,
    check_posterior,
    check_ties,
)
from lifedist_pymc.diagnostics.prior_effect import check_priors
from lifedist_pymc.diagnostics.sampling import judge
from lifedist_pymc.diagnostics.thresholds import check_threshold_posterior
from lifedist_pymc.errors import EstimationError
from lifedist_pymc.families.checker import usable_family
from lifedist_pymc.families.family import Family
from lifedist_pymc.findings import Finding, Verdict, without_warnings
from lifedist_pymc.inference.method import SHARED_SETTINGS, Method, Run, Sample, Task
from lifedist_pymc.inference.methods.sample_in_pymc import GivenDraws, PyMC
from lifedist_pymc.inference.ml import no_failures
from lifedist_pymc.inference.ml.maximum import maximum_likelihood
from lifedist_pymc.inference.search.peaks import Memo, looks_beyond_valleys
from lifedist_pymc.inference.solution import Inferred, Maximised
from lifedist_pymc.inference.survey.integral import ROUGH
from lifedist_pymc.inference.survey.ridges import Ridges
from lifedist_pymc.inference.survey.survey import Survey
from lifedist_pymc.inference.widening import priors_for
from lifedist_pymc.io.coercion import DataLike, as_data
from lifedist_pymc.model.model import Model
from lifedist_pymc.model.priors import impossible_share
from lifedist_pymc.model.regression import Formulas
from lifedist_pymc.priors.sets import PriorsLike
from lifedist_pymc.process import one_blas_thread
from lifedist_pymc.progress import announced, working

# The settings that every method takes, for a fit that is one step of something larger.
DEFAULT_SETTINGS = {"draws": None, "chains": 4, "progressbar": False, "audit": True}
# Fewer draws than this have no quantiles to speak of.
_FEWEST_DRAWS = 10
# The log of the mass beyond each end of an exact posterior's nodes.
_BEYOND_THE_NODES = -39.0


def model_of(
    family: str | Family,
    data: DataLike,
    formulas: Formulas,
    fixed: Mapping[str, float] | None = None,
    priors: PriorsLike = None,
) -> Model:
    """A model with no priors, from the arguments as a user gives them.

    `priors` are those that it will be given, which may allow a constant or collinear column.
    """
    family, data = usable_family(family), as_data(data, formulas.columns)
    return Model.of(family, data, fixed, regression=formulas.on(data, fixed or priors))


def posterior_of(
    family: str | Family, data: DataLike, priors: PriorsLike, formulas: Formulas | None = None
) -> Posterior:
    """The posterior density, from the arguments as a user gives them."""
    return posterior_under(model_of(family, data, formulas or Formulas.of(), priors=priors), priors)


def posterior_under(model: Model, priors: PriorsLike) -> Posterior:
    """The posterior density under the user's priors, with default ones for the rest."""
    target = Target(model)
    return target.under(priors_for(target, priors))


def infer(
    posterior: Posterior, method: Method, seed: int, settings: Mapping[str, Any]
) -> tuple[Inferred, Verdict]:
    """Solve the posterior by a method, check the result, and warn if it cannot be trusted.

    `settings` holds the shared settings of `fit`, and the method's own options.
    """
    method.require_options(settings)
    priors = posterior.priors
    own = [k for k, prior in priors.free.items() if prior.proper and k not in priors.defaults]
    posterior.model.regression.require_identified([*priors.fixed, *own])
    draws = settings["draws"]
    run = Run(
        None if draws is None else whole_number(draws, "draws", _FEWEST_DRAWS),
        whole_number(settings["chains"], "chains", 1),
        seed,
        settings["progressbar"],
    )
    task = Task(posterior, run, settings["audit"], partial(judge, method))
    if not task.has_survey:
        _require_usable_with_groups(posterior, method)
    options = {name: value for name, value in settings.items() if name not in SHARED_SETTINGS}
    # The matrices are tiny, and idle BLAS threads would spin on the cores that the chains need.
    with one_blas_thread, working("Fitting", run.progressbar):
        try:
            sample, verdict = method.solve(task, options)
            ridges = _tails(task, sample)
            verdict = _with_other_checks(verdict, task, sample, ridges.tail_index)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            raise _too_irregular(posterior) from error
    verdict.warn_if_not_ok()
    return Inferred(posterior, method, seed, dict(settings), sample, ridges), verdict


def checked_draws(
    posterior: Posterior, sample: Sample, has_chains: bool
) -> tuple[Inferred, Verdict]:
    """`infer` for draws that were sampled elsewhere. Without chains they are an approximation."""
    with without_warnings():
        solution, verdict = infer(posterior, GivenDraws(sample, has_chains), 0, DEFAULT_SETTINGS)
    if not {"integral", "importance_sampling"} & set(verdict.checks):
        verdict = verdict.plus(check_gradients(posterior, sample.draws), "gradients")
        verdict = verdict.plus([] if has_chains else [UNCHECKED_APPROXIMATION])
    if not verdict.ok:
        text = "If the trace was sampled from another model, that would explain these findings."
        verdict = verdict.plus([Finding("maybe_another_model", text)])
    verdict.warn_if_not_ok()
    # A refit under other priors samples afresh.
    return replace(solution, method=PyMC()), verdict


def solution_at(model: Model, sample: Sample) -> Inferred:
    """Draws of a model whose priors are not known, as a solution to predict from."""
    ridges = _unexplored_tails(sample, len(model.space))
    return Inferred(Posterior(model), PyMC(), 0, DEFAULT_SETTINGS, sample, ridges)


def _require_usable_with_groups(posterior: Posterior, method: Method) -> None:
    """Refuse a method that cannot sample group effects, and any improper prior."""
    if not method.takes_groups:
        raise ValueError(f"method={method.name!r} does not take group effects. Use method='nuts'.")
    if not posterior.priors.proper:
        raise ValueError(
            "With group effects every prior must be proper, as nothing could show whether the "
            "posterior is. Replace the flat or Jeffreys prior with a wide one."
        )


def log_evidence_of(solution: Inferred) -> float | None:
    """The log marginal likelihood, integrated now if an unaudited sampler did not need it.

    It is None with group effects, or if the prior is not a normalised density.
    """
    model = solution.model
    if not model.priors.proper or model.space.n_group_effects or impossible_share(model):
        return None
    skipped = solution.method.has_chains and not solution.settings["audit"]
    if skipped and solution.sample.log_evidence is None:
        with one_blas_thread:
            return Survey(solution.posterior, ROUGH).log_evidence
    return solution.sample.log_evidence


def _tails(task: Task, sample: Sample) -> Ridges:
    """Points far out in the posterior's tails, and the order at which each unknown's moments end.

    Predictions use the points to tell whether a posterior mean is finite.
    """
    size = len(task.posterior.space)
    all_finite = np.full(size, np.inf)
    if not task.has_survey:
        return _unexplored_tails(sample, size)
    if task.surveyed is None and sample.nodes is not None:
        # An exact posterior's own nodes reach far enough.
        ends = sample.nodes[0][[0, -1]]
        return Ridges(ends, np.full(2, _BEYOND_THE_NODES), np.ones(2, bool), all_finite)
    return task.survey().ridges


def _unexplored_tails(sample: Sample, size: int) -> Ridges:
    """One central point of `size` unknowns, with no group effects, to stand for the tails."""
    middle = np.zeros((1, sample.draws.shape[-1]))
    middle[0, :size] = np.median(sample.flat_draws[:, :size], axis=0)
    return Ridges(middle, np.zeros(1), np.zeros(1, bool), np.full(size, np.inf))


def _with_other_checks(
    verdict: Verdict, task: Task, sample: Sample, tail_index: np.ndarray
) -> Verdict:
    """The sampler's verdict, with the checks of the posterior itself, the priors and the model."""
    posterior, survey, draws = task.posterior, task.surveyed, sample.flat_draws
    model, space = posterior.model, posterior.space
    nodes = sample.nodes or (draws, np.full(len(draws), 1 / len(draws)))
    if survey is not None:
        verdict = verdict.plus(check_ties(survey), "starts")
        if survey.follows_ridges:
            verdict = verdict.plus([], "tails")
        if task.audited:
            nodes = survey.integral.points, survey.integral.weights
    # Where a tail was not explored, only the draws can show it. Exploring is done in the centred
    # coordinates, which say nothing of a baseline at the covariates' origin.
    explored = survey.follows_ridges if survey else task.has_survey
    labels = zip(space.names, space.labels, strict=True)
    unexplored = [name for name, label in labels if name != label or not explored]
    verdict = verdict.plus(check_drawn_tails(space, draws, unexplored))
    verdict = verdict.plus(check_posterior(posterior, *nodes, tail_index))
    verdict = verdict.plus(check_shape(model, draws))
    verdict = verdict.plus(check_threshold_posterior(model, draws))
    if task.audited:
        verdict = verdict.plus(check_priors(posterior, draws), "priors")
    return verdict.plus([*about_the_covariates(model, draws), *about_the_model(posterior)])


def _too_irregular(posterior: Posterior) -> EstimationError:
    """The error for a posterior on which the numerics broke down, with the likely cause."""
    times, counts = ties_of(posterior.model.data)
    start = f"The posterior of {posterior.family.name} is too narrow or irregular to explore."
    if not times.size:
        return EstimationError(f"{start} Use priors='weak', firmer priors, or a simpler family.")
    return EstimationError(
        f"{start} The likely cause is a spike on ties, such as the {counts.max():.0f} tied times "
        f"at {times[counts.argmax()]:g}. {TIES_REMEDY}"
    )


def require_no_groups(formulas: Formulas) -> None:
    """Refuse group effects, for maximum likelihood."""
    if formulas.has_groups:
        raise ValueError(
            "Maximum likelihood does not take group effects such as (1|batch). Use a Bayesian fit, "
            "or give each level a coefficient with C(batch)."
        )


@announced("Searching for the maximum")
def maximised(model: Model, memo: Memo | None = None) -> tuple[Maximised, Verdict]:
    """The global maximum of the likelihood, and the verdict on it. It raises no warning.

    `memo` shares the searches of contained families between models of the same data.
    """
    target = Target(model)
    if no_failures.applies(target):
        best = no_failures.supremum(target)
        verdict = Verdict().plus(bound_only(target), "own_error")
    else:
        # BLAS threads slow a regression of the usual width, and gain little on a very wide one.
        with one_blas_thread:
            (found,) = maximum_likelihood(target, memo)
        if isinstance(found, EstimationError):
            raise found
        others = "concave" if model.is_concave_regression else "starts"
        best, verdict = found, Verdict(tuple(check_maximum(target, found)), (others, "edges"))
        if looks_beyond_valleys(target):
            verdict = verdict.plus([], "valleys")
    verdict = verdict.plus(about_the_covariates(model, best.point))
    return Maximised(target, best), verdict.plus(about_the_model(target))
