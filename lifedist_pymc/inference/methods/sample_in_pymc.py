"""PyMC's own `pm.sample`, on the model that `build_model` gives."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from lifedist_pymc.backends.pymc import traces
from lifedist_pymc.backends.pymc.builder import as_pymc_model
from lifedist_pymc.inference.method import Method, Sample, Task
from lifedist_pymc.inference.starts import usual_start

# Options of `pm.sample` that `fit` sets itself, or whose result it could not read.
_TAKEN = ("model", "random_seed", "return_inferencedata", "var_names", "trace")


class PyMC(Method):
    """Its options are those of `pm.sample`."""

    name, has_chains, takes_groups = "pymc", True, True

    def require_options(self, names: Iterable[str]) -> None:
        if taken := [name for name in names if name in _TAKEN]:
            raise TypeError(
                f"method='pymc' sets {', '.join(taken)} itself, and the seed from seed=. Or call "
                "pm.sample on build_model's result and pass the trace to from_pymc."
            )

    def draw(self, task: Task, **options: Any) -> Sample:
        import pymc as pm

        run, model = task.run, task.posterior.model
        built, (chains, draws) = as_pymc_model(model, usual_start(task.posterior)), run.shape
        # pm.sample changes the dicts that it is given, and a refit needs them as they were.
        options = {k: dict(v) if isinstance(v, dict) else v for k, v in options.items()}
        options = {"quiet": not run.progressbar} | options
        trace = pm.sample(draws, chains=chains, random_seed=run.seed, model=built, **options)
        return Sample(
            traces.coordinates_in(traces.draws_of(trace, built), model), traces.statistics_of(trace)
        )


class GivenDraws(PyMC):
    """Draws that were sampled elsewhere, to be checked as a method's are."""

    def __init__(self, sample: Sample, has_chains: bool) -> None:
        self._sample, self.has_chains = sample, has_chains

    def draw(self, task: Task, **options: Any) -> Sample:
        return self._sample
