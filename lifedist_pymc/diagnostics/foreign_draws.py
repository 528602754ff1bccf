"""Checks of draws that were sampled elsewhere, where no integral can audit them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from lifedist_pymc.backends.numpy.target import Posterior
from lifedist_pymc.diagnostics.sampling import MAX_GROUP_RHAT, poor_mixing
from lifedist_pymc.findings import Finding, Verdict, listed
from lifedist_pymc.numerics.differences import directional_derivatives
from lifedist_pymc.patches.arviz_stats import array_stats, convergence

# A vector with more entries than this is judged as groups' effects are, by a looser R-hat alone.
_MOST_ENTRIES = 10
# The score is averaged over about this many draws, and is not 0 beyond this many standard errors.
_SCORE_DRAWS, _MOST_ERRORS = 800, 5.0
_REMEDY = "Sample for longer, raise target_accept, or reparametrise the model."

UNCHECKED_APPROXIMATION = Finding(
    "unchecked_approximation",
    "These draws have no chains, as those of a variational fit have none, and no integral could "
    "check them. Use pm.sample.",
    serious=True,
)


@np.errstate(all="ignore")
def check_own_chains(
    draws: Mapping[str, np.ndarray], statistics: Mapping[str, np.ndarray], has_chains: bool
) -> Verdict:
    """The verdict on a user's model, from its free variables' `draws` (chains, draws, ...)."""
    if not has_chains:
        return Verdict((UNCHECKED_APPROXIMATION,))
    rows: dict[str, dict[str, float]] = {}
    problems = []
    for name, values in draws.items():
        entries = np.moveaxis(values.reshape(*values.shape[:2], -1), -1, 0).astype(float)
        labels = [name] if values.ndim == 2 else [f"{name}[{i}]" for i in range(len(entries))]
        if len(entries) <= _MOST_ENTRIES:
            rows |= dict(zip(labels, map(convergence, entries), strict=True))
        elif (r_hat := np.nanmax(array_stats().rhat(entries, method="split"))) > MAX_GROUP_RHAT:
            problems.append(f"The chains disagree: R-hat is up to {r_hat:.3f} for {name}.")
    findings = []
    if problem := " ".join(filter(None, [poor_mixing(rows), *problems])):
        findings.append(Finding("poor_mixing", f"{problem} {_REMEDY}", serious=True))
    if count := int(np.sum(statistics.get("diverging", 0))):
        text = f"{count} transitions diverged, so the chains may have missed part of the posterior."
        findings.append(Finding("divergences", f"{text} {_REMEDY}", serious=True))
    text = "This model is your own, so it is checked by its chains alone, and not by an integral."
    return Verdict((*findings, Finding("chains_only", text)), ("chains",))


@np.errstate(all="ignore")
def check_scores(posterior: Posterior, draws: np.ndarray) -> list[Finding]:
    """A finding if the draws (chains, draws, dimensions) are of some other density.

    Under any smooth density, the gradient of its own logarithm has a mean of 0.
    """
    some = draws[:, :: max(1, draws[..., 0].size // _SCORE_DRAWS)]
    names, directions = posterior.space.labels, np.eye(len(posterior.space), draws.shape[-1])
    scores = np.moveaxis(directional_derivatives(posterior.at, some, directions), -1, 0)
    off = [
        name
        for name, own in zip(names, scores, strict=True)
        if not abs(own.mean()) <= _MOST_ERRORS * array_stats().mcse(own)
    ]
    if not off:
        return []
    text = (
        f"The draws of {listed(off)} do not follow this model's posterior. They may be of other "
        "priors or data, or the chains have not converged. Sample this model again."
    )
    return [Finding("another_posterior", text, serious=True)]
