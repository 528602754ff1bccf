"""The distribution of how many of many units fail, when their chances are themselves uncertain."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft, sparse, special

# Units of like chance are pooled into this many classes, which changes the variance by under 1e-3.
_CLASSES = 64
# Counts are worked out exactly up to here. Beyond, a normal is right to a fraction of a unit.
_MOST_EXACT = 512
# A count is beyond its mean by this many sds, and this many units, with a chance below 1e-12.
_SDS, _UNITS = 8.0, 15


# At each weighted point, each class's units fail independently: chances (points, classes), the
# classes' counts, and the points' weights.
type Source = tuple[np.ndarray, np.ndarray, np.ndarray]


def classes_of(chances: np.ndarray) -> np.ndarray:
    """A class for each kind of unit, from its chance."""
    if len(chances) <= _CLASSES:
        return np.arange(len(chances))
    # On this scale, equal steps lose equal variance.
    angle = np.arcsin(np.sqrt(chances))
    place = (angle - angle.min()) / max(np.ptp(angle), 1e-300) * (_CLASSES - 1)
    return np.unique(place.round(), return_inverse=True)[1]


def pooled(
    chances: np.ndarray, counts: np.ndarray, classes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each class's chance and count, with the same expected number."""
    members = sparse.csr_array((counts, (np.arange(len(counts)), classes)))
    totals = members.sum(axis=0)
    return chances @ members / totals, totals


def count_quantiles(sources: Sequence[Source], levels: np.ndarray) -> np.ndarray:
    """At each level, the least number whose chance of not being passed reaches it."""
    cdfs, found = [_cdf(*source) for source in sources], []
    for level in levels:
        low, high = -1, int(sources[0][1].sum())
        while high - low > 1 and level < 1:
            middle = (low + high) // 2
            reached = sum(cdf(middle) for cdf in cdfs) >= level - 1e-12
            low, high = (low, middle) if reached else (middle, high)
        found.append(high)
    return np.array(found)


def _cdf(chances: np.ndarray, counts: np.ndarray, weights: np.ndarray) -> Callable[[int], float]:
    means, sds = chances @ counts, np.sqrt(chances * (1 - chances) @ counts).clip(1e-9)
    tops = np.minimum(means + _SDS * sds + _UNITS, counts.sum())
    exact = tops < _MOST_EXACT
    below = np.cumsum(_mixed_masses(chances[exact], counts, weights[exact], tops[exact]))

    def cdf(k: int) -> float:
        large = weights[~exact] @ special.ndtr((k + 0.5 - means[~exact]) / sds[~exact])
        return below[min(k, len(below) - 1)] + large

    return cdf


def _mixed_masses(
    chances: np.ndarray, counts: np.ndarray, weights: np.ndarray, tops: np.ndarray
) -> np.ndarray:
    """By inverting the generating function. Points are grouped by the length that they need."""
    lengths = 2 ** np.ceil(np.log2(tops + 1)).clip(1).astype(int)
    masses = np.zeros(lengths.max(initial=1))
    for length in np.unique(lengths):
        own = lengths == length
        turns = np.expm1(-2j * np.pi * np.arange(length // 2 + 1) / length)
        generating = np.ones((own.sum(), len(turns)), dtype=complex)
        for chance, count in zip(chances[own].T, counts, strict=True):
            generating *= (1 + chance[:, None] * turns) ** int(count)
        masses[:length] += fft.irfft(weights[own] @ generating, length)
    return masses
