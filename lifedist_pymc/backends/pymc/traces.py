"""Read what a PyMC sampler returned, and check that it belongs to a model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from lifedist_pymc.backends.pymc import variables
from lifedist_pymc.findings import listed
from lifedist_pymc.model.model import Model

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

# Two log densities are compared at this many draws, and are the same if their difference is
# constant to this much, which is far above rounding and far below anything that moves a posterior.
_COMPARED_DRAWS, _SAME_DENSITY = 4, 1e-4
_DRAWS = ("chain", "draw")
# Statistics of PyMC's Metropolis and slice steps.
_OF_OTHER_STEPS = {"accept", "nstep_in"}


def posterior_group(trace: xr.DataTree) -> xr.Dataset:
    """The trace's posterior draws."""
    if "posterior" not in getattr(trace, "children", ()):
        raise TypeError(
            "trace must have a posterior group, as the results of pm.sample, pm.sample_smc and an "
            f"approximation's sample have. This {type(trace).__name__} has none."
        )
    return trace["posterior"].to_dataset().transpose(*_DRAWS, ...)


def draws_of(trace: xr.DataTree, model: pm.Model) -> dict[str, np.ndarray]:
    """By name, the draws of the model's free variables, as arrays (chain, draw, ...).

    It is a ValueError if the trace lacks one, or has it in another shape or with other labels.
    """
    posterior, free = posterior_group(trace), model.free_RVs
    if lacking := [v.name for v in free if v.name not in posterior]:
        raise _of_another_model(f"has no draws of {listed(lacking)}")
    shapes = model.eval_rv_shapes()
    for variable in free:
        draws = posterior[variable.name]
        if draws.shape[2:] != tuple(shapes[variable.name]):
            raise _of_another_model(f"has {variable.name} in the shape {draws.shape[2:]}")
        for dim in draws.dims[2:]:
            labels = model.coords.get(str(dim))
            if (
                labels
                and dim in draws.coords
                and [*map(str, labels)] != [*map(str, draws[dim].values)]
            ):
                raise _of_another_model(f"has other labels along {dim}")
    return {v.name: posterior[v.name].to_numpy() for v in free}


def _of_another_model(reason: str) -> ValueError:
    return ValueError(
        f"The trace {reason}, so it is not of this model. Pass the model that was sampled, and "
        "keep all its free variables in the trace."
    )


def require_same_data(trace: xr.DataTree, model: pm.Model) -> None:
    """Refuse a trace that records other observations or `pm.Data` than the model now holds."""
    own = {v.name: model.rvs_to_values[v] for v in model.observed_RVs}
    for group, held in (
        ("observed_data", own),
        ("constant_data", {v.name: v for v in model.data_vars}),
    ):
        for name in held.keys() & (set(trace[group].data_vars) if group in trace.children else ()):
            now, then = held[name].eval(mode="FAST_COMPILE"), trace[group][name].to_numpy()
            if now.size != then.size or not np.allclose(
                now.ravel(), then.ravel(), rtol=1e-6, atol=0, equal_nan=True
            ):
                raise ValueError(
                    f"The trace was sampled with other values of {name} than the model now has. "
                    "Pass the model with the data that were sampled. To predict for new units, "
                    "use the fit's predict with newdata=."
                )


def statistics_of(trace: xr.DataTree) -> dict[str, np.ndarray]:
    """The numbers that the sampler recorded for each draw."""
    if "sample_stats" not in trace.children:
        return {}
    shape = tuple(posterior_group(trace).sizes[dim] for dim in _DRAWS)
    return {
        str(name): values.to_numpy()
        for name, values in trace["sample_stats"].data_vars.items()
        if values.dims == _DRAWS and values.shape == shape and values.dtype.kind in "biuf"
    }


def has_chains(trace: xr.DataTree) -> bool:
    """Whether the draws are from separate runs of a sampler, and not from an approximation."""
    return "sample_stats" in trace.children and bool(trace["sample_stats"].data_vars)


