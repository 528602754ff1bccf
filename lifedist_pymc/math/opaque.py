"""Special functions as single PyTensor operations, whose gradients hold in the far tails."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from lifedist_pymc.math.elementary import (
    ZERO,
    Dual,
    Value,
    functions_for,
    is_numeric,
    tensor,
    value_of,
    varies,
)


def special_function(
    name: str,
    shape_count: int,
    numeric: Callable[..., np.ndarray],
    symbolic: Callable[..., Value],
    slope: Callable[..., Value],
    step: Callable[[Value], Value],
) -> Callable[..., Value]:
    """Make f(*shapes, x), where `slope(*shapes, x, f)` is its derivative in x.

    PyTensor's own derivatives in the shapes are NaN in the tails, so those are central
    differences with this `step`. They are good to about 1e-9.
    """

    def function(*args: Value) -> Value:
        *shapes, x = args
        if any(map(varies, shapes)):
            raise TypeError(f"The shape given to {name} cannot depend on the time.")
        if any(isinstance(arg, Dual) for arg in args):
            plain = [value_of(arg) for arg in args]
            value = function(*plain)
            return Dual(value, x.slope * slope(*plain, value) if varies(x) else ZERO)
        if is_numeric(*args):
            with np.errstate(all="ignore"):
                return numeric(*np.broadcast_arrays(*args))
        pt = functions_for(*args)
        full = pt.broadcast_arrays(*(pt.cast(arg, "float64") for arg in args))
        flat = operation()(*(pt.specify_shape(arg.ravel(), (None,)) for arg in full))
        return pt.specify_shape(flat.reshape(full[0].shape, ndim=full[0].ndim), full[0].type.shape)

    def rates(evaluate: Callable[..., Value], *inputs_and_value: Value) -> list[Value]:
        *inputs, _ = inputs_and_value

        def moved(i: int, by: Value) -> Value:
            return evaluate(*inputs[:i], inputs[i] + by, *inputs[i + 1 :])

        steps = [step(shape) for shape in inputs[:-1]]
        by_shape = [(moved(i, h) - moved(i, -h)) / (2 * h) for i, h in enumerate(steps)]
        return [*by_shape, slope(*inputs_and_value)]

    def pullback(inputs: list[Value], outputs: list[Value], cotangents: list[Value]) -> list[Value]:
        return [cotangents[0] * rate for rate in rates(operation(), *inputs, outputs[0])]

    @cache
    def operation() -> Any:
        from pytensor.compile import optdb
        from pytensor.compile.builders import OpFromGraph
        from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter

        op_type = type(name, (OpFromGraph,), {})

        # This runs only when a graph is compiled for JAX, so that nobody else has to import it.
        @node_rewriter([op_type])
        def teach_jax(fgraph: Any, node: Any) -> None:
            from lifedist_pymc.math import for_jax

            for_jax.register(op_type, numeric, partial(rates, numeric))

        optdb.register(f"lifedist_{name}", dfs_rewriter(teach_jax), "jax", position=0.5)
        inputs = [tensor().dvector() for _ in range(shape_count + 1)]
        return op_type(inputs, [symbolic(*inputs)], pullback=pullback, name=name)

    return function
