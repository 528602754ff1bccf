"""How each of a family's parameters follows from a model's unknowns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lifedist_pymc.families.parameter import Parameter
from lifedist_pymc.math.elementary import Value


class Predictor(ABC):
    """One parameter as a function of named numbers."""

    @property
    @abstractmethod
    def unknowns(self) -> dict[str, Parameter]:
        """The numbers that are estimated, with their ranges."""

    @property
    @abstractmethod
    def constants(self) -> dict[str, float]:
        """The numbers that are given. A compiled model can swap these."""

    @abstractmethod
    def __call__(self, numbers: Mapping[str, Value]) -> Value:
        """The parameter, from the unknowns and constants, in any array type."""

    @abstractmethod
    def unknowns_for(self, value: Value) -> dict[str, Value]:
        """Values of the unknowns that give the parameter this value, as a place to start."""

    @abstractmethod
    def to_json(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Free(Predictor):
    """The parameter is itself an unknown."""

    name: str
    spec: Parameter

    @property
    def unknowns(self) -> dict[str, Parameter]:
        return {self.name: self.spec}

    @property
    def constants(self) -> dict[str, float]:
        return {}

    def __call__(self, numbers: Mapping[str, Value]) -> Value:
        return numbers[self.name]

    def unknowns_for(self, value: Value) -> dict[str, Value]:
        return {self.name: value}

    def to_json(self) -> dict[str, Any]:
        return {"kind": "free"}


@dataclass(frozen=True)
class Fixed(Predictor):
    name: str
    value: float

    @property
    def unknowns(self) -> dict[str, Parameter]:
        return {}

    @property
    def constants(self) -> dict[str, float]:
        return {self.name: self.value}

    def __call__(self, numbers: Mapping[str, Value]) -> Value:
        return numbers[self.name]

    def unknowns_for(self, value: Value) -> dict[str, Value]:
        return {}

    def to_json(self) -> dict[str, Any]:
        return {"kind": "fixed", "value": self.value}


def predictor_from_json(saved: Mapping[str, Any], name: str, spec: Parameter) -> Predictor:
    match saved["kind"]:
        case "free":
            return Free(name, spec)
        case "fixed":
            return Fixed(name, float(saved["value"]))
    raise ValueError(
        f"This fit's {name} is {saved['kind']!r}, which a later release added. "
        "Upgrade lifedist_pymc."
    )