def coordinates_in(draws: Mapping[str, np.ndarray], model: Model) -> np.ndarray:
    """The coordinates u (chains, draws, dimensions) of the free variables' `draws`."""
    u = variables.to_coordinates(model, draws)
    if np.isnan(u).any():
        raise _of_another_model("has values that the priors or the data rule out")
    return u


@np.errstate(all="ignore")
def is_as_built(pymc_model: pm.Model, model: Model, draws: Mapping[str, np.ndarray]) -> bool:
    """Whether the PyMC model still has the variables and the log density of `model`.

    The densities are compared, up to a constant, at some of the free variables' `draws`.
    """
    if pymc_model.potentials or len(pymc_model.observed_RVs) > 1:
        return False
    expected = variables.free_variables(
        model, np.zeros(len(model.space) + model.space.n_group_effects)
    )
    if {k: v.shape[2:] for k, v in draws.items()} != {
        k: v.values.shape for k, v in expected.items()
    }:
        return False
    some = _a_few(draws)
    u = variables.to_coordinates(model, some)[0]
    if np.isnan(u).any():
        # Only a changed prior could allow such values.
        return False
    ours = model.pointwise(model.space.theta(u)) @ model.data.count
    ours += sum(
        v.log_prior.reshape(len(u), -1).sum(1) for v in variables.free_variables(model, u).values()
    )
    return bool(np.ptp(ours - _log_densities(pymc_model, some, jacobian=False)) < _SAME_DENSITY)


def has_recorded_density(
    model: pm.Model, draws: Mapping[str, np.ndarray], statistics: Mapping[str, np.ndarray]
) -> bool | None:
    """Whether the log density that NUTS recorded is the model's, or None if that cannot be told.

    It cannot if other steps moved some of the variables after it was recorded.
    """
    recorded = statistics.get("logp", statistics.get("lp"))
    if recorded is None or model.discrete_value_vars or statistics.keys() & _OF_OTHER_STEPS:
        return None
    theirs, ours = (
        _a_few({"": recorded})[""][0],
        _log_densities(model, _a_few(draws), jacobian=True),
    )
    # Some samplers record the potential energy, which is its negative.
    return bool(min(np.ptp(ours - theirs), np.ptp(ours + theirs)) < _SAME_DENSITY)


def _a_few(draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """`_COMPARED_DRAWS` draws from across all the chains, as one chain."""
    flat = {k: v.reshape(1, -1, *v.shape[2:]) for k, v in draws.items()}
    chosen = np.linspace(0, next(iter(flat.values())).shape[1] - 1, _COMPARED_DRAWS).astype(int)
    return {k: v[:, chosen] for k, v in flat.items()}


def _log_densities(model: pm.Model, some: Mapping[str, np.ndarray], jacobian: bool) -> np.ndarray:
    """The model's log density at the draws of `_a_few`, with its transforms' Jacobian or not."""
    logp = model.compile_fn(
        model.logp(jacobian=jacobian), inputs=model.value_vars, mode="FAST_COMPILE"
    )
    points = ({k: v[0, i] for k, v in some.items()} for i in range(_COMPARED_DRAWS))
    return np.array([logp(point_of(model, point)) for point in points])


def point_of(model: pm.Model, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The point that PyMC's compiled functions take, from the free variables' own values."""
    import pytensor.tensor as pt
    from pytensor.graph.replace import clone_replace

    known = {v: pt.as_tensor(values[v.name], dtype=v.dtype) for v in model.free_RVs}
    point = {}
    for variable, value in known.items():
        if (transform := model.rvs_to_transforms[variable]) is not None:
            # A bound may itself be a variable.
            value = clone_replace(
                transform.forward(value, *variable.owner.inputs), known, rebuild_strict=False
            )
        point[model.rvs_to_values[variable].name] = value.eval(mode="FAST_COMPILE")
    return point
