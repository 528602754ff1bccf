"""Every kind of row as one observed PyMC variable."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from lifedist_pymc.data import LifetimeData
from lifedist_pymc.errors import DataError
from lifedist_pymc.families import registry
from lifedist_pymc.families.family import Family
from lifedist_pymc.families.frozen import Size
from lifedist_pymc.findings import listed
from lifedist_pymc.io.coercion import DataLike, as_data
from lifedist_pymc.math.elementary import Value
from lifedist_pymc.model.model import Model
from lifedist_pymc.model.rows import Kind, RowEnds, cause_numbers, log_term, rows_of_kind

# The observed variable of a built model, and its dimension.
VARIABLE, DIMENSION = "lifetime", "unit"
# A unit's status, as in R's Surv(type="interval").
RUNNING, EXACT, LEFT, INTERVAL = range(4)
# Each column's value for a unit of which nothing is known, and what each optional one is for.
_OF_A_NEW_UNIT = {
    "time": 0.0,
    "status": RUNNING,
    "upper": np.inf,
    "entry": 0.0,
    "right_truncation": np.inf,
    "weight": 1.0,
    "cause": -1,
}
_KINDS_OF_ROW = {
    "upper": "interval censoring",
    "entry": "late entry",
    "right_truncation": "right truncation",
    "weight": "weights",
    "cause": "causes",
}
# The name of a PyMC dimension, alone or in a sequence.
type Dims = str | Sequence[str] | None


def status_codes(data: LifetimeData) -> np.ndarray:
    """Each row's status: RUNNING, EXACT, LEFT or INTERVAL."""
    return np.select([data.exact, data.left_censored, data.event], [EXACT, LEFT, INTERVAL], RUNNING)


def observe(
    name: str, family: str | Family, data: DataLike, /, *, dims: Dims = None, **params: Value
) -> Value:
    """Add the likelihood of any lifetime data to the PyMC model in context.

    Predictive draws are uncensored lifetimes, given survival to entry and failure by any right
    truncation.

    The units are `pm.Data`, which `set_data` or `pm.set_data` replaces:
    "<name>_time" and "<name>_status"
    (1 failed, 0 still running, 2 failed before the time, 3 failed between it and the upper end),
    with "<name>_upper", "_entry", "_cause", "_right_truncation" and "_weight" if these data need
    them.

    Parameters
    ----------
    name : str
        The variable's name.
    family : str or Family
        The lifetime distribution.
    data : LifetimeData, DataFrame, array or str
        Anything that `fit` takes as data.
    dims : str, optional
        The name of the units' dimension.
    **params : float, array or tensor
        The family's parameters. Each is a scalar, or has one value for each row of the data.

    Returns
    -------
    TensorVariable
        The observed variable. It has one element for each unit, so a row with a count of 5 is five
        elements, and LOO leaves out one unit at a time.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     scale = pm.LogNormal("scale", 10, 2)
    ...     life = ld.observe("life", "weibull", "fans", shape=1, scale=scale)
    >>> model.observed_RVs
    [life]
    """
    import pytensor.tensor as pt

    from lifedist_pymc.families.distribution import as_tensors

    data = as_data(data)
    family = registry.get(family).for_data(data)
    values = as_tensors(family, family.take_parameters((), params))
    family.require_known(params)
    for parameter, value in zip(family.parameters, values, strict=True):
        if value.ndim > 1 or value.type.shape not in ((), (1,), (None,), (len(data),)):
            raise ValueError(
                f"{parameter} has the shape {value.type.shape}. Give one value, or one for each "
                f"of the data's {len(data)} rows."
            )
    values = [v[0] if v.type.shape == (1,) else v for v in values]
    if data.n > len(data):
        row_of_unit = np.repeat(np.arange(len(data)), data.count)
        values = [pt.specify_shape(v, len(data))[row_of_unit] if v.ndim else v for v in values]
    return observe_units(name, family, data, values, dims)


def observe_units(
    name: str,
    family: Family,
    data: LifetimeData,
    params: list[Value],
    dims: Dims,
    source: Model | None = None,
) -> Value:
    """`observe` for parameters with one value, or one for each unit.

    `source` is the model that is being built, if the variable is not the user's own.
    """
    import pymc as pm

    from lifedist_pymc.families.distribution import as_tensors, class_name_of, portable_variable
    from lifedist_pymc.patches.pymc import print_without_data

    params, by_row = as_tensors(family, params), _columns(family, data)
    columns = {
        key: pm.Data(f"{name}_{key}", column.repeat(data.count), dims=dims)
        for key, column in by_row.items()
    }
    units = ObservedUnits(name, family, data, tuple(columns), [v.ndim for v in params], source)
    variable = portable_variable(
        name,
        [*params, *columns.values()],
        {
            "logp": partial(ObservedUnits.logp, units),
            "random": partial(ObservedUnits.random, units),
            "class_name": class_name_of(source.family if source else family),
        },
        # With `family` and `columns` on its Op, a compiled predictive draw goes by inversion.
        {"family": family, "columns": tuple(columns), "units": units},
        observed=columns["time"],
        shape=(units.count_of(params, columns),),
        dims=dims,
    )
    print_without_data(pm.modelcontext(None))
    return variable


