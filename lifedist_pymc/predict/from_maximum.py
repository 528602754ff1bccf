"""A maximum-likelihood fit's tables of estimates and intervals.

See "Likelihood-ratio limits" and "The correction" in docs/algorithms.md.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from lifedist_pymc.arguments import one_of
from lifedist_pymc.findings import listed, warn
from lifedist_pymc.inference.bootstrap import bootstrap
from lifedist_pymc.inference.ml import no_failures, wald
from lifedist_pymc.inference.ml.limits import ratio_limits
from lifedist_pymc.inference.solution import Maximised
from lifedist_pymc.predict.ml_scales import Scale, of_parameters, scale_of
from lifedist_pymc.predict.quantity import Quantity, levels_of
from lifedist_pymc.predict.summary import with_ratios

# The intervals that invert the likelihood ratio: with the small-sample correction, and without.
_BY_RATIO = ("calibrated", "profile")
# An interval is unreliable if it misses this many times as often as it claims: 8% for 5%.
_TOO_OFTEN = 1.6
# It is also unreliable if an end is this many times as far out as it need be.
_TOO_WIDE = 2.0
# A note names this many rows, and counts the rest.
_MOST_NAMED = 3


def summarise_maximum(
    solution: Maximised, prob: float, interval: str, replicates: int, seed: int
) -> pd.DataFrame:
    """The table of `MLFit.summary`: each unknown's estimate, standard error and interval.

    `prob` is the confidence level and `interval` the kind. The calibrated interval is always found,
    and a note says where another kind is unreliable beside it. `replicates` and `seed` are the
    bootstrap's.
    """
    space, best, levels = solution.model.space, solution.best, levels_of(prob, "both")
    one_of(interval, "interval", (*_BY_RATIO, "log", "wald", "bootstrap"))
    scale = of_parameters(space, list(range(len(space))))
    estimates = np.array(list(space.reported_values(best.point).values()))
    table, notes = _ratio_table(solution, scale, estimates, levels, space.names)
    if interval != "calibrated":
        if interval == "profile":
            ends = _ratio_table(solution, scale, estimates, levels, space.names, False)[0][:, 1:]
        elif interval == "bootstrap":
            refits = [refit.estimates(space) for _, refit in bootstrap(solution, replicates, seed)]
            ends = _percentiles(np.transpose(refits), levels)
        else:
            ends = wald.wald_bounds(space, best, prob, natural=interval == "wald")
        notes = _unreliable_note(interval, space.names, ends, table, scale, levels)
        table[:, 1:] = ends
    # A parameter that runs to an edge is estimated by it, and its interval reaches it.
    estimates, (lower, upper) = best.estimates(space), table[:, 1:].T
    at_edge = np.isin(space.names, list(best.edges))
    columns = {"estimate": estimates, "se": wald.standard_errors(space, best)}
    columns["lower"] = np.where(at_edge, np.minimum(lower, estimates), lower)
    columns["upper"] = np.where(at_edge, np.maximum(upper, estimates), upper)
    frame = pd.DataFrame(columns, pd.Index(space.names, name="parameter"))
    frame.attrs["notes"] = notes
    return with_ratios(frame, solution.model, ["estimate", "lower", "upper"])


def predict_at_maximum(
    solution: Maximised,
    quantity: Quantity,
    levels: np.ndarray,
    interval: str = "calibrated",
    replicates: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """The table of `MLFit.predict`: each row's maximum-likelihood estimate and confidence limits.

    `levels` are the probabilities below the two limits. The calibrated interval is always found,
    and any other kind of `interval` is checked against it. `replicates` and `seed` are the
    bootstrap's. An infinite lower limit is replaced, with a note: by the longest time in the data
    if the quantity is a time, and otherwise by 0.
    """
    one_of(interval, "interval", (*_BY_RATIO, "delta", "bootstrap"))
    labels, estimates = quantity.all_labels(), estimates_of(solution, quantity)
    scale = scale_of(quantity, solution.model.space, solution.best)
    table, notes = _ratio_table(solution, scale, estimates, levels, labels)
    if interval != "calibrated":
        if interval == "profile":
            ends = _ratio_table(solution, scale, estimates, levels, labels, False)[0][:, 1:]
        else:
            ends = _approximate_limits(solution, quantity, levels, interval, replicates, seed)
        notes = _unreliable_note(interval, labels, ends, table, scale, levels)
        # No approximation can bound a quantity that is infinite, or see that one may be.
        keep = np.column_stack([ends[:, 0] == np.inf] * 2)
        keep[:, 1] = (keep[:, 1] | (table[:, 2] == np.inf)) & (interval != "profile")
        table[:, 1:] = np.where(keep, table[:, 1:], ends)
    table = quantity.with_open_side(table, levels)
    if (infinite := table[:, 1] == np.inf).any():
        table[infinite, 1] = floor = float(solution.model.data.time.max()) if quantity.slow else 0.0
        notes.append(
            f"At every plausible parameter value, {_some_labels(labels, infinite)} is infinite. "
            f"Any finite lower limit then holds, and {floor:g} is shown. Ask for 'rmst' or an "
            "earlier quantile instead."
        )
    warn(notes)
    return quantity.frame(table, notes)


@np.errstate(all="ignore")
def estimates_of(solution: Maximised, quantity: Quantity) -> np.ndarray:
    """The maximum-likelihood estimate of each row of the quantity: its value at the maximum."""
    points = np.tile(solution.best.point, (len(quantity.index), 1, 1))
    return quantity.by_row(np.arange(len(points)), solution.model.space.theta(points))[:, 0]


@np.errstate(all="ignore")
def _ratio_table(
    solution: Maximised,
    scale: Scale,
    estimates: np.ndarray,
    levels: np.ndarray,
    labels: Sequence[str],
    corrected: bool = True,
) -> tuple[np.ndarray, list[str]]:
    """An array of each row's (estimate, lower, upper) by the likelihood ratio, and any notes.

    A limit is where the signed root r of the likelihood ratio statistic, or its small-sample
    correction r* if `corrected`, reaches the normal quantile of its level. It is sought on the
    `scale`, and a level of 0 or 1 leaves that side open. With no failures the limits are exact, and
    the `estimates` are replaced by the values that they tend to as the likelihood rises. A note
    names, by their `labels`, the rows whose search did not converge.
    """
    target, rows, closed = solution.target, len(estimates), (levels > 0) & (levels < 1)
    ends, unsettled = np.tile(special.ndtri(levels), (rows, 1)), np.zeros((rows, 2), bool)
    if no_failures.applies(target):
        for side in np.flatnonzero(closed):
            tail = 1 - levels[side] if side else levels[side]
            bounds = no_failures.bounds(target, scale.function, rows, tail)
            estimates, ends[:, side] = scale.back(bounds[:, :1])[:, 0], bounds[:, 1 + side]
    else:
        ends[:, closed], unsettled[:, closed] = ratio_limits(
            target, solution.best, scale.function, rows, ends[0, closed], corrected
        )
    # A limit that is already at the end of the range, to the last digit, can go no further.
    limits = scale.back(ends)
    unsettled &= limits != scale.back(np.tile([-np.inf, np.inf], (rows, 1)))
    return np.column_stack([estimates, limits]), unsettled_note(labels, unsettled.any(axis=1))


@np.errstate(all="ignore")
def _approximate_limits(
    solution: Maximised,
    quantity: Quantity,
    levels: np.ndarray,
    interval: str,
    replicates: int,
    seed: int,
) -> np.ndarray:
    """Each row's (lower, upper) by the "delta" method or by "bootstrap" percentiles.

    `levels` are the probabilities below the two limits. The delta method gives NaN for a parameter
    that is at an edge of its range, or that the data do not determine.
    """
    space, best = solution.model.space, solution.best
    if interval == "bootstrap":
        theta = space.theta(np.array([b.point for _, b in bootstrap(solution, replicates, seed)]))
        return _percentiles(np.array([row(theta) for row in quantity.rows]), levels)
    if quantity.is_parameter and quantity.name in (*best.edges, *best.undetermined):
        return np.full((1, 2), np.nan)
    limits = []
    for i, row in enumerate(quantity.rows):
        support = quantity.ranges[i] if quantity.ranges else None
        limits.append(wald.delta_interval(space, best, row, support, levels))
    return np.array(limits)


def _percentiles(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The quantiles at `levels` of each row of `values`, without interpolation."""
    return np.quantile(values, levels, axis=-1, method="nearest").T


