"""Priors as plain values that can be printed and saved."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from lifedist_pymc.families.frozen import Floats
from lifedist_pymc.math.elementary import LOG_SQRT_2PI, Value, exp, where

# Beyond this, and below its reciprocal, the libraries' densities overflow.
_HUGE = 1e100


class Position(NamedTuple):
    """A parameter's value, with logarithms that stay exact where it underflows or rounds to 1."""

    x: Value
    log_x: Value
    log_complement: Value


class Prior(ABC):
    """A distribution for one parameter."""

    support: tuple[float, float]
    proper = True

    @abstractmethod
    def log_density(self, at: Position) -> np.ndarray: ...

    @abstractmethod
    def add_to_model(self, name: str) -> Value:
        """Make the PyMC variable, in the model in context."""

    @abstractmethod
    def to_json(self) -> dict[str, Any]: ...

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Only for a proper prior."""

    def code(self) -> str:
        """An expression for this prior, with `ld` and `pz` imported."""
        return f"pz.{self}"

    def logpdf(self, x: ArrayLike) -> Floats:
        """The log density, up to a constant if the prior is improper."""
        x = np.asarray(x, dtype=float)
        with np.errstate(all="ignore"):
            logs = (np.nan_to_num(np.log(value), neginf=-745.0) for value in (x, 1 - x))
            value = self.log_density(Position(x, *logs))
        return np.where((x >= self.support[0]) & (x <= self.support[1]), value, -np.inf)[()]


class Coefficients(NamedTuple):
    """The coefficients of a log density that the common priors all share.

    One compiled sampler then serves them all, and each is exact below the smallest float.
    """

    constant: Value = 0.0
    log: Value = 0.0
    linear: Value = 0.0
    reciprocal: Value = 0.0
    log_complement: Value = 0.0
    log_centre: Value = 0.0
    log_inverse_sd: Value = 0.0
    centre: Value = 0.0
    inverse_sd: Value = 0.0

    def __call__(self, at: Position) -> Value:
        """The log density. Terms whose coefficient is a literal 0 are left out."""
        terms: tuple[tuple[Value, Callable[[], Value]], ...] = (
            (self.log, lambda: self.log * at.log_x),
            (self.linear, lambda: self.linear * at.x),
            (self.reciprocal, lambda: self.reciprocal * _reciprocal(at.log_x)),
            (self.log_complement, lambda: self.log_complement * at.log_complement),
            (
                self.log_inverse_sd,
                lambda: _normal_kernel(at.log_x, self.log_centre, self.log_inverse_sd),
            ),
            (self.inverse_sd, lambda: _normal_kernel(at.x, self.centre, self.inverse_sd)),
        )
        total = self.constant
        for coefficient, term in terms:
            if not (isinstance(coefficient, float | int) and coefficient == 0):
                total = total + term()
        return total


def _reciprocal(log_x: Value) -> Value:
    # Kept finite, so that a coefficient of 0 gives 0.
    return exp(-where(log_x > -700.0, log_x, -700.0))


def _normal_kernel(x: Value, centre: Value, inverse_sd: Value) -> Value:
    z = (x - centre) * inverse_sd
    return -0.5 * z * z


def _gamma(alpha: float, beta: float) -> Coefficients:
    return Coefficients(alpha * math.log(beta) - math.lgamma(alpha), log=alpha - 1, linear=-beta)


def _inverse_gamma(alpha: float, beta: float) -> Coefficients:
    return Coefficients(
        alpha * math.log(beta) - math.lgamma(alpha), log=-alpha - 1, reciprocal=-beta
    )


def _normal(mu: float, sigma: float, mass: float = 1.0) -> Coefficients:
    return Coefficients(-math.log(sigma * mass) - LOG_SQRT_2PI, centre=mu, inverse_sd=1 / sigma)


def _lognormal(mu: float, sigma: float) -> Coefficients:
    return Coefficients(
        -math.log(sigma) - LOG_SQRT_2PI, log=-1.0, log_centre=mu, log_inverse_sd=1 / sigma
    )


def _truncated_lognormal(mu: float, sigma: float, lower: float, upper: float) -> Coefficients:
    with np.errstate(divide="ignore"):
        (mass,) = np.diff(special.ndtr((np.log([lower, upper]) - mu) / sigma))
    whole = _lognormal(mu, sigma)
    return whole._replace(constant=whole.constant - math.log(mass))


def _beta(alpha: float, beta: float) -> Coefficients:
    constant = math.lgamma(alpha + beta) - math.lgamma(alpha) - math.lgamma(beta)
    return Coefficients(constant, log=alpha - 1, log_complement=beta - 1)


class _Form(NamedTuple):
    arguments: tuple[str, ...]
    coefficients: Callable[..., Coefficients]
    # None where the last two arguments are the ends.
    support: tuple[float, float] | None = (0.0, np.inf)


# Names and arguments are PyMC's and PreliZ's.
FORMS = {
    "Gamma": _Form(("alpha", "beta"), _gamma),
    "Exponential": _Form(("lam",), lambda lam: _gamma(1.0, lam)),
    "InverseGamma": _Form(("alpha", "beta"), _inverse_gamma),
    "LogNormal": _Form(("mu", "sigma"), _lognormal),
    # One of its ends is always 0 or infinity.
    "TruncatedLogNormal": _Form(("mu", "sigma", "lower", "upper"), _truncated_lognormal, None),
    "HalfNormal": _Form(("sigma",), lambda sigma: _normal(0.0, sigma, 0.5)),
    "Normal": _Form(("mu", "sigma"), _normal, (-np.inf, np.inf)),
    "Beta": _Form(("alpha", "beta"), _beta, (0.0, 1.0)),
    "Uniform": _Form(("lower", "upper"), lambda a, b: Coefficients(-math.log(b - a)), None),
    "Jeffreys": _Form((), lambda: Coefficients(log=-1.0)),
    "Flat": _Form(("lower", "upper"), lambda a, b: Coefficients(), None),
}


def _draw_truncated_lognormal(
    rng: np.random.Generator, mu: float, sigma: float, lower: float, upper: float, size: int
) -> np.ndarray:
    low, high = special.ndtr((np.log([lower, upper]) - mu) / sigma)
    return np.exp(mu + sigma * special.ndtri(rng.uniform(low, high, size)))


_DRAW: dict[str, Callable[..., np.ndarray]] = {
    "Gamma": lambda rng, alpha, beta, size: rng.standard_gamma(alpha, size) / beta,
    "Exponential": lambda rng, lam, size: rng.standard_exponential(size) / lam,
    "InverseGamma": lambda rng, alpha, beta, size: beta / rng.standard_gamma(alpha, size),
    "LogNormal": np.random.Generator.lognormal,
    "TruncatedLogNormal": _draw_truncated_lognormal,
    "HalfNormal": lambda rng, sigma, size: np.abs(rng.normal(0, sigma, size)),
    "Normal": np.random.Generator.normal,
    "Beta": np.random.Generator.beta,
    "Uniform": np.random.Generator.uniform,
}


def number(value: float) -> str:
    """A short form of the number that reads back as the same float."""
    short = f"{value:g}"
    return short if float(short) == value else repr(float(value))


@dataclass(frozen=True, repr=False)
class Standard(Prior):
    """One of the priors in `FORMS`."""

    name: str
    values: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", tuple(map(float, self.values)))
        for argument, value in self.arguments.items():
            signed = argument in ("mu", "lower", "upper")
            endless = self.name in ("Flat", "TruncatedLogNormal")
            if not ((math.isfinite(value) or endless) and (signed or value > 0)):
                kind = "finite" if signed else "positive and finite"
                raise ValueError(f"The prior {self} is not valid: {argument} must be {kind}.")
        if not self.support[0] < self.support[1]:
            raise ValueError(f"The prior {self} is not valid: lower must be below upper.")

    @property
    def arguments(self) -> dict[str, float]:
        return dict(zip(FORMS[self.name].arguments, self.values, strict=True))

    @property
    def support(self) -> tuple[float, float]:  # type: ignore[override]
        return FORMS[self.name].support or (self.values[-2], self.values[-1])

    @property
    def proper(self) -> bool:  # type: ignore[override]
        return self.name not in ("Jeffreys", "Flat")

    @cached_property
    def coefficients(self) -> Coefficients:
        return FORMS[self.name].coefficients(*self.values)

    def as_gamma(self) -> tuple[float, float] | None:
        """The shape and rate, if the density has the form of a gamma's, proper or not."""
        if self.support != (0.0, np.inf) or any(self.coefficients[3:]):
            return None
        return (
            self.values[0] if self.name == "Gamma" else self.coefficients.log + 1
        ), -self.coefficients.linear

    def __repr__(self) -> str:
        return self._written("{:g}".format)

    def _written(self, show: Callable[[float], str]) -> str:
        shown = ", ".join(f"{name}={show(value)}" for name, value in self.arguments.items())
        return f"{self.name}({shown})"

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        with np.errstate(all="ignore"):
            return _DRAW[self.name](rng, *self.values, size)

    def log_density(self, at: Position) -> np.ndarray:
        return self.coefficients(at)

    def code(self) -> str:
        return f"pz.{self._written(number)}" if self.proper else f"ld.priors.{self.name.lower()}()"

    def to_json(self) -> dict[str, Any]:
        return {"kind": "standard", "name": self.name, "values": list(self.values)}

    def add_to_model(self, name: str) -> Value:
        import pymc as pm
        import pytensor.tensor as pt

        from lifedist_pymc.families.distribution import portable_variable

        if self.proper:
            arguments = {key: np.float64(value) for key, value in self.arguments.items()}
            return getattr(pm, self.name)(name, **arguments)
        lower, upper = self.support
        if self.name == "Flat" and lower == -np.inf and upper == np.inf:
            return pm.Flat(name)
        transforms = pm.distributions.transforms
        ends = [None if math.isinf(end) else end for end in self.support]
        power = self.coefficients.log
        inside = np.float64(lower + 1 if upper == np.inf else upper - 1)
        definition = {
            "logp": lambda x: pt.switch(
                (x > lower) & (x < upper), power * pt.log(x) if power else 0.0 * x, -np.inf
            ),
            "support_point": lambda rv, size: pt.as_tensor(inside),
            "class_name": self.name,
        }
        transform = transforms.log if ends == [0, None] else transforms.Interval(*ends)
        return portable_variable(name, [], definition, default_transform=transform)


