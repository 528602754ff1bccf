"""A fit as the DataTree that ArviZ takes."""

from __future__ import annotations

import inspect
import re
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from types import FrameType

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lifedist_pymc.backends.pymc.observed import DIMENSION, VARIABLE, status_codes
from lifedist_pymc.backends.pymc.variables import free_variables
from lifedist_pymc.data import LifetimeData
from lifedist_pymc.errors import TrustWarning
from lifedist_pymc.inference.solution import Inferred
from lifedist_pymc.model.layout import variable_name
from lifedist_pymc.model.model import Model
from lifedist_pymc.model.priors import prior_draws
from lifedist_pymc.numerics.chunks import map_chunks
from lifedist_pymc.patches.xarray import lazy_array
from lifedist_pymc.predict.requests import quantity_in
from lifedist_pymc.storage.version3 import DRAWS, arrays_by_draw, by_variable_name

# Each use of the fit's seed has its own stream.
_PREDICTIVE, _PRIOR_PREDICTIVE, _COMPLETION = 1, 5, 6
# The functions of ArviZ that set the observed values against the predictive draws.
_COMPARES = re.compile(r"ppc|loo_(pit|metrics|score|r2)|loo_interval|^metrics$|_r2$")


def _log_likelihood(model: Model, theta: list[np.ndarray]) -> np.ndarray:
    """The log-likelihood of each unit in each draw, as (draws, units)."""
    data = model.data
    return map_chunks(lambda part: model.pointwise(part).repeat(data.count, -1), theta, data.n)


def _lifetimes(model: Model, theta: list[np.ndarray], seed: list[int]) -> np.ndarray:
    """A lifetime for each unit in each draw, truncated as the unit is but not censored."""
    data, rng = model.data, np.random.default_rng(seed)
    ends = [end.repeat(data.count) for end in (data.entry, data.right_truncation)]

    def lifetimes(chunk: list[np.ndarray]) -> np.ndarray:
        return model.of_each_unit(chunk).draw((len(chunk[0]), data.n), rng, *ends)

    return map_chunks(lifetimes, theta, data.n)


def _prior_draws(model: Model, name: str, size: int, seed: int) -> np.ndarray:
    """Draws from the prior of a parameter, or of the life or reliability that has a prior."""
    theta = prior_draws(model, size, seed)
    with np.errstate(all="ignore"):
        if name in model.names.specs:
            return quantity_in(model, name).rows[0](theta)
        assert model.space.quantity is not None
        return model.space.quantity.point.value(model.family, model.layout.at_origin(theta))


def _prior_lifetimes(model: Model, size: int, seed: int) -> np.ndarray:
    """A lifetime for each unit in each of `size` draws from the prior."""
    return _lifetimes(model, prior_draws(model, size, seed), [seed, _PRIOR_PREDICTIVE])


def _with_free_variables(
    posterior: xr.Dataset, solution: Inferred
) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior with the free variables of `Fit.model` added last, and their log priors."""
    model, u = solution.model, solution.sample.draws
    log_prior = xr.Dataset(coords={name: posterior[name] for name in DRAWS})
    for name, (values, logs, coords) in free_variables(model, u).items():
        posterior[name] = xr.DataArray(values, coords, (*DRAWS, *coords))
        log_prior[name] = xr.DataArray(logs, coords, (*DRAWS, *coords))
    # Each unknown's term can also be had by its own name. As a coordinate it is not counted twice.
    for name, values in model.space.free_values(u).items():
        if variable_name(name) not in log_prior:
            log_prior.coords[variable_name(name)] = DRAWS, model.priors.free[name].logpdf(values)
    return posterior, log_prior


def as_datatree(solution: Inferred, completed: bool) -> xr.DataTree:
    """ArviZ's groups, of which the large ones are computed when first read.

    With `completed`, each censored unit's observed value is a lifetime drawn for it.
    """
    model, sample, seed = solution.model, solution.sample, solution.seed
    shape, size = sample.draws.shape[:2], len(sample.flat_draws)
    groups = {
        k: _by_draw(arrays, shape) for k, arrays in arrays_by_draw(model.space, sample).items()
    }
    for group, effects in zip(model.layout.groups, solution.group_draws(), strict=True):
        groups["posterior"][group.effect_name] = xr.DataArray(
            effects, {group.dimension: group.grouping.levels}, (*DRAWS, group.dimension)
        )
    groups["posterior"], groups["log_prior"] = _with_free_variables(groups["posterior"], solution)
    if model.priors.proper:
        names = [*model.priors.free, *model.space.derived(sample.draws[0, 0])]
        drawn = {k: lazy_array(partial(_prior_draws, model, k, size, seed), shape) for k in names}
        groups["prior"] = _by_draw(by_variable_name(drawn), shape)
        groups["prior_predictive"] = _by_unit(
            solution, partial(_prior_lifetimes, model, size, seed)
        )
    return xr.DataTree.from_dict(groups | _of_the_units(solution, completed))


def with_own_posterior(
    solution: Inferred, completed: bool, posterior: xr.Dataset, name: str
) -> xr.DataTree:
    """`as_datatree` for a user's model, with its `posterior` and the `name` of its lifetimes."""
    groups = {
        k: group.rename({VARIABLE: name}) for k, group in _of_the_units(solution, completed).items()
    }
    if stats := solution.sample.stats:
        groups["sample_stats"] = _by_draw(stats, solution.sample.draws.shape[:2])
    labels = {dim: posterior[dim] for dim in DRAWS}
    groups = {k: g.assign_coords(labels) if "draw" in g.dims else g for k, g in groups.items()}
    return xr.DataTree.from_dict({"posterior": posterior} | groups)


