"""A family as a `pm.CustomDist`."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.dist_math import check_icdf_value, check_parameters
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.compile import optdb
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.tensor.random.op import RandomVariable

from lifedist_pymc import math as m
from lifedist_pymc.families import support
from lifedist_pymc.families.frozen import Frozen, Size, level_between
from lifedist_pymc.families.interface import FamilyInterface
from lifedist_pymc.math.elementary import Value
from lifedist_pymc.patches.pymc import register
from lifedist_pymc.process import own_warning_filters


def model_variable(family: FamilyInterface, name: str, values: list[Value], **kwargs: Any) -> Value:
    """Add a variable with this family to the model in context."""
    if not isinstance(name, str):
        raise TypeError(
            f"The first argument names the variable, as in {family.name}('x', ...). "
            "Outside a model, use .dist(...) or .freeze(...)."
        )
    return _Named(name, family, values, **kwargs)


class _Named(pm.Distribution):
    """Adds the variable to the model only once its Op is complete."""

    @classmethod
    def dist(cls, family: FamilyInterface, values: list[Value], **kwargs: Any) -> Value:
        return unnamed_variable(family, values, **kwargs)


def unnamed_variable(family: FamilyInterface, values: list[Value], **kwargs: Any) -> Value:
    """The family's `pm.CustomDist`, with its exact survival, quantiles and default transform."""
    rv = pm.CustomDist.dist(
        *as_tensors(family, values),
        logp=partial(_logp, family),
        logcdf=partial(_logcdf, family),
        random=partial(_random, family),
        support_point=partial(_support_point, family),
        class_name=class_name_of(family),
        **kwargs,
    )
    op_type: Any = type(rv.owner.op)
    transform = transforms.log if family.upper == np.inf else transforms.Interval(0.0, family.upper)
    register(op_type, partial(_logsf, family), partial(_quantile, family), transform)
    op_type.family = family
    # A class pickled by value would reach a worker process without these registrations.
    op_type.__reduce__ = lambda op: (_blank_op, (family,), op.__dict__)
    return rv


def class_name_of(family: FamilyInterface) -> str:
    """What PyMC prints for the family, such as "GompertzExtension". Knots and cuts are left out."""
    return "".join(filter(str.isalnum, re.sub(r"(\w+=)?\[.*?\]", "", family.name).title()))


def portable_variable(
    name: str,
    params: list[Value],
    definition: dict[str, Any],
    attributes: dict[str, Any] | None = None,
    **kwargs: Any,
) -> Value:
    """Add a `pm.CustomDist` that still has its density after it is pickled to another process.

    `definition` has its functions and class name, and `attributes` are set on its Op's class.
    """
    variable = pm.CustomDist(name, *params, **definition, **kwargs)
    _make_portable(type(variable.owner.op), len(params), definition, attributes or {})
    return variable


def _make_portable(
    op_type: Any, count: int, definition: dict[str, Any], attributes: dict[str, Any]
) -> None:
    for key, value in attributes.items():
        setattr(op_type, key, value)
    # A class pickled by value would arrive without what PyMC has registered for it.
    op_type.__reduce__ = lambda op: (_blank_custom_op, (count, definition, attributes), op.__dict__)


def _blank_custom_op(count: int, definition: dict[str, Any], attributes: dict[str, Any]) -> Op:
    """An empty Op of a new class with this definition and so many parameters, for unpickling."""
    op_type = type(pm.CustomDist.dist(*[0.0] * count, **definition).owner.op)
    _make_portable(op_type, count, definition, attributes)
    return object.__new__(op_type)


def as_tensors(family: FamilyInterface, values: list[Value]) -> list[Value]:
    # PyTensor would store 2.5 as float32, and take its logarithm in single precision.
    return [pt.cast(pt.as_tensor_variable(value), "float64") for value in values]


def checked(family: FamilyInterface, result: Value, params: Sequence[Value]) -> Value:
    """Make `result` conditional on every parameter being in its range."""
    specs = family.ranges
    return check_parameters(
        result,
        *(spec.contains(value) for spec, value in zip(specs.values(), params, strict=True)),
        msg=", ".join(f"{name} in {spec.describe()}" for name, spec in specs.items()),
    )


def _blank_op(family: FamilyInterface) -> Op:
    """An empty Op of the class that this family registers, for unpickling."""
    op = unnamed_variable(family, [1.0] * len(family.parameters)).owner.op
    return object.__new__(type(op))


