"""The declaration of a family, from which everything else is derived."""

from __future__ import annotations

import keyword
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from lifedist_pymc import math as m
from lifedist_pymc.families.by_cause import FrozenRisks
from lifedist_pymc.families.formulas import (
    Formula,
    as_log_cumhazard,
    explained,
    limit_at_infinity,
    no_plateau,
)
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.families.inversion import invert
from lifedist_pymc.families.parameter import Parameter, infer_units
from lifedist_pymc.math.elementary import Dual, Value, steady, value_of, varies

# A prior as its name and hyperparameters, such as ("Gamma", 1, 0.01).
type PriorSpec = tuple[Any, ...]
type Cause = str | int

# Keywords that travel beside parameter names in Family(...), observe(...) and with_priors(...).
_RESERVED = {"name", "observed", "dims", "size", "initval", "transform", "set_name", "lifetime"}
# How near to its edge a parameter is put to stand for a limit.
NEAR_EDGE = 1e-10


def near_edge(power: Value) -> Value:
    """`NEAR_EDGE`, or as near to it as leaves its `power` and the reciprocal well inside floats."""
    return np.maximum(NEAR_EDGE, np.exp(-600 / power))


@dataclass(frozen=True)
class Special:
    """A family contained in another.

    `embed` maps its parameters to the larger family's. For a limit, `edge` says where they run,
    as in {"alpha": 0}, and `embed` returns a point close to it.
    """

    family: str | Family
    embed: Callable[..., tuple[Value, ...]]
    edge: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class About:
    """A family's entry in the catalogue. `formula` is LaTeX."""

    formula: str = ""
    hazard_shapes: str = ""
    source: str = ""
    scipy: str = ""
    r: str = ""
    # The family that holds the same distributions under another name.
    same_as: str = ""