def _by_draw(arrays: Mapping[str, ArrayLike], shape: tuple[int, ...]) -> xr.Dataset:
    coords = {name: np.arange(length) for name, length in zip(DRAWS, shape, strict=True)}
    return xr.Dataset({name: (DRAWS, array) for name, array in arrays.items()}, coords)


def _by_unit(
    solution: Inferred, compute: Callable[[], np.ndarray], on_read: Callable[[], None] | None = None
) -> xr.Dataset:
    """A group with a value for each draw and unit, which is computed when first read."""
    dims, shape = (*DRAWS, DIMENSION), (*solution.sample.draws.shape[:2], solution.model.data.n)
    coords = {name: np.arange(length) for name, length in zip(dims, shape, strict=True)}
    return xr.Dataset({VARIABLE: (dims, lazy_array(compute, shape, on_read))}, coords)


def _of_the_units(solution: Inferred, completed: bool) -> dict[str, xr.Dataset]:
    """The groups that need no prior: the data, and each unit's log-likelihood and lifetime."""
    model, data, seed = solution.model, solution.model.data, solution.seed
    theta, units = model.space.theta(solution.sample.draws), {DIMENSION: np.arange(data.n)}
    advise = None if completed or data.exact.all() else partial(_warn_of_censoring, data)
    # ArviZ's survival plots look for the status in constant_data, under the observed name.
    by_row = {
        VARIABLE: status_codes(data),
        "lower": data.lower,
        "upper": data.upper,
        "entry": data.entry,
    }
    known = {name: column.repeat(data.count) for name, column in by_row.items()}
    observed = data.time.repeat(data.count)
    if completed:
        observed, known[VARIABLE] = _completed(model, theta, seed), np.ones(data.n, int)
    lifetimes = partial(_lifetimes, model, theta, [seed, _PREDICTIVE])
    return {
        "log_likelihood": _by_unit(solution, partial(_log_likelihood, model, theta)),
        "posterior_predictive": _by_unit(solution, lifetimes, advise),
        "observed_data": xr.Dataset({VARIABLE: (DIMENSION, observed)}, units),
        "constant_data": xr.Dataset({k: (DIMENSION, v) for k, v in known.items()}, units),
    }


@np.errstate(all="ignore")
def _completed(model: Model, params: list[np.ndarray], seed: int) -> np.ndarray:
    """A lifetime for each unit, from the posterior predictive given what is known of that unit.

    That is also the leave-one-out predictive given the same, so a right model's LOO-PIT is uniform.
    """
    data, rng = model.data, np.random.default_rng([seed, _COMPLETION])
    lower, upper = (end.repeat(data.count) for end in (data.lower, data.upper))
    chosen = rng.integers(params[0].size, size=data.n)
    design = model.layout.design[np.repeat(np.arange(len(data)), data.count)]
    own = model.layout.paired([p.ravel()[chosen, None] for p in params], design)
    frozen = model.unit_family.frozen_at([p[:, 0] for p in own])
    start = frozen.cumhazard(lower)
    chance = -np.expm1(np.where(upper < np.inf, start - frozen.cumhazard(upper), -np.inf))
    times = frozen.time_at(np.log(start - np.log1p(-chance * rng.random(data.n))))
    return np.where(lower == upper, lower, times.clip(lower, upper))


def _warn_of_censoring(data: LifetimeData) -> None:
    """Warn inside an ArviZ check that would take censoring times for lifetimes.

    ArviZ cannot be told that a value is censored. But the predictive draws are read on demand, so
    the outermost ArviZ function that reads them can be looked up on the stack.
    """
    frame, depth, called = inspect.currentframe(), 1, None
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("arviz"):
            called = frame, depth
        frame, depth = frame.f_back, depth + 1
    if called and (text := _advice(called[0], data)):
        warnings.warn(text, TrustWarning, stacklevel=called[1] + 1)


def _advice(call: FrameType, data: LifetimeData) -> str | None:
    """What is wrong with this call of ArviZ on these censored data, if anything."""
    name = call.f_code.co_name
    if name != "plot_ppc_censored":
        if not _COMPARES.search(name):
            return None
        return (
            f"az.{name} takes censoring times for lifetimes, so it would reject a right model. "
            "Give it fit.completed_idata, or use fit.plot_predictive()."
        )
    if data.left_censored.any() or data.interval_censored.any() or data.entry.any():
        return (
            "az.plot_ppc_censored knows only right censoring, with no late entry. "
            "Use fit.plot_predictive()."
        )
    if call.f_locals.get("extrapolation_factor") is not None:
        return (
            "az.plot_ppc_censored drops the long lifetimes from its curves, which biases them. "
            "Give it extrapolation_factor=None."
        )
    return None
