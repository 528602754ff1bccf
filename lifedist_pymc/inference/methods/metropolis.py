"""A random walk on all parameters at once, shaped like the main mode."""

from __future__ import annotations

from lifedist_pymc.inference.method import Task
from lifedist_pymc.inference.sample import Sample
from lifedist_pymc.inference.starts import Starts
from lifedist_pymc.inference.stepping import Stepping

# The best step for a normal, in sds, before it is shared among dimensions (Roberts et al., 1997).
_BEST_STEP = 2.38
# No direction of the mode counts as wider than 10 in the coordinates.
_FLATTEST = 0.01


class Metropolis(Stepping):
    name = "metropolis"

    def draw(
        self,
        task: Task,
        *,
        burn_in: int = 2000,
        thin: int = 10,
        initvals: Starts = None,
        cores: int = 1,
    ) -> Sample:
        from lifedist_pymc.backends.pymc.steps import random_walk

        mode = task.survey().modes[0]
        steps = random_walk(
            mode.covariance(_FLATTEST) * _BEST_STEP**2 / len(mode.point), task.run.seed
        )
        return self.thinned(task, steps, burn_in, thin, initvals, cores)