def _some_labels(labels: Sequence[str], chosen: np.ndarray) -> str:
    """The labels where the mask `chosen` is true, as a phrase such as "a, b, c and 4 more"."""
    names = [label for label, wanted in zip(labels, chosen, strict=True) if wanted]
    rest = len(names) - _MOST_NAMED
    return listed([*names[:_MOST_NAMED], f"{rest} more"] if rest > 1 else names)


def unsettled_note(labels: Sequence[str], unsettled: np.ndarray) -> list[str]:
    """A note naming the rows whose search for a limit did not converge, if there are any."""
    if not unsettled.any():
        return []
    return [
        f"The search for the limits of {_some_labels(labels, unsettled)} did not settle, so the "
        "interval may be too narrow. Use a simpler family, or a Bayesian fit."
    ]


@np.errstate(all="ignore")
def _unreliable_note(
    interval: str,
    labels: Sequence[str],
    ends: np.ndarray,
    calibrated: np.ndarray,
    scale: Scale,
    levels: np.ndarray,
) -> list[str]:
    """A list of one note on the rows where this kind of `interval` is unreliable, or of none.

    `ends` has each row's limits of that kind, and `calibrated` its estimate and calibrated limits,
    which are taken as right. On the `scale`, a limit that is s times as far from the estimate as
    the calibrated one misses with the probability Phi(-s z), where z is the absolute normal
    quantile of its level. A row is unreliable if it misses more than `_TOO_OFTEN` times as often as
    it claims, or if an s reaches `_TOO_WIDE`.
    """
    closed = (levels > 0) & (levels < 1)
    estimate, *limits = scale.forward(calibrated).T
    ratio = ((scale.forward(ends).T - estimate) / (np.array(limits) - estimate))[closed]
    # An end outside the range never misses. Two ends that are the same agree, even if infinite.
    ratio = np.where(np.isnan(ratio), _TOO_WIDE, ratio)
    # An infinite estimate gives no measure of distance, so there only an infinite end is wrong.
    ratio = np.where(np.isinf(estimate), np.isfinite(ends).T[closed], ratio)
    ratio[np.isclose(ends, calibrated[:, 1:], rtol=1e-9, atol=0).T[closed]] = 1.0
    z = np.abs(special.ndtri(levels[closed]))[:, None]
    misses, claimed = special.ndtr(-z * ratio).sum(axis=0), special.ndtr(-z).sum()
    poor = (misses > _TOO_OFTEN * claimed) | (ratio >= _TOO_WIDE).any(axis=0)
    poor &= ~np.isnan(ends).any(axis=1)
    if not poor.any():
        return []
    first = int(poor.argmax())
    shown = ["[{:.4g}, {:.4g}]".format(*pair[first]) for pair in (ends, calibrated[:, 1:])]
    return [
        f"The {interval!r} interval of {_some_labels(labels, poor)} is unreliable on these data: "
        f"for {labels[first]} it is {shown[0]}, where the calibrated one is {shown[1]}. "
        "Leave interval= out."
    ]
