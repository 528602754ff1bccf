"""Likelihood-ratio intervals as users get them, and the verdict on the cheaper kinds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from lifedist_pymc.backends.numpy.target import Target
from lifedist_pymc.findings import listed
from lifedist_pymc.inference.ml import no_failures, ratio
from lifedist_pymc.inference.ml.edges import Maximum
from lifedist_pymc.predict.ml_scales import Scale

RATIOS = ("calibrated", "profile")
# An interval is unreliable if it misses this many times as often as it claims: 8% for 5%.
_TOO_OFTEN = 1.6
# It is also unreliable if an end is this many times as far out as it need be.
_TOO_WIDE = 2.0
_MOST_NAMED = 3


class Intervals(NamedTuple):
    """A row for each quantity: the estimate, then the limit at each level."""

    table: np.ndarray
    # Where a limit did not settle.
    unsure: np.ndarray


@np.errstate(all="ignore")
def by_ratio(
    target: Target,
    best: Maximum,
    scale: Scale,
    estimates: np.ndarray,
    levels: np.ndarray,
    corrected: bool,
) -> Intervals:
    """`levels` are the chances that the truth is below each limit. 0 and 1 leave a side open."""
    rows, closed = len(estimates), (levels > 0) & (levels < 1)
    ends = np.tile(special.ndtri(levels), (rows, 1))
    unsure = np.zeros(rows, dtype=bool)
    if no_failures.applies(target):
        for side in np.flatnonzero(closed):
            tail = 1 - levels[side] if side else levels[side]
            reach = no_failures.reach(target, scale.function, rows, tail)
            estimates, ends[:, side] = scale.back(reach[:, :1])[:, 0], reach[:, 1 + side]
    else:
        found = ratio.limits(target, best, scale.function, rows, ends[0, closed], corrected)
        own = scale.function(np.tile(best.point, (rows, 1, 1)), np.arange(rows))
        ends[:, closed] = np.where(np.isnan(found.values), own, found.values)
        # A limit that is already at the end of the range, to the last digit, can go no further.
        final = scale.back(ends) == scale.back(np.inf * np.tile([-1.0, 1.0], (rows, 1)))
        unsure = (found.unsure & ~final[:, closed]).any(axis=1)
    return Intervals(np.column_stack([estimates, scale.back(ends)]), unsure)


def _named(labels: Sequence[str], chosen: np.ndarray) -> str:
    names = [label for label, wanted in zip(labels, chosen, strict=True) if wanted]
    rest = len(names) - _MOST_NAMED
    return listed([*names[:_MOST_NAMED], f"{rest} more"] if rest > 1 else names)


def unsettled(labels: Sequence[str], found: Intervals) -> list[str]:
    if not found.unsure.any():
        return []
    return [
        f"The search for the limits of {_named(labels, found.unsure)} did not settle, so the "
        "interval may be too narrow. Use a simpler family, or a Bayesian fit."
    ]


def always_infinite(labels: Sequence[str], rows: np.ndarray, floor: float) -> list[str]:
    if not rows.any():
        return []
    return [
        f"At every plausible parameter value, {_named(labels, rows)} is infinite. Any finite lower "
        f"limit then holds, and {floor:g} is shown. Ask for 'rmst' or an earlier quantile instead."
    ]


@np.errstate(all="ignore")
def against_calibrated(
    interval: str,
    labels: Sequence[str],
    ends: np.ndarray,
    right: Intervals,
    scale: Scale,
    levels: np.ndarray,
) -> list[str]:
    """A note on the rows where another kind of interval does not hold its level."""
    closed = (levels > 0) & (levels < 1)
    middle, *_ = line = scale.forward(right.table).T
    share = ((scale.forward(ends).T - middle) / (line[1:] - middle))[closed]
    # An end outside the range never misses. Two ends that are the same agree, even if infinite.
    share = np.where(np.isnan(share), _TOO_WIDE, share)
    # An infinite estimate gives no yardstick, so there only an infinite end is wrong.
    share = np.where(np.isinf(middle), np.isfinite(ends).T[closed], share)
    share[np.isclose(ends, right.table[:, 1:], rtol=1e-9, atol=0).T[closed]] = 1.0
    roots = np.abs(special.ndtri(levels[closed]))[:, None]
    misses, claimed = special.ndtr(-roots * share).sum(axis=0), special.ndtr(-roots).sum()
    poor = (misses > _TOO_OFTEN * claimed) | (share >= _TOO_WIDE).any(axis=0)
    poor &= ~np.isnan(ends).any(axis=1)
    if not poor.any():
        return []
    first = int(poor.argmax())
    shown = ["[{:.4g}, {:.4g}]".format(*pair[first]) for pair in (ends, right.table[:, 1:])]
    return [
        f"The {interval!r} interval of {_named(labels, poor)} is unreliable on these data: for "
        f"{labels[first]} it is {shown[0]}, where the calibrated one is {shown[1]}. "
        "Leave interval= out."
    ]
