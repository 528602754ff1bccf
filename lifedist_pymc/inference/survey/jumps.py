"""Move each of a chain's draws by Metropolis jumps, proposed by the integral's own density.

NUTS crosses slowly between modes, and diverges in their narrow necks. A jump leaves the posterior
as it is, so it can only bring the draws closer to it. A draw in a place that the integral does not
cover stays there, and the audit then sees it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lifedist_pymc.inference.sample import Sample
from lifedist_pymc.inference.survey.survey import Survey

# With a fifth of them accepted, as on a hard mixture, 99.5% of the draws have then moved.
_JUMPS = 24


def with_jumps(survey: Survey, sample: Sample, rng: np.random.Generator) -> Sample:
    posterior, proposal = survey.posterior, survey.integral.proposal
    u = sample.flat_draws.copy()
    with np.errstate(all="ignore"):
        log_ratio = posterior.at(u) - proposal.log_density(u)
        for _ in range(_JUMPS):
            offered = proposal.draws(len(u), rng)
            offer = posterior.at(offered) - proposal.log_density(offered)
            accepted = offer - log_ratio > -rng.exponential(size=len(u))
            u[accepted], log_ratio[accepted] = offered[accepted], offer[accepted]
    return replace(
        sample, draws=u.reshape(sample.draws.shape), details=sample.details | {"jumps": _JUMPS}
    )
