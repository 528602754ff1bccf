"""Independent competing risks: a unit fails from whichever cause strikes first."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from lifedist_pymc import math as m
from lifedist_pymc.families.family import About, Family
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.families.parameter import Parameter
from lifedist_pymc.families.registry import as_argument, generator, get
from lifedist_pymc.math.elementary import Value

type Cause = str | int

_NODES, _WEIGHTS = leggauss(10)
_LOG_LEVELS = np.array([-60, -30, -18, -12, -8, -5, -3, -1.5, -0.5, 0.3, 1, 1.7, 2.3, 3, 3.6])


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

        def incidence(rule: Any, stop: np.ndarray) -> np.ndarray:
            # The integral of S over the cause's own H, in panels that follow every cause.
            latent = FrozenRisks(self.family, rule.params)._latent()
            own = latent.pop(number)
            end = np.minimum(own._log_cumhazard(stop), _LOG_LEVELS[-1])
            marks = [own._log_cumhazard(other._time_at(_LOG_LEVELS)) for other in latent]
            edges = np.concatenate(
                [
                    end,
                    end - 40,
                    end - 20,
                    end - 10,
                    end - 5,
                    _LOG_LEVELS + 0 * stop.clip(0, 1),
                    *marks,
                ],
                axis=1,
            )
            edges = np.sort(np.clip(edges, -700.0, np.maximum(end, -700.0)), axis=1)
            total = np.zeros_like(stop)
            for left, right in zip(edges.T[:-1, :, None], edges.T[1:, :, None], strict=True):
                log_h = left + (right - left) * 0.5 * (1 + _NODES)
                time = own._time_at(log_h)
                log_sf = sum(other.logsf(time) for other in latent) - np.exp(log_h)
                total += 0.5 * (right - left) * (np.exp(log_h + log_sf) @ _WEIGHTS)[:, None]
            return total

        return self._integrate(incidence, x)

    def simulate(self, size: int, random_state: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """Random failure times and their causes. A unit that never fails has time inf."""
        return self._draw_with_causes(size, np.random.default_rng(random_state))

    def _draw_with_causes(
        self, size: Any, rng: np.random.Generator, entry: Any = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        times = np.stack([latent._draw(size, rng, entry) for latent in self._latent()])
        return times.min(axis=0), np.array(self.family.causes, dtype=object)[times.argmin(axis=0)]


_competing_risks = lru_cache(maxsize=128)(CompetingRisks)
