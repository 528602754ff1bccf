"""Priors given as PreliZ or PyMC distributions."""

from __future__ import annotations

import contextlib
import importlib
import inspect
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from lifedist_pymc.math.elementary import Value
from lifedist_pymc.priors.prior import FORMS, Position, Prior, Standard, TruncatedLogNormal, number
from lifedist_pymc.process import own_warning_filters

# Beyond this, and below its reciprocal, the libraries' densities overflow.
_HUGE = 1e100


class Foreign(Prior):
    """A prior that another library evaluates."""

    @property
    def _logp(self) -> Callable[[Value], Value]:
        """The symbolic log density."""
        raise NotImplementedError

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _log_density(self, at: Position) -> np.ndarray:
        x = np.asarray(at.x)
        value = np.asarray(self._evaluate(x.ravel()), dtype=float).reshape(x.shape)
        if self.support[0] == 0 and np.any(at.log_x < np.log(x) - 1):
            # Below the smallest float the density goes on as the power law that it ends in.
            near, nearer = self._evaluate(np.array([1e-250, 1e-290]))
            power = (near - nearer) / np.log(1e40)
            value = np.where(
                at.log_x < np.log(x) - 1, value + power * (at.log_x - np.log(x)), value
            )
        return value

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)


class PrelizPrior(Foreign):
    """Any continuous PreliZ distribution, held as the recipe that rebuilds it."""

    def __init__(self, recipe: dict[str, Any]) -> None:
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
        return hash(self._code())

    @cached_property
    def _distribution(self) -> Any:
        return _build(self.recipe)

    @cached_property
    def _quantiles(self) -> np.ndarray:
        """Points to try the density at. A vague prior's own quantiles may underflow."""
        with np.errstate(all="ignore"):
            return _inside(self._distribution.ppf(np.array([0.1, 0.45, 0.9])), self.support)

    def _draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(self._distribution.rvs(size, random_state=rng), dtype=float)

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        return self._distribution.logpdf(x)

    def _code(self) -> str:
        return _describe(self.recipe, "pz.")

    def _to_json(self) -> dict[str, Any]:
        return {"kind": "preliz", "recipe": self.recipe}

    @cached_property
    def _pymc(self) -> Any:
        """PyMC's version, or None where it has none with the same density."""
        import pymc as pm

        try:
            with pm.Model(model=None):
                dist = _as_pymc(self.recipe)
            return dist if self._agrees(lambda x: pm.logp(dist, x)) else None
        except (AttributeError, TypeError, ValueError, NotImplementedError):
            return None

    def _agrees(self, logp: Callable[[Value], Value]) -> bool:
        import pytensor.tensor as pt

        theirs = logp(pt.as_tensor(self._quantiles)).eval(mode="FAST_COMPILE")
        return np.allclose(theirs, self._evaluate(self._quantiles), rtol=1e-6, atol=1e-6)

    @cached_property
    def _logp(self) -> Callable[[Value], Value]:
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
        import pytensor.tensor as pt

        recipe = self.recipe
        if "parts" in recipe:
            parts = list(
                zip(map(PrelizPrior, recipe["parts"]), np.log(recipe["weights"]), strict=True)
            )
            return lambda x: pt.logsumexp([part._logp(x) + w for part, w in parts], axis=0)
        if "base" in recipe:
            whole, (low, high), at = PrelizPrior(recipe["base"]), self.support, self._quantiles
            gain = (self._evaluate(at) - whole._evaluate(at))[1]
            return lambda x: pt.switch((x >= low) & (x <= high), whole._logp(x) + gain, -np.inf)
        # PreliZ takes its own formulas from this package.
        module = importlib.import_module(f"pytensor_distributions.{recipe['name'].lower()}")
        names = list(inspect.signature(module.logpdf).parameters)[1:]
        known = all(hasattr(self._distribution, name) for name in names)
        values = (
            [getattr(self._distribution, k) for k in names] if known else self._distribution.params
        )
        return lambda x: module.logpdf(x, *map(np.float64, values))

    def _add_to_model(self, name: str) -> Value:
        import pymc as pm
        import pytensor.tensor as pt

        if self._pymc is not None:
            with_same_density = _as_pymc(self.recipe)
            return pm.modelcontext(None).register_rv(with_same_density, name)
        ends = [None if np.isinf(end) else end for end in self.support]
        return pm.CustomDist(
            name,
            logp=self._logp,
            random=lambda rng, size: self._distribution.rvs(size, random_state=rng),
            support_point=lambda rv, size: pt.as_tensor(self._quantiles[1]),
            default_transform=None
            if ends == [None, None]
            else pm.distributions.transforms.Interval(*ends),
            class_name=self.recipe["name"],
        )


class PymcPrior(Foreign):
    """A PyMC distribution that PreliZ lacks. It works everywhere but in a saved file."""

    def __init__(self, dist: Value) -> None:
        from pymc.distributions.transforms import _default_transform

        self.dist = dist
        transform = _default_transform(dist.owner.op, dist)
        self.support = (-np.inf, np.inf)
        if transform is not None:
            ends = transform.backward(np.array([-800.0, 800.0]), *dist.owner.inputs)
            with np.errstate(all="ignore"):
                low, high = np.sort(ends.eval(mode="FAST_COMPILE"))
            self.support = float(low), float(high)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _unpickle_pymc, (cloudpickle.dumps(self.dist),)

    def __repr__(self) -> str:
        return f"{self.dist.owner.op._print_name[0]}(...)"

    @property
    def _logp(self) -> Callable[[Value], Value]:
        import pymc as pm

        return lambda x: pm.logp(self.dist, x)

    @cached_property
    def _evaluate(self) -> Callable[[np.ndarray], np.ndarray]:
        import pymc as pm
        import pytensor.tensor as pt

        x = pt.dvector("x")
        return pm.compile([x], self._logp(x), mode="FAST_COMPILE")

    def _add_to_model(self, name: str) -> Value:
        import pymc as pm
        from pymc.distributions.shape_utils import change_dist_size

        return pm.modelcontext(None).register_rv(change_dist_size(self.dist, ()), name)

    def _draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        import pymc as pm
        from pymc.distributions.shape_utils import change_dist_size

        return pm.draw(change_dist_size(self.dist, size), random_seed=rng, mode="FAST_COMPILE")

    def _to_json(self) -> dict[str, Any]:
        raise ValueError(
            f"The prior {self} cannot be saved, as it has no PreliZ form. "
            "Refit with a PreliZ prior, or keep the fit with pickle."
        )