def units_of(variable: Value) -> ObservedUnits | None:
    """What `observe` knows of this variable, if it made it."""
    return getattr(variable.owner.op, "units", None)


def _columns(family: Family, data: LifetimeData) -> dict[str, np.ndarray]:
    """Each row's time and status, and those other columns that these data need."""
    data.require_support(family.upper, family.name)
    columns = {"time": data.time, "status": status_codes(data)}
    if data.interval_censored.any():
        columns["upper"] = data.upper
    if data.entry.any():
        columns["entry"] = data.entry
    if data.is_right_truncated:
        columns["right_truncation"] = data.right_truncation
    if data.is_weighted:
        columns["weight"] = data.weight
    if (causes := cause_numbers(family, data)) is not None:
        columns["cause"] = causes
    return columns


class ObservedUnits:
    """The density and the draws of the variable, whose inputs are the parameters and `columns`.

    `data` are those that it was made with, and `ranks` has each parameter's number of axes.
    The density has terms only for the `statuses` and `kinds` of row that the columns allow.
    """

    def __init__(
        self,
        name: str,
        family: Family,
        data: LifetimeData,
        columns: tuple[str, ...],
        ranks: list[int],
        source: Model | None,
    ) -> None:
        self.name, self.family, self.columns, self.ranks = name, family, columns, ranks
        self.data, self.source = data, source
        self.statuses = [RUNNING, EXACT]
        self.kinds: list[Kind] = ["exact", "right"]
        if "cause" in columns:
            self.kinds += range(len(family.causes))
        if data.left_censored.any() or "upper" in columns:
            self.statuses.append(LEFT)
            self.kinds.append("left")
        if "upper" in columns:
            self.statuses.append(INTERVAL)
            self.kinds.append("interval")
        if "entry" in columns:
            self.kinds.append("entry")
        if "right_truncation" in columns:
            self.kinds += ["limit", "window"] if "entry" in columns else ["limit"]

    def columns_of_new_units(self, count: int) -> dict[str, np.ndarray]:
        """The columns for units that are running at age 0, and so add nothing to the likelihood."""
        return {key: np.full(count, _OF_A_NEW_UNIT[key]) for key in self.columns}

    def columns_of(self, data: LifetimeData) -> dict[str, np.ndarray]:
        """The columns for each row of other data, which must need no kind of term that is new."""
        own = _columns(self.family, data)
        lacking = [_KINDS_OF_ROW[key] for key in own if key not in self.columns]
        if data.left_censored.any() and LEFT not in self.statuses:
            lacking.append("left censoring")
        if lacking:
            raise DataError(
                f"The new data have {listed(lacking)}, and this model was built for data without. "
                "Build a model from the new data."
            )
        return self.columns_of_new_units(len(data)) | own

    def current_data(self, variable: Value) -> LifetimeData:
        """The data that the variable's `pm.Data` now hold: `data`, unless they were replaced."""
        tensors = self._split(tuple(variable.owner.inputs[2:]))[1]
        now = {key: column.eval(mode="FAST_COMPILE") for key, column in tensors.items()}
        then = _columns(self.family, self.data)
        if all(np.array_equal(now[key], then[key].repeat(self.data.count)) for key in now):
            return self.data
        time, status = now["time"], now["status"]
        upper = np.select(
            [status == RUNNING, status == INTERVAL], [np.inf, now.get("upper", time)], time
        )
        labels = np.array([*self.family.causes, None], dtype=object)
        return LifetimeData.intervals(
            np.where(status == LEFT, 0.0, time),
            upper,
            entry=now.get("entry"),
            cause=labels[now["cause"]] if "cause" in now else None,
            weight=now.get("weight"),
            right_truncation=now.get("right_truncation"),
            unit=self.data.unit,
        )

    def count_of(self, params: Sequence[Value], columns: Mapping[str, Value]) -> Value:
        """The number of units, as a tensor that raises ValueError if the arrays disagree on it."""
        import pytensor.tensor as pt
        from pytensor.raise_op import CheckAndRaise

        count, by_unit = (
            columns["time"].shape[0],
            [p for p, n in zip(params, self.ranks, strict=True) if n],
        )
        # Arrays that are combined would fail an assertion before their result had a length.
        arrays = [*columns.values(), *(self._design_in(by_unit) if self.source else by_unit)]
        message = (
            f"The arrays of {self.name} have different numbers of units. Replace them all at once, "
            "with lifedist_pymc.set_data or pm.set_data."
        )
        return CheckAndRaise(ValueError, message)(
            count, pt.all([pt.eq(x.shape[0], count) for x in arrays])
        )

    @staticmethod
    def _design_in(params: list[Value]) -> list[Value]:
        """The `pm.Data` of covariates and groups that a built model's parameters are made from."""
        from pytensor.graph.traversal import ancestors

        shared = (v for v in ancestors(params) if hasattr(v, "get_value") and v.name)
        return [v for v in shared if v.name.endswith(("covariates", "_index"))]

    def _split(self, inputs: tuple[Value, ...]) -> tuple[tuple[Value, ...], dict[str, Value]]:
        """The parameters, and the columns by name."""
        count = len(self.ranks)
        return inputs[:count], dict(zip(self.columns, inputs[count:], strict=True))

    def random(self, *inputs: np.ndarray, rng: np.random.Generator, size: Size) -> np.ndarray:
        """Uncensored lifetimes, each between its unit's entry and right truncation."""
        params, columns = self._split(inputs)
        size = len(columns["time"]) if size is None else size
        return self.family.freeze(*params).draw(
            size, rng, columns.get("entry", 0.0), columns.get("right_truncation", np.inf)
        )

    def logp(self, time: Value, *inputs: Value) -> Value:
        """Each unit's weighted log-likelihood. A status outside `statuses` fails PyMC's check."""
        import pytensor.tensor as pt
        from pymc.distributions.dist_math import check_parameters

        from lifedist_pymc.families.distribution import checked

        params, columns = self._split(inputs)
        self._refuse_stale_statuses(time, columns)
        count = self.count_of(params, columns)
        columns = {k: pt.specify_shape(column, count) for k, column in columns.items()}
        total = pt.zeros(count, dtype="float64")
        ends = _ends(time, columns)
        for kind in self.kinds:
            mask, times = rows_of_kind(self.family, kind, ends)
            (rows,) = pt.nonzero(mask)
            chosen = [
                p[rows] if rank else p.squeeze() for p, rank in zip(params, self.ranks, strict=True)
            ]
            total = total[rows].inc(log_term(self.family, kind, [t[rows] for t in times], chosen))
        total = total * columns["weight"] if "weight" in columns else total
        known = pt.any([pt.eq(columns["status"], code) for code in self.statuses], axis=0)
        total = check_parameters(total, known, msg=f"{self.name}_status is one of {self.statuses}")
        return checked(self.family, total, params)

    def _refuse_stale_statuses(self, time: Value, columns: dict[str, Value]) -> None:
        """Raise ValueError if `pm.observe` has replaced the times, but not their censoring.

        That is harmless only if the units are as many as before, and all are plain failures.
        """
        given, known = _value_of(time), {key: _value_of(column) for key, column in columns.items()}
        if given is None or known["time"] is None or np.array_equal(given, known["time"]):
            return
        if len(known) > 2 or np.any(known["status"] != EXACT) or given.shape != known["time"].shape:
            names = ", ".join(f"'{self.name}_{key}': ..." for key in self.columns)
            raise ValueError(
                f"{self.name} was given new times, but the censoring of the old ones. Replace both "
                f"with pm.set_data({{{names}}}), or build a model from the new data."
            )


def _ends(time: Value, columns: dict[str, Value]) -> RowEnds:
    """The interval that holds each unit's lifetime, with its entry, cause and right truncation."""
    import pytensor.tensor as pt

    has = partial(pt.eq, columns["status"])
    upper = pt.switch(has(INTERVAL), columns["upper"], time) if "upper" in columns else time
    return RowEnds(
        pt.switch(has(LEFT), 0.0, time),
        pt.switch(has(RUNNING), np.inf, upper),
        columns.get("entry"),
        pt.switch(has(EXACT), columns["cause"], -1) if "cause" in columns else None,
        columns.get("right_truncation"),
    )


def _value_of(variable: Value) -> np.ndarray | None:
    """What a constant or a `pm.Data` holds. None for any other variable."""
    is_shared = hasattr(variable, "get_value")
    return variable.get_value() if is_shared else getattr(variable, "data", None)