class Family:
    """A lifetime distribution, declared by its parameters and one formula.

    A formula takes the time, then the parameters in order, and uses `lifedist_pymc.math`.
    Give one of `cumhazard`, `logsf`, `logcdf` or `log_cumhazard`; the last is accurate furthest
    into the tails. The rest is optional:

    - `logpdf` or `log_hazard` replaces automatic differentiation;
    - `inverse` maps log H back to time, in place of root finding;
    - `upper` ends the support, which starts at 0;
    - `start` maps the deciles of the failure times to a list of starting points;
    - `priors` holds named prior sets, and `contains` the special cases and limits.

    A parameter is given by its range, such as `(0, inf)`, or by a `Parameter`. If no parameter
    declares a unit, the units are inferred from the formula.

    Call the family to add it to a PyMC model, or use `dist` or `freeze`.
    """

    # The labels of the causes that it tells apart, if it is or holds competing risks.
    causes: tuple[Cause, ...] = ()
    # The families that a generator made this one from, and where each one's parameters stand.
    _bases: tuple[Family, ...] = ()
    _slots: tuple[list[int], ...] = ()

    def __init__(
        self,
        name: str,
        parameters: Mapping[str, Parameter | tuple[float, float]],
        *,
        cumhazard: Formula | None = None,
        logsf: Formula | None = None,
        logcdf: Formula | None = None,
        log_cumhazard: Formula | None = None,
        logpdf: Formula | None = None,
        log_hazard: Formula | None = None,
        inverse: Formula | None = None,
        upper: float = np.inf,
        start: Callable[[np.ndarray], Sequence[Sequence[float]]] | None = None,
        priors: Mapping[str, Mapping[str, PriorSpec]] | None = None,
        contains: Sequence[Special] = (),
        about: About | None = None,
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise TypeError("The first argument names the family, as in Family('my_weibull', ...).")
        self.name = name
        self._declared = _parameter_specs(name, parameters)
        self.parameters = tuple(self._declared)
        self.upper = float(upper)
        if not self.upper > 0:
            raise ValueError(f"The support of {name} starts at 0, so `upper` must be positive.")
        formulas = {
            "log_cumhazard": log_cumhazard,
            "cumhazard": cumhazard,
            "logsf": logsf,
            "logcdf": logcdf,
            "logpdf": logpdf,
            "log_hazard": log_hazard,
            "inverse": inverse,
        }
        self._given = {k: explained(name, k, f) for k, f in formulas.items() if f is not None}
        self._log_cumhazard = as_log_cumhazard(name, self._given)
        self._logpdf, self._log_hazard = self._given.get("logpdf"), self._given.get("log_hazard")
        self._inverse = self._given.get("inverse")
        # log H at the end of the support, as a function of the parameters
        self._at_infinity: Formula = (
            partial(limit_at_infinity, self._log_cumhazard) if upper == np.inf else no_plateau
        )
        self._start = start
        self.prior_sets = dict(priors or {})
        self.contains = tuple(contains)
        self.about = about or About()
        self.__doc__ = f"{name}({', '.join(self.parameters)}): {self.about.formula}"

    @cached_property
    def specs(self) -> dict[str, Parameter]:
        """Each parameter's range and unit."""
        if self.upper < np.inf or any(spec.has_unit for spec in self._declared.values()):
            return self._declared
        with np.errstate(all="ignore"):
            return infer_units(self._declared, self._log_cumhazard)

    @property
    def has_scale(self) -> bool:
        """Whether a change of time unit leaves every conclusion as it was."""
        return any(spec.has_unit for spec in self.specs.values())

    def __call__(self, name: str, *args: Any, **kwargs: Any) -> Any:
        """Add a `pm.CustomDist` variable to the model in context.

        If a parameter is named `shape`, give it by position to use PyMC's `shape=`, or use `size=`.
        """
        from lifedist_pymc.families.distribution import model_variable

        values = self._take_parameters(args, kwargs, leave="shape")
        return model_variable(self, name, values, **kwargs)

    def dist(self, *args: Any, **kwargs: Any) -> Any:
        """An unnamed `pm.CustomDist`, for `pm.logp`, `pm.draw`, `pm.Censored` and the like."""
        from lifedist_pymc.families.distribution import unnamed_variable

        values = self._take_parameters(args, kwargs, leave="shape")
        return unnamed_variable(self, values, **kwargs)

    def freeze(self, *args: Any, **kwargs: Any) -> Frozen:
        """The distribution at these parameter values, with NumPy in and NumPy out."""
        values = self._take_parameters(args, kwargs)
        self._require_known(kwargs)
        for name, value in zip(self.parameters, values, strict=True):
            self._require_in_range(name, value)
        return self._frozen(values)

    def _frozen(self, values: Sequence[Any]) -> Frozen:
        """Like `freeze`, without the range checks that rounding at an edge would trip."""
        return (FrozenRisks if self.causes else Frozen)(self, values)

    def __repr__(self) -> str:
        return f"<Family {self.name}: {', '.join(self.parameters)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        from lifedist_pymc.families.registry import reduce_family

        return reduce_family(self)

    # The methods below take times inside the support and valid parameters, in any array type.

    def _log_cumhazard_and_hazard(self, x: Value, *params: Value) -> tuple[Value, Value]:
        if self._log_hazard is not None:
            return self._log_cumhazard(x, *params), self._log_hazard(x, *params)
        if self._logpdf is not None:
            log_h = self._log_cumhazard(x, *params)
            return log_h, self._logpdf(x, *params) + m.exp(log_h)
        return self._differentiate(x, *params)

    def _differentiate(self, x: Value, *params: Value) -> tuple[Value, Value]:
        """log H and the log hazard, from the formula for log H alone."""
        log_h, log_growth_rate = self._log_cumhazard_and_growth(x, *params)
        return log_h, log_h + log_growth_rate

    def _log_cumhazard_and_growth(self, x: Value, *params: Value) -> tuple[Value, Value]:
        """log H and log(h / H). As a difference, the second would cancel where H is minute."""
        dual = self._log_cumhazard(Dual(x, x), *map(steady, params))
        if not varies(dual):
            # Every time fell on a branch of the formula that is constant.
            return value_of(dual), -np.inf + 0.0 * x
        log_slope = m.log(dual.slope)
        if isinstance(log_slope, np.ndarray | np.generic) and (log_slope == np.inf).any():
            # A slope that has overflowed must not pass for an infinite density.
            log_slope = np.where(log_slope == np.inf, np.nan, log_slope)
        return dual.value, log_slope - m.log(x)

    def _log_density(self, x: Value, *params: Value) -> Value:
        if self._logpdf is not None:
            return self._logpdf(x, *params)
        log_h, log_hazard = self._log_cumhazard_and_hazard(x, *params)
        return log_hazard - m.exp(log_h)

    def _log_between(self, start: Value, end: Value, *params: Value) -> Value:
        """The log probability of failing between two times."""
        log_h, log_end = self._log_cumhazard(start, *params), self._log_cumhazard(end, *params)
        return m.logcdf_from_log_cumhazard(log_end + m.log1mexp(log_h - log_end)) - m.exp(log_h)

    def _log_cause_share(self, cause: int, x: Value, *params: Value) -> Value:
        """The log probability that a failure at x has the cause with this number."""
        raise NotImplementedError(f"{self.name} has no causes.")

    def _log_cause_density(self, cause: int, x: Value, *params: Value) -> Value:
        """The log density of a failure at x from the cause with this number."""
        return self._log_density(x, *params) + self._log_cause_share(cause, x, *params)

    def _cause_number(self, cause: Cause) -> int:
        # Labels read from a file or typed at a command line may be "1" for 1.
        labels = [str(label) for label in self.causes]
        if str(cause) not in labels:
            raise ValueError(f"Unknown cause {cause!r}. The causes are {list(self.causes)}.")
        return labels.index(str(cause))

    def _time_at(self, log_h: np.ndarray, *params: np.ndarray) -> np.ndarray:
        """The time at which log H is reached (NumPy only)."""
        if self._inverse is not None:
            return self._inverse(log_h, *params)
        return invert(self._log_cumhazard, self.upper, log_h, params)

    def _parts(self, params: Sequence[Value]) -> list[tuple[Family, Sequence[Value]]]:
        """The simple distributions that this one combines, with their parameters."""
        inner = [part for base, values in self._by_base(params) for part in base._parts(values)]
        return inner or [(self, params)]

    def _by_base[T](self, params: Sequence[T]) -> list[tuple[Family, list[T]]]:
        return [
            (base, [params[i] for i in slots])
            for base, slots in zip(self._bases, self._slots, strict=True)
        ]

    def _nested(self) -> list[tuple[Family, list[int]]]:
        """Every family within this one, with its parameters' positions. This one comes last."""
        inner = [
            (family, [slots[i] for i in positions])
            for base, slots in zip(self._bases, self._slots, strict=True)
            for family, positions in base._nested()
        ]
        return [*inner, (self, list(range(len(self.parameters))))]

    def _take_parameters(
        self, args: tuple[Any, ...], kwargs: dict[str, Any], leave: str = ""
    ) -> list[Any]:
        """Remove the parameters from `kwargs` and return them in order.

        The keyword `leave` has another meaning once the parameter of that name is in `args`.
        """
        signature = f"{self.name} takes {', '.join(self.parameters)}"
        if len(args) > len(self.parameters):
            raise TypeError(f"{signature}, but got {len(args)} values.")
        if twice := [
            name for name in self.parameters[: len(args)] if name in kwargs and name != leave
        ]:
            raise TypeError(f"{signature}, but got {', '.join(twice)} twice.")
        rest = self.parameters[len(args) :]
        if missing := [name for name in rest if name not in kwargs]:
            raise TypeError(f"{signature}. Give a value for {', '.join(missing)}.")
        return [*args, *(kwargs.pop(name) for name in rest)]

    def _require_known(self, names: Any) -> None:
        if unknown := [repr(name) for name in names if name not in self.parameters]:
            raise ValueError(
                f"{self.name} has no parameter {', '.join(unknown)}. "
                f"Its parameters are {', '.join(self.parameters)}."
            )

    def _require_in_range(self, name: str, value: Any) -> None:
        spec, value = self._declared[name], np.asarray(value, dtype=float)
        outside = ~np.asarray(spec.contains(value))
        if outside.any():
            raise ValueError(
                f"{name} = {value[outside].flat[0]:g} is outside its range in {self.name}. "
                f"Use a value in {spec.describe()}."
            )


def _parameter_specs(
    family: str, parameters: Mapping[str, Parameter | tuple[float, float]]
) -> dict[str, Parameter]:
    if not isinstance(parameters, Mapping) or not parameters:
        raise TypeError(
            f"Give the parameters of {family} as a dict of ranges, such as {{'rate': (0, np.inf)}}."
        )
    for name in parameters:
        if not name.isidentifier() or keyword.iskeyword(name) or name in _RESERVED:
            raise ValueError(
                f"{name!r} cannot name a parameter. Use a Python identifier other than "
                f"{', '.join(sorted(_RESERVED))}."
            )
    return {name: _as_parameter(name, spec) for name, spec in parameters.items()}


def _as_parameter(name: str, spec: Any) -> Parameter:
    if isinstance(spec, Parameter):
        return spec
    try:
        lower, upper = map(float, spec)
    except (TypeError, ValueError):
        raise TypeError(
            f"Give the range of {name} as (lower, upper), such as (0, np.inf), not {spec!r}."
        ) from None
    return Parameter(lower, upper)


def reparameterised(
    base: Family,
    name: str,
    parameters: Mapping[str, Parameter],
    to_base: Callable[..., tuple[Value, ...]],
    **declaration: Any,
) -> Family:
    """`base` under a new name and parameters; `to_base` maps those to the base's."""

    def through(formula: Formula | None) -> Formula | None:
        return None if formula is None else lambda x, *params: formula(x, *to_base(*params))

    inherited = {
        "log_cumhazard": through(base._log_cumhazard),
        "logpdf": through(base._logpdf),
        "log_hazard": through(base._log_hazard),
        "inverse": through(base._inverse),
    }
    return Family(name, parameters, upper=base.upper, **(inherited | declaration))
