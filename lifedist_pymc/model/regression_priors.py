"""The weak priors of a regression's coefficients and groups.

A part's coefficients are jointly normal, and correlated as its columns are (Zellner's g-prior). So
they say the same whatever the unit, origin or base level of a covariate.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lifedist_pymc.model.layout import Layout, Slot
from lifedist_pymc.model.model import Model
from lifedist_pymc.priors.prior import Prior, Standard

# The sd of what one sd of a column does: a factor of 12 in a life, a hazard or a scale. A shape or
# a share that moved so much would leave no resemblance between units, so those get the second.
_ON_A_SCALE, _ON_A_SHAPE = 2.5, 1.0
# The mean of a grouping's sd, as a share of that. Its tail is exponential, so data can overrule it.
_GROUP_SHARE = 0.4


def usual_widths(layout: Layout | None) -> np.ndarray:
    return np.array([_usual(layout, slot) for slot in layout.slots] if layout else [])


def _usual(layout: Layout, slot: Slot) -> float:
    is_shape = slot.channel < layout.count and not layout.specs[slot.channel].has_unit
    return _ON_A_SHAPE if is_shape else _ON_A_SCALE


def effect_sizes(layout: Layout | None, numbers: Sequence[np.ndarray]) -> np.ndarray:
    """The spread of each part's predictor over the rows, less any offset."""
    return np.array(
        [
            np.linalg.norm(numbers[slot.numbers][: len(slot.part.names)]) / slot.unit
            for slot in (layout.slots if layout else ())
        ]
    )


def moving_thresholds(model: Model) -> list[str]:
    """Those that the covariates move, so that no one failure bounds them."""
    return [name for name in model.family.limits(model.data) if name not in model.limits]


def regression_priors(model: Model, widths: np.ndarray) -> dict[str, Prior]:
    if (layout := model.layout) is None:
        return {}
    space = model.freed().space
    sizes = {name: axis.size for name, axis in zip(space.names, space.axes, strict=True)}
    priors: dict[str, Prior] = {
        name: Standard("Normal", (0.0, width * sizes[name]))
        for slot, width in zip(layout.slots, widths, strict=True)
        for name in slot.part.names
    }
    for name in moving_thresholds(model):
        # Nearly flat over the times, as the uniform prior is where the first failure bounds it.
        priors[name] = Standard("HalfNormal", (model.typical_time,))
    for group in layout.groups:
        slot = layout.slots[group.slot]
        mean = _GROUP_SHARE * _usual(layout, slot) * slot.unit
        priors[group.sd_name] = Standard("Exponential", (1 / mean,))
    return priors
