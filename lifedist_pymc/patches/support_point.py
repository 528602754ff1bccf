"""Start a PyMC variable at a chosen value without giving it an `initval`.

PyMC cannot copy a model that has an `initval`, which rules out `pm.compute_log_likelihood`,
`pm.do` and `pm.observe`. A support point has the same effect on every sampler.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point


class _Started:
    start: float | np.ndarray


@_support_point.register(_Started)
def _chosen_point(op: _Started, rv: Any, *inputs: Any) -> Any:
    return pt.full(rv.shape, np.float64(op.start))


def start_at(variable: Any, value: float | np.ndarray) -> None:
    # The Op is shared by every variable of its distribution, so this one gets its own.
    shared = variable.owner.op
    op: Any = object.__new__(
        type(type(shared).__name__, (_Started, type(shared)), {"start": value})
    )
    op.__dict__.update(shared.__dict__)
    variable.owner.op = op