def _time(x: Value) -> Value:
    """The time in double precision. A constant stays one, so that its guards can be left out."""
    x = pt.as_tensor_variable(x)
    return (
        pt.constant(x.data, dtype="float64") if isinstance(x, Constant) else pt.cast(x, "float64")
    )


def _logp(family: FamilyInterface, x: Value, *params: Value) -> Value:
    return checked(family, support.logpdf(family, _time(x), list(params)), params)


def _logcdf(family: FamilyInterface, x: Value, *params: Value) -> Value:
    log_cumhaz = support.log_cumhazard(family, _time(x), list(params))
    return checked(family, m.logcdf_from_log_cumhazard(log_cumhaz), params)


def _logsf(family: FamilyInterface, x: Value, *params: Value) -> Value:
    return checked(family, -m.exp(support.log_cumhazard(family, _time(x), list(params))), params)


def _random(
    family: FamilyInterface, *params: np.ndarray, rng: np.random.Generator, size: Size
) -> np.ndarray:
    return np.asarray(_frozen_at_draws(family, params).rvs(size, rng))


def _quantile(family: FamilyInterface, q: Value, *params: Value) -> Value:
    time = _TimeAt(family)(pt.log(-pt.log1p(-_time(q))), *params)
    return check_icdf_value(time, q)


def _support_point(family: FamilyInterface, rv: Value, size: Value, *params: Value) -> Value:
    """The median lifetime of the units that do fail."""
    with np.errstate(all="ignore"):
        failing = -m.expm1(-m.exp(family.log_cumhazard_at_end(*params)))
    median = _quantile(family, 0.5 * failing, *params)
    return median if rv_size_is_none(size) else pt.full(size, median)


class _TimeAt(Op):
    """The time at which log H is reached, by the family's NumPy inverse."""

    __props__ = ("family",)

    def __init__(self, family: FamilyInterface) -> None:
        self.family = family

    def make_node(self, *inputs: Value) -> Apply:
        inputs = pt.broadcast_arrays(*inputs)
        return Apply(self, list(inputs), [inputs[0].type()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        with np.errstate(all="ignore"):
            outputs[0][0] = np.asarray(_frozen_at_draws(self.family, inputs[1:]).time_at(inputs[0]))

    def infer_shape(self, *args: Any) -> list[Any]:
        return [args[-1][0]]


@numba_funcify.register(_TimeAt)
def _call_back_into_python(op: _TimeAt, node: Apply, **kwargs: Any) -> Callable[..., np.ndarray]:
    # One vectorised call a draw costs little, so numba's warning about it would only be noise.
    with own_warning_filters():
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return numba_funcify.dispatch(Op)(op, node)


@node_rewriter([RandomVariable])
def _draw_by_inversion(fgraph: FunctionGraph, node: Apply) -> list[Value] | None:
    """Compile a draw as the time at which H reaches a standard exponential, as `rvs` does."""
    if not isinstance(family := getattr(node.op, "family", None), FamilyInterface):
        return None
    rng, size, *params = node.inputs
    size = pt.broadcast_shape(*params) if rv_size_is_none(size) else size
    count = len(family.parameters)
    columns = dict(zip(getattr(node.op, "columns", ()), params[count:], strict=True))
    params = params[:count]
    next_rng, level = pt.random.exponential(size=size, rng=rng, return_next_rng=True)
    # The units of `observe` are known to have survived to their entry, and failed by their limit.
    start, end = (
        support.log_cumhazard(family, _time(columns[name]), params) if name in columns else None
        for name in ("entry", "right_truncation")
    )
    if end is not None:
        end = pt.switch(pt.isinf(columns["right_truncation"]), np.inf, end)
    log_cumhaz = level_between(level, start, end)
    time = _TimeAt(family)(log_cumhaz, *params)
    return [next_rng, pt.specify_shape(time, node.outputs[1].type.shape)]


optdb.register(
    "lifedist_draw_by_inversion", dfs_rewriter(_draw_by_inversion), "numba", position=0.5
)


def _frozen_at_draws(family: FamilyInterface, params: Sequence[Value]) -> Frozen:
    """The distribution at sampled values, which may have rounded to an end of their range."""
    values = [spec.nudged(v) for spec, v in zip(family.ranges.values(), params, strict=True)]
    for name, value in zip(family.parameters, values, strict=True):
        family.require_in_range(name, value)
    return Frozen(family, values)
