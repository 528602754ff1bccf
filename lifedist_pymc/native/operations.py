"""Each elementwise operation as instructions, under the name that PyTensor gives it."""

from __future__ import annotations

import ctypes
from functools import cache, partial, reduce
from typing import Any

import numpy as np
from scipy.special import cython_special

from lifedist_pymc.native import vector_math
from lifedist_pymc.native.program import (
    LANES,
    MASK,
    NEEDED,
    VECTOR,
    Program,
    Slot,
    Unsupported,
    is_wide,
)

_ARITHMETIC = {"Add": "fadd", "Mul": "fmul", "Sub": "fsub", "TrueDiv": "fdiv"}
_COMPARISONS = {"LT": "olt", "LE": "ole", "GT": "ogt", "GE": "oge", "EQ": "oeq", "NEQ": "une"}
_INTRINSICS = {"Exp": "exp", "Log": "log", "Sqrt": "sqrt", "Abs": "fabs", "Pow": "pow"}
_VECTORISED = {"Exp", "Log", "Expm1", "Log1p"}
_SCIPY = {"Expm1", "Log1p", "GammaLn", "Psi", "Erf", "Erfc", "Erfcx"}
_SCIPY |= {"GammaInc", "GammaIncC", "BetaInc"}


def apply(program: Program, name: str, *args: Any) -> Any:
    """Arguments are slots or numbers."""
    if name in _ARITHMETIC:
        instruction = _ARITHMETIC[name] + " {D} {}, {}"
        return reduce(lambda a, b: program.emit(instruction, a, b), args)
    if name in _COMPARISONS:
        test = program.emit(f"fcmp {_COMPARISONS[name]} {{D}} {{}}, {{}}", *args)
        return _boolean(program, program.select(test, 1.0, 0.0))
    if name == "Log" and isinstance(args[0], Slot) and args[0].log:
        return args[0].log
    if name in _VECTORISED and is_wide(*args):
        program.declarations |= _vectorised(name.lower())
        return _masked_call(program, name.lower(), args)
    if name in _INTRINSICS:
        return program.intrinsic(_INTRINSICS[name], *args)
    if name in _SCIPY:
        return _from_scipy(program, name.lower(), args)
    return _composed(program, name, args)


def _composed(program: Program, name: str, args: tuple[Any, ...]) -> Any:
    s, x = partial(apply, program), args[0]
    match name:
        case "Switch":
            if not isinstance(x, Slot):
                return args[1] if x else args[2]
            return program.select(program.test(x, is_wide(*args)), *args[1:])
        case "Cast" | "Identity":
            return x
        case "Neg":
            return program.emit("fneg {D} {}", x)
        case "Sqr":
            return s("Mul", x, x)
        case "Reciprocal":
            return s("TrueDiv", 1.0, x)
        case "Invert":
            return s("EQ", x, 0.0)
        case "AND":
            return _boolean(program, reduce(lambda a, b: s("Switch", a, b, 0.0), args))
        case "OR":
            return _boolean(program, reduce(lambda a, b: s("Switch", a, 1.0, b), args))
        case "IsNan":
            return s("NEQ", x, x)
        case "IsInf":
            return s("EQ", s("Abs", x), np.inf)
        case "Sign":
            return s("Sub", s("GT", x, 0.0), s("LT", x, 0.0))
        case "Maximum":
            return reduce(lambda a, b: s("Switch", s("GT", a, b), a, b), args)
        case "Minimum":
            return reduce(lambda a, b: s("Switch", s("LT", a, b), a, b), args)
        case "Sigmoid":
            return s("Reciprocal", s("Add", 1.0, s("Exp", s("Neg", x))))
        case "Tanh":
            return s("Sub", s("Mul", 2.0, s("Sigmoid", s("Mul", 2.0, x))), 1.0)
        case "Softplus":
            return s("Add", s("Maximum", x, 0.0), s("Log1p", s("Exp", s("Neg", s("Abs", x)))))
        case "Log1mexp":
            is_near = s("GT", x, -0.7)
            near, far = s("Log", s("Neg", s("Expm1", x))), s("Log1p", s("Neg", s("Exp", x)))
            return s("Switch", is_near, near, far)
    raise Unsupported(name)


def _boolean(program: Program, value: Any) -> Any:
    # A test can spare only the work that is written after it.
    if is_wide(value):
        program.test(value, wide=True)
    return value


def _masked_call(program: Program, name: str, args: tuple[Any, ...]) -> Slot:
    listed = ", {D} {}" * len(args)
    return program.emit(f"call {{D}} @masked_{name}({{B}} {NEEDED}{listed})", *args)


@cache
def _vectorised(name: str) -> frozenset[str]:
    """The definition of a function of `vector_math`, and the declarations that it needs."""
    inner = Program()
    result = getattr(vector_math, name)(inner, Slot("%x", wide=True))
    body = "\n".join(inner.lines)
    definition = f"""
define internal {VECTOR} @whole_{name}({VECTOR} %x) noinline {{
{body}
ret {VECTOR} {result.name}
}}
define internal {VECTOR} @masked_{name}({MASK} %mask, {VECTOR} %x) alwaysinline {{
%bits = bitcast {MASK} %mask to i{LANES}
%any = icmp ne i{LANES} %bits, 0
br i1 %any, label %work, label %skip
work:
%result = call {VECTOR} @whole_{name}({VECTOR} %x)
ret {VECTOR} %result
skip:
ret {VECTOR} %x
}}"""
    return frozenset({definition, *inner.declarations})


def _from_scipy(program: Program, name: str, args: tuple[Any, ...]) -> Slot:
    call = f"call double inttoptr (i64 {_scipy_address(name, len(args))} to ptr)"
    call += f"({'double {}, ' * len(args)}i32 0) #0"
    if not is_wide(*args):
        return program.emit(call, *args)
    numbers = range(len(args))
    inputs = "".join(f", {VECTOR} %x{i}" for i in numbers)
    lanes = "\n".join(f"%a{i} = extractelement {VECTOR} %x{i}, i64 %lane" for i in numbers)
    program.declarations.add(f"""
define internal {VECTOR} @masked_{name}({MASK} %mask{inputs}) noinline #0 {{
entry:
%bits = bitcast {MASK} %mask to i{LANES}
%flags = zext i{LANES} %bits to i64
br label %loop
loop:
%lane = phi i64 [0, %entry], [%next, %step]
%so_far = phi {VECTOR} [%x0, %entry], [%result, %step]
%shifted = lshr i64 %flags, %lane
%wanted = trunc i64 %shifted to i1
br i1 %wanted, label %work, label %step
work:
{lanes}
%value = {call.format(*(f"%a{i}" for i in numbers))}
%filled = insertelement {VECTOR} %so_far, double %value, i64 %lane
br label %step
step:
%result = phi {VECTOR} [%so_far, %loop], [%filled, %work]
%next = add i64 %lane, 1
%more = icmp ult i64 %next, {LANES}
br i1 %more, label %loop, label %done
done:
ret {VECTOR} %result
}}""")
    return _masked_call(program, name, args)


@cache
def _scipy_address(name: str, arity: int) -> int:
    """The address of the all-double variant of one of SciPy's C-level special functions."""
    signature = f"double ({'double, ' * arity}int __pyx_skip_dispatch)".encode()
    is_valid = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_char_p)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    for key, capsule in cython_special.__pyx_capi__.items():
        named = (
            key == name or key.startswith("__pyx_fuse_") and key[11:].lstrip("0123456789_") == name
        )
        if named and is_valid(("PyCapsule_IsValid", ctypes.pythonapi))(capsule, signature):
            return pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    raise Unsupported(name)
