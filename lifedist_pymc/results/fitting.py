"""`fit`: run a Bayesian method, and check what it gives."""

from __future__ import annotations

import importlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lifedist_pymc.data import as_data
from lifedist_pymc.data.rounding import ties_of
from lifedist_pymc.errors import EstimationError
from lifedist_pymc.families.family import Family
from lifedist_pymc.inference.conjugate import conjugate
from lifedist_pymc.inference.integration import MOST_PARAMETERS
from lifedist_pymc.inference.jumps import with_jumps
from lifedist_pymc.inference.quadrature import FINE, ROUGH, Survey, survey
from lifedist_pymc.inference.sample import Run, Sample, one_of, probability, whole_number
from lifedist_pymc.model.labels import in_order, same_priors_for_all_labels
from lifedist_pymc.model.target import Posterior, usable_family
from lifedist_pymc.priors.sets import PriorsLike
from lifedist_pymc.process import one_blas_thread
from lifedist_pymc.results import checks
from lifedist_pymc.results.estimates import Probes
from lifedist_pymc.results.fit import Fit
from lifedist_pymc.results.notes import Finding, about_the_model, warn
from lifedist_pymc.results.prior_checks import check_priors

# Each method's module. Those that import PyMC are loaded only when asked for.
METHODS = {
    "nuts": "nuts",
    "quadrature": "integration",
    "conjugate": "conjugate",
    "metropolis": "steps",
    "gibbs": "steps",
    "laplace": "laplace",
    "advi": "advi",
}
_SHARED = ("draws", "chains", "progressbar", "audit")


def fit(
    family: str | Family,
    data: Any,
    priors: PriorsLike = None,
    method: str = "nuts",
    draws: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    progressbar: bool = True,
    *,
    audit: bool = True,
    **options: Any,
) -> Fit:
    """The posterior of a family on lifetime data, checked against numerical integration.

    Parameters
    ----------
    priors : the name of a set, or a dict by parameter that overrides the default set.
    method : "nuts", "quadrature", "conjugate", "metropolis", "gibbs", "laplace" or "advi".
    draws : the draws kept for each chain. By default 1,000; NUTS then tries again with 4,000
        if the first run diverges or cannot be trusted.
    seed : makes the fit repeatable. One is chosen if none is given, and kept as `Fit.seed`.
    audit : False skips the comparison with the integral and the checks of the priors' effect.
    options : for "nuts", `tune`, `target_accept` and `initvals`; for "metropolis" and "gibbs",
        `burn_in`, `thin`, `initvals` and `cores`; for "quadrature", `tolerance`; for "laplace",
        `scale`; for "advi", `full_rank` and `iterations`.
    """
    posterior = Posterior.of(usable_family(family), as_data(data), priors)
    seed = int(np.random.default_rng().integers(2**31)) if seed is None else seed
    shared = dict(zip(_SHARED, (draws, chains, bool(progressbar), bool(audit)), strict=True))
    return run_method(posterior, method, whole_number(seed, "seed", 0), shared | options)


def run_method(posterior: Posterior, method: str, seed: int, settings: Mapping[str, Any]) -> Fit:
    # The matrices are tiny, and idle BLAS threads would spin on the cores that the chains need.
    with one_blas_thread:
        try:
            return _run(posterior, method, seed, settings)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            raise _too_irregular(posterior) from error


def _too_irregular(posterior: Posterior) -> EstimationError:
    times, counts = ties_of(posterior.likelihood.data)
    start = f"The posterior of {posterior.family.name} is too narrow or irregular to explore."
    if not times.size:
        return EstimationError(f"{start} Use priors='weak', firmer priors, or a simpler family.")
    return EstimationError(
        f"{start} The likely cause is a spike on ties, such as the {counts.max():.0f} tied times "
        f"at {times[counts.argmax()]:g}. {checks.TIES_REMEDY}"
    )


