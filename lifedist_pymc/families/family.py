"""The declaration of a family, from which everything else is derived."""

from __future__ import annotations

import keyword
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.families.about import About, help_text
from lifedist_pymc.families.by_cause import FrozenRisks
from lifedist_pymc.families.components import Components
from lifedist_pymc.families.formulas import Formula, as_log_cumhazard, explained
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.families.interface import FamilyInterface
from lifedist_pymc.families.parameter import Parameter
from lifedist_pymc.families.units import infer_units
from lifedist_pymc.math.elementary import Value

# A prior as its name and hyperparameters, such as ("Gamma", 1, 0.01).
type PriorSpec = tuple[Any, ...]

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


class Family(FamilyInterface):
    """A lifetime distribution, declared by its parameters and one formula.

    A formula takes the time, then the parameters in order, and uses `lifedist_pymc.math`.
    Call the family to add it to a PyMC model, or use `dist` or `freeze`.

    Parameters
    ----------
    name : str
        The family's name.
    parameters : dict
        Each parameter's range, such as `(0, inf)`, or its `Parameter`. If none declares a
        unit, the units are inferred from the formula.
    cumhazard, logsf, logcdf, log_cumhazard : callable, optional
        H, log S, log F or log H. Give at least one; the last is accurate furthest into the
        tails.
    logpdf, log_hazard : callable, optional
        The log density or log hazard, in place of automatic differentiation.
    inverse : callable, optional
        Maps log H and the parameters back to the time, in place of root finding.
    upper : float, optional
        The end of the support, which starts at 0.
    start : callable, optional
        Maps the deciles of the failure times to a list of starting points.
    priors : dict, optional
        Named sets of priors, such as `{"paper": {"rate": ("Gamma", 1, 0.01)}}`.
    contains : sequence of Special, optional
        The special cases and limits.
    about : About, optional
        The family's entry in the catalogue, and its help.

    Examples
    --------
    >>> mine = ld.Family("mine", {"scale": (0, np.inf)}, cumhazard=lambda x, scale: x / scale)
    >>> print(round(mine.freeze(scale=10).median(), 3))
    6.931
    """

    # The families that a generator made this one from, and where each one's parameters stand.
    bases: tuple[Family, ...] = ()
    slots: tuple[list[int], ...] = ()
    # If it is a mixture, what can be done with its components.
    components: Components | None = None
    # Whether the density has steps, so that the likelihood jumps as time is stretched.
    has_steps = False
    # The times at which its own formula changes, such as a spline's knots.
    breakpoints: tuple[float, ...] = ()
    # Whether it is or holds a shifted family, so that H can be 0 at a positive time.
    has_threshold = False
    # Whether its name is a call of a generator, which makes it again.
    is_generated = False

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
        self.ranges = _parameter_specs(name, parameters)
        self.parameters = tuple(self.ranges)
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
        self.formulas = {k: explained(name, k, f) for k, f in formulas.items() if f is not None}
        self.log_cumhazard = as_log_cumhazard(name, self.formulas)
        self.start = start
        self.prior_sets = dict(priors or {})
        self.contains = tuple(contains)
        self.about = about or About()
        self.__doc__ = help_text(self, self.about)

    @cached_property
    def specs(self) -> dict[str, Parameter]:
        """Each parameter's range and unit."""
        if self.upper < np.inf or any(spec.has_unit for spec in self.ranges.values()):
            return self.ranges
        with np.errstate(all="ignore"):
            return infer_units(self.ranges, self.log_cumhazard)

    @property
    def has_scale(self) -> bool:
        """Whether a change of time unit leaves every conclusion as it was."""
        return any(spec.has_unit for spec in self.specs.values())

    def for_data(self, data: LifetimeData) -> Family:
        """Internal: the family to fit, with anything that it takes from the data filled in."""
        return self

    def limits(self, data: LifetimeData) -> dict[str, tuple[float, float]]:
        """Internal: by parameter, a narrower range outside which these data are impossible."""
        return {}

    def __call__(self, name: str, *args: Value, **kwargs: Any) -> Value:
        """Add a `pm.CustomDist` variable to the model in context.

        If a parameter is named `shape`, give it by position to use PyMC's `shape=`, or use `size=`.

        Parameters
        ----------
        name : str
            The variable's name.
        *args, **kwargs : tensor_like
            The parameters, by position or by name. Other keywords, such as `observed`, go to
            PyMC.

        Returns
        -------
        TensorVariable
            The random variable.
        """
        from lifedist_pymc.families.distribution import model_variable

        values = self.take_parameters(args, kwargs, leave="shape")
        return model_variable(self, name, values, **kwargs)

    def dist(self, *args: Value, **kwargs: Any) -> Value:
        """An unnamed `pm.CustomDist`, for `pm.logp`, `pm.draw`, `pm.Censored` and the like.

        Parameters
        ----------
        *args, **kwargs : tensor_like
            The parameters, by position or by name. Other keywords, such as `size`, go to PyMC.

        Returns
        -------
        TensorVariable
            A random variable that belongs to no model.
        """
        from lifedist_pymc.families.distribution import unnamed_variable

        values = self.take_parameters(args, kwargs, leave="shape")
        return unnamed_variable(self, values, **kwargs)

    def freeze(self, *args: ArrayLike, **kwargs: ArrayLike) -> Frozen:
        """The distribution at these parameter values, with NumPy in and NumPy out.

        Parameters
        ----------
        *args, **kwargs : array_like
            The parameters, by position or by name. Arrays are broadcast together.

        Returns
        -------
        Frozen
            The distribution. It is a `FrozenRisks` if the family has causes.

        Raises
        ------
        ValueError
            If a value is outside its parameter's range.

        Examples
        --------
        >>> print(round(ld.Exponential.freeze(rate=0.5).mean(), 6))
        2.0
        """
        values = self.take_parameters(args, kwargs)
        self.require_known(kwargs)
        for name, value in zip(self.parameters, values, strict=True):
            self.require_in_range(name, value)
        self.require_valid(values)
        return self.frozen_at(values)

    def require_valid(self, values: Sequence[ArrayLike]) -> None:
        """Internal: raise ValueError if values that are each in range make no distribution."""
        for base, own in self.by_base(values):
            base.require_valid(own)

    def frozen_at(self, values: Sequence[ArrayLike]) -> Frozen:
        """Like `freeze`, without the range checks that rounding at an edge would trip."""
        return (FrozenRisks if self.causes else Frozen)(self, values)

    def by_base[T](self, params: Sequence[T]) -> list[tuple[Family, list[T]]]:
        """Each family that this one is made from, with its share of `params`."""
        return [
            (base, [params[i] for i in slots])
            for base, slots in zip(self.bases, self.slots, strict=True)
        ]

    def nested(self) -> list[tuple[Family, list[int]]]:
        """Every family within this one, with its parameters' positions. This one comes last."""
        inner = [
            (family, [slots[i] for i in positions])
            for base, slots in zip(self.bases, self.slots, strict=True)
            for family, positions in base.nested()
        ]
        return [*inner, (self, list(range(len(self.parameters))))]

    def mixtures(self) -> list[tuple[Components, list[int]]]:
        """The mixtures that this is or holds, innermost first, with their parameters' positions."""
        return [(part.components, slots) for part, slots in self.nested() if part.components]

    def __reduce__(self) -> tuple[Any, ...]:
        # A user's formulas are often lambdas.
        import cloudpickle

        return _unpickled, (cloudpickle.dumps(vars(self)),)

    def __repr__(self) -> str:
        return f"<Family {self.name}: {', '.join(self.parameters)}>"

    def take_parameters(
        self, args: tuple[Value, ...], kwargs: dict[str, Any], leave: str = ""
    ) -> list[Value]:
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


def _unpickled(state: bytes) -> Family:
    import cloudpickle

    family = object.__new__(Family)
    vars(family).update(cloudpickle.loads(state))
    return family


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
