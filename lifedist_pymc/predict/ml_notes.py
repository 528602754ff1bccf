"""The notes on maximum-likelihood estimates and limits that cannot be taken as they stand."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from lifedist_pymc.findings import listed
from lifedist_pymc.predict.ml_scales import Scale
from lifedist_pymc.predict.quantity import Quantity, is_closed

# An interval is unreliable if it misses this many times as often as it claims: 8% for 5%.
_TOO_OFTEN = 1.6
# It is also unreliable if an end is this many times as far out as it need be.
_TOO_WIDE = 2.0
# A note names this many rows, and counts the rest.
_MOST_NAMED = 3


def _some_labels(labels: Sequence[str], chosen: np.ndarray) -> str:
    """The labels where the mask `chosen` is true, as a phrase such as "a, b, c and 4 more"."""
    names = [label for label, wanted in zip(labels, chosen, strict=True) if wanted]
    rest = len(names) - _MOST_NAMED
    return listed([*names[:_MOST_NAMED], f"{rest} more"] if rest > 1 else names)


def unsettled(labels: Sequence[str], rows: np.ndarray) -> list[str]:
    """A note naming the rows whose search for a limit did not converge, if there are any."""
    if not rows.any():
        return []
    return [
        f"The search for the limits of {_some_labels(labels, rows)} did not settle, so the "
        "interval may be too narrow. Use a simpler family, or a Bayesian fit."
    ]


@np.errstate(all="ignore")
def unreliable(
    interval: str,
    labels: Sequence[str],
    ends: np.ndarray,
    calibrated: np.ndarray,
    scale: Scale,
    levels: np.ndarray,
) -> list[str]:
    """A list of one note on the rows where this kind of `interval` is unreliable, or of none.

    `ends` has each row's limits of that kind. `calibrated` has its estimate and calibrated limits,
    which are taken as right, or NaN if it is not checked. On the `scale`, a limit that is s times
    as far from the estimate as the calibrated one misses with the probability Phi(-s z), where z is
    the absolute normal quantile of its level. A row is unreliable if it misses more than
    `_TOO_OFTEN` times as often as it claims, or if an s reaches `_TOO_WIDE`.
    """
    closed = is_closed(levels)
    estimate, *limits = scale.forward(calibrated).T
    ratio = ((scale.forward(ends).T - estimate) / (np.array(limits) - estimate))[closed]
    # An end outside the range never misses. Two ends that are the same agree, even if infinite.
    ratio = np.where(np.isnan(ratio), _TOO_WIDE, ratio)
    # An estimate at the end of its range gives no measure of distance, so only an end there errs.
    has_moved = np.isfinite(ends) & (ends != calibrated[:, :1])
    ratio = np.where(np.isinf(estimate), has_moved.T[closed], ratio)
    ratio[np.isclose(ends, calibrated[:, 1:], rtol=1e-9, atol=0).T[closed]] = 1.0
    z = np.abs(special.ndtri(levels[closed]))[:, None]
    misses, claimed = special.ndtr(-z * ratio).sum(axis=0), special.ndtr(-z).sum()
    poor = (misses > _TOO_OFTEN * claimed) | (ratio >= _TOO_WIDE).any(axis=0)
    poor &= ~np.isnan(ends).any(axis=1) & (checked := ~np.isnan(calibrated).any(axis=1))
    if not poor.any():
        return []
    first = int(poor.argmax())
    shown = ["[{:.4g}, {:.4g}]".format(*pair[first]) for pair in (ends, calibrated[:, 1:])]
    among = (
        "" if checked.all() else f" Only {checked.sum()} of the {len(ends):,} rows were checked."
    )
    return [
        f"The {interval!r} interval of {_some_labels(labels, poor)} is unreliable on these data: "
        f"for {labels[first]} it is {shown[0]}, where the calibrated one is {shown[1]}.{among} "
        "Leave interval= out."
    ]


def undefined(quantity: Quantity, rows: np.ndarray) -> list[str]:
    """A note naming the rows whose estimate is NaN, if there are any."""
    if not rows.any():
        return []
    return [
        f"At the estimate, {_some_labels(quantity.all_labels(), rows)} is undefined (NaN), as "
        "inf - inf or 0 / 0 is. If some units never fail, ask for 'rmst' or an earlier quantile."
    ]


def always_infinite(quantity: Quantity, rows: np.ndarray, shown: float) -> list[str]:
    """A note naming the rows that show a finite limit in place of an infinite one, if any do."""
    if not rows.any():
        return []
    return [
        f"At every plausible parameter value, {_some_labels(quantity.all_labels(), rows)} is "
        f"infinite{' or 0' * bool(quantity.null_value)}. Any finite limit then holds, and "
        f"{shown:g} is shown. Ask for 'rmst' or an earlier quantile instead."
    ]
