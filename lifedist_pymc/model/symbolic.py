"""A posterior's log density as a PyTensor graph, with all its numbers as swappable inputs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import partial

import numpy as np

from lifedist_pymc.math.elementary import Value
from lifedist_pymc.model.likelihood import Kind, log_term
from lifedist_pymc.model.target import Posterior
from lifedist_pymc.priors.foreign import Foreign
from lifedist_pymc.priors.prior import Kernel, Standard


class Graph:
    """The density splits into a head (the priors) and a term for each row of each table."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior
        space, priors = posterior.space, posterior.priors.free.values()
        blocks = posterior.likelihood.blocks
        kernels = [prior.kernel if isinstance(prior, Standard) else Kernel() for prior in priors]
        self.arrays = {
            "kernels": np.array(kernels, dtype=float),
            "axes": np.array([(axis.origin, axis.size) for axis in space.axes], dtype=float),
            "fixed": np.array([space.fixed.get(name, 0.0) for name in space.family.parameters]),
        }
        # Columns are the weight, then the times.
        self.tables = [np.vstack([block.weights, *block.times]) for block in blocks.values()]
        self.terms = [partial(self._row_term, kind) for kind in blocks]
        # Posteriors that agree in this differ only in their arrays and tables.
        self.structure: Hashable = (
            posterior.family,
            space.names,
            tuple((axis.kind, axis.from_zero, axis.to_one, axis.positive) for axis in space.axes),
            tuple(prior if isinstance(prior, Foreign) else None for prior in priors),
            tuple(blocks),
            # This changes with any variable that the formula reads.
            posterior.likelihood.machine_code,
        )

    def head(self, u: Sequence[Value], arrays: Mapping[str, Value]) -> tuple[Value, list[Value]]:
        """The log prior of the coordinates up to a constant, and the family's parameters."""
        space, total, free = self.posterior.space, 0.0, {}
        for i, (name, prior) in enumerate(self.posterior.priors.free.items()):
            axis = space.axes[i]._replace(origin=arrays["axes"][i, 0], size=arrays["axes"][i, 1])
            at, log_jacobian = axis.locate(u[i])
            kernel = Kernel(0.0, *(arrays["kernels"][i, k] for k in range(1, len(Kernel._fields))))
            total += log_jacobian
            total += prior._logp(at.x) if isinstance(prior, Foreign) else kernel(at)
            free[name] = at.x
        names = enumerate(space.family.parameters)
        return total, [free[name] if name in free else arrays["fixed"][i] for i, name in names]

    def _row_term(self, kind: Kind, row: Sequence[Value], params: Sequence[Value]) -> Value:
        return row[0] * log_term(self.posterior.family, kind, row[1:], params)

    def log_density(self, u: Sequence[Value]) -> Value:
        """The whole density at these coordinates, with this posterior's numbers built in."""
        import pytensor.tensor as pt

        total, params = self.head(u, {name: pt.constant(a) for name, a in self.arrays.items()})
        for term, table in zip(self.terms, self.tables, strict=True):
            total += term([pt.constant(column) for column in table], params).sum()
        return total
