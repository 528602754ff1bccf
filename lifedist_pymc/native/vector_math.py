"""exp and log on a whole vector, to a few units in the last place.

The C library takes one number at a time, and vector versions of it exist only on some systems.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from lifedist_pymc.native.program import Program, Slot

# log 2 in two parts. The first is short enough for its product with an exponent to be exact.
_LN2_HIGH, _LN2_LOW = 0.693145751953125, 1.4286068203094173e-06
# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_EXP_SERIES = [1 / math.factorial(k) for k in range(2, 14)]
_ATANH_SERIES = [2 / k for k in range(3, 22, 2)]


def _fma(p: Program, a: Any, b: Any, c: Any) -> Slot:
    return p.intrinsic("fmuladd", a, b, c)


def _polynomial(p: Program, coefficients: Sequence[Any], x: Slot) -> Slot:
    """By Estrin's scheme, whose steps do not wait for each other as Horner's do."""
    if len(coefficients) == 1:
        return coefficients[0]
    pairs = [_fma(p, b, x, a) for a, b in zip(coefficients[::2], coefficients[1::2], strict=False)]
    return _polynomial(p, [*pairs, *coefficients[2 * len(pairs) :]], p.emit("fmul {D} {0}, {0}", x))


def _if(p: Program, x: Slot, comparison: str, bound: float, then: Any, otherwise: Any) -> Slot:
    test = p.emit(f"fcmp {comparison} {{D}} {{}}, {{}}", x, bound)
    return p.select(test, then, otherwise)


def _on_bits(p: Program, instruction: str, bits: Slot, number: int) -> Slot:
    return p.emit(f"{instruction} {{I}} {{}}, splat (i64 {number})", bits)


def _exp_and_reduced(p: Program, x: Slot) -> tuple[Slot, Slot]:
    """e^x, and e^r - 1 for the r in x = k log 2 + r."""
    # Processors take a slow path to underflow, so what would be 0 is not computed.
    inside = _if(p, x, "olt", -745.2, 0.0, _if(p, x, "ogt", 710.0, 710.0, x))
    rounded = _fma(p, inside, 1 / math.log(2), _ROUNDER)
    k = p.emit("fsub {D} {}, {}", rounded, _ROUNDER)
    r = _fma(p, k, -_LN2_LOW, _fma(p, k, -_LN2_HIGH, inside))
    reduced = _fma(p, p.emit("fmul {D} {0}, {0}", r), _polynomial(p, _EXP_SERIES, r), r)
    # 2^k comes as two factors, since it may lie beyond the floats when the result does not.
    both = _on_bits(p, "add", p.emit("bitcast {D} {} to {I}", rounded), 2 * 1023)
    half = _on_bits(p, "lshr", both, 1)
    first, second = (
        p.emit("bitcast {I} {} to {D}", _on_bits(p, "shl", exponent, 52))
        for exponent in (half, p.emit("sub {I} {}, {}", both, half))
    )
    value = p.emit("fmul {D} {}, {}", _fma(p, first, reduced, first), second)
    return _if(p, x, "olt", -745.2, 0.0, value), reduced


def exp(p: Program, x: Slot) -> Slot:
    return _exp_and_reduced(p, x)[0]


def expm1(p: Program, x: Slot) -> Slot:
    value, reduced = _exp_and_reduced(p, x)
    less_one = p.emit("fsub {D} {}, {}", value, 1.0)
    return _if(p, p.intrinsic("fabs", x), "olt", 0.3465, reduced, less_one)


def log(p: Program, x: Slot, correction: Any = -0.0) -> Slot:
    """With x = 2^k (1 + f) and s = f / (2 + f), log x = k log 2 + 2 atanh s."""
    normal = p.emit("fmul {D} {}, {}", x, _if(p, x, "olt", 1e-300, 2.0**200, 1.0))
    bits = p.emit("bitcast {D} {} to {I}", normal)
    exponent = _on_bits(p, "ashr", _on_bits(p, "sub", bits, _ROOT_HALF_BITS), 52)
    fraction = p.emit("sub {I} {}, {}", bits, _on_bits(p, "shl", exponent, 52))
    f = p.emit("fsub {D} {}, {}", p.emit("bitcast {I} {} to {D}", fraction), 1.0)
    k = p.emit("sitofp {I} {} to {D}", exponent)
    k = p.emit("fsub {D} {}, {}", k, _if(p, x, "olt", 1e-300, 200.0, 0.0))
    s = p.emit("fdiv {D} {}, {}", f, p.emit("fadd {D} {}, {}", f, 2.0))
    square = p.emit("fmul {D} {0}, {0}", s)
    # 2 s = f - s f, and so the leading term f carries no rounding error.
    rest = _fma(p, square, _polynomial(p, _ATANH_SERIES, square), p.emit("fneg {D} {}", f))
    small = _fma(p, s, rest, _fma(p, k, _LN2_LOW, correction))
    value = _fma(p, k, _LN2_HIGH, p.emit("fadd {D} {}, {}", f, small))
    outside = _if(p, x, "oeq", 0.0, -math.inf, math.nan)
    return _if(p, x, "ogt", 0.0, _if(p, x, "oeq", math.inf, x, value), outside)


def log1p(p: Program, x: Slot) -> Slot:
    total = p.emit("fadd {D} {}, {}", x, 1.0)
    lost = p.emit("fsub {D} {}, {}", x, p.emit("fsub {D} {}, {}", total, 1.0))
    return log(p, total, p.emit("fdiv {D} {}, {}", lost, total))
