"""What is left of a function once its leading terms are taken away, without cancellation."""

from __future__ import annotations

import math
from collections.abc import Sequence

from lifedist_pymc.math.elementary import LOG_SQRT_2PI, Value, branch, expm1, gammaln, log

_EXP_SERIES = [1 / math.factorial(k) for k in range(2, 9)]
_STIRLING_SERIES = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188]


def polynomial(coefficients: Sequence[float], x: Value) -> Value:
    """The polynomial with these coefficients, constant first."""
    total: Value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = coefficient + x * total
    return total


def exp_remainder(x: Value) -> Value:
    """(e^x - 1 - x) / x^2."""
    return branch(
        (x < 0.02) & (x > -0.02),
        lambda x: polynomial(_EXP_SERIES, x),
        lambda x: (expm1(x) / x - 1.0) / x,
        x,
    )


def stirling_remainder(inverse: Value) -> Value:
    """log Gamma(a) less Stirling's formula, at a = 1 / inverse. It is smooth through 0."""

    def direct(r: Value) -> Value:
        return gammaln(1.0 / r) + (1.0 / r - 0.5) * log(r) + 1.0 / r - LOG_SQRT_2PI

    return branch(
        inverse < 0.06, lambda r: r * polynomial(_STIRLING_SERIES, r * r), direct, inverse
    )