@dataclass(frozen=True, repr=False)
class TruncatedLogNormal(Standard):
    """Written and saved as PreliZ's Truncated(LogNormal(...)), but evaluated like the others."""

    @classmethod
    def of(cls, mu: float, sigma: float, lower: float, upper: float) -> TruncatedLogNormal:
        return cls("TruncatedLogNormal", (mu, sigma, lower, upper))

    def __repr__(self) -> str:
        return f"Truncated({self._whole}, lower={self.support[0]:g}, upper={self.support[1]:g})"

    @property
    def _whole(self) -> Standard:
        return Standard("LogNormal", self.values[:2])

    def code(self) -> str:
        return f"pz.Truncated({self._whole.code()}, {self.support[0]}, float('{self.support[1]}'))"

    def to_json(self) -> dict[str, Any]:
        base = {"name": "LogNormal", "arguments": self._whole.arguments}
        ends = dict(zip(("lower", "upper"), self.support, strict=True))
        return {"kind": "preliz", "recipe": {"name": "Truncated", "base": base, "arguments": ends}}

    def add_to_model(self, name: str) -> Value:
        import pymc as pm

        mu, sigma, lower, upper = map(np.float64, self.values)
        whole = pm.LogNormal.dist(mu, sigma)
        return pm.Truncated(name, whole, lower, None if upper == np.inf else upper)


