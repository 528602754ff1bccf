"""A transform that only changes a variable's unit. It is imported once PyMC is needed."""

from __future__ import annotations

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from lifedist_pymc.math.elementary import Value


class Rescaled(Transform):
    """The sampler's variable is the value over `unit`."""

    name, ndim_supp = "rescaled", 0

    def __init__(self, unit: float) -> None:
        self.unit = np.float64(unit)

    def forward(self, value: Value, *inputs: Value) -> Value:
        return value / self.unit

    def backward(self, value: Value, *inputs: Value) -> Value:
        return value * self.unit

    def log_jac_det(self, value: Value, *inputs: Value) -> Value:
        return pt.full_like(value, np.log(self.unit))
