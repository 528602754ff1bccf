"""NUTS through nutpie, compiled once for each model structure."""

from __future__ import annotations

import dataclasses
from collections import OrderedDict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from lifedist_pymc.inference.quadrature import GUIDING_SIZE, Survey
from lifedist_pymc.inference.sample import (
    Run,
    Sample,
    Starts,
    chain_starts,
    probability,
    whole_number,
)
from lifedist_pymc.math.elementary import Value
from lifedist_pymc.model.symbolic import Graph
from lifedist_pymc.model.target import Posterior
from lifedist_pymc.numerics.transport import Transport, affine_transport, fit_transport
from lifedist_pymc.process import filters_lock

_KEPT = 128
_compiled: OrderedDict[Hashable, Any] = OrderedDict()
# The compiled density is compared with NumPy at this many points, with differences of this step,
# and its slope only within this depth of the best of them.
_TRIALS, _STEP, _DEEPEST = 4, 1e-4, 30.0
# Each route maps z to the parameters itself, which costs a few digits on a thin ridge.
_SAME_DENSITY = 1e-4
_STATS = ("diverging", "energy", "n_steps", "depth", "step_size", "maxdepth_reached")


def nuts(
    survey: Survey,
    run: Run,
    *,
    tune: int = 200,
    target_accept: float = 0.9,
    initvals: Starts = None,
) -> Sample:
    posterior, d = survey.posterior, len(survey.posterior.space)
    tune = whole_number(tune, "tune", 1)
    transport = _transport(survey)
    model = _model(Graph(posterior), transport)
    options = {
        "draws": run.shape[1],
        "tune": tune,
        "target_accept": probability(target_accept, "target_accept"),
        "progress_bar": run.progressbar,
        "return_raw_trace": True,
        "progress_rate": 100,
    }
    seeds = np.random.SeedSequence(run.seed).generate_state(run.chains)
    if initvals is None:
        model = dataclasses.replace(
            model, initial_point_func=lambda seed: np.random.default_rng(seed).uniform(-2, 2, d)
        )
        traces = [
            _while_integrating(survey, model, chains=run.chains, seed=int(seeds[0]), **options)
        ]
    else:
        # nutpie does not tell the starting function which chain is asking.
        traces = [
            _while_integrating(
                survey,
                dataclasses.replace(model, initial_point_func=lambda _, z=z: z),
                chains=1,
                seed=int(seed),
                **options,
            )
            for seed, z in zip(
                seeds, transport.invert(chain_starts(survey, run, initvals)), strict=True
            )
        ]
    chains = [pair for t in traces for pair in zip(*t.get_arrow_trace(), strict=True)]
    z = np.stack([_column(draws, "z").reshape(-1, d)[tune:] for draws, _ in chains])
    stats = {name: np.stack([_column(s, name)[tune:] for _, s in chains]) for name in _STATS}
    return Sample(transport(z, d)[0], stats, {"tune": tune, "target_accept": target_accept})


def _while_integrating(survey: Survey, model: Any, **options: Any) -> Any:
    """Run the chains in nutpie's threads, and meanwhile finish the integral that audits them."""
    import nutpie

    sampler = nutpie.sample(model, blocking=False, **options)
    try:
        _ = survey.integral
        return sampler.wait()
    except BaseException as error:
        sampler.cancel()
        if type(error) is RuntimeError:
            raise ArithmeticError(str(error).partition("\n")[0]) from error
        raise


def _column(batch: Any, name: str) -> np.ndarray:
    import pyarrow

    column = pyarrow.array(batch.column(name))
    return (column.flatten() if hasattr(column, "flatten") else column).to_numpy(False)


def _transport(survey: Survey) -> Transport:
    integral = survey.guide
    if integral.effective_size > 50 * len(integral.space):
        size = int(len(integral.ratios) * min(1.0, 1.2 * GUIDING_SIZE / integral.effective_size))
        with np.errstate(all="ignore"):
            transport = fit_transport(integral.points[:size], integral.ratios[:size])
        if all(np.isfinite(part).all() for part in transport):
            return transport
    return affine_transport(survey.modes.point[0], survey.modes[0].covariance(0.01))


def _model(graph: Graph, transport: Transport) -> Any:
    """The compiled model in z, with this posterior's numbers."""
    guard = graph.posterior.likelihood.guard
    if guard.allows:
        with guard.compiling():
            model = _native_model(graph, transport)
            if model is not None and _agrees_with_numpy(model, graph.posterior, transport):
                return model
    return _pymc_model(graph, transport)


def _native_model(graph: Graph, transport: Transport) -> Any:
    """None if the formula or a prior has an unusual operation."""
    from lifedist_pymc.native.kernel import Kernel
    from lifedist_pymc.native.program import Unsupported

    d, arrays = len(transport.placing), graph.arrays | transport._asdict()

    def head(z: Value, named: Mapping[str, Value]) -> tuple[Value, list[Value]]:
        u, log_jacobian = Transport(*(named[name] for name in Transport._fields))(z, d)
        log_prior, params = graph.head(_elements(u, d), named)
        return log_prior + log_jacobian, params

    with filters_lock:
        if graph.structure not in _compiled:
            terms = [(f, len(t) - 1) for f, t in zip(graph.terms, graph.tables, strict=True)]
            try:
                _compiled[graph.structure] = Kernel(d, head, arrays, terms)
            except Unsupported:
                return None
            if len(_compiled) > _KEPT:
                _compiled.popitem(last=False)
        _compiled.move_to_end(graph.structure)
        return _compiled[graph.structure].bind(arrays, graph.tables)


@np.errstate(all="ignore")
def _agrees_with_numpy(model: Any, posterior: Posterior, transport: Transport) -> bool:
    """Compare the density, up to a constant, and its slope in one direction at a few points."""
    from lifedist_pymc.native.kernel import value_and_gradient

    d, guard = len(transport.placing), posterior.likelihood.guard
    z, direction = np.split(np.random.default_rng(0).normal(size=(_TRIALS + 1, d)), [_TRIALS])
    found = np.array([value_and_gradient(model, point) for point in z])
    u, log_jacobian = transport(z + _STEP * np.array([0, 1, -1])[:, None, None] * direction, d)
    value, ahead, behind = posterior.uncompiled().at(u) + log_jacobian
    top, slope = value.argmax(), (ahead - behind) / (2 * _STEP)
    # A wrong gradient only slows NUTS, so a difference that is good to 1% will do.
    usable = np.isfinite(slope) & (value > value[top] - _DEEPEST)
    return guard.accepts(found[:, 0] - found[top, 0] + value[top], value, _SAME_DENSITY) and (
        guard.accepts(
            found[usable, 1:] @ direction[0], slope[usable], 0.01 * (1 + abs(slope[usable]))
        )
    )


def _elements(u: Value, d: int) -> list[Value]:
    # Indexing would put an in-place update in the gradient, which has no scalar form.
    return [(u * row).sum() for row in np.eye(d)]


def _pymc_model(graph: Graph, transport: Transport) -> Any:
    """The slow route, wherever machine code is not to be had."""
    import nutpie
    import pymc as pm

    d = len(transport.placing)
    with filters_lock, pm.Model(model=None) as model:
        u, log_jacobian = transport(pm.Flat("z", shape=d), d)
        pm.Potential("posterior", graph.log_density(_elements(u, d)) + log_jacobian)
        return nutpie.compile_pymc_model(model)
