"""Independent competing risks: a unit fails from whichever cause strikes first."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from lifedist_pymc import math as m
from lifedist_pymc.families.family import About, Family
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.families.integrals import Integrator, Rows
from lifedist_pymc.families.parameter import Parameter
from lifedist_pymc.families.registry import as_argument, generator, get
from lifedist_pymc.math.elementary import Value

type Cause = str | int


@generator
def competing_risks(
    causes: Mapping[Any, str | Family] | Sequence[str | Family], shared: Sequence[str] = ()
) -> CompetingRisks:
    """A family for failures from several independent causes.

    `causes` maps each cause's label in the data to its family; a list stands for causes 1, 2, ...
    The parameters named in `shared` are common to every cause that has them. The others carry
    the cause's label, as in `scale_wear`.
    """
    if isinstance(causes, str | Family) or len(causes) < 2:
        raise ValueError(
            "Give a family for each of two causes or more, "
            "as in competing_risks({'wear': 'weibull', 'shock': 'exponential'})."
        )
    pairs = causes.items() if isinstance(causes, Mapping) else enumerate(causes, start=1)
    return _competing_risks(
        tuple((c if isinstance(c, str) else int(c), get(family)) for c, family in pairs),
        (shared,) if isinstance(shared, str) else tuple(shared),
    )


class CompetingRisks(Family):
    """As a family, the time to the first failure of any cause."""

    def __init__(self, causes: tuple[tuple[Cause, Family], ...], shared: tuple[str, ...]) -> None:
        self.causes = tuple(cause for cause, _ in causes)
        for name in shared:
            if sum(name in family.parameters for _, family in causes) < 2:
                known = sorted({p for _, family in causes for p in family.parameters})
                raise ValueError(
                    f"{name!r} cannot be shared: fewer than two causes have it. "
                    f"The causes' parameters are {', '.join(known)}."
                )
        suffixes = [re.sub(r"[^0-9A-Za-z]+", "_", str(cause)).strip("_") for cause in self.causes]
        if len(set(suffixes)) < len(causes) or not all(suffixes):
            suffixes = [str(i + 1) for i in range(len(causes))]
        specs: dict[str, Parameter] = {}
        self._slots = []
        for (_, family), suffix in zip(causes, suffixes, strict=True):
            names = [name if name in shared else f"{name}_{suffix}" for name in family.parameters]
            for name, spec in zip(names, family.specs.values(), strict=True):
                if specs.setdefault(name, spec) != spec:
                    raise ValueError(
                        f"{name!r} cannot be shared: its range or unit differs between the causes."
                    )
            self._slots.append([list(specs).index(name) for name in names])
        listed = ", ".join(f"{cause!r}: {as_argument(family)}" for cause, family in causes)
        super().__init__(
            f"competing_risks({{{listed}}}" + (f", shared={list(shared)!r})" if shared else ")"),
            specs,
            log_cumhazard=self._total_log_cumhazard,
            log_hazard=lambda x, *p: reduce(m.logaddexp, self._cause_terms(x, *p)[1]),
            upper=min(family.upper for _, family in causes),
            about=About(formula=r"S = \prod_k S_k"),
        )
        self._bases = tuple(family for _, family in causes)
        self._at_infinity = lambda *params: reduce(
            m.logaddexp, [f._at_infinity(*p) for f, p in self._by_cause(params)]
        )

    @property
    def has_scale(self) -> bool:
        return all(base.has_scale for base in self._bases)

    def freeze(self, *args: Any, **kwargs: Any) -> FrozenRisks:
        return FrozenRisks(self, super().freeze(*args, **kwargs)._values)

    def _cause_number(self, cause: Cause) -> int:
        # Labels read from a file or typed at a command line may be "1" for 1.
        labels = [str(label) for label in self.causes]
        if str(cause) not in labels:
            raise ValueError(f"Unknown cause {cause!r}. The causes are {list(self.causes)}.")
        return labels.index(str(cause))

    def _by_cause(self, params: Sequence[Value]) -> list[tuple[Family, list[Value]]]:
        return [
            (base, [params[i] for i in slots])
            for base, slots in zip(self._bases, self._slots, strict=True)
        ]

    def _parts(self, params: Sequence[Value]) -> list[tuple[Family, Sequence[Value]]]:
        return [part for base, values in self._by_cause(params) for part in base._parts(values)]

    def _total_log_cumhazard(self, x: Value, *params: Value) -> Value:
        return reduce(m.logaddexp, [f._log_cumhazard(x, *p) for f, p in self._by_cause(params)])

    def _cause_terms(self, x: Value, *params: Value) -> tuple[Value, list[Value]]:
        """The total cumulative hazard, and each cause's log hazard."""
        pairs = [f._log_cumhazard_and_hazard(x, *p) for f, p in self._by_cause(params)]
        return sum(m.exp(log_h) for log_h, _ in pairs), [log_hazard for _, log_hazard in pairs]

    def _log_cause_density(self, cause: int, x: Value, *params: Value) -> Value:
        """The log density of a failure at x from the cause with this number."""
        return sum(
            f._log_density(x, *p) if k == cause else -m.exp(f._log_cumhazard(x, *p))
            for k, (f, p) in enumerate(self._by_cause(params))
        )


