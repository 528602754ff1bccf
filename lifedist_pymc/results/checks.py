"""Everything that is checked about a posterior, as findings."""

from __future__ import annotations

import numpy as np

from lifedist_pymc.inference.integration import MOST_PARAMETERS
from lifedist_pymc.inference.quadrature import ROUGH, Integral, Survey
from lifedist_pymc.inference.sample import Sample
from lifedist_pymc.inference.ties import heaviest_spike
from lifedist_pymc.model.space import LOG_HUGE, LOG_TINY
from lifedist_pymc.model.target import Posterior
from lifedist_pymc.results.audit import audit
from lifedist_pymc.results.chain_statistics import array_stats
from lifedist_pymc.results.notes import Finding, listed
from lifedist_pymc.results.summary import convergence

CHAINS = ("nuts", "metropolis", "gibbs")
_MAX_RHAT, _MIN_ESS, MAX_PARETO_K = 1.01, 400, 0.7
# A spike with this share of the mass would move the end of a 95% interval.
_SPIKE_SHARE = 0.02
# Where the integral confirms a fit, this share of divergent transitions has done no harm.
_FEW_DIVERGENCES = 0.01
TIES_REMEDY = (
    "Use priors='weak', which allow no component narrower than the rounding, or give each rounded "
    "time as an interval, with LifetimeData.intervals."
)


def check_sample(survey: Survey, method: str, sample: Sample, audited: bool) -> list[Finding]:
    """Whether a sampler or an approximation has got this posterior right."""
    space, integral = survey.posterior.space, survey.integral
    integrable = len(space) <= MOST_PARAMETERS
    longer = "more draws" if method == "nuts" else "more draws or a larger thin"
    if integrable:
        remedy = "Use method='quadrature'" + (f", or {longer}." if method in CHAINS else ".")
    elif method in CHAINS:
        remedy = f"Use {longer}, more informative priors, or fewer free parameters."
    else:
        remedy = "Use method='nuts'."
    findings = []
    sizes = np.full((len(space), 3), float(sample.draws[..., 0].size))
    if method in CHAINS:
        rows = {name: convergence(sample.draws[..., i]) for i, name in enumerate(space.names)}
        findings += _mixing(rows, remedy)
        sizes = np.array([[r["ess_tail"], r["ess_bulk"], r["ess_tail"]] for r in rows.values()])
    confirmed = False
    if not audited:
        findings += [Finding("This approximation was not checked, since audit=False.")] * (
            method not in CHAINS
        )
    elif integral.within(4 * ROUGH):
        sizes = np.nan_to_num(sizes, nan=1.0)
        findings += audit(integral, survey.posterior.likelihood, sample.draws, sizes, remedy)
        confirmed = integral.within(2 * ROUGH) and not any(f.serious for f in findings)
    else:
        findings += _without_an_integral(survey, sample, remedy)
    return _divergences(sample, space.names, confirmed, remedy) + findings


def _divergences(
    sample: Sample, names: tuple[str, ...], confirmed: bool, remedy: str
) -> list[Finding]:
    count, total = sample.divergences, sample.draws[..., 0].size
    # Jumps reach the places where the chains diverged.
    if not count or confirmed and (count < _FEW_DIVERGENCES * total or "jumps" in sample.details):
        return []
    text = (
        f"{count} of {total} transitions diverged, so the chains may have missed part of the "
        f"posterior of {listed(names)}. {remedy}"
    )
    return [Finding(text, serious=True)]


def _mixing(rows: dict[str, dict[str, float]], remedy: str) -> list[Finding]:
    findings = []
    if apart := [f"{k} ({r['r_hat']:.3f})" for k, r in rows.items() if not r["r_hat"] <= _MAX_RHAT]:
        findings.append(f"The chains disagree: R-hat is above {_MAX_RHAT} for {listed(apart)}.")
    least = {name: np.min([row["ess_bulk"], row["ess_tail"]]) for name, row in rows.items()}
    if few := [f"{name} ({size:.0f})" for name, size in least.items() if not size >= _MIN_ESS]:
        findings.append(f"The effective sample size (ESS) is below {_MIN_ESS} for {listed(few)}.")
    return [Finding(" ".join([*findings, remedy]), serious=True)] if findings else []


