"""A log density and its exact gradient, compiled into the form that nutpie calls."""

from __future__ import annotations

import ctypes
from collections import OrderedDict
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from lifedist_pymc.backends.native.guard import Guard
from lifedist_pymc.backends.pymc.graph import Graph
from lifedist_pymc.math.elementary import Value
from lifedist_pymc.numerics.transport import Affine, Transport
from lifedist_pymc.process import filters_lock
from lifedist_pymc.progress import working

type Change = Transport | Affine

_LOGP = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
# Compiled structures that are kept for refits. The limit bounds their memory.
_KEPT = 128
_compiled: OrderedDict[tuple[Hashable, type], Any] = OrderedDict()
_by_pymc: WeakKeyDictionary[Guard, dict[tuple[Hashable, type], Any]] = WeakKeyDictionary()
# The compiled density is compared with NumPy at this many points, with differences of this step,
# and its slope only within this depth of the best of them.
_TRIALS, _STEP, _DEEPEST = 4, 1e-4, 30.0
# Each route maps z to the parameters itself, which costs a few digits on a thin ridge.
_SAME_DENSITY = 1e-4
# A wrong gradient only slows a sampler or a search, so a difference this good will do.
_SAME_SLOPE = 0.01


def compiled_density(graph: Graph, change: Change) -> Any:
    """The compiled model in z, with this target's numbers."""
    guard = graph.target.likelihood.guard
    if guard.allows:
        with guard.compiling():
            model = _native_model(graph, change)
            if model is not None and _agrees_with_numpy(model, graph, change):
                return model
    return _pymc_model(graph, change)


def _head(
    graph: Graph, change: Change, z: Value, named: Mapping[str, Value]
) -> tuple[Value, list[Value]]:
    d = change.dimensions
    u, log_jacobian = type(change)(*(named[name] for name in change._fields))(z, d)
    log_prior, params = graph.head(_elements(u, d), named)
    return log_prior + log_jacobian, params


def _native_model(graph: Graph, change: Change) -> Any:
    """None if the formula or a prior has an unusual operation."""
    from lifedist_pymc.backends.native.kernel import Kernel
    from lifedist_pymc.backends.native.program import Unsupported

    d, arrays = change.dimensions, graph.arrays | change._asdict()

    with filters_lock:
        key = graph.structure, type(change)
        if key not in _compiled:
            terms = [(f, len(t) - 1) for f, t in zip(graph.terms, graph.tables, strict=True)]
            try:
                _compiled[key] = Kernel(d, partial(_head, graph, change), arrays, terms)
            except Unsupported:
                return None
            if len(_compiled) > _KEPT:
                _compiled.popitem(last=False)
        _compiled.move_to_end(key)
        return _compiled[key].bind(arrays, graph.tables)


@np.errstate(all="ignore")
def _agrees_with_numpy(model: Any, graph: Graph, change: Change) -> bool:
    """Compare the density, up to a constant, and its slope in one direction at a few points."""
    target, d = graph.target.uncompiled(), change.dimensions
    guard = target.likelihood.guard
    z, direction = np.split(np.random.default_rng(0).normal(size=(_TRIALS + 1, d)), [_TRIALS])
    found = values_and_gradients(model, z)
    u, log_jacobian = change(z + _STEP * np.array([0, 1, -1])[:, None, None] * direction, d)
    value, ahead, behind = target(u, np.full(len(u), graph.dataset)) + log_jacobian
    top, slope = value.argmax(), (ahead - behind) / (2 * _STEP)
    usable = np.isfinite(slope) & (value > value[top] - _DEEPEST)
    return guard.accepts(found[:, 0] - found[top, 0] + value[top], value, _SAME_DENSITY) and (
        guard.accepts(
            found[usable, 1:] @ direction[0], slope[usable], _SAME_SLOPE * (1 + abs(slope[usable]))
        )
    )


def _elements(u: Value, d: int) -> list[Value]:
    # Indexing would put an in-place update in the gradient, which has no scalar form.
    return [(u * row).sum() for row in np.eye(d)]


def _pymc_model(graph: Graph, change: Change) -> Any:
    """The slow route, wherever machine code is not to be had.

    It is kept only while its likelihood lives, as nothing here would show a change in a variable
    that the formula reads.
    """
    import nutpie
    import pymc as pm

    d, arrays = change.dimensions, graph.arrays | change._asdict()
    tables = {f"table_{i}": table for i, table in enumerate(graph.tables)}
    key = graph.structure, type(change)
    with filters_lock:
        known = _by_pymc.setdefault(graph.target.likelihood.guard, {})
        if key not in known:
            with working("compiling"), pm.Model(model=None) as model:
                named = {k: pm.Data(k, a, shape=a.shape) for k, a in arrays.items()}
                total, params = _head(graph, change, pm.Flat("z", shape=d), named)
                for term, (name, table) in zip(graph.terms, tables.items(), strict=True):
                    rows = pm.Data(name, table)
                    total += term([rows[i] for i in range(len(table))], params).sum()
                pm.Potential("posterior", total)
                known[key] = nutpie.compile_pymc_model(model)
    # An array that the density does not read is not part of the compiled model.
    read, given = [variable.name for variable in known[key].shared_var_keys], arrays | tables
    return known[key].with_data(**{name: np.ascontiguousarray(given[name]) for name in read})


def values_and_gradients(model: Any, z: np.ndarray) -> np.ndarray:
    """What nutpie would get at each row of z: the log density, then its gradient."""
    z, result = np.ascontiguousarray(z), np.full((len(z), 1 + z.shape[1]), np.nan)
    logp, data = _LOGP(model.compiled_logp_func.address), model.user_data.ctypes.data
    points, values = z.ctypes.data, result.ctypes.data
    for row in range(len(z)):
        value = values + row * result.strides[0]
        logp(z.shape[1], points + row * z.strides[0], value + result.itemsize, value, data)
    return result
