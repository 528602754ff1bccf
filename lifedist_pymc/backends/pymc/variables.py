"""The variables of a built `pm.Model`, and the maps between them and the model's own terms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lifedist_pymc.backends.pymc.observed import VARIABLE
from lifedist_pymc.data.covariates import Level
from lifedist_pymc.errors import DataError
from lifedist_pymc.formula.rows import CovariateTable
from lifedist_pymc.model.layout import CoefficientBlock, GroupBlock, variable_name
from lifedist_pymc.model.model import Model

# The vector of the coefficients that have default priors, and its dimension.
ORTHOGONAL, COEFFICIENT = "orthogonal_coefficients", "coefficient"


def orthogonal_positions(model: Model) -> list[int]:
    """The positions, among the unknowns, of the coefficients that have default priors."""
    space, defaults = model.space, model.priors.defaults
    return [space.names.index(name) for name in space.coefficients if name in defaults]


def scalar_names(model: Model) -> dict[str, str]:
    """For each other unknown, the name of its free variable."""
    space, in_vector = model.space, orthogonal_positions(model)
    centred = {model.family.parameters[i] for i in space.at_centre}
    return {
        name: f"{name}_at_mean" if name in centred else variable_name(name)
        for i, name in enumerate(space.names)
        if i not in in_vector
    }


def score_name(group: GroupBlock) -> str:
    return f"{group.effect_name}_score"


def index_name(group: GroupBlock) -> str:
    return f"{group.effect_name}_index"


def covariates_name(block: CoefficientBlock) -> str:
    return f"{VARIABLE}_{block.predictor.prefix}covariates"


def design_names(model: Model) -> list[str]:
    """The names of the `pm.Data` of the covariates and the groups."""
    return [*design_dims(model), *map(index_name, model.layout.groups)]


def design_arrays(model: Model, table: CovariateTable) -> dict[str, np.ndarray]:
    """By name, the `pm.Data` of these rows: each predictor's columns, and each grouping's index."""
    arrays = {
        covariates_name(block): block.predictor.design.matrix(table).T
        for block in model.layout.blocks
        if len(block.predictor.matrix)
    }
    for group in model.layout.groups:
        if not group.grouping.is_given(table):
            raise DataError(
                f"{table.title} needs {' and '.join(group.grouping.columns)}, since the PyMC model "
                "has an effect for each fitted group only. For a new group, use fit.predict."
            )
        arrays[index_name(group)] = group.grouping.positions(table)
    return arrays


def design_dims(model: Model) -> dict[str, tuple[str, list[str]]]:
    """For each predictor's `pm.Data`, the name and the labels of its second dimension."""
    return {
        covariates_name(block): (
            covariates_name(block).removesuffix("s"),
            [*block.predictor.design.names, "offset"][: len(block.predictor.matrix)],
        )
        for block in model.layout.blocks
        if len(block.predictor.matrix)
    }


class FreeVariable(NamedTuple):
    """A free variable's values and log prior at some points, with any dimension's labels."""

    values: np.ndarray
    log_prior: np.ndarray
    coords: dict[str, list[Level]]


def free_variables(model: Model, u: np.ndarray) -> dict[str, FreeVariable]:
    """By name, each free variable of the `pm.Model` at the coordinates u."""
    space, priors, values = model.space, model.priors.free, model.space.free_values(u)
    found = {
        label: FreeVariable(values[name], priors[name].logpdf(values[name]), {})
        for name, label in scalar_names(model).items()
    }
    if positions := orthogonal_positions(model):
        names = [space.names[i] for i in positions]
        log_jacobians = np.log([space.axes[i].size for i in positions])
        log_prior = np.stack([priors[k].logpdf(values[k]) for k in names], -1) + log_jacobians
        found[ORTHOGONAL] = FreeVariable(u[..., positions], log_prior, {COEFFICIENT: [*names]})
    for group, scores in zip(model.layout.groups, _score_positions(model), strict=True):
        coords = {group.dimension: [*group.grouping.levels]}
        log_prior = -0.5 * (u[..., scores] ** 2 + np.log(2 * np.pi))
        found[score_name(group)] = FreeVariable(u[..., scores], log_prior, coords)
    return found


def to_coordinates(model: Model, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """The coordinates u of the free variables' `values`, which have the axes (chain, draw, ...).

    This is the inverse of `free_variables`. A value outside its range gives NaN.
    """
    space = model.space
    u = np.empty((*next(iter(values.values())).shape[:2], len(space) + space.n_group_effects))
    for name, label in scalar_names(model).items():
        i = space.names.index(name)
        u[..., i] = space.axes[i].finite_coordinate(values[label])
    if positions := orthogonal_positions(model):
        u[..., positions] = values[ORTHOGONAL]
    for group, scores in zip(model.layout.groups, _score_positions(model), strict=True):
        u[..., scores] = values[score_name(group)]
    return u


def _score_positions(model: Model) -> list[slice]:
    """Where each grouping's scores are among the coordinates."""
    groups = model.layout.groups
    shift = len(model.space) - groups[0].scores.start if groups else 0
    return [slice(g.scores.start + shift, g.scores.stop + shift) for g in groups]