def _without_an_integral(survey: Survey, sample: Sample, remedy: str) -> list[Finding]:
    """Fall back on Pareto k for an approximation, and on what the nodes saw for a sampler."""
    posterior, integral = survey.posterior, survey.integral
    if sample.log_density is not None:
        ratios = (posterior.at(sample.draws) - sample.log_density).ravel()
        with np.errstate(all="ignore"):
            k = float(array_stats().psislw(-ratios.clip(ratios.max() - 700))[1])
        return [
            Finding(
                "The posterior is too irregular to integrate, and so to approximate by a normal "
                f"(Pareto k is {k:.2f}; above {MAX_PARETO_K} is poor). {remedy}",
                serious=True,
            )
        ]
    findings = [
        Finding(
            "The posterior is too irregular for numerical integration to confirm this fit, so it "
            "rests on the chains' diagnostics and a search for other modes."
        )
    ]
    missed = [
        name
        for i, name in enumerate(posterior.space.names)
        if np.ptp(integral.marginals[i].cdf(np.quantile(sample.draws[..., i], [0.0, 1.0]))) < 0.97
    ]
    if missed:
        text = f"A search found posterior mass where the chains of {listed(missed)} never went."
        findings.append(Finding(f"{text} {remedy}", serious=True))
    return findings


def check_integral(integral: Integral, tolerance: float) -> list[Finding]:
    if integral.within(max(5e-3, 2 * tolerance)):
        return []
    return [
        Finding(
            "The integral did not settle: its standard error is "
            f"{max(integral.errors.values()):.2g} from {integral.effective_size:.0f} effective "
            f"nodes, so the summaries of {listed(integral.space.names)} are rough. "
            "Use method='nuts', or more informative priors.",
            serious=True,
        )
    ]


def check_posterior(
    posterior: Posterior, points: np.ndarray, weights: np.ndarray, tail_index: np.ndarray
) -> list[Finding]:
    """What is true of the posterior itself, by whichever method it is explored."""
    findings = []
    for i, (name, axis) in enumerate(zip(posterior.space.names, posterior.space.axes, strict=True)):
        if tail_index[i] <= 2.01:
            missing = "mean and sd" if tail_index[i] <= 1.01 else "sd"
            findings.append(
                Finding(
                    f"The posterior of {name} has so heavy a tail that its {missing} would be "
                    "infinite. Report its median and interval, or use a prior with a lighter tail."
                )
            )
        if axis.kind != "linear":
            findings += _beyond_floats(posterior, i, points, weights)
    return findings


def _beyond_floats(
    posterior: Posterior, index: int, points: np.ndarray, weights: np.ndarray
) -> list[Finding]:
    name, u = posterior.space.names[index], points[:, index]
    remedy = f"Give {name} a more informative prior, or use priors='weak'."
    too_large = posterior.space.axes[index].kind == "log" and weights @ (u > LOG_HUGE - 50) > 1e-3
    if (share := float(weights @ (u < LOG_TINY))) < 1e-3 and not too_large:
        return []
    # Down there the likelihood is taken at the smallest float, which is right only at its limit.
    below = points[np.argsort(-weights * (u < LOG_TINY))[:32]]
    below[:, index] = LOG_TINY
    raised = below + 30 * np.eye(points.shape[1])[index]
    with np.errstate(all="ignore"):
        change = np.subtract(
            *posterior.likelihood(posterior.space.values(np.stack([below, raised])))
        )
    if too_large or not np.median(np.abs(change)) < 1e-3:
        text = f"The posterior of {name} reaches beyond the range of floats, where it is cut off."
        return [Finding(f"{text} {remedy}", serious=True)]
    return [
        Finding(
            f"{share:.0%} of the posterior of {name} lies within 1e-300 of its lower end, and is "
            f"shown as that. Predictions are unaffected, but its quantiles mean little. {remedy}"
        )
    ]


def check_ties(survey: Survey) -> list[Finding]:
    modes = survey.modes.point[np.argsort(-survey.modes.log_mass)]
    spike = heaviest_spike(survey.posterior, modes)
    if spike is None or spike.log_mass < survey.integral.log_evidence + np.log(_SPIKE_SHARE):
        return []
    return [
        Finding(
            f"Under these priors, much of the posterior is a spike on the {spike.ties} tied times "
            f"at {spike.time:g}. This fit and its log evidence leave that out. {TIES_REMEDY}",
            serious=True,
        )
    ]
