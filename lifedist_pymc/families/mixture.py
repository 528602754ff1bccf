"""Finite mixtures."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, reduce

import numpy as np

from lifedist_pymc import math as m
from lifedist_pymc.families.family import NEAR_EDGE, About, Family, Special
from lifedist_pymc.families.formulas import no_plateau
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.families.parameter import FRACTION
from lifedist_pymc.families.registry import as_argument, generator, get
from lifedist_pymc.families.typical import typical_values
from lifedist_pymc.math.elementary import Value
from lifedist_pymc.math.logspace import mixed_log_cumhazard

# Beyond this log H the cumulative hazard itself overflows.
_LOG_H_SPENT = 700.0


@generator
def mixture(*families: str | Family) -> Family:
    """A mixture of two or more families.

    Parameters carry their component's number, as in `shape_1`. `weight_1` is the share of the
    first component, `weight_2` the second's share of the rest, and so on. Estimates keep
    components of the same family in order of their medians.
    """
    if len(families) < 2:
        raise ValueError("A mixture needs two families or more, as in mixture('weibull', 'gamma').")
    return _mixture(tuple(map(get, families)))


def mixtures_in(family: Family) -> list[tuple[Mixture, list[int]]]:
    """The mixtures that a family is or holds, innermost first, with their parameters' positions."""
    return [(part, slots) for part, slots in family._nested() if isinstance(part, Mixture)]


