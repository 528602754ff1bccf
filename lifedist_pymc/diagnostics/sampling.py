"""Whether a sampler or an approximation has got a posterior right.

See "The audit" in docs/algorithms.md.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lifedist_pymc.diagnostics.audit import audit
from lifedist_pymc.findings import Finding, Verdict, listed
from lifedist_pymc.inference.method import Method, Sample, Task
from lifedist_pymc.inference.methods.quadrature import Quadrature
from lifedist_pymc.inference.survey.integral import MAX_ERROR_TO_CONFIRM, MAX_ERROR_TO_REJECT
from lifedist_pymc.inference.survey.survey import Survey
from lifedist_pymc.model.labels import in_order, same_priors_for_all_labels
from lifedist_pymc.model.space import MOST_IN_A_SMALL_MODEL, Space
from lifedist_pymc.patches.arviz_stats import array_stats, convergence

# The limits that Vehtari et al. advise for chains (2021) and for importance weights (2024).
_MAX_RHAT, _MIN_ESS, MAX_PARETO_K = 1.01, 400, 0.7
# Among hundreds of groups' effects, some pass the usual limit by chance.
MAX_GROUP_RHAT = 1.05
# Where the integral confirms a fit, this share of divergent transitions has done no harm.
_FEW_DIVERGENCES = 0.01
# Chains that span less of the nodes' mass than this have left out the tail of a 95% interval.
_LEAST_MASS_SPANNED = 0.97


def judge(method: Method, task: Task, sample: Sample) -> tuple[Sample, Verdict]:
    """Check a sample by R-hat, effective sample size, divergences and numerical integration.

    It is returned with any exchangeable mixture components in order and, if it came from chains,
    with the integral's log evidence.
    """
    if method.is_exact:
        return sample, Verdict(sample.findings, ("own_error",))
    space, verdict = task.posterior.space, Verdict()
    if same_priors_for_all_labels(task.posterior.model):
        sample = replace(sample, draws=in_order(space, sample.draws))
    remedy, ess = _remedy(method, space), np.full((len(space), 3), float(len(sample.flat_draws)))
    if method.has_chains:
        rows = {name: convergence(sample.draws[..., i]) for i, name in enumerate(space.labels)}
        problem = poor_mixing(rows) or _poor_group_mixing(sample, space)
        findings = [Finding("poor_mixing", f"{problem} {remedy}", serious=True)] if problem else []
        verdict = verdict.plus(findings, "chains")
        ess = np.array([[r["ess_tail"], r["ess_bulk"], r["ess_tail"]] for r in rows.values()])
    confirmed = False
    if task.integrates:
        survey = task.survey()
        verdict = _with_audit(verdict, survey, sample, np.nan_to_num(ess, nan=1.0), remedy)
        confirmed = verdict.ok and survey.integral.within(MAX_ERROR_TO_CONFIRM)
        if method.has_chains:
            sample = replace(sample, log_evidence=survey.log_evidence)
    elif not method.has_chains:
        text = "This approximation was not checked, since audit=False."
        verdict = verdict.plus([Finding("not_checked", text)])
    diverged = _divergences(sample, space, confirmed, remedy)
    return sample, Verdict((*diverged, *verdict.findings, *sample.findings), verdict.checks)


def _remedy(method: Method, space: Space) -> str:
    """The advice to give if this method fails on a model of this size."""
    more_draws = method.more_draws_advice
    if Quadrature.suits(len(space) + space.n_group_effects):
        return "Use method='quadrature'" + (f", or {more_draws}." if method.has_chains else ".")
    if method.has_chains:
        return f"Use {more_draws}, more informative priors, or fewer free parameters."
    return "Use method='nuts'."


def _with_audit(
    verdict: Verdict, survey: Survey, sample: Sample, ess: np.ndarray, remedy: str
) -> Verdict:
    """The verdict with the audit's findings, or with cruder ones if the integral is too rough."""
    integral, large = survey.integral, survey.posterior.space.is_large
    if not integral.within(MAX_ERROR_TO_REJECT):
        return verdict.plus(_without_an_integral(survey, sample, remedy))
    if large:
        # In many dimensions the nodes are no better spread than random draws.
        ess = 1 / (1 / ess + 1 / integral.effective_size)
    findings = audit(integral, survey.posterior.model.data, sample.flat_draws, ess, remedy)
    return verdict.plus(findings, "importance_sampling" if large else "integral")


