"""Priors given as PreliZ distributions."""

from __future__ import annotations

import contextlib
import importlib
import inspect
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from lifedist_pymc.math.elementary import Value
from lifedist_pymc.priors.prior import (
    FORMS,
    Foreign,
    Prior,
    Standard,
    TruncatedLogNormal,
    number,
    trial_points,
)

# A distribution as plain data: its "name" and "arguments", with the "base" of a truncated one, or
# the "parts" and "weights" of a mixture.
type Recipe = dict[str, Any]
type PrelizDistribution = Any  # PreliZ is slow to import, and has no annotations


class PrelizPrior(Foreign):
    """Any continuous PreliZ distribution, held as the recipe that rebuilds it."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        low, high = self._distribution.support
        self.support = float(low), float(high)
        with np.errstate(all="ignore"):
            valid = self._evaluate(self._quantiles) < np.inf
        if not (self.support[0] < self.support[1] and valid.all()):
            raise ValueError(f"The prior {self} is not valid. Check its arguments.")

    def __reduce__(self) -> tuple[Any, ...]:
        return PrelizPrior, (self.recipe,)

    def __repr__(self) -> str:
        return _describe(self.recipe, "")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PrelizPrior) and self.recipe == other.recipe

    def __hash__(self) -> int:
        return hash(self.code())

    @cached_property
    def _distribution(self) -> PrelizDistribution:
        return _build(self.recipe)

    @cached_property
    def _quantiles(self) -> np.ndarray:
        """Points to try the density at. A vague prior's own quantiles may underflow."""
        with np.errstate(all="ignore"):
            return trial_points(self._distribution.ppf(np.array([0.1, 0.45, 0.9])), self.support)

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(self._distribution.rvs(size, random_state=rng), dtype=float)

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        return self._distribution.logpdf(x)

    def code(self) -> str:
        return _describe(self.recipe, "pz.")

    def to_json(self) -> dict[str, Any]:
        return {"kind": "preliz", "recipe": self.recipe}

    @cached_property
    def _pymc(self) -> Value | None:
        """PyMC's version, or None where it has none with the same density."""
        import pymc as pm

        try:
            with pm.Model(model=None):
                dist = _as_pymc(self.recipe)
            return dist if self._agrees(lambda x: pm.logp(dist, x)) else None
        except (AttributeError, TypeError, ValueError, NotImplementedError):
            return None

    def _agrees(self, logp: Callable[[Value], Value]) -> bool:
        """Whether a symbolic log density equals PreliZ's at three quantiles."""
        import pytensor.tensor as pt

        theirs = logp(pt.as_tensor(self._quantiles)).eval(mode="FAST_COMPILE")
        return np.allclose(theirs, self._evaluate(self._quantiles), rtol=1e-6, atol=1e-6)

    @cached_property
    def symbolic_logpdf(self) -> Callable[[Value], Value]:
        import pymc as pm

        if self._pymc is not None:
            return lambda x: pm.logp(self._pymc, x)
        with contextlib.suppress(ImportError, AttributeError, TypeError):
            if self._agrees(logp := self._own_formula()):
                return logp
        raise ValueError(
            f"PyMC has no form of the prior {self}. "
            "Choose another prior, or use method='quadrature' or 'laplace'."
        )

    def _own_formula(self) -> Callable[[Value], Value]:
        """A symbolic log density for a distribution that PyMC lacks."""
        import pytensor.tensor as pt

        recipe = self.recipe
        if "parts" in recipe:
            parts = list(
                zip(map(PrelizPrior, recipe["parts"]), np.log(recipe["weights"]), strict=True)
            )
            return lambda x: pt.logsumexp(
                [part.symbolic_logpdf(x) + w for part, w in parts], axis=0
            )
        if "base" in recipe:
            whole, (low, high), at = PrelizPrior(recipe["base"]), self.support, self._quantiles
            gain = (self._evaluate(at) - whole.logpdf(at))[1]
            return lambda x: pt.switch(
                (x >= low) & (x <= high), whole.symbolic_logpdf(x) + gain, -np.inf
            )
        # PreliZ takes its own formulas from this package.
        module = importlib.import_module(f"pytensor_distributions.{recipe['name'].lower()}")
        names = list(inspect.signature(module.logpdf).parameters)[1:]
        known = all(hasattr(self._distribution, name) for name in names)
        values = (
            [getattr(self._distribution, k) for k in names] if known else self._distribution.params
        )
        return lambda x: module.logpdf(x, *map(np.float64, values))

    def add_to_model(self, name: str) -> Value:
        import pymc as pm
        import pytensor.tensor as pt

        from lifedist_pymc.families.distribution import portable_variable

        if self._pymc is not None:
            with_same_density = _as_pymc(self.recipe)
            return pm.modelcontext(None).register_rv(with_same_density, name)
        ends = [None if np.isinf(end) else end for end in self.support]
        definition = {
            "logp": self.symbolic_logpdf,
            "random": lambda rng, size: self._distribution.rvs(size, random_state=rng),
            "support_point": lambda rv, size: pt.as_tensor(self._quantiles[1]),
            "class_name": self.recipe["name"],
        }
        transform = None if ends == [None, None] else pm.distributions.transforms.Interval(*ends)
        return portable_variable(name, [], definition, default_transform=transform)


