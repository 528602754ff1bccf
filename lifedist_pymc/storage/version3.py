"""The current format.

Every point is kept on its parameters' own scale. Its coordinates are kept too, since they hold
digits and magnitudes that floats on that scale cannot, but are used only if they still give it.
A regression's points are of its centred unknowns. Its "posterior" is for other readers alone.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from lifedist_pymc.backends.numpy.target import Posterior, Target
from lifedist_pymc.errors import DataError
from lifedist_pymc.families.family import Family
from lifedist_pymc.findings import Finding, Verdict
from lifedist_pymc.inference.method import Sample
from lifedist_pymc.inference.methods import method_named
from lifedist_pymc.inference.ml.edges import Maximum
from lifedist_pymc.inference.solution import Inferred, Maximised, Solution
from lifedist_pymc.inference.survey.ridges import Ridges
from lifedist_pymc.model.layout import variable_name
from lifedist_pymc.model.model import Model
from lifedist_pymc.model.space import Space
from lifedist_pymc.storage.netcdf import Contents

VERSION = 3
DRAWS = ("chain", "draw")
DIMENSIONS = {
    **dict.fromkeys(("posterior", "unconstrained_posterior", "sample_stats"), DRAWS),
    "centred_posterior": DRAWS,
    "groups": (*DRAWS, "level"),
    "data": ("row",),
    "probes": ("probe", "unknown"),
    "nodes": ("node", "unknown"),
    "maxima": ("maximum", "unknown"),
    "covariance": ("unknown", "other_unknown"),
}
_FACTS_OF_A_MAXIMUM = ("edges", "undetermined", "limit", "reached", "spikes")
# The log density is kept at this many points, to show whether a family is the one that was fitted.
_FINGERPRINT_POINTS = 5
# Processors differ by far less than these, and any change of a map or a formula by far more.
_SAME_VALUE, _SAME_DENSITY = 1e-9, 1e-7


def contents_of(solution: Solution, verdict: Verdict) -> Contents:
    """All that is saved of a fit."""
    model, columns = solution.model.to_record()
    own, arrays = (
        _of_posterior(solution) if isinstance(solution, Inferred) else _of_maximum(solution)
    )
    record = own | {
        "model": model,
        "unknowns": solution.model.space.names,
        "findings": verdict.findings,
        "checks": verdict.checks,
        "fingerprint": _fingerprint(solution),
    }
    return Contents(VERSION, record, arrays | {"data": columns})


def solution_of(contents: Contents, family: Family) -> tuple[Solution, Verdict]:
    """The inverse of `contents_of`, given the family that was fitted."""
    _, record, arrays = contents
    model = Model.from_record(record["model"], arrays["data"], family)
    rebuild = _posterior_from if record["kind"] == "bayesian" else _maximum_from
    findings = tuple(Finding(*finding) for finding in record["findings"])
    return rebuild(model, record, arrays), Verdict(findings, tuple(record["checks"]))


def has_its_density(solution: Solution, contents: Contents) -> bool:
    """Whether the model gives the log densities that were saved."""
    try:
        found = _fingerprint(solution)
    except DataError:
        # An earlier release fitted rows that this one refuses.
        return False
    same = np.isclose(found, contents.record["fingerprint"], rtol=_SAME_DENSITY)
    # Where floats give out, a value no longer says where its point was.
    lost = solution.model.space.near_float_limit(_fingerprint_points(solution)).any(axis=1)
    return bool((same if lost.all() else same | lost).all())


def _fingerprint_points(solution: Solution) -> np.ndarray:
    """The coordinates of the first few draws, or of the maximum."""
    if isinstance(solution, Inferred):
        return solution.sample.draws[0, :_FINGERPRINT_POINTS]
    return solution.best.point[None]


def _fingerprint(solution: Solution) -> np.ndarray:
    """The log density of the unknowns themselves, which no choice of coordinates affects."""
    u = _fingerprint_points(solution)
    if isinstance(solution, Inferred):
        return solution.posterior.at(u) - solution.model.space.log_jacobian(u)
    return solution.target.at(u)


def _saved_points(space: Space, u: np.ndarray) -> dict[str, np.ndarray]:
    """Points as they are saved: the unknowns' values, and their coordinates."""
    return {
        "values": np.stack(list(space.free_values(u).values()), axis=-1),
        "coordinates": u[..., : len(space)],
    }


@np.errstate(all="ignore")
def _coordinates_of(space: Space, saved: Mapping[str, np.ndarray]) -> np.ndarray:
    """The coordinates, in this release, of saved points."""
    values, u = saved["values"], saved["coordinates"].copy()
    for i, axis in enumerate(space.axes):
        if not np.allclose(axis.value(u[..., i]), values[..., i], rtol=_SAME_VALUE, atol=0):
            u[..., i] = np.nan_to_num(axis.finite_coordinate(values[..., i]))
    return u


