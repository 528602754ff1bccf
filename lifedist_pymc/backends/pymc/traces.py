"""Read what a PyMC sampler returned, and check that it belongs to a model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from lifedist_pymc.backends.pymc import variables
from lifedist_pymc.findings import listed
from lifedist_pymc.math.elementary import Value
from lifedist_pymc.model.model import Model

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

# Two log densities are compared at this many draws, and are the same if their difference is
# constant to this much, which is far above rounding and far below anything that moves a posterior.
_COMPARED_DRAWS, _SAME_DENSITY = 4, 1e-4
_DRAWS = ("chain", "draw")


def posterior_of(trace: xr.DataTree) -> xr.Dataset:
    """The trace's posterior draws."""
    if "posterior" not in getattr(trace, "children", ()):
        raise TypeError(
            "trace must have a posterior group, as the results of pm.sample, pm.sample_smc and an "
            f"approximation's sample have. This {type(trace).__name__} has none."
        )
    return trace["posterior"].to_dataset().transpose(*_DRAWS, ...)


def draws_of(trace: xr.DataTree, model: pm.Model, free: Iterable[Value]) -> dict[str, np.ndarray]:
    """By name, the draws of these free variables, as arrays (chain, draw, ...).

    It is a ValueError if the trace lacks one, or has it in another shape or with other labels.
    """
    posterior, free = posterior_of(trace), list(free)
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
            if now.size != then.size or not np.allclose(now.ravel(), then.ravel(), 1e-6, 0, True):
                raise ValueError(
                    f"The trace was sampled with other values of {name} than the model now has. "
                    "Pass the model with the data that were sampled. To predict for new units, "
                    "use the fit's predict with newdata=."
                )


def statistics_of(trace: xr.DataTree) -> dict[str, np.ndarray]:
    """The numbers that the sampler recorded for each draw."""
    if "sample_stats" not in trace.children:
        return {}
    shape = tuple(posterior_of(trace).sizes[dim] for dim in _DRAWS)
    return {
        str(name): values.to_numpy()
        for name, values in trace["sample_stats"].data_vars.items()
        if values.dims == _DRAWS and values.shape == shape and values.dtype.kind in "biuf"
    }


def has_chains(trace: xr.DataTree) -> bool:
    """Whether the draws are from separate runs of a sampler, and not from an approximation."""
    return "sample_stats" in trace.children and bool(trace["sample_stats"].data_vars)


def coordinates_in(trace: xr.DataTree, built: pm.Model, model: Model) -> np.ndarray:
    """The coordinates u (chains, draws, dimensions) of a trace of the PyMC model of `model`."""
    u = variables.coordinates_of(model, draws_of(trace, built, built.free_RVs))
    if np.isnan(u).any():
        raise _of_another_model("has values that the priors or the data rule out")
    return u


@np.errstate(all="ignore")
def is_as_built(pymc_model: pm.Model, model: Model, draws: Mapping[str, np.ndarray]) -> bool:
    """Whether the PyMC model still has the variables and the log density of `model`.

    The densities are compared, up to a constant, at some of the free variables' `draws`.
    """
    expected = variables.free_variables(
        model, np.zeros(len(model.space) + model.space.n_group_effects)
    )
    if {k: v.shape[2:] for k, v in draws.items()} != {
        k: v.values.shape for k, v in expected.items()
    }:
        return False
    some = {k: v[:1, :: -(-v.shape[1] // _COMPARED_DRAWS)] for k, v in draws.items()}
    u = variables.coordinates_of(model, some)[0]
    if np.isnan(u).any():
        return True
    ours = model.pointwise(model.space.theta(u)) @ model.data.count
    ours += sum(
        v.log_prior.reshape(len(u), -1).sum(1) for v in variables.free_variables(model, u).values()
    )
    logp = pymc_model.compile_fn(
        pymc_model.logp(jacobian=False), inputs=pymc_model.value_vars, mode="FAST_COMPILE"
    )
    theirs = [
        logp(point_of(pymc_model, {k: v[0, i] for k, v in some.items()})) for i in range(len(u))
    ]
    return bool(np.ptp(ours - theirs) < _SAME_DENSITY)


def point_of(model: pm.Model, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The point that PyMC's compiled functions take, from the free variables' own values."""
    import pytensor.tensor as pt

    point = {}
    for variable in model.free_RVs:
        value, transform = values[variable.name], model.rvs_to_transforms[variable]
        if transform is not None:
            value = transform.forward(
                pt.as_tensor(value, dtype="float64"), *variable.owner.inputs
            ).eval(mode="FAST_COMPILE")
        point[model.rvs_to_values[variable].name] = value
    return point