def _run(posterior: Posterior, method: str, seed: int, settings: Mapping[str, Any]) -> Fit:
    function = method_function(method, settings)
    draws = (
        settings["draws"]
        if settings["draws"] is None
        else whole_number(settings["draws"], "draws", 10)
    )
    run = Run(draws, whole_number(settings["chains"], "chains", 1), seed, settings["progressbar"])
    options = {name: value for name, value in settings.items() if name not in _SHARED}
    tail_index = np.full(len(posterior.space), np.inf)
    findings: list[Finding] = []

    if method == "conjugate":
        sample = conjugate(posterior, run)
        assert sample.nodes is not None
        points, weights = sample.nodes
        probes = Probes(points[[0, -1]], np.full(2, -39.0), np.ones(2, dtype=bool))
    else:
        tolerance = ROUGH
        if method == "quadrature":
            tolerance = probability(options.get("tolerance", FINE), "tolerance")
            _require_few_parameters(posterior)
        found = survey(posterior, tolerance)
        if method == "quadrature":
            sample, findings = (
                function(found, run),
                checks.check_integral(found.integral, tolerance),
            )
        else:
            sample, findings = _checked(function, found, method, run, options, settings["audit"])
        findings += checks.check_ties(found)
        ridges, points, weights = found.ridges, found.integral.points, found.integral.weights
        probes, tail_index = (
            Probes(ridges.points, ridges.log_mass, ridges.is_end),
            ridges.tail_index,
        )

    findings += checks.check_posterior(posterior, points, weights, tail_index)
    if settings["audit"]:
        findings += check_priors(posterior, sample.draws)
    findings += about_the_model(posterior.family, posterior.likelihood.data)
    findings += map(Finding, posterior.likelihood.guard.notes)
    warn(finding.text for finding in findings if finding.serious)
    return Fit(method, seed, dict(settings), posterior, sample, probes, tail_index, tuple(findings))


def method_function(method: str, settings: Mapping[str, Any]) -> Callable[..., Sample]:
    module = METHODS[one_of(method, "method", METHODS)]
    function = getattr(importlib.import_module(f"lifedist_pymc.inference.{module}"), method)
    parameters = inspect.signature(function).parameters.values()
    known = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    known += ["tolerance"] * (method == "quadrature")
    if unknown := [name for name in settings if name not in (*_SHARED, *known)]:
        raise TypeError(
            f"method={method!r} has no option {', '.join(unknown)}. "
            f"Its options are {', '.join([*known, *_SHARED])}. Priors go in priors={{...}}."
        )
    return function


def _require_few_parameters(posterior: Posterior) -> None:
    if len(posterior.space) > MOST_PARAMETERS:
        raise ValueError(
            f"Quadrature takes up to {MOST_PARAMETERS} free parameters, and this model has "
            f"{len(posterior.space)}. Fix some, or use method='nuts'."
        )


def _checked(
    function: Callable[..., Sample],
    found: Survey,
    method: str,
    run: Run,
    options: dict[str, Any],
    audited: bool,
) -> tuple[Sample, list[Finding]]:
    def judged(sample: Sample) -> tuple[Sample, list[Finding]]:
        if same_priors_for_all_labels(found.posterior):
            sample = replace(sample, draws=in_order(found.posterior.space, sample.draws))
        return sample, checks.check_sample(found, method, sample, audited)

    def attempt(run: Run, options: dict[str, Any]) -> tuple[Sample, list[Finding]]:
        chains = function(found, run, **options)
        # Chains visit a small, distant mode too seldom, by less than the audit can see.
        if method == "nuts" and len(found.modes.value) > 1:
            return judged(with_jumps(found, chains, run.rng()))
        sample, findings = judged(chains)
        if method == "nuts" and any(finding.serious for finding in findings):
            return judged(with_jumps(found, chains, run.rng()))
        return sample, findings

    sample, findings = attempt(run, options)
    # A harmless divergence is worth a second run only where that takes a fraction of a second.
    diverged = sample.divergences and len(found.posterior.space) <= MOST_PARAMETERS
    doubtful = diverged or any(finding.serious for finding in findings)
    if method == "nuts" and run.draws is None and doubtful:
        careful = {"tune": 1000, "target_accept": 0.98} | options
        sample, findings = attempt(replace(run, draws=4000), careful)
    if method in checks.CHAINS and found.integral.within(2 * ROUGH):
        sample.log_evidence = found.integral.log_evidence
    if sample.details.get("outside", 0) > 0.001:
        findings.append(
            Finding(
                f"{sample.details['outside']:.1%} of the normal approximation lies outside the "
                "parameters' ranges, so the draws are of the rest. details has the normal itself; "
                "scale='unconstrained' avoids the cut."
            )
        )
    return sample, findings