def _recipe(distribution: PrelizDistribution) -> Recipe:
    """A PreliZ distribution as plain data, once it is shown to be usable as a prior."""
    name = type(distribution).__name__
    if name == "Mixture":
        parts = [_recipe(part) for part in distribution.dist]
        return {"name": name, "parts": parts, "weights": [float(w) for w in distribution.weights]}
    if not distribution.is_frozen:
        raise ValueError(f"The prior {name} needs a value for each of its arguments.")
    if distribution.kind != "continuous" or name in ("Censored", "Hurdle"):
        raise ValueError(f"The prior {name} has point masses. Use a continuous distribution.")
    if name == "Truncated":
        ends = {"lower": float(distribution.lower), "upper": float(distribution.upper)}
        return {"name": name, "base": _recipe(distribution.dist), "arguments": ends}
    keys = FORMS[name].arguments if name in FORMS else distribution.param_names
    values = [getattr(distribution, key) for key in keys]
    if any(np.size(value) != 1 for value in values):
        raise ValueError(f"The prior {name} has array arguments. Each must be one number.")
    return {
        "name": name,
        "arguments": {k: float(np.ravel(v)[0]) for k, v in zip(keys, values, strict=True)},
    }


def _preliz_class(name: str) -> type:
    import preliz.distributions as library

    if not isinstance(make := getattr(library, name, None), type):
        raise ValueError(f"PreliZ has no distribution named {name!r}.")
    return make


def _build(recipe: Recipe) -> PrelizDistribution:
    make = _preliz_class(recipe["name"])
    if "parts" in recipe:
        return make([_build(part) for part in recipe["parts"]], recipe["weights"])
    return make(*([_build(recipe["base"])] if "base" in recipe else []), **recipe["arguments"])


def _as_pymc(recipe: Recipe) -> Value:
    import pymc as pm

    make = getattr(pm, recipe["name"]).dist
    if "parts" in recipe:
        return make(np.array(recipe["weights"]), [_as_pymc(part) for part in recipe["parts"]])
    arguments = {
        key: np.float64(value) for key, value in recipe["arguments"].items() if np.isfinite(value)
    }
    return make(*([_as_pymc(recipe["base"])] if "base" in recipe else []), **arguments)


def _describe(recipe: Recipe, prefix: str) -> str:
    """With a prefix it is code, and has every digit."""
    show: Callable[[float], str] = number if prefix else "{:g}".format
    if "parts" in recipe:
        parts = ", ".join(_describe(part, prefix) for part in recipe["parts"])
        return f"{prefix}Mixture([{parts}], [{', '.join(map(show, recipe['weights']))}])"
    shown = [_describe(recipe["base"], prefix)] if "base" in recipe else []
    for key, value in recipe["arguments"].items():
        quoted = prefix and np.isinf(value)
        shown.append(f"{key}=float('{value}')" if quoted else f"{key}={show(value)}")
    return f"{prefix}{recipe['name']}({', '.join(shown)})"


def from_preliz(distribution: PrelizDistribution) -> Prior:
    """The prior that a PreliZ distribution stands for."""
    return from_recipe(_recipe(distribution))


def from_recipe(recipe: Recipe) -> Prior:
    """The prior for a recipe: a `Standard` one where possible, as those compile directly."""
    values = tuple(recipe.get("arguments", {}).values())
    if recipe["name"] in FORMS:
        return Standard(recipe["name"], values)
    if recipe.get("base", {}).get("name") == "LogNormal" and (
        values[0] == 0 or values[1] == np.inf
    ):
        whole = Standard("LogNormal", tuple(recipe["base"]["arguments"].values()))
        if 0 <= values[0] < values[1]:
            return TruncatedLogNormal.of(*whole.values, *values)
    return PrelizPrior(recipe)


def from_name(name: str, values: Sequence[float]) -> Prior:
    """A prior as a family declares it: the name of a distribution, and its arguments in order."""
    if name in FORMS and len(values) == len(FORMS[name].arguments):
        return Standard(name, tuple(values))
    try:
        return from_preliz(_preliz_class(name)(*values))
    except TypeError:
        raise ValueError(f"{name} cannot take the arguments {list(values)}.") from None
