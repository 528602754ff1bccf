"""The special functions under JAX, which would otherwise differentiate their branches into NaN."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from pytensor.link.jax.dispatch import jax_funcify


def register(op_type: type, value: Callable[..., Any], rates: Callable[..., Any]) -> None:
    """Let JAX call back for the value, and for `rates(*inputs, value)`, its derivatives."""

    def call(function: Callable[..., Any], shape: tuple[int, ...], *args: Any) -> Any:
        def in_numpy(*arrays: Any) -> np.ndarray:
            with np.errstate(all="ignore"):
                return np.asarray(function(*map(np.array, arrays)))

        result = jax.ShapeDtypeStruct(shape, args[0].dtype)
        return jax.pure_callback(in_numpy, result, *args, vmap_method="sequential")

    @jax.custom_jvp
    def function(*args: Any) -> Any:
        return call(value, args[0].shape, *args)

    @function.defjvp
    def with_slope(args: Any, moves: Any) -> tuple[Any, Any]:
        result = function(*args)
        slopes = call(rates, (len(args), *result.shape), *args, result)
        return result, sum(slope * move for slope, move in zip(slopes, moves, strict=True))

    jax_funcify.register(op_type)(lambda op, **_: function)
