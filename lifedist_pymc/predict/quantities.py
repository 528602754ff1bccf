"""The vocabulary of `predict`: named quantities, parameters and users' functions."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifedist_pymc.data.spans import SpanError, as_numbers
from lifedist_pymc.data.validation import Values
from lifedist_pymc.families.family import Family
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.families.interface import Cause
from lifedist_pymc.families.parameter import Parameter
from lifedist_pymc.families.quantities import point_named
from lifedist_pymc.families.single_cause import acting_alone
from lifedist_pymc.math.elementary import Value
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.predict.distributions import Population, Survivor
from lifedist_pymc.predict.quantity import ByRow, Quantity, row_by_row

# The times or probabilities at which a quantity is wanted, if it takes any.
type At = Values | None
# A name, or a function of the parameters.
type QuantityLike = str | Callable[..., ArrayLike]
# The parameters that have no value, each with the message that refuses it.
type Refusals = Mapping[str, str]


class _Named(NamedTuple):
    """A quantity that has a name: the `method` of `Frozen` that computes it, and its kind."""

    method: str
    # What `at` holds: "time", "probability", or None if the quantity takes none.
    argument: str | None
    is_probability: bool = False
    # Whether its value is a time, such as a quantile or a mean.
    is_time: bool = False


_NAMED = {
    "reliability": _Named("sf", "time", True),
    "cdf": _Named("cdf", "time", True),
    "hazard": _Named("hazard", "time"),
    "cumhazard": _Named("cumhazard", "time"),
    "failure_rate_average": _Named("failure_rate_average", "time"),
    "density": _Named("pdf", "time"),
    "quantile": _Named("ppf", "probability", is_time=True),
    "median": _Named("median", None, is_time=True),
    "mean": _Named("mean", None, is_time=True),
    "mode": _Named("mode", None, is_time=True),
    "rmst": _Named("rmst", "time", is_time=True),
    "remaining_life": _Named("remaining_life", "probability", is_time=True),
    "mean_residual_life": _Named("mean_residual_life", "time", is_time=True),
}
# The mean time to failure, and between failures.
_OTHER_NAMES = {"MTTF": "mean", "MTBF": "mean"}
# These invert the cumulative hazard, so they are cheap if the family has a formula for that.
_QUANTILES = ("quantile", "median", "remaining_life")
# Only a competing-risks model has these.
_BY_CAUSE = {
    "cause_hazard": _Named("cause_hazard", "time"),
    "cumulative_incidence": _Named("cumulative_incidence", "time", True),
    "cause_probability": _Named("cause_probability", None, True),
}


def is_named(family: Family, quantity: QuantityLike, at: At) -> bool:
    """Whether `quantity` names a feature of the lifetime distribution, such as "hazard" or "B10".

    A function does not. Nor does the name of one of the family's parameters, unless `at` is given.
    """
    if callable(quantity) or (quantity in family.parameters and at is None):
        return False
    return quantity in {*_NAMED, *_OTHER_NAMES, *_BY_CAUSE} or point_named(quantity) is not None


def unknown_quantity(family: Family, quantity: str, parameters: Iterable[str]) -> ValueError:
    """The error for a name that is neither a quantity nor a parameter, which lists both."""
    return ValueError(
        f"Unknown quantity {quantity!r}. Choose from "
        f"{', '.join([*_NAMED, *_OTHER_NAMES, *(_BY_CAUSE if family.causes else ())])}, "
        f"a parameter ({', '.join(parameters)}), or a function of the parameters."
    )


def of_parameters(
    title: str,
    specs: Mapping[str, Parameter],
    quantity: QuantityLike,
    at: At,
    unit: str | None,
    refusals: Refusals,
) -> Quantity:
    """The quantity that is one of the parameters in `specs`, or a function of them.

    In place of theta, it takes those parameters' values in order. `title` names the family. A
    quantity that needs a parameter in `refusals` is a ValueError.
    """
    if callable(quantity):
        return _user_function(title, tuple(specs), quantity, at, unit, refusals)
    _require_values([quantity], refusals)
    _checked_at(quantity, None, at)
    position, spec = list(specs).index(quantity), specs[quantity]
    index, ranges = pd.Index([quantity], name="quantity"), [(spec.lower, spec.upper)]
    return Quantity(quantity, index, lambda _, values: values[position], ranges, is_parameter=True)


@dataclass(frozen=True)
class Measure:
    """A named quantity of any one lifetime distribution, such as the hazard at several times.

    Each entry of `index` is a call of a method of `Frozen`. `ranges` has the range of each result.
    """

    name: str
    index: pd.Index
    named: _Named
    # Each row's time or probability, and each row's cause. A method may take either, or neither.
    at: np.ndarray | None
    causes: list[Cause] | None
    ranges: list[tuple[float, float]]
    # Its own name, if it was asked for by one such as B10.
    labels: list[str] | None = None
    # The number of the cause that is taken to act alone, if the measure is of one.
    alone: int | None = None

    @classmethod
    def of(
        cls,
        family: Family,
        quantity: str,
        at: At,
        cause: Cause | None = None,
        unit: str | None = None,
    ) -> Measure:
        """The measure that the arguments of `predict` ask for, with its rows and their ranges.

        `at` has the times or probabilities, and time spans in it are converted to `unit`. A name
        such as "B10" stands for a quantile or a reliability at one point. A quantity by cause has
        rows for the `cause`, or for every cause if that is None. Any other quantity with a `cause`
        is of that cause acting alone. Each range is from 0: to 1 for a probability, to the end of
        the support (or the horizon of "rmst") for a time, and otherwise to inf.
        """
        labels, by_cause = None, _BY_CAUSE if family.causes else {}
        if quantity in _OTHER_NAMES:
            _checked_at(quantity, None, at)
            labels, quantity = [quantity], _OTHER_NAMES[quantity]
        elif quantity not in _NAMED and (point := point_named(quantity)):
            _checked_at(point.name, None, at)
            labels, is_life = [point.name], point.share is not None
            quantity, at = ("quantile", point.share) if is_life else ("reliability", point.time)
        if cause is not None and quantity == "hazard" and by_cause:
            quantity = "cause_hazard"
        if not family.causes:
            require_no_cause(cause)
        if (named := (_NAMED | by_cause).get(quantity)) is None:
            raise unknown_quantity(family, quantity, family.parameters)
        points, causes = _checked_at(quantity, named.argument, at, unit), None
        entries = [quantity] if points is None else points
        index = pd.Index(entries, name=named.argument or "quantity")
        if quantity in by_cause:
            chosen = family.causes if cause is None else [family.causes[family.cause_number(cause)]]
            causes = [label for label in chosen for _ in index]
            if points is None:
                index = pd.Index(chosen, name="cause")
            elif cause is None:
                index = pd.MultiIndex.from_product([chosen, index], names=["cause", index.name])
                points = np.tile(points, len(chosen))
        alone, upper = None, family.upper
        if cause is not None and quantity not in by_cause:
            alone = family.cause_number(cause)
            upper = acting_alone(family, alone)[0].upper
        top = 1.0 if named.is_probability else upper if named.is_time else np.inf
        tops = np.full(len(index), top)
        if quantity == "rmst" and points is not None:
            tops = np.minimum(points, top)
        index = pd.Index(labels, name="quantity") if labels else index
        ranges = [(0.0, x) for x in tops.tolist()]
        return cls(quantity, index, named, points, causes, ranges, labels, alone)

    @np.errstate(all="ignore")
    def of_distribution(
        self, frozen: Frozen, method: str, rows: Value, age: Value = None
    ) -> np.ndarray:
        """Call the `method` of the distribution `frozen` at the times or probabilities of `rows`.

        `rows` is a position in `index`, or an array of positions with the same cause, if any. With
        an `age`, the distribution is first conditioned on survival to that age.
        """
        arguments = [] if self.at is None else [self.at[rows]]
        arguments += [self.causes[np.ravel(rows)[0]]] if self.causes else []
        frozen = frozen if self.alone is None else _of_one_cause(frozen, self.alone)
        distribution = frozen if age is None else Survivor(frozen, age)
        return getattr(distribution, method)(*arguments) + np.zeros(frozen.batch_shape)

    def as_quantity(self, by_method: Callable[[str], ByRow], has_formula: bool) -> Quantity:
        """The measure as a `Quantity`, a function of theta, with its log forms where it has them.

        by_method(name) gives the `ByRow` that evaluates the method of `Frozen` with that name.
        `has_formula` says whether the distribution's quantiles have a closed form.
        """
        method, is_incidence = self.named.method, self.named.is_probability and bool(self.causes)
        slow = self.named.is_time or is_incidence
        return Quantity(
            self.name,
            self.index,
            by_method(method),
            self.ranges,
            slow=slow,
            is_expensive=slow and not (has_formula and self.name in _QUANTILES),
            log_by_row=by_method(f"log{method}") if hasattr(Frozen, f"log{method}") else None,
            log_cumhazard=by_method("log_cumhazard")
            if method in ("sf", "cdf", "cumhazard")
            else None,
            labels=self.labels,
            is_time=self.named.is_time,
        )


def _of_one_cause(frozen: Frozen, cause: int) -> Frozen:
    """The lifetime, of a unit or of a population, if the cause with this number acted alone."""
    whole, values = frozen.family, list(frozen.params.values())
    if isinstance(whole, Population):
        return Frozen(whole.of_one_cause(cause), values)
    family, positions = acting_alone(whole, cause)
    return Frozen(family, [np.broadcast_to(values[i], frozen.batch_shape) for i in positions])


def require_no_cause(cause: Cause | None) -> None:
    """Refuse `cause` for a quantity that does not take one."""
    if cause is not None:
        raise ValueError(
            "cause applies to a life, a reliability, a cumulative incidence or the like, of a "
            "competing-risks model. Leave it out."
        )


def _checked_at(
    quantity: str, argument: str | None, at: At, unit: str | None = None
) -> np.ndarray | None:
    """The argument `at` of `predict` as a checked 1-D array, or None if the quantity takes none.

    `argument` is what it must hold: "time" (0 or more), "probability" (0 to 1), "value" (any
    number) or None. Time spans are converted to `unit`. Messages name the `quantity`.
    """
    if argument is None:
        if at is not None:
            raise ValueError(f"{quantity} is a single number, so leave out `at`.")
        return None
    example, unit = ("[0.1, 0.5]", None) if argument == "probability" else ("[1, 2]", unit)
    try:
        points = np.atleast_1d(as_numbers([] if at is None else at, unit))
    except SpanError:
        raise
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 1 or not points.size:
        raise ValueError(f"{quantity} needs `at`, a {argument} or a list such as {example}.")
    valid = (points >= 0) & (points <= (1 if argument == "probability" else np.inf))
    if argument != "value" and not valid.all():
        limits = "between 0 and 1" if argument == "probability" else "0 or more"
        raise ValueError(
            f"{quantity} needs a {argument} that is {limits}, not {points[~valid][0]:g}."
        )
    return points


def _require_values(names: Iterable[str], refusals: Refusals) -> None:
    """Raise ValueError for the first of these parameters that is in `refusals`."""
    for name in names:
        if name in refusals:
            raise ValueError(refusals[name])


class _PartlyDefined(Mapping[str, np.ndarray]):
    """Parameters by name, where to read one that is in `refusals` is a ValueError."""

    def __init__(self, values: Mapping[str, np.ndarray], refusals: Refusals) -> None:
        self._values, self._refusals = values, refusals

    def __getitem__(self, name: str) -> np.ndarray:
        _require_values([name], self._refusals)
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def _user_function(
    title: str,
    parameters: Sequence[str],
    function: Callable[..., ArrayLike],
    at: At,
    unit: str | None,
    refusals: Refusals,
) -> Quantity:
    """The quantity that a user's function computes, with a row for each value in `at`, or one.

    The function takes some of the `parameters` by name, or one dict of them all; with `at`, it also
    takes that value. Messages call the family `title`. Time spans are converted to `unit`. It is a
    ValueError if the function names a parameter in `refusals`, or reads one from the dict.
    """
    name = getattr(function, "__name__", "function").replace("<lambda>", "function")
    signature = inspect.signature(function).parameters.values()
    takes_all = any(p.kind is p.VAR_KEYWORD for p in signature)
    wanted = [k for k in parameters if takes_all or any(p.name == k for p in signature)]
    others = [
        p.name
        for p in signature
        if p.name not in wanted
        and p.default is p.empty
        and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]
    if len(others) != (at is not None) + (not wanted):
        raise ValueError(
            f"The function's arguments must be parameters of {title} "
            f"({', '.join(parameters)}), with one more if `at` is given. "
            f"It also takes {', '.join(others) or 'nothing'}."
        )
    _require_values(wanted, refusals)
    points = _checked_at(name, None if at is None else "value", at, unit)

    def evaluate(row: int, values: ParameterVector) -> np.ndarray:
        by_name = dict(zip(parameters, values, strict=True))
        point = () if points is None else (points[row].item(),)
        whole = _PartlyDefined(by_name, refusals) if refusals else by_name
        given = dict(zip(others, point if wanted else (whole, *point), strict=True))
        given |= {key: by_name[key] for key in wanted}
        try:
            value = function(**given)
        except (TypeError, ValueError):
            if not wanted:
                raise
            # Written for one number at a time, with math.log or an if.
            value = np.vectorize(function, otypes=[float])(**given)
        return np.broadcast_to(np.asarray(value, dtype=float), values[0].shape)

    index = pd.Index([name], name="quantity") if points is None else pd.Index(points, name="at")
    return Quantity(name, index, row_by_row(evaluate))
