"""The number of failures among many units whose chances of failing are themselves uncertain.

At each weighted point of a posterior it is a sum of independent binomials, one for each class of
unit. Its distribution is the mixture of those over the points.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft, sparse, special

# Units of like chance are pooled into this many classes, which changes the variance by under 1e-3.
_CLASSES = 64
# Counts are worked out exactly up to here. Beyond, a normal is right to a fraction of a unit.
_MOST_EXACT = 512
# A count is beyond its mean by this many sds, and this many units, with a chance below 1e-12.
_SDS, _UNITS = 8.0, 15


# One mixture: the chances (points, classes), each class's number of units, and the points' weights.
type Source = tuple[np.ndarray, np.ndarray, np.ndarray]


def classes_of(chances: np.ndarray) -> np.ndarray:
    """Group kinds of unit by their chance into at most `_CLASSES` classes, numbered from 0."""
    if len(chances) <= _CLASSES:
        return np.arange(len(chances))
    # On the arcsine scale, classes of equal width lose equal variance.
    angle = np.arcsin(np.sqrt(chances))
    place = (angle - angle.min()) / max(np.ptp(angle), 1e-300) * (_CLASSES - 1)
    return np.unique(place.round(), return_inverse=True)[1]


def pooled(
    chances: np.ndarray, counts: np.ndarray, classes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each class's mean chance at each point, and its units. The expected failures are kept.

    Weighted `counts` need not be whole, and a class's total is then rounded up.
    """
    members = sparse.csr_array((counts, (np.arange(len(counts)), classes)))
    totals = np.ceil(members.sum(axis=0).round(9)).clip(1)
    return chances @ members / totals, totals


def count_quantiles(sources: Sequence[Source], levels: np.ndarray) -> np.ndarray:
    """For each level, the least k for which P(failures <= k) reaches it.

    The sources describe the same units, and their weights together sum to 1.
    """
    cdfs, units = (
        [_cdf(*source) for source in sources],
        int(max(source[1].sum() for source in sources)),
    )

    def cdf(k: int) -> float:
        return sum(part(k) for part in cdfs)

    # The margin is for rounding, which must not carry a quantile past a level that is just met.
    found = [bisect_left(range(units), level - 1e-12, key=cdf) for level in levels]
    return np.where(levels < 1, found, units).astype(float)


def _cdf(chances: np.ndarray, counts: np.ndarray, weights: np.ndarray) -> Callable[[int], float]:
    """The function P(failures <= k), summed over the weighted points.

    It is exact at points with few failures, and at the rest normal with a continuity correction.
    """
    means, sds = chances @ counts, np.sqrt(chances * (1 - chances) @ counts).clip(1e-9)
    tops = np.minimum(means + _SDS * sds + _UNITS, counts.sum())
    exact = tops < _MOST_EXACT
    below = np.cumsum(_probabilities(chances[exact], counts, weights[exact], tops[exact]))

    def cdf(k: int) -> float:
        large = weights[~exact] @ special.ndtr((k + 0.5 - means[~exact]) / sds[~exact])
        return below[min(k, len(below) - 1)] + large

    return cdf


def _probabilities(
    chances: np.ndarray, counts: np.ndarray, weights: np.ndarray, tops: np.ndarray
) -> np.ndarray:
    """P(failures = k) from k = 0, summed over weighted points, each with at most `tops` failures.

    The generating function, the product of (1 + chance (s - 1))^count, is inverted by FFT. Points
    are grouped by the length of transform that they need.
    """
    lengths = 2 ** np.ceil(np.log2(tops + 1)).clip(1).astype(int)
    masses = np.zeros(lengths.max(initial=1))
    for length in np.unique(lengths):
        own = lengths == length
        s_minus_1 = np.expm1(-2j * np.pi * np.arange(length // 2 + 1) / length)
        generating = np.ones((own.sum(), len(s_minus_1)), dtype=complex)
        for chance, count in zip(chances[own].T, counts, strict=True):
            generating *= (1 + chance[:, None] * s_minus_1) ** int(count)
        masses[:length] += fft.irfft(weights[own] @ generating, length)
    return masses