def _of_posterior(solution: Inferred) -> tuple[dict[str, Any], dict[str, Any]]:
    """The entries of the record, and the groups of arrays, that only a Bayesian fit has."""
    space, sample, ridges = solution.model.space, solution.sample, solution.ridges
    record = {
        "kind": "bayesian",
        "method": solution.method.name,
        "seed": solution.seed,
        "settings": solution.settings,
        "details": sample.details,
        "log_evidence": sample.log_evidence,
        "tail_index": ridges.tail_index,
    }
    arrays = arrays_by_draw(space, sample)
    if solution.model.has_covariates:
        arrays["centred_posterior"] = by_variable_name(space.free_values(sample.draws))
    if space.n_group_effects:
        arrays["groups"] = {"scores": sample.draws[..., len(space) :]}
    arrays["probes"] = _saved_points(space, ridges.points) | {
        "log_mass": ridges.log_mass,
        "is_end": ridges.is_end,
    }
    if sample.nodes is not None:
        arrays["nodes"] = _saved_points(space, sample.nodes[0]) | {"weights": sample.nodes[1]}
    return record, arrays


def arrays_by_draw(space: Space, sample: Sample) -> dict[str, dict[str, np.ndarray]]:
    """The groups that a file shares with `Fit.idata`."""
    u = sample.draws
    groups = {
        "posterior": by_variable_name(space.reported_values(u) | space.derived(u)),
        "unconstrained_posterior": by_variable_name(
            {k: u[..., i].copy() for i, k in enumerate(space.names)}
        ),
        "sample_stats": sample.stats,
    }
    return {group: named for group, named in groups.items() if named}


def by_variable_name[T](arrays: Mapping[str, T]) -> dict[str, T]:
    """The arrays under names that PyMC and netCDF allow."""
    return {variable_name(name): array for name, array in arrays.items()}


def _posterior_from(model: Model, record: dict[str, Any], arrays: dict[str, Any]) -> Inferred:
    """The inverse of `_of_posterior`."""
    space, probes, nodes = model.space, arrays["probes"], arrays.get("nodes")
    values = "centred_posterior" if "centred_posterior" in arrays else "posterior"
    draws = {
        key: np.stack([arrays[group][variable_name(name)] for name in record["unknowns"]], axis=-1)
        for key, group in (("values", values), ("coordinates", "unconstrained_posterior"))
    }
    u = _coordinates_of(space, draws)
    sample = Sample(
        np.concatenate([u, arrays["groups"]["scores"]], axis=-1) if space.n_group_effects else u,
        arrays.get("sample_stats", {}),
        record["details"],
        record["log_evidence"],
        None if nodes is None else (_coordinates_of(space, nodes), nodes["weights"]),
    )
    return Inferred(
        Posterior(model),
        method_named(record["method"]),
        record["seed"],
        record["settings"],
        sample,
        Ridges(
            np.pad(_coordinates_of(space, probes), [(0, 0), (0, space.n_group_effects)]),
            probes["log_mass"],
            probes["is_end"],
            np.array(record["tail_index"]),
        ),
    )


def _of_maximum(solution: Maximised) -> tuple[dict[str, Any], dict[str, Any]]:
    """The entries of the record, and the groups of arrays, that only a maximum has."""
    space, best = solution.model.space, solution.best
    logliks, points = zip((best.loglik, best.point), *best.rivals, strict=True)
    record = {name: getattr(best, name) for name in _FACTS_OF_A_MAXIMUM}
    return {"kind": "maximum_likelihood"} | record, {
        "maxima": _saved_points(space, np.array(points)) | {"loglik": np.array(logliks)},
        # The covariance itself is scaled[i, j] * unit[i] * unit[j], which may be beyond floats.
        "covariance": {"scaled": best.covariance, "unit": space.axis_derivatives(best.point)},
    }


def _maximum_from(model: Model, record: dict[str, Any], arrays: dict[str, Any]) -> Maximised:
    """The inverse of `_of_maximum`. The covariance is put in this release's coordinates."""
    maxima, covariance = arrays["maxima"], arrays["covariance"]
    (loglik, point), *rivals = zip(
        maxima["loglik"].tolist(), _coordinates_of(model.space, maxima), strict=True
    )
    with np.errstate(all="ignore"):
        factor = np.nan_to_num(covariance["unit"] / model.space.axis_derivatives(point), nan=1.0)
    best = Maximum(
        point,
        loglik,
        covariance["scaled"] * factor * factor[:, None],
        record["edges"],
        tuple(record["undetermined"]),
        record["limit"],
        record["reached"],
        rivals,
        record["spikes"],
    )
    return Maximised(Target(model), best)