def _divergences(sample: Sample, space: Space, confirmed: bool, remedy: str) -> Iterator[Finding]:
    """A finding on divergent transitions, unless they are harmless in a `confirmed` sample."""
    count, total = sample.divergences, len(sample.flat_draws)
    # Independence Metropolis jumps reach the places where the chains diverged.
    if not count or confirmed and (count < _FEW_DIVERGENCES * total or "jumps" in sample.details):
        return
    which = listed(space.names) if len(space.names) <= MOST_IN_A_SMALL_MODEL else "this model"
    text = (
        f"{count} of {total} transitions diverged, so the chains may have missed part of the "
        f"posterior of {which}. {remedy}"
    )
    yield Finding("divergences", text, serious=True)


def poor_mixing(rows: dict[str, dict[str, float]]) -> str:
    """Sentences on high R-hat and low ESS, or "". `rows` has each parameter's `convergence`."""
    sentences = []
    if apart := [f"{k} ({r['r_hat']:.3f})" for k, r in rows.items() if not r["r_hat"] <= _MAX_RHAT]:
        sentences.append(f"The chains disagree: R-hat is above {_MAX_RHAT} for {listed(apart)}.")
    least = {name: np.min([row["ess_bulk"], row["ess_tail"]]) for name, row in rows.items()}
    if few := [f"{name} ({size:.0f})" for name, size in least.items() if not size >= _MIN_ESS]:
        sentences.append(f"The effective sample size (ESS) is below {_MIN_ESS} for {listed(few)}.")
    return " ".join(sentences)


def _poor_group_mixing(sample: Sample, space: Space) -> str:
    """A sentence if the split R-hat of any group's effect is high, or ""."""
    if not space.n_group_effects or len(sample.draws) < 2:
        return ""
    r_hat = array_stats().rhat(np.moveaxis(sample.draws[..., len(space) :], -1, 0), method="split")
    if (r_hat <= MAX_GROUP_RHAT).all():
        return ""
    return f"The chains disagree: R-hat is up to {r_hat.max():.3f} for the groups' effects."


def _without_an_integral(survey: Survey, sample: Sample, remedy: str) -> Iterator[Finding]:
    """Findings for when the integral is too imprecise to audit the sample.

    An approximation is rejected, with the Pareto k of its importance ratios. Chains are checked for
    posterior mass that the integral's nodes put outside the range of the draws.
    """
    posterior, integral = survey.posterior, survey.integral
    if sample.log_density is not None:
        log_ratios = (posterior.at(sample.draws) - sample.log_density).ravel()
        with np.errstate(all="ignore"):
            k = float(array_stats().psislw(-log_ratios.clip(log_ratios.max() - 700))[1])
        text = (
            "The posterior is too irregular to integrate, and so to approximate by a normal "
            f"(Pareto k is {k:.2f}; above {MAX_PARETO_K} is poor). {remedy}"
        )
        yield Finding("too_irregular", text, serious=True)
        return
    text = (
        "The posterior is too irregular for numerical integration to confirm this fit, so it "
        "rests on the chains' diagnostics and a search for other modes."
    )
    yield Finding("unconfirmed", text)
    missed = []
    for i, name in enumerate(posterior.space.names):
        extremes = np.quantile(sample.draws[..., i], [0.0, 1.0])
        if np.ptp(integral.marginals[i].cdf(extremes)) < _LEAST_MASS_SPANNED:
            missed.append(name)
    if missed:
        text = f"A search found posterior mass where the chains of {listed(missed)} never went."
        yield Finding("missed_mass", f"{text} {remedy}", serious=True)