class Foreign(Prior):
    """A prior that another library evaluates."""

    @property
    @abstractmethod
    def symbolic_logpdf(self) -> Callable[[Value], Value]:
        """The log density, as a function of a PyTensor variable."""

    @abstractmethod
    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        """The library's log density at a vector of values."""

    def log_density(self, at: Position) -> np.ndarray:
        """The library's log density, continued as a power law below the smallest float."""
        x = np.asarray(at.x)
        value = np.asarray(self._evaluate(x.ravel()), dtype=float).reshape(x.shape)
        if self.support[0] == 0 and np.any(underflowed := at.log_x < np.log(x) - 1):
            # Below the smallest float the density goes on as the power law that it ends in.
            near, nearer = self._evaluate(np.array([1e-250, 1e-290]))
            power = (near - nearer) / np.log(1e40)
            value = np.where(underflowed, value + power * (at.log_x - np.log(x)), value)
        return value


def trial_points(points: np.ndarray, support: tuple[float, float]) -> np.ndarray:
    """The points, with ordinary values in the support for any that floats cannot hold."""
    low, high = support
    steps = np.linspace(0.2, 0.8, len(points))
    if np.isfinite(high - low):
        ordinary = low + steps * (high - low)
    else:
        ordinary = low + steps if np.isfinite(low) else min(high, 1.0) - steps
    points = np.asarray(points, dtype=float)
    held = (points > low) & (points < high) & (np.abs(points) < _HUGE)
    return np.where(held & ((np.abs(points) > 1 / _HUGE) | (low < 0 < high)), points, ordinary)
