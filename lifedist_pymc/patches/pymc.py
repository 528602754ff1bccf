"""What PyMC knows of a distribution, and lets others add, only under private names."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from types import MethodType

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.op import Op

from lifedist_pymc.math.elementary import Value
from lifedist_pymc.patches import private_names

# Beyond the logarithm of every float, so that a transform maps these to the ends of its range.
_EXTREMES = np.array([-800.0, 800.0])

_needed_to = partial(private_names, "pymc", tested="6.5.*")


def distribution_name(dist: Value) -> str | None:
    """Such as "Gamma". None if the variable is not a distribution's."""
    with _needed_to("read a PyMC prior"):
        # If the name had gone, every variable would seem not to be a distribution's.
        _ = pm.SymbolicRandomVariable._print_name
    names = getattr(dist.owner.op, "_print_name", None) if dist.owner else None
    return names[0] if names else None


def has_random_inputs(dist: Value) -> bool:
    """Whether any argument of the distribution depends on a random variable."""
    with _needed_to("read a PyMC prior"):
        from pymc.pytensorf import rvs_in_graph
    return bool(rvs_in_graph(list(dist.owner.inputs)))


def support_of(dist: Value) -> tuple[float, float]:
    """The ends of a distribution's support, read from its default transform."""
    with _needed_to("read a PyMC prior"):
        from pymc.distributions.transforms import _default_transform
    transform = _default_transform(dist.owner.op, dist)
    if transform is None:
        return -np.inf, np.inf
    with np.errstate(all="ignore"):
        ends = transform.backward(_EXTREMES, *dist.owner.inputs).eval(mode="FAST_COMPILE")
    return float(ends.min()), float(ends.max())


def register(
    op_type: type, logsf: Callable[..., Value], quantile: Callable[..., Value], transform: object
) -> None:
    """Give a `pm.CustomDist` what it has no argument for."""
    with _needed_to("use a family as a PyMC distribution"):
        from pymc.distributions.transforms import _default_transform
        from pymc.logprob.abstract import _icdf, _logccdf
    _logccdf.register(op_type)(lambda op, x, rng, size, *params, **_: logsf(x, *params))
    _icdf.register(op_type)(lambda op, q, rng, size, *params, **_: quantile(q, *params))
    _default_transform.register(op_type)(lambda op, rv: transform)


def accept_as_a_block(step: pm.Metropolis) -> None:
    """Make a Metropolis step accept or reject its whole proposal.

    PyMC would accept it one coordinate at a time, which loses its correlations.
    """
    with _needed_to("run Metropolis steps"):
        # Deleting it first fails if the name has gone.
        del step.elemwise_update
    step.elemwise_update = False


def start_at(variable: Value, value: float | np.ndarray) -> None:
    """Start a PyMC variable at a chosen value without giving it an `initval`.

    PyMC cannot copy a model that has an `initval`, which rules out `pm.compute_log_likelihood`,
    `pm.do` and `pm.observe`. A support point has the same effect on every sampler.
    """
    variable.owner.op = _started(variable.owner.op, value)


def _started(shared: Op, value: float | np.ndarray) -> Op:
    """A copy of an Op, which every variable of its distribution shares, with a start of its own."""
    _register_started()
    attributes = {"start": value, "__reduce__": lambda op: (_started, (shared, value), vars(op))}
    own: Op = object.__new__(type(type(shared).__name__, (_Started, type(shared)), attributes))
    vars(own).update(vars(shared))
    return own


class _Started:
    start: float | np.ndarray


def _register_started() -> None:
    with _needed_to("set the starting point of a PyMC model"):
        from pymc.distributions.distribution import _support_point
    _support_point.register(_Started, lambda op, rv, *_: pt.full(rv.shape, np.float64(op.start)))


def print_without_data(model: pm.Model) -> None:
    """Leave out of a printed model the unnamed `pm.Data` that end a variable's arguments."""
    model.str_repr = MethodType(_without_data, model)
    model._repr_latex_ = MethodType(partial(_without_data, formatting="latex"), model)


def _without_data(model: pm.Model, formatting: str = "plain", include_params: bool = True) -> str:
    text = pm.printing.str_for_model(model, formatting, include_params)
    return re.sub(r"(, <shared>|,~\\text\{<shared>\}){2,}\)", ")", text)
