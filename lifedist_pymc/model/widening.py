"""Widen the weak priors until these data lie well inside them.

No fixed width is weak for all data. Times that cluster within 2% put a Gompertz rate at e^-50,
and 1% failures can put a Weibull scale at e^25 times the last time seen. So each prior keeps its
centre, and is widened until the posterior mode is within two thirds of a standard deviation.
"""

from __future__ import annotations

from collections import defaultdict
from weakref import WeakKeyDictionary

import numpy as np

from lifedist_pymc.data.rounding import resolution_at_ties
from lifedist_pymc.errors import EstimationError
from lifedist_pymc.families.family import Family
from lifedist_pymc.families.typical import typical_values
from lifedist_pymc.model.likelihood import Likelihood, one_time_fits_all
from lifedist_pymc.model.search import modes
from lifedist_pymc.model.target import Posterior, Target
from lifedist_pymc.numerics.newton import maximise
from lifedist_pymc.priors.prior import Prior
from lifedist_pymc.priors.sets import PriorSet, PriorsLike, resolve
from lifedist_pymc.priors.weak import is_positive, least_sd, weak_priors

# A prior's sd over its distance from the mode. It then moves a parameter by under a fifth of a
# posterior sd, with as few as three failures.
_MARGIN = 1.5
# Widths are multiples of this, so that they do not turn on rounding error or the unit of time.
_SD_STEP = 0.5
# Along a ridge to an edge, a wider prior only spreads the posterior over distributions that are all
# alike. There a round must gain this much log-likelihood.
_WORTHWHILE = 0.5
# Each round moves the mode further out. A likelihood that still gains after these has no bound.
_MOST_ROUNDS = 12

_known: WeakKeyDictionary[Likelihood, dict[str, Prior]] = WeakKeyDictionary()


def priors_for(likelihood: Likelihood, priors: PriorsLike) -> PriorSet:
    """The user's `priors`, with weak ones that suit these data wherever those are needed."""

    def weak() -> dict[str, Prior]:
        if likelihood not in _known:
            _known[likelihood] = _widened(likelihood)
        return _known[likelihood]

    return resolve(likelihood.family, priors, likelihood.typical_time, weak)


def _widened(likelihood: Likelihood) -> dict[str, Prior]:
    family, time, data = likelihood.family, likelihood.typical_time, likelihood.data
    several = any(len(part._bases) > 1 for part, _ in family._nested())
    # Only then can the whole or a part collapse onto tied times.
    least_spread = resolution_at_ties(data) if several or one_time_fits_all(data) else 0.0
    narrowest = weak_priors(family, time, None, least_spread)
    if one_time_fits_all(data):
        return narrowest
    rough, sds = likelihood.compiled.sketch, dict.fromkeys(family.parameters, 0.0)
    posterior = Posterior(rough, PriorSet(narrowest))
    try:
        peaks = modes(posterior)
    except EstimationError:
        return narrowest
    point = peaks.point[[peaks.log_mass.argmax()]]
    for _ in range(_MOST_ROUNDS):
        needed = _needed_sds(family, time, posterior.space.values(point[0]))
        if all(needed[name] <= sd for name, sd in sds.items()):
            return posterior.priors.free
        sds = {name: max(sd, needed[name]) for name, sd in sds.items()}
        wider = Posterior(rough, PriorSet(weak_priors(family, time, sds, least_spread)))
        further = maximise(wider, point, tolerance=1e-6).point
        if _only_slides(wider, point, further):
            return posterior.priors.free
        posterior, point = wider, further
    return narrowest


def _only_slides(posterior: Posterior, point: np.ndarray, further: np.ndarray) -> bool:
    """Whether the mode gains little, on a likelihood that has no peak for it to reach."""
    likelihood = Target(posterior.likelihood, {})
    before, after = (
        likelihood.space.coordinates(posterior.space.values(u)) for u in (point, further)
    )
    if likelihood.at(after) - likelihood.at(before) > _WORTHWHILE:
        return False
    return not maximise(likelihood, after, tolerance=1e-6, iterations=30).regular[0]


def _needed_sds(family: Family, time: float, mode: list[np.ndarray]) -> dict[str, float]:
    """0 where the least width will do."""
    needed = np.zeros(len(mode))
    for i, (spec, centre) in enumerate(
        zip(family.specs.values(), typical_values(family, time), strict=True)
    ):
        if np.isinf(spec.upper - spec.lower):
            away = (
                np.log(mode[i] / centre)
                if is_positive(spec)
                else (mode[i] - centre) / spec.unit(time)
            )
            if _MARGIN * abs(away) > least_sd(spec, centre):
                needed[i] = _SD_STEP * np.ceil(_MARGIN * abs(away) / _SD_STEP)
    twins = defaultdict(list)
    for part, slots in family._nested():
        twins[part].append(slots)
    for group in twins.values():
        needed[group] = needed[group].max(axis=0)
    return dict(zip(family.parameters, needed.tolist(), strict=True))