def _inside(points: Any, support: tuple[float, float]) -> np.ndarray:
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


def _unpickle_pymc(state: bytes) -> PymcPrior:
    import cloudpickle

    return PymcPrior(cloudpickle.loads(state))


def _recipe(distribution: Any) -> dict[str, Any]:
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


def _preliz_class(name: str) -> Any:
    import preliz.distributions as library

    if not isinstance(make := getattr(library, name, None), type):
        raise ValueError(f"PreliZ has no distribution named {name!r}.")
    return make


def _build(recipe: dict[str, Any]) -> Any:
    make = _preliz_class(recipe["name"])
    if "parts" in recipe:
        return make([_build(part) for part in recipe["parts"]], recipe["weights"])
    return make(*([_build(recipe["base"])] if "base" in recipe else []), **recipe["arguments"])


def _as_pymc(recipe: dict[str, Any]) -> Value:
    import pymc as pm

    make = getattr(pm, recipe["name"]).dist
    if "parts" in recipe:
        return make(np.array(recipe["weights"]), [_as_pymc(part) for part in recipe["parts"]])
    arguments = {
        key: np.float64(value) for key, value in recipe["arguments"].items() if np.isfinite(value)
    }
    return make(*([_as_pymc(recipe["base"])] if "base" in recipe else []), **arguments)


def _describe(recipe: dict[str, Any], prefix: str) -> str:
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


def from_preliz(distribution: Any) -> Prior:
    return from_recipe(_recipe(distribution))


def from_recipe(recipe: dict[str, Any]) -> Prior:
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


def from_pymc(dist: Value) -> Prior:
    import pymc as pm
    from pymc.pytensorf import rvs_in_graph

    op = dist.owner.op if dist.owner else None
    if not hasattr(op, "_print_name") or dist.name is not None:
        raise TypeError(
            "A PyMC prior must come from .dist(), as in pm.Gamma.dist(2, 1). "
            "To use variables of your own model, see lifedist_pymc.observe."
        )
    name = dist.owner.op._print_name[0]
    if dist.ndim or not dist.dtype.startswith("float"):
        raise ValueError(f"The prior {name} must be a continuous distribution of one number.")
    if name != "Mixture" and rvs_in_graph(list(dist.owner.inputs)):
        raise ValueError(
            f"The prior {name} depends on another random variable. "
            "Write a hierarchical model yourself, with lifedist_pymc.observe."
        )
    if name in ("Flat", "HalfFlat"):
        return Standard("Flat", (-np.inf if name == "Flat" else 0.0, np.inf))
    try:
        converted = from_preliz(_as_preliz(dist))
    except (NotImplementedError, AttributeError, KeyError, TypeError):
        return PymcPrior(dist)
    # The two libraries do not always mean the same by an argument.
    x = _inside(converted._draw(5, np.random.default_rng(0)), converted.support)
    theirs = pm.logp(dist, x).eval(mode="FAST_COMPILE")
    same = np.allclose(theirs, converted.logpdf(x), rtol=1e-5, atol=1e-5)
    return converted if same else PymcPrior(dist)


def _as_preliz(dist: Value) -> Any:
    import preliz as pz
    import pytensor

    with (
        own_warning_filters(),
        pytensor.config.change_flags(mode="FAST_COMPILE"),
    ):
        warnings.filterwarnings("ignore", module="preliz|pytensor|numba")
        if dist.owner.op._print_name[0] == "Mixture":
            return _mixture_as_preliz(dist)
        if dist.owner.op._print_name[0] == "AsymmetricLaplace":
            # PyMC's b is a rate, and PreliZ's a scale.
            b, kappa, mu = (float(value.eval()) for value in dist.owner.op.dist_params(dist.owner))
            return pz.AsymmetricLaplace(kappa=kappa, mu=mu, b=1 / b)
        if not hasattr(dist.owner.op, "base_rv_op"):
            return pz.from_pymc(dist)
        *inputs, lower, upper = dist.owner.inputs
        base = dist.owner.op.base_rv_op.make_node(*inputs).default_output()
        return pz.Truncated(pz.from_pymc(base), float(lower.eval()), float(upper.eval()))


def _mixture_as_preliz(dist: Value) -> Any:
    import preliz as pz

    weights, *components = dist.owner.op.dist_params(dist.owner)
    shares = np.ravel(weights.eval())
    if len(components) > 1:
        return pz.Mixture([_as_preliz(component) for component in components], shares)
    # One distribution with a value for each component, as pm.NormalMixture makes.
    whole = pz.from_pymc(components[0])
    arguments = {
        k: np.broadcast_to(np.ravel(getattr(whole, k)), len(shares)) for k in whole.param_names
    }
    parts = [type(whole)(**{k: v[i] for k, v in arguments.items()}) for i in range(len(shares))]
    return pz.Mixture(parts, shares)
