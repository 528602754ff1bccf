"""A prior for every parameter of a family, from a named set and overrides."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lifedist_pymc.families.family import Family
from lifedist_pymc.families.parameter import Parameter
from lifedist_pymc.families.typical import typical_values
from lifedist_pymc.priors.foreign import PrelizPrior, from_preliz, from_pymc
from lifedist_pymc.priors.prior import Prior, Standard, number

type PriorsLike = str | Mapping[str, Any] | None

# Standard deviations of the weak priors, on the log scale unless the parameter is signed.
_SHAPE_SD, _SCALE_SD, _SIGNED_SD, _SIGNED_RATE_SD = 1.5, 2.5, 1.5, 5.0


class PriorSet(Mapping[str, Prior | float]):
    """Each parameter's prior, or its value where it is fixed."""

    def __init__(self, entries: Mapping[str, Prior | float]) -> None:
        self._entries = dict(entries)

    def __getitem__(self, parameter: str) -> Prior | float:
        return self._entries[parameter]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return "\n".join(
            f"{name} ~ {entry}" if isinstance(entry, Prior) else f"{name} = {number(entry)} (fixed)"
            for name, entry in self.items()
        )

    @property
    def free(self) -> dict[str, Prior]:
        return {name: entry for name, entry in self.items() if isinstance(entry, Prior)}

    @property
    def fixed(self) -> dict[str, float]:
        return {name: entry for name, entry in self.items() if not isinstance(entry, Prior)}

    @property
    def proper(self) -> bool:
        return all(prior.proper for prior in self.free.values())

    def _overridden(self, family: Family, overrides: Mapping[str, Any]) -> PriorSet:
        family._require_known(overrides)
        entries = {name: as_prior(family, name, value) for name, value in overrides.items()}
        return PriorSet(self._entries | entries)

    def _to_json(self) -> dict[str, Any]:
        return {k: v._to_json() if isinstance(v, Prior) else v for k, v in self.items()}

    @classmethod
    def _from_json(cls, saved: dict[str, Any]) -> PriorSet:
        def entry(value: Any) -> Prior | float:
            if not isinstance(value, dict):
                return float(value)
            if value["kind"] == "standard":
                return Standard(value["name"], value["values"])
            return PrelizPrior(value["recipe"])

        return cls({name: entry(value) for name, value in saved.items()})


def set_names(family: Family) -> list[str]:
    """The family's prior sets, with the default first."""
    default = "paper" if "paper" in family.prior_sets else "weak"
    return list(dict.fromkeys([default, *family.prior_sets, "weak"]))


def resolve(family: Family, priors: PriorsLike, typical_time: float) -> PriorSet:
    if isinstance(priors, Mapping):
        return resolve(family, None, typical_time)._overridden(family, priors)
    if priors is not None and not isinstance(priors, str):
        raise TypeError(
            "priors takes the name of a set, or a dict by parameter such as "
            f"{{{family.parameters[0]!r}: pz.Gamma(2, 1)}}."
        )
    name = set_names(family)[0] if priors is None else priors
    if name not in set_names(family):
        raise ValueError(
            f"{family.name} has no prior set {name!r}. Its sets are {', '.join(set_names(family))}."
        )
    declared = family.prior_sets.get(name, {})
    typical = typical_values(family, typical_time)
    entries = {
        parameter: Standard(declared[parameter][0], declared[parameter][1:])
        if parameter in declared
        else _weak(spec, centre, typical_time)
        for (parameter, spec), centre in zip(family.specs.items(), typical, strict=True)
    }
    return PriorSet(entries)


def _weak(spec: Parameter, centre: float, typical_time: float) -> Prior:
    ends = spec.lower, spec.upper
    if spec.is_real:
        sd = _SCALE_SD if spec.log_time else _SIGNED_RATE_SD if spec.time else _SIGNED_SD
        return Standard("Normal", (centre, sd * float(spec.unit(typical_time))))
    if ends == (0.0, np.inf):
        # A shape that has been moved from 1 stands in for a missing scale, and is the less certain.
        sd = _SCALE_SD if spec.time else _SHAPE_SD + abs(np.log(centre))
        return Standard("LogNormal", (np.log(centre), sd))
    if np.isfinite(ends).all():
        return Standard("Uniform", ends)
    arguments = {"mu": centre, "sigma": _SIGNED_RATE_SD * float(spec.unit(typical_time))}
    arguments |= {"lower": float(spec.lower), "upper": float(spec.upper)}
    return PrelizPrior({"name": "TruncatedNormal", "arguments": arguments})


def as_prior(family: Family, name: str, value: Any) -> Prior | float:
    """The user's prior or fixed value for one parameter, checked against its range."""
    spec, library = family.specs[name], type(value).__module__.partition(".")[0]
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        family._require_in_range(name, value)
        return float(value)
    if isinstance(value, Prior):
        prior = value
    elif library == "preliz":
        prior = from_preliz(value)
    elif library == "pytensor":
        prior = from_pymc(value)
    else:
        raise TypeError(
            f"The prior for {name} is a {type(value).__name__}. Give a PreliZ distribution, a PyMC "
            ".dist(), a prior from lifedist_pymc.priors, or a number to fix the parameter."
        )
    if prior == Standard("Flat", (-np.inf, np.inf)):
        bounded = np.isfinite([spec.lower, spec.upper]).all()
        return Standard("Uniform" if bounded else "Flat", (spec.lower, spec.upper))
    if prior.support[0] < spec.lower or prior.support[1] > spec.upper:
        raise ValueError(
            f"The prior {prior} reaches outside the range of {name}, which is {spec.describe()}. "
            "Use a prior inside that range, or cut this one to it with "
            f"pz.Truncated(prior, {spec.lower:g}, {spec.upper:g})."
        )
    return prior
