"""Families made from others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lifedist_pymc import math as m
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.families import registry
from lifedist_pymc.families.family import Family
from lifedist_pymc.families.formulas import Formula
from lifedist_pymc.families.interface import Cause, Parts
from lifedist_pymc.families.parameter import Parameter
from lifedist_pymc.math.elementary import Value


class Composite(Family):
    """What every generator makes. `slots` has the positions of each base's parameters."""

    is_generated = True

    def __init__(
        self,
        name: str,
        parameters: Mapping[str, Parameter],
        bases: Sequence[Family],
        slots: Sequence[list[int]],
        causes: Sequence[Cause],
        **declaration: Any,
    ) -> None:
        self.bases, self.slots, self.causes = tuple(bases), tuple(slots), tuple(causes)
        self.has_steps = any(base.has_steps for base in bases)
        self.has_threshold = any(base.has_threshold for base in bases)
        super().__init__(name, parameters, upper=min(base.upper for base in bases), **declaration)

    def with_bases(self, bases: tuple[Family, ...]) -> Family:
        """What the same generator makes of other families."""
        raise NotImplementedError

    def rows_of_base(self, index: int, data: LifetimeData) -> LifetimeData:
        """The rows whose failures may be this base's."""
        return data

    def for_data(self, data: LifetimeData) -> Family:
        bases = tuple(
            base.for_data(self.rows_of_base(i, data)) for i, base in enumerate(self.bases)
        )
        return self if bases == self.bases else self.with_bases(bases)

    @property
    def has_scale(self) -> bool:
        return all(base.has_scale for base in self.bases)

    def simple_parts(self, params: Sequence[Value]) -> Parts:
        return [part for base, values in self.by_base(params) for part in base.simple_parts(values)]

    def __reduce__(self) -> tuple[Any, ...]:
        return registry.resolve, (self.name, registry.own_parts(self))


class Wrapper(Composite):
    """The base's parameters come first. A failure at a given time has the base's causes."""

    def __init__(
        self, kind: str, base: Family, added: Mapping[str, Parameter], **declaration: Any
    ) -> None:
        def start(deciles: np.ndarray) -> list[list[float]]:
            assert base.start is not None
            middling = [float(spec.typical(1.0)) for spec in added.values()]
            return [[*point, *middling] for point in base.start(deciles)]

        self.kind, self.base = kind, base
        super().__init__(
            f"{kind}({registry.as_argument(base)})",
            base.specs | dict(added),
            [base],
            [list(range(len(base.parameters)))],
            base.causes,
            start=None if base.start is None else start,
            **declaration,
        )

    def with_bases(self, bases: tuple[Family, ...]) -> Family:
        return registry.generated(self.kind, *bases)

    def limits(self, data: LifetimeData) -> dict[str, tuple[float, float]]:
        return self.base.limits(data)

    def _split(self, params: Sequence[Value]) -> tuple[Sequence[Value], Sequence[Value]]:
        """The base's parameters, and the added ones."""
        count = len(self.base.parameters)
        return params[:count], params[count:]

    def log_cause_share(self, cause: int, x: Value, *params: Value) -> Value:
        return self.base.log_cause_share(cause, x, *self._split(params)[0])

    def simple_parts(self, params: Sequence[Value]) -> Parts:
        return [(self, params), *super().simple_parts(params)]


class Transformed(Wrapper):
    """Its log H is `forward(the base's log H, *added)`, which `backward` undoes."""

    def __init__(
        self,
        kind: str,
        base: Family,
        added: Mapping[str, Parameter],
        forward: Formula,
        backward: Formula,
        **declaration: Any,
    ) -> None:
        self._forward, self._backward = forward, backward
        super().__init__(
            kind, base, added, log_cumhazard=self._transformed, inverse=self._undone, **declaration
        )

    def _transformed(self, x: Value, *params: Value) -> Value:
        inner, added = self._split(params)
        level = self.base.log_cumhazard(x, *inner)
        if not self.has_threshold:
            return self._forward(level, *added)
        # Before the threshold, the map's slope would be NaN.
        return m.branch(level > -np.inf, self._forward, lambda level, *_: level, level, *added)

    def _undone(self, log_cumhaz: np.ndarray, *params: np.ndarray) -> np.ndarray:
        inner, added = self._split(params)
        level = self._backward(log_cumhaz, *added)
        return np.where(level == np.inf, self.upper, self.base.time_at(level, *inner))

    @property
    def all_fail(self) -> bool:  # type: ignore[override]
        return self.base.all_fail or self.upper < np.inf

    def log_cumhazard_at_end(self, *params: Value) -> Value:
        if self.all_fail:
            return np.inf
        inner, added = self._split(params)
        return self._forward(np.float64(0) + self.base.log_cumhazard_at_end(*inner), *added)


class Cured(Transformed):
    all_fail = False

    def log_between(self, start: Value, end: Value, *params: Value) -> Value:
        # On the plateau, this family's own H is the same at both times to many digits.
        return m.log(params[-1]) + self.base.log_between(start, end, *params[:-1])


class Scaled(Wrapper):
    @property
    def has_scale(self) -> bool:
        return True

    def log_cumhazard_at_end(self, *params: Value) -> Value:
        return self.base.log_cumhazard_at_end(*params[:-1])

    def log_cause_share(self, cause: int, x: Value, *params: Value) -> Value:
        return super().log_cause_share(cause, x / params[-1], *params)

    def log_between(self, start: Value, end: Value, *params: Value) -> Value:
        return self.base.log_between(start / params[-1], end / params[-1], *params[:-1])

    def simple_parts(self, params: Sequence[Value]) -> Parts:
        return [(self, params)]