class Mixture(Family):
    def __init__(self, components: tuple[Family, ...]) -> None:
        if len({component.upper for component in components}) > 1:
            raise ValueError("The families of a mixture must have the same support.")
        count = len(components)
        specs = {
            f"{name}_{i}": spec
            for i, component in enumerate(components, start=1)
            for name, spec in component.specs.items()
        }
        super().__init__(
            f"mixture({', '.join(map(as_argument, components))})",
            specs | {f"weight_{i}": FRACTION for i in range(1, count)},
            log_cumhazard=self._mixed_log_cumhazard,
            logpdf=self._mixed_logpdf,
            upper=components[0].upper,
            start=self._split_the_data,
            contains=[self._alone(components, i) for i in range(count)],
            about=About(formula=r"F = \sum_k w_k G_k"),
        )
        ends = np.cumsum([0, *(len(component.parameters) for component in components)])
        self._bases, self._slots = components, tuple(map(list, map(range, ends, ends[1:])))
        if len({frozenset(map(str, component.causes)) for component in components}) == 1:
            self.causes = components[0].causes
        self._at_infinity = self._mixed_plateau

    @property
    def has_scale(self) -> bool:
        return all(component.has_scale for component in self._bases)

    @staticmethod
    def _alone(components: tuple[Family, ...], index: int) -> Special:
        sticks = [NEAR_EDGE] * index + [1 - NEAR_EDGE] + [0.5] * len(components)

        def embed(*params: np.ndarray) -> tuple[Value, ...]:
            median = components[index]._time_at(np.log(np.log(2.0)), *params)
            parts = [
                params if c is components[index] else [s.typical(median) for s in c.specs.values()]
                for c in components
            ]
            return (*(value for part in parts for value in part), *sticks[: len(components) - 1])

        edge = {
            f"weight_{i + 1}": float(i == index) for i in range(min(index + 1, len(components) - 1))
        }
        return Special(components[index], embed, edge)

    def _split(self, params: Sequence[Value]) -> tuple[list[Sequence[Value]], list[Value]]:
        """Each component's parameters, and its log weight."""
        parts: list[Sequence[Value]] = [values for _, values in self._by_base(params)]
        log_weights, log_rest = [], 0.0
        for stick in params[1 - len(parts) :]:
            log_weights.append(log_rest + m.log(stick))
            log_rest = log_rest + m.log1p(-stick)
        return parts, [*log_weights, log_rest]

    def _mixed_log_cumhazard(self, x: Value, *params: Value) -> Value:
        parts, log_weights = self._split(params)
        return mixed_log_cumhazard(
            log_weights, [c._log_cumhazard(x, *p) for c, p in zip(self._bases, parts, strict=True)]
        )

    def _mixed_plateau(self, *params: Value) -> Value:
        if all(component._at_infinity is no_plateau for component in self._bases):
            return np.inf
        parts, log_weights = self._split(params)
        ends = [c._at_infinity(*p) for c, p in zip(self._bases, parts, strict=True)]
        return mixed_log_cumhazard(log_weights, ends)

    def _mixed(self, log_term: Callable[..., Value], params: Sequence[Value]) -> Value:
        """The log of a weighted sum, from `log_term(component, *its parameters)`."""
        parts, log_weights = self._split(params)
        terms = zip(self._bases, parts, log_weights, strict=True)
        return reduce(m.logaddexp, [w + log_term(c, *p) for c, p, w in terms])

    def _mixed_logpdf(self, x: Value, *params: Value) -> Value:
        return self._mixed(lambda c, *p: c._log_density(x, *p), params)

    def _log_between(self, start: Value, end: Value, *params: Value) -> Value:
        # Between its components a mixture's own H is level, and a difference of it would cancel.
        # A component that is far past has inf - inf, which adds nothing.
        def within(component: Family, *values: Value) -> Value:
            return m.branch(
                component._log_cumhazard(start, *values) < _LOG_H_SPENT,
                component._log_between,
                lambda *_: -np.inf,
                start,
                end,
                *values,
            )

        return self._mixed(within, params)

    def _log_cause_density(self, cause: int, x: Value, *params: Value) -> Value:
        label = self.causes[cause]
        return self._mixed(
            lambda c, *p: c._log_cause_density(c._cause_number(label), x, *p), params
        )

    def _log_cause_share(self, cause: int, x: Value, *params: Value) -> Value:
        return self._log_cause_density(cause, x, *params) - self._mixed_logpdf(x, *params)

    def _split_the_data(self, deciles: np.ndarray) -> list[list[float]]:
        count, points = len(self._bases), []
        for lean in (0.4, 1.0, 2.5):
            cuts = np.linspace(0, 1, count + 1) ** lean
            centres = np.quantile(deciles, 0.5 * (cuts[:-1] + cuts[1:]))
            sticks = list(np.diff(cuts)[:-1] / (1 - cuts[:-2]))
            for times in (centres, centres[::-1]):
                parts = [typical_values(c, t) for c, t in zip(self._bases, times, strict=True)]
                points.append([value for part in parts for value in part] + sticks)
        return points

    def _components(self, params: Sequence[np.ndarray]) -> list[Frozen]:
        return [Frozen(c, p) for c, p in zip(self._bases, self._split(params)[0], strict=True)]

    def _in_order(self, params: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The same mixtures, with components of one family sorted by their medians."""
        params = np.broadcast_arrays(*params)
        parts, log_weights = self._split(params)
        blocks = [np.stack([*p, np.exp(w)]) for p, w in zip(parts, log_weights, strict=True)]
        medians = [component.median() for component in self._components(params)]
        for family in set(self._bases):
            slots = [i for i, base in enumerate(self._bases) if base is family]
            order = np.argsort(np.stack([medians[i] for i in slots]), axis=0, kind="stable")
            ordered = np.take_along_axis(np.stack([blocks[i] for i in slots]), order[:, None], 0)
            for slot, block in zip(slots, ordered, strict=True):
                blocks[slot] = block
        return self._joined([block[:-1] for block in blocks], [block[-1] for block in blocks])

    @staticmethod
    def _joined(parts: Sequence[Iterable[Value]], weights: Sequence[Value]) -> list[np.ndarray]:
        """The parameters for these components and weights."""
        sticks = np.array(weights) / np.cumsum(weights[::-1], axis=0)[::-1]
        sticks = np.clip(sticks, 1e-300, 1 - 1e-16)
        return [*(value for part in parts for value in part), *sticks[:-1]]

    def _replaced(
        self, params: Sequence[np.ndarray], index: int, component: Sequence[Value], weight: Value
    ) -> list[np.ndarray]:
        """The parameters with one component and its weight changed. The rest keep their ratios."""
        parts, log_weights = self._split(params)
        weights = [np.exp(w) * (i != index) for i, w in enumerate(log_weights)]
        weights = [w / sum(weights) * (1 - weight) for w in weights]
        parts[index], weights[index] = component, weight
        return self._joined(parts, np.broadcast_arrays(*weights))

    def _collapsed(self, params: Sequence[np.ndarray], failures: np.ndarray) -> np.ndarray:
        """Whether a component hugs so few distinct `failures` that it only fits their gaps."""
        collapsed = np.zeros(np.shape(params[0]), dtype=bool)
        for component in self._components(params):
            low, high = (np.searchsorted(failures, component.ppf(q)) for q in (1e-4, 1 - 1e-4))
            covered = high - low
            narrow = component.ppf(0.75) < 1.1 * component.ppf(0.25)
            collapsed |= narrow & (covered >= 1) & (covered <= len(component.params) + 1)
        return collapsed


_mixture = lru_cache(maxsize=128)(Mixture)
