"""The regularised incomplete gamma function in log space, with a gradient in both arguments."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from scipy import special

from lifedist_pymc.math.elementary import (
    LOG_SQRT_2PI,
    Dual,
    Value,
    branch,
    exp,
    expm1,
    gammaln,
    is_numeric,
    log,
    log1p,
    tensor,
    where,
)
from lifedist_pymc.math.logspace import LOG_EPSILON, log_cumhazard_from_logcdf

_FRACTION_DEPTH = 24
_LOG_HUGE = 300.0


def log_gamma_kernel(shape: Value, log_z: Value) -> Value:
    """log(z^shape e^-z / Gamma(shape)), without the cancellation that a large shape brings."""

    def stirling(a: Value, log_z: Value) -> Value:
        d, inverse_square = log_z - log(a), 1.0 / (a * a)
        correction = (1 / 12 - (1 / 360 - inverse_square / 1260) * inverse_square) / a
        return 0.5 * log(a) - LOG_SQRT_2PI - correction - a * (expm1(d) - d)

    def direct(a: Value, log_z: Value) -> Value:
        return a * log_z - exp(log_z) - gammaln(a)

    return branch(shape > 100.0, stirling, direct, shape, log_z)


def gamma_log_cumhazard(shape: Value, log_z: Value) -> Value:
    """log H at z of a gamma distribution with rate 1: log(-log Q(shape, z))."""
    if isinstance(log_z, Dual):
        log_h = gamma_log_cumhazard(shape, log_z.value)
        return Dual(log_h, log_z.slope * _slope(shape, log_z.value, log_h))
    if is_numeric(shape, log_z):
        return _numeric(*np.broadcast_arrays(shape, log_z))
    pt = tensor()
    shape, log_z = pt.broadcast_arrays(pt.cast(shape, "float64"), pt.cast(log_z, "float64"))
    return _symbolic_op()(shape.ravel(), log_z.ravel()).reshape(shape.shape, ndim=shape.ndim)


def _slope(a: Value, log_z: Value, log_h: Value) -> Value:
    """d log H / d log z."""

    def far_upper(a: Value, log_z: Value, log_h: Value) -> Value:
        return exp(log_z - log_h) - (a - 1.0) * exp(-log_h)

    def nearer(a: Value, log_z: Value, log_h: Value) -> Value:
        exact = exp(log_gamma_kernel(a, log_z) + exp(log_h) - log_h)
        return where((log_z < LOG_EPSILON) & (log_h < LOG_EPSILON), a, exact)

    return branch(log_h > 16.0, far_upper, nearer, a, log_z, log_h)


def _from_library(a: Value, log_z: Value, library: Any) -> tuple[Value, Value]:
    """log H by the library's functions, and a mask of where those underflow or lose digits."""
    z = exp(where(log_z > _LOG_HUGE, _LOG_HUGE, log_z))
    p, q = library.gammainc(a, z), library.gammaincc(a, z)
    log_h = log(-where(p < 0.5, log1p(-p), log(q)))
    tiny = log_z < LOG_EPSILON
    log_h = where(tiny, log_cumhazard_from_logcdf(a * log_z - gammaln(a + 1.0)), log_h)
    # SciPy cuts its series short beyond 4.5 standard deviations of a large shape.
    far = (p < 1e-250) | ((q < 1e-250) & (z > 30.0)) | ((a > 1e4) & ((z - a) ** 2 > 19.0 * a))
    return log_h, far & (log_z >= LOG_EPSILON)


def _from_continued_fraction(a: Value, log_z: Value) -> Value:
    """log H far from the centre, by Legendre's fraction above it and its mirror image below."""
    z = exp(log_z)
    above = where(z > a, 1.0, 0.0)
    first, numerator = where(z > a, z - a + 1.0, a - z), where(z > a, a, z)
    fraction = first + _FRACTION_DEPTH * (1.0 + above)
    for k in range(_FRACTION_DEPTH, 0, -1):
        fraction = first + (k - 1) * (1.0 + above) + k * (numerator - k * above) / fraction
    log_tail = log_gamma_kernel(a, log_z) - log(fraction)
    log_h = where(z > a, log(-log_tail), log_cumhazard_from_logcdf(log_tail))
    return where(log_z > _LOG_HUGE, log_z, log_h)


def _numeric(a: np.ndarray, log_z: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        log_h, far = _from_library(a, log_z, special)
        if far.any():
            log_h[far] = _from_continued_fraction(a[far], log_z[far])
    return log_h


@cache
def _symbolic_op() -> Any:
    from pytensor.compile.builders import OpFromGraph

    pt = tensor()
    a, log_z = pt.dvector("shape"), pt.dvector("log_z")
    log_h, far = _from_library(a, log_z, pt)

    def pullback(inputs: list[Value], outputs: list[Value], cotangents: list[Value]) -> list[Value]:
        # PyTensor's own shape derivative is NaN in the tails. A central difference is good to 1e-9.
        (a, log_z), (weight,) = inputs, cotangents
        step = 1e-5 * pt.minimum(a, pt.sqrt(a))
        by_shape = (op(a + step, log_z) - op(a - step, log_z)) / (2 * step)
        return [weight * by_shape, weight * _slope(a, log_z, outputs[0])]

    value = where(far, _from_continued_fraction(a, log_z), log_h)
    op = OpFromGraph([a, log_z], [value], pullback=pullback, name="gamma_log_cumhazard")
    return op
