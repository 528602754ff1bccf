"""A change of variables for a posterior with group effects.

Each effect is its conditional mean, given all that comes before it, plus its conditional sd times a
standard normal (Papaspiliopoulos, Roberts and Skold, 2007). A group with little data is then
non-centred, and one with much is centred. The Jacobian is exact, so a poor guess of those moments
costs efficiency and never correctness.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lifedist_pymc import math as m
from lifedist_pymc.math.elementary import Value, is_numeric, tensor


class Conditional(NamedTuple):
    """One grouping's likelihood, as if normal: its slope at effect b is
    `pull` - `information` b - `cross` @ (what comes before it).
    """

    information: Value
    pull: Value
    cross: Value


class Whitening(NamedTuple):
    centre: Value
    root: Value
    # By each grouping's number, in the order of conditioning.
    conditionals: dict[int, Conditional]
    # The coordinates that are the log of an sd. As an sd nears 0 its log has a long, thin tail that
    # a sampler crosses slowly, so each is made as `log_unit` + log softplus of its entry.
    eased: tuple[int, ...] = ()
    log_unit: Value = None

    def start_at(self, u: np.ndarray) -> np.ndarray:
        """The first entries of z that give these coordinates."""
        if eased := list(self.eased):
            u = u.copy()
            u[..., eased] = m.log_expm1_exp(u[..., eased] - self.log_unit[eased])
        return np.linalg.solve(self.root, (u - self.centre).T).T

    def __call__(
        self, z: Value, d: int, sizes: Sequence[int], sds_at: Callable[[Value], Sequence[Value]]
    ) -> tuple[Value, list[Value], Value]:
        """The coordinates, each grouping's scores, and the log Jacobian up to a constant."""
        join = np.concatenate if is_numeric(z) else tensor().concatenate
        before = z[..., :d] @ self.root.T
        u, starts = self.centre + before, np.cumsum([d, *sizes])
        scores, log_jacobian = {}, 0.0
        if self.eased:
            is_eased = np.isin(np.arange(d), self.eased)
            bent = m.log_softplus(u)
            log_jacobian = m.where(is_eased, -m.softplus(-u) - bent, 0.0).sum(axis=-1)
            u = m.where(is_eased, self.log_unit + bent, u)
        sds = sds_at(u)
        for k, (information, pull, cross) in self.conditionals.items():
            sd, own = sds[k], z[..., starts[k] : starts[k + 1]]
            shrinkage = 1.0 / (1.0 + information * sd * sd)
            scores[k] = (pull - before @ cross.T) * sd * shrinkage + own * m.sqrt(shrinkage)
            log_jacobian = log_jacobian + 0.5 * m.log(shrinkage).sum(axis=-1)
            if len(scores) < len(sizes):
                before = join([before, sd * scores[k]], axis=-1)
        return u, [scores[k] for k in range(len(sizes))], log_jacobian
