"""Unroll a PyTensor graph of fixed small shapes into LLVM instructions on doubles."""

from __future__ import annotations

import ctypes
import struct
from functools import cache, reduce
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Alloc, MakeVector
from pytensor.tensor.elemwise import CAReduce, Elemwise
from scipy.special import cython_special


class Unsupported(Exception):
    """The graph holds an operation that has no scalar form here."""


class Slot:
    """A double in the program; booleans are 0 and 1. `by_row` if it changes from row to row."""

    __slots__ = ("by_row", "name")

    def __init__(self, name: str, by_row: bool = False) -> None:
        self.name, self.by_row = name, by_row


_ARITHMETIC = {"Add": "fadd", "Mul": "fmul", "Sub": "fsub", "TrueDiv": "fdiv", "AND": "fmul"}
_COMPARISONS = {"LT": "olt", "LE": "ole", "GT": "ogt", "GE": "oge", "EQ": "oeq", "NEQ": "une"}
_INTRINSICS = {"Exp": "exp", "Log": "log", "Sqrt": "sqrt", "Abs": "fabs", "Pow": "pow"}
_SCIPY = {
    "Expm1": "expm1",
    "Log1p": "log1p",
    "GammaLn": "gammaln",
    "Psi": "psi",
    "Erf": "erf",
    "Erfc": "erfc",
    "Erfcx": "erfcx",
    "GammaInc": "gammainc",
    "GammaIncC": "gammaincc",
    "BetaInc": "betainc",
}
# Operations that only move values about, and so work on arrays of slots as they are.
_MOVES = {"DimShuffle", "Subtensor", "Reshape", "Shape", "Shape_i", "SpecifyShape"}
_VIEWS = {"ZeroGrad", "DisconnectedGrad", "ScalarFromTensor", "TensorFromScalar"}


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


class Program:
    """Instructions in two lists: those run once, and those run for each row."""

    def __init__(self) -> None:
        self.once: list[str] = []
        self.each_row: list[str] = []
        self.declarations: set[str] = set()
        self._known: dict[str, Slot] = {}

    def emit(self, template: str, *args: Any) -> Slot:
        """Add an instruction, unless the same one has been added before."""
        text = template.format(*map(operand, args))
        if text not in self._known:
            by_row = any(isinstance(arg, Slot) and arg.by_row for arg in args)
            self._known[text] = slot = Slot(f"%v{len(self._known)}", by_row)
            (self.each_row if by_row else self.once).append(f"{slot.name} = {text}")
        return self._known[text]

    def evaluate(self, variable: Any, values: dict[Any, Any]) -> np.ndarray:
        """The variable as an array of slots, or of numbers if constant. `values` is extended."""
        pending = [variable]
        while pending:
            top = pending[-1]
            if top in values:
                pending.pop()
            elif isinstance(top, Constant):
                values[top] = top.data
            elif top.owner is None:
                raise Unsupported(str(top))
            elif missing := [i for i in top.owner.inputs if i not in values]:
                pending += missing
            else:
                results = self._apply(top.owner, [values[i] for i in top.owner.inputs])
                values.update(zip(top.owner.outputs, results, strict=True))
        return np.asarray(values[variable])

    def _apply(self, node: Any, inputs: list[Any]) -> list[Any]:
        op, kind = node.op, type(node.op).__name__
        if isinstance(op, OpFromGraph):
            inner = dict(zip(op.inner_inputs, inputs, strict=True))
            return [self.evaluate(output, inner) for output in op.inner_outputs]
        if isinstance(op, CheckAndRaise) or kind in _VIEWS:
            return inputs[:1]
        if isinstance(op, Elemwise):
            name = type(op.scalar_op).__name__
            if name == "Second":
                return [np.broadcast_arrays(*inputs)[1]]
        if kind in _MOVES or not any(np.asarray(value).dtype == object for value in inputs):
            storage: list[list[Any]] = [[None] for _ in node.outputs]
            with np.errstate(all="ignore"):
                op.perform(node, inputs, storage)
            return [cell[0] for cell in storage]
        if isinstance(op, Elemwise):
            scalar = np.frompyfunc(lambda *args: self._scalar(name, *args), len(inputs), 1)
            return [np.asarray(scalar(*inputs), dtype=object)]
        if isinstance(op, CAReduce):
            name = type(op.scalar_op).__name__
            pair = np.frompyfunc(lambda a, b: self._scalar(name, a, b), 2, 1)
            total = inputs[0]
            for axis in sorted(range(total.ndim) if op.axis is None else op.axis, reverse=True):
                total = pair.reduce(total, axis=axis)
            return [np.asarray(total, dtype=object)]
        if isinstance(op, Alloc):
            return [np.broadcast_to(inputs[0], [int(size) for size in inputs[1:]])]
        if isinstance(op, MakeVector):
            return [np.array([np.asarray(value).item() for value in inputs], dtype=object)]
        raise Unsupported(kind)

    def _scalar(self, name: str, *args: Any) -> Any:
        s, x = self._scalar, args[0]
        if name in _ARITHMETIC:
            return reduce(lambda a, b: self.emit(_ARITHMETIC[name] + " double {}, {}", a, b), args)
        if name in _COMPARISONS:
            test = self.emit(f"fcmp {_COMPARISONS[name]} double {{}}, {{}}", *args)
            return self.emit("uitofp i1 {} to double", test)
        listed = ", ".join(["double {}"] * len(args))
        if name in _INTRINSICS:
            function = f"@llvm.{_INTRINSICS[name]}.f64"
            self.declarations.add(f"declare double {function}({', '.join(['double'] * len(args))})")
            return self.emit(f"call double {function}({listed})", *args)
        if name in _SCIPY:
            function = f"inttoptr (i64 {_scipy_address(_SCIPY[name], len(args))} to ptr)"
            return self.emit(f"call double {function}({listed}, i32 0) #0", *args)
        match name:
            case "Switch":
                test = self.emit("fcmp une double {}, 0.0", x)
                return self.emit("select i1 {}, double {}, double {}", test, *args[1:])
            case "Cast" | "Identity":
                return x
            case "Neg":
                return self.emit("fneg double {}", x)
            case "Sqr":
                return s("Mul", x, x)
            case "Reciprocal":
                return s("TrueDiv", 1.0, x)
            case "Invert":
                return s("Sub", 1.0, x)
            case "IsNan":
                return s("NEQ", x, x)
            case "IsInf":
                return s("EQ", s("Abs", x), np.inf)
            case "Sign":
                return s("Sub", s("GT", x, 0.0), s("LT", x, 0.0))
            case "Maximum" | "OR":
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
                near, far = s("Log", s("Neg", s("Expm1", x))), s("Log1p", s("Neg", s("Exp", x)))
                return s("Switch", s("GT", x, -0.7), near, far)
        raise Unsupported(name)


def operand(value: Any) -> str:
    if isinstance(value, Slot):
        return value.name
    return "0x" + struct.pack(">d", float(value)).hex()
