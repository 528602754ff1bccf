"""Checks of draws that were sampled elsewhere, where no integral can audit them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from lifedist_pymc.backends.numpy.target import Posterior
from lifedist_pymc.diagnostics.sampling import MAX_GROUP_RHAT, poor_mixing
from lifedist_pymc.findings import Finding, Verdict, listed
from lifedist_pymc.numerics.differences import directional_derivatives
from lifedist_pymc.patches.arviz_stats import array_stats, convergence

# Among more entries than this, some would fail the usual limits by chance. Such a vector needs the
# R-hat of groups' effects, and this effective sample size in each entry.
_MOST_ENTRIES, _LEAST_ESS = 10, 200
# A gradient is averaged over about this many draws, and is off beyond this many standard errors.
_GRADIENT_DRAWS, _MAX_Z = 800, 5.0
_REMEDY = "Sample for longer, raise target_accept, or reparametrise the model."

UNCHECKED_APPROXIMATION = Finding(
    "unchecked_approximation",
    "These draws have no chains, as those of a variational fit have none, and no integral could "
    "check them. Use pm.sample.",
    serious=True,
)


@np.errstate(all="ignore")
def check_own_chains(
    draws: Mapping[str, np.ndarray],
    statistics: Mapping[str, np.ndarray],
    has_chains: bool,
    is_same_density: bool | None,
) -> Verdict:
    """The verdict on a user's model, from its free variables' `draws` (chains, draws, ...).

    `is_same_density` says whether the sampler recorded this model's log density, if that is known.
    """
    if not has_chains:
        return Verdict((UNCHECKED_APPROXIMATION,))
    rows: dict[str, dict[str, float]] = {}
    problems = []
    for name, values in draws.items():
        entries = np.moveaxis(values.reshape(*values.shape[:2], -1), -1, 0).astype(float)
        labels = [name] if values.ndim == 2 else [f"{name}[{i}]" for i in range(len(entries))]
        if len(entries) <= _MOST_ENTRIES:
            rows |= dict(zip(labels, map(convergence, entries), strict=True))
            continue
        r_hat, ess = (
            array_stats().rhat(entries, method="split").max(),
            array_stats().ess(entries).min(),
        )
        if not (r_hat <= MAX_GROUP_RHAT and ess >= _LEAST_ESS):
            problems.append(
                f"In {name}, R-hat is up to {r_hat:.3f}, and the ESS down to {ess:.0f}."
            )
    findings = []
    if problem := " ".join(filter(None, [poor_mixing(rows), *problems])):
        findings.append(Finding("poor_mixing", f"{problem} {_REMEDY}", serious=True))
    if count := int(np.sum(statistics.get("diverging", 0))):
        text = f"{count} transitions diverged, so the chains may have missed part of the posterior."
        findings.append(Finding("divergences", f"{text} {_REMEDY}", serious=True))
    if is_same_density is False:
        text = "The log density that the sampler recorded is not this model's. Sample it again."
        findings.append(Finding("another_posterior", text, serious=True))
    checks = ("chains",) if is_same_density is None else ("chains", "density")
    text = "This model is your own, so it is checked by its chains alone, and not by an integral."
    return Verdict((*findings, Finding("chains_only", text)), checks)


@np.errstate(all="ignore")
def check_gradients(posterior: Posterior, draws: np.ndarray) -> list[Finding]:
    """A finding if the draws (chains, draws, dimensions) are of some other density.

    Let g be the gradient of a smooth log density in a coordinate u. Integration by parts gives
    E[g] = 0 and E[(u - c) g] = -1 for any c, which test the draws' location and their spread.
    """
    some = draws[:, :: max(1, draws[..., 0].size // _GRADIENT_DRAWS)]
    names, directions = posterior.space.labels, np.eye(len(posterior.space), draws.shape[-1])
    gradients, off = directional_derivatives(posterior.at, some, directions), []
    for i, name in enumerate(names):
        g, u = gradients[..., i], some[..., i]
        terms = g, (u - u.mean()) * g + 1
        if not all(abs(x.mean()) <= _MAX_Z * array_stats().mcse(x) for x in terms):
            off.append(name)
    if not off:
        return []
    text = (
        f"The draws of {listed(off)} do not follow this model's posterior. They may be of other "
        "priors or data, or the chains have not converged. Sample this model again."
    )
    return [Finding("another_posterior", text, serious=True)]
