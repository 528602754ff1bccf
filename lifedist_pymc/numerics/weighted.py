"""The distribution of one quantity, from draws or from weighted integration nodes."""

from __future__ import annotations

import numpy as np
from scipy import special
from scipy.ndimage import gaussian_filter1d

# Where a shortest interval may start, and how many of those places to each side smooth its width.
_SCORES, _WINDOW = np.array([-np.inf, *np.linspace(-4, 4, 801), np.inf]), 25
# An effective node is worth about this many random draws, as nodes are spread far more evenly.
_DRAWS_PER_NODE = 30


class Marginal:
    """An empirical distribution, whose cdf is linear between the sorted `values`.

    `levels` has the cdf at each value: evenly spaced from 0 to 1 for draws, and at the middle of
    its own weight for a node. `size` is the number of random draws that would be as precise.
    """

    def __init__(self, values: np.ndarray, weights: np.ndarray | None = None) -> None:
        values = np.ravel(values)
        if weights is None:
            self.values, self.levels = np.sort(values), np.linspace(0, 1, values.size)
            self.size = float(values.size)
        else:
            order = np.argsort(values)
            self.values, weights = values[order], weights[order]
            self.levels = (np.cumsum(weights) - 0.5 * weights) / weights.sum()
            self.size = _DRAWS_PER_NODE * weights.sum() ** 2 / (weights @ weights)

    def quantile(self, level: float | np.ndarray) -> np.ndarray:
        """The inverse of `cdf`."""
        value = np.interp(level, self.levels, self.values)
        if not np.isnan(value).any():
            return np.asarray(value)
        # Interpolating between an infinite value and another gives NaN.
        below = self.values[(np.searchsorted(self.levels, level) - 1).clip(0)]
        infinite = np.where(below == -np.inf, -np.inf, self.values[-1])
        return np.where(np.isnan(value), infinite, value)

    def cdf(self, value: float | np.ndarray) -> np.ndarray:
        """The probability of this value or less."""
        return np.asarray(np.interp(value, self.values, self.levels))

    def shortest(self, prob: float) -> tuple[float, float]:
        """The shortest interval with this probability: with one mode, that of highest density."""
        # Against the normal score of where it starts, the width is close to a parabola.
        starts = (1 - prob) * special.ndtr(_SCORES)
        with np.errstate(invalid="ignore"):
            widths = np.nan_to_num(self.quantile(starts + prob) - self.quantile(starts), nan=np.inf)
        best = int(widths.argmin())
        near = widths[max(best - _WINDOW, 0) : best + _WINDOW + 1]
        if len(near) > 2 * _WINDOW and np.isfinite(near).all() and np.ptp(near) > 0:
            # The widths are flat at their minimum, so a parabola places it better than noise does.
            a, b, _ = np.polyfit(np.arange(-_WINDOW, _WINDOW + 1), near / widths[best], 2)
            best += round(float(np.clip(-b / (2 * a), -_WINDOW, _WINDOW))) if a > 0 else 0
        return float(self.quantile(starts[best])), float(self.quantile(starts[best] + prob))

    def density(self) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the density there.

        With Q(z) the quantile at the normal score z, the density at Q(z) is phi(z) / Q'(z). Q' is
        smoothed by a normal kernel in z of width 1.5 size^(-1/5), which adapts to heavy tails and
        separate modes, and leaves a normal unbiased. The points stop 8 draws from each end, or at
        a tail probability of 1e-4.
        """
        limit = max(float(-special.ndtri(max(8 / self.size, 1e-4))), 1.0)
        scores = np.linspace(-limit, limit, 401)
        points, step = self.quantile(special.ndtr(scores)), scores[1] - scores[0]
        slope = gaussian_filter1d(np.gradient(points, step), 1.5 * self.size**-0.2 / step)
        with np.errstate(divide="ignore"):
            return points, np.exp(-0.5 * scores**2) / np.sqrt(2 * np.pi) / slope


def at_shares(values: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The positions of the `values` at which their cumulative weight reaches each share."""
    order = np.argsort(values)
    return order[np.searchsorted(np.cumsum(weights[order]), shares).clip(max=len(order) - 1)]


def systematic_sample(points: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """`count` points, at equal steps of the cumulative weight along the first coordinate."""
    return points[at_shares(points[:, 0], weights, (np.arange(count) + 0.5) / count)]


def moments(values: np.ndarray, weights: np.ndarray | None = None) -> tuple[float, ...]:
    """The mean, sd, skewness and kurtosis (3 for a normal) of draws, or under weights of sum 1.

    Deviations are scaled by the largest, so that their powers cannot overflow.
    """
    values = np.ravel(values)
    share = np.full(values.size, 1 / values.size) if weights is None else weights
    with np.errstate(all="ignore"):
        mean = share @ values
        size = np.abs(values - mean).max()
        z = (values - mean) / size
        square = share * z * z
        variance = square.sum()
        bessel = values.size / max(values.size - 1, 1) if weights is None else 1.0
        skewness, kurtosis = square @ z / variance**1.5, square @ (z * z) / variance**2
        return mean, size * np.sqrt(variance * bessel) if size else 0.0, skewness, kurtosis
