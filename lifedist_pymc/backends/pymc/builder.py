"""A model as a plain `pm.Model`.

The likelihood is made from the variables that have the user's names, so that `pm.do` on any of them
reaches it. Its log density is that of `Posterior`, up to the transforms.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from lifedist_pymc.backends.pymc import variables
from lifedist_pymc.backends.pymc.density import coefficient_vector
from lifedist_pymc.backends.pymc.observed import DIMENSION, VARIABLE, observe_units
from lifedist_pymc.formula.rows import CovariateTable
from lifedist_pymc.math.elementary import Value
from lifedist_pymc.model.layout import GroupBlock, variable_name
from lifedist_pymc.model.model import Model
from lifedist_pymc.process import filters_lock

if TYPE_CHECKING:
    import pymc as pm

# If the covariates' origin is more than this many sds from their mean, a parameter there may have
# overflowed or rounded to the end of its range.
_FAR_ORIGIN = 10.0
# PyMC jitters each start by up to 1. An unknown is rescaled if its natural step is under this.
_SMALL_STEP = 0.5


def as_pymc_model(model: Model, start: np.ndarray) -> pm.Model:
    """A variable for each unknown, and one for the data. Samplers start at these coordinates."""
    import pymc as pm

    space, layout = model.space, model.layout
    with filters_lock, pm.Model(coords={DIMENSION: np.arange(model.data.n)}, model=None) as built:
        named: dict[str, Value] = {name: np.float64(value) for name, value in space.fixed.items()}
        for name, label in variables.scalar_names(model).items():
            named[name] = _unknown(model, name, label, start)
        vector = _orthogonal_coefficients(model, start)
        unknowns = coefficient_vector(space, named, vector)
        shifts = space.fixed_effects(named, unknowns, space.coefficient_map)[2]
        coefficients = _named_coefficients(model, named, space.to_user @ unknowns)
        unshifted, is_far = space.baseline_from(named), _has_far_origin(model)
        baseline = _named_parameters(model, unshifted, shifts)
        if is_far:
            baseline = _at_the_mean(model, baseline, unshifted, shifts, coefficients)
        effects = [_group_effects(group, named[group.sd_name]) for group in layout.groups]

        table = CovariateTable.of_data(model.data)
        by_row, dims = variables.design_arrays(model, table), variables.design_dims(model)
        built.add_coords(dict(dims.values()))
        design = {
            name: pm.Data(
                name,
                array.repeat(model.data.count, axis=0),
                dims=(DIMENSION, *dims.get(name, ())[:1]),
            )
            for name, array in by_row.items()
        }
        params = _unit_parameters(model, baseline, coefficients, effects, design, is_far)
        observe_units(VARIABLE, model.unit_family, model.data, params, DIMENSION, model)
    return built


def _unknown(model: Model, name: str, label: str, start: np.ndarray) -> Value:
    """Add one unknown's prior, rescaled if PyMC's jitter would change a life by far too much."""
    import pymc as pm

    from lifedist_pymc.backends.pymc.transforms import Rescaled
    from lifedist_pymc.patches.pymc import start_at

    prior, i = model.priors.free[name], model.space.names.index(name)
    if (step := _natural_step(model, i, start[i])) < _SMALL_STEP:
        with pm.Model(model=None) as alone:
            variable = prior.add_to_model(label)
        transforms = {
            "default_transform": alone.rvs_to_transforms[variable],
            "transform": Rescaled(step),
        }
        pm.modelcontext(None).register_rv(variable, label, **transforms)
    else:
        variable = prior.add_to_model(label)
    start_at(variable, float(model.space.axes[i].value(start[i])))
    return variable


def _natural_step(model: Model, i: int, u: float) -> float:
    """The step in PyMC's transform of the i-th unknown that changes a life about e-fold.

    A coefficient on the user's column acts through that column's mean too, if the baseline is at
    the covariates' origin. `u` is the unknown's coordinate at the start.
    """
    space = model.space
    name, axis = space.names[i], space.axes[i]
    for block in model.layout.blocks:
        if name in block.predictor.names:
            column = block.predictor.matrix[block.predictor.names.index(name)]
            is_centred = block.basis.centre.any() and not space.at_origin
            size = np.abs(column - column.mean() if is_centred else column).max()
            per_step = 1.0 if axis.kind == "linear" else abs(axis.derivative(u))
            return float(block.step_size / (size * per_step)) if size else 1.0
    return float(axis.size) if axis.kind == "linear" else 1.0


def _orthogonal_coefficients(model: Model, start: np.ndarray) -> Value | None:
    """The unknowns of the coefficients that have default priors, from one normal vector."""
    import pymc as pm

    from lifedist_pymc.patches.pymc import start_at

    if not (positions := variables.orthogonal_positions(model)):
        return None
    names, sizes = (
        [model.space.names[i] for i in positions],
        np.array([model.space.axes[i].size for i in positions]),
    )
    sds = np.array([model.priors.free[name].values[1] for name in names])  # type: ignore[attr-defined]
    pm.modelcontext(None).add_coord(variables.COEFFICIENT, names)
    coordinates = pm.Normal(variables.ORTHOGONAL, 0.0, sds / sizes, dims=variables.COEFFICIENT)
    start_at(coordinates, start[positions])
    return sizes * coordinates


def _named_coefficients(model: Model, named: Mapping[str, Value], of_users: Value) -> Value:
    """The coefficients of all the user's columns as one vector, with 1 for an offset.

    Each comes from the variable of its own name, which for those not in `named` is made here from
    the vector `of_users`.
    """
    import pymc as pm
    import pytensor.tensor as pt

    own = {
        name: named[name] if name in named else pm.Deterministic(variable_name(name), of_users[j])
        for j, name in enumerate(model.space.coefficients)
    }
    entries = []
    for predictor in model.regression.predictors:
        n_offsets = len(predictor.matrix) - len(predictor.names)
        entries += [*(own[name] for name in predictor.names), *[np.float64(1)] * n_offsets]
    return pt.stack(entries) if entries else None


def _has_far_origin(model: Model) -> bool:
    """Whether the point where all columns are 0 is far from the data."""
    bases = (block.basis for block in model.layout.blocks)
    return any(np.linalg.norm(basis.centre @ basis.inverse) > _FAR_ORIGIN for basis in bases)


def _named_parameters(model: Model, unshifted: list[Value], shifts: list[Value]) -> list[Value]:
    """The family's parameters at the covariates' origin, each as the variable of its own name.

    `unshifted` is from `Space.baseline_from`, and `shifts` has mean(x) @ beta for each predictor.
    """
    import pymc as pm
    import pytensor.tensor as pt

    space, names = model.space, model.family.parameters
    implied = [space.quantity.implied.position] if space.quantity else []
    at_origin = model.layout.shifted(unshifted, [-shift for shift in shifts], space.at_centre)
    for i in [*implied, *sorted(space.at_centre)]:
        at_origin[i] = pm.Deterministic(names[i], pt.as_tensor(at_origin[i]))
    return at_origin


def _at_the_mean(
    model: Model,
    named: list[Value],
    unshifted: list[Value],
    shifts: list[Value],
    coefficients: Value,
) -> list[Value]:
    """The `named` parameters at the origin, moved to the covariates' mean with no loss of digits.

    One that was sampled at the mean is its `unshifted` value there, moved by any change that
    `pm.do` has made in the `shifts`. Only if `pm.do` has replaced it is it moved from the origin.
    """
    import pytensor.tensor as pt

    space, layout = model.space, model.layout
    new_shifts = [
        coefficients[block.columns] @ block.basis.centre if block.basis.root.size else 0.0
        for block in layout.blocks
    ]
    untouched = layout.shifted(unshifted, [-shift for shift in shifts], space.at_centre)
    at_mean = layout.shifted(named, new_shifts, space.at_origin)
    for i in space.at_centre:
        # A trace's own value of it may differ in the last digits.
        is_untouched = pt.isclose(named[i], untouched[i], rtol=1e-12, atol=0)
        start = [*named[:i], pt.switch(is_untouched, unshifted[i], named[i]), *named[i + 1 :]]
        moves = [
            new - pt.switch(is_untouched, old, 0.0)
            for new, old in zip(new_shifts, shifts, strict=True)
        ]
        at_mean[i] = layout.shifted(start, moves, [i])[i]
    return at_mean


def _group_effects(group: GroupBlock, sd: Value) -> Value:
    """Non-centred: a standard normal score for each level, times the sd."""
    import pymc as pm

    pm.modelcontext(None).add_coord(group.dimension, group.grouping.levels)
    scores = pm.Normal(variables.score_name(group), dims=group.dimension)
    return pm.Deterministic(group.effect_name, sd * scores, dims=group.dimension)


def _unit_parameters(
    model: Model,
    baseline: list[Value],
    coefficients: Value,
    effects: list[Value],
    design: Mapping[str, Value],
    is_centred: bool,
) -> list[Value]:
    """Each unit's parameters, from the `pm.Data` of its covariates and groups in `design`.

    The `baseline` is at the covariates' mean if `is_centred`, and otherwise at their origin.
    """
    layout, columns = model.layout, []
    for block in layout.blocks:
        matrix = design.get(variables.covariates_name(block))
        if matrix is not None and is_centred:
            matrix = matrix - block.basis.centre
        columns.append(None if matrix is None else matrix.T)
    pairs = zip(effects, layout.groups, strict=True)
    of_units = [effect[design[variables.index_name(group)]] for effect, group in pairs]
    return layout.row_parameters(baseline, coefficients, columns, of_units)