class FrozenRisks(Frozen):
    """Competing risks at given parameter values. Inherited methods describe the first failure."""

    family: CompetingRisks

    def _latent(self) -> list[Frozen]:
        return [Frozen(base, params) for base, params in self.family._by_cause(self._values)]

    def cause_hazard(self, x: Any, cause: Cause) -> Any:
        """The cause-specific hazard."""
        hazard = self._latent()[self.family._cause_number(cause)].hazard(x)
        return (hazard + np.zeros(self._shape))[()]

    def cause_probability(self, cause: Cause) -> Any:
        """The probability of ever failing from this cause."""
        return self.cumulative_incidence(np.inf, cause)

    def cumulative_incidence(self, x: Any, cause: Cause) -> Any:
        """The probability of failing from this cause by time x."""
        number = self.family._cause_number(cause)
        return self._integrate(lambda rule, stop: _incidence(self.family, number, rule, stop), x)

    def simulate(self, size: int, random_state: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """Random failure times and their causes. A unit that never fails has time inf."""
        return self._draw_with_causes(size, np.random.default_rng(random_state))

    def _draw_with_causes(
        self, size: Any, rng: np.random.Generator, entry: Any = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        times = np.stack([latent._draw(size, rng, entry) for latent in self._latent()])
        return times.min(axis=0), np.array(self.family.causes, dtype=object)[times.argmin(axis=0)]


def _incidence(
    family: CompetingRisks, cause: int, rule: Integrator, stop: np.ndarray
) -> np.ndarray:
    def log_density(x: np.ndarray, rows: Rows) -> np.ndarray:
        value = family._log_cause_density(cause, x, *(p[rows] for p in rule.params))
        # NaN is inf - inf, where a cumulative hazard has left the range of floats.
        return np.fmax(value, -np.inf)

    def mass_between(start: np.ndarray, end: np.ndarray, at: float) -> np.ndarray:
        """Failures nearer to an end of the support than floats resolve, shared by hazard."""
        before, after = (np.exp(rule.log_cumhazard(np.minimum(t, stop))) for t in (start, end))
        log_hazards = family._cause_terms(np.float64(at), *rule.params)[1]
        share = np.exp(log_hazards[cause] - reduce(np.logaddexp, log_hazards))
        return np.nan_to_num(share * np.exp(-before) * -np.expm1(before - after))

    zero = np.zeros_like(stop)
    marks = [Integrator(f, list(p)).landmarks() for f, p in family._parts(rule.params)]
    total = rule.integrate(log_density, zero, stop, np.concatenate(marks, axis=1))
    total += mass_between(zero, zero + rule.first, rule.first)
    total += mass_between(zero + rule.last, zero + np.inf, rule.last)
    return np.where(np.isnan(stop), np.nan, np.minimum(total, 1.0))


_competing_risks = lru_cache(maxsize=128)(CompetingRisks)
