"""Write a program by running a formula, which spares the import of PyTensor."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lifedist_pymc.backends.native.operations import apply
from lifedist_pymc.backends.native.program import Program, Unsupported

# Operations by the names that NumPy and PyTensor give their functions.
_OPERATIONS = {
    name.lower(): name
    for name in ("Exp", "Expm1", "Log", "Log1p", "Sqrt", "GammaLn", "Psi", "Erfc", "Erfcx")
    + ("Log1mexp", "Softplus", "Switch")
} | {
    "add": "Add",
    "subtract": "Sub",
    "multiply": "Mul",
    "divide": "TrueDiv",
    "power": "Pow",
    "negative": "Neg",
    "absolute": "Abs",
    "square": "Sqr",
    "less": "LT",
    "less_equal": "LE",
    "greater": "GT",
    "greater_equal": "GE",
    "bitwise_and": "AND",
    "bitwise_or": "OR",
    "invert": "Invert",
}


class Tracer:
    """Stands where `pytensor.tensor` would, as the source of functions."""

    def __init__(self, program: Program) -> None:
        self._program = program

    def __getattr__(self, name: str) -> Callable[..., Traced]:
        if name not in _OPERATIONS:
            raise Unsupported(name)
        return partial(self._record, _OPERATIONS[name])

    def _record(self, operation: str, *args: Any) -> Traced:
        slots = [arg.slot if isinstance(arg, Traced) else float(arg) for arg in args]
        return Traced(self, apply(self._program, operation, *slots))


class Traced(np.lib.mixins.NDArrayOperatorsMixin):
    """A number whose arithmetic is recorded."""

    def __init__(self, functions: Tracer, slot: Any) -> None:
        self.functions, self.slot = functions, slot

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        if not all(isinstance(x, Traced | float | int | np.generic | np.ndarray) for x in inputs):
            return NotImplemented
        if method != "__call__" or kwargs:
            raise Unsupported(ufunc.__name__)
        return getattr(self.functions, ufunc.__name__)(*inputs)

    def __bool__(self) -> bool:
        raise Unsupported("a branch in Python")

    def __array__(self, *args: Any, **kwargs: Any) -> np.ndarray:
        raise Unsupported("a function of whole arrays")
