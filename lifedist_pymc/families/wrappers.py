"""Families made from one other. They pass on its causes and starting points."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lifedist_pymc import math as m
from lifedist_pymc.families.family import Family
from lifedist_pymc.families.parameter import Parameter
from lifedist_pymc.families.registry import as_argument
from lifedist_pymc.math.elementary import Value


class Wrapper(Family):
    """The base's parameters come first. A failure at a given time has the base's causes."""

    def __init__(
        self, kind: str, base: Family, added: Mapping[str, Parameter], **declaration: Any
    ) -> None:
        def start(deciles: np.ndarray) -> list[list[float]]:
            assert base._start is not None
            middling = [float(spec.typical(1.0)) for spec in added.values()]
            return [[*point, *middling] for point in base._start(deciles)]

        super().__init__(
            f"{kind}({as_argument(base)})",
            base.specs | dict(added),
            upper=base.upper,
            start=None if base._start is None else start,
            **declaration,
        )
        self._bases, self._slots = (base,), (list(range(len(base.parameters))),)
        self.causes = base.causes

    @property
    def has_scale(self) -> bool:
        return self._bases[0].has_scale

    def _log_cause_share(self, cause: int, x: Value, *params: Value) -> Value:
        ((base, values),) = self._by_base(params)
        return base._log_cause_share(cause, x, *values)

    def _parts(self, params: Sequence[Value]) -> list[tuple[Family, Sequence[Value]]]:
        return [(self, params), *super()._parts(params)]


class Cured(Wrapper):
    def _log_between(self, start: Value, end: Value, *params: Value) -> Value:
        # On the plateau, this family's own H is the same at both times to many digits.
        return m.log(params[-1]) + self._bases[0]._log_between(start, end, *params[:-1])


class Scaled(Wrapper):
    @property
    def has_scale(self) -> bool:
        return True

    def _log_cause_share(self, cause: int, x: Value, *params: Value) -> Value:
        return super()._log_cause_share(cause, x / params[-1], *params)

    def _log_between(self, start: Value, end: Value, *params: Value) -> Value:
        return self._bases[0]._log_between(start / params[-1], end / params[-1], *params[:-1])

    def _parts(self, params: Sequence[Value]) -> list[tuple[Family, Sequence[Value]]]:
        return [(self, params)]
