"""What Metropolis and Gibbs sampling share."""

from __future__ import annotations

from typing import Any

import numpy as np

from lifedist_pymc.arguments import whole_number
from lifedist_pymc.backends.pymc.graph import Graph
from lifedist_pymc.inference.method import Method, Task
from lifedist_pymc.inference.sample import Sample
from lifedist_pymc.inference.starts import Starts, chain_starts


class Stepping(Method):
    """Thinned chains of PyMC's step methods, as the papers ran them."""

    has_chains = True
    longer = "more draws or a larger thin"

    def thinned(
        self, task: Task, steps: Any, burn_in: int, thin: int, initvals: Starts, cores: int
    ) -> Sample:
        from lifedist_pymc.backends.pymc.steps import run_steps

        burn_in, thin = whole_number(burn_in, "burn_in", 0), whole_number(thin, "thin", 1)
        survey, run, cores = task.survey(), task.run, whole_number(cores, "cores", 1)
        graph, starts = Graph(survey.posterior), chain_starts(survey, run, initvals)
        draws = run_steps(
            graph, steps, starts, run.shape[1] * thin, burn_in, cores, run.seed, run.progressbar
        )
        moved = float((np.diff(draws, axis=1) != 0).any(axis=-1).mean())
        details = {"burn_in": burn_in, "thin": thin, "acceptance": moved}
        return Sample(draws[:, thin - 1 :: thin], details=details)
