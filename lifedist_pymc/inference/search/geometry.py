"""What is known of a regression's likelihood before any search."""

from __future__ import annotations

from lifedist_pymc.families.threshold import thresholds_in
from lifedist_pymc.model.model import Model
from lifedist_pymc.model.space import MOST_IN_A_SMALL_MODEL


def coefficients_separate(model: Model) -> bool:
    """Whether the best coefficients hardly depend on the family's parameters.

    That holds if they only move lifetimes about their centre, and no part of the family can take
    over some of the rows, as a component, a cause or a threshold can.
    """
    layout, family = model.layout, model.family
    return (
        layout is not None
        and layout.is_centred
        and [slot.channel for slot in layout.slots] == [layout.count]
        and 0 < model.space.baseline_size <= MOST_IN_A_SMALL_MODEL
        and not (family.mixtures() or family.causes or thresholds_in(family))
    )


def has_concave_likelihood(model: Model) -> bool:
    """Whether it is a regression that cannot have a second peak (Burridge, 1981)."""
    return (
        model.family.is_log_concave
        and coefficients_separate(model)
        and not (model.data.entry.any() or model.data.is_right_truncated)
    )
