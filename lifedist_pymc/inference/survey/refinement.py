"""Self-refining numerical integration of a posterior.

The modes and ridges seed a mixture density, which is refitted until it follows the posterior.
Nodes are laid with that density from scrambled Sobol sequences, and doubled until independent
scramblings agree. Their disagreement is the error estimate. The result never depends on a seed.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lifedist_pymc.backends.numpy.target import Posterior
from lifedist_pymc.inference.survey.integral import FINE, FINITE_VARIANCE, ROUGH, Integral
from lifedist_pymc.inference.survey.ridges import Ridges
from lifedist_pymc.model.labels import in_order, same_priors_for_all_labels
from lifedist_pymc.model.space import Space
from lifedist_pymc.numerics.proposal import REPLICATES, Proposal
from lifedist_pymc.numerics.weighted import moments

# Effective nodes that are enough to fit a change of variables.
GUIDING_SIZE = 5000
# The density's cost grows with its components, and more than these seldom improve it.
_MAX_COMPONENTS = 60
# A ridge point with less of the mass than these gets no fitted component, and no nodes at all.
_WORTH_FITTING, _WORTH_GUARDING = 2e-3, 1e-7
# However the fit turns out, this share of the nodes goes everywhere that the ridges went.
_GUARD_SHARE = 0.1
# Efficiency is effective nodes over nodes. Below these the density is refitted, gets new
# components, and is too poor for more nodes to be the cure.
_NEEDS_REFITTING, _NEEDS_COMPONENTS, _POOR = 0.85, 0.6, 0.25
# A refit that raises a poor efficiency by this factor earns another, up to this many.
_GAIN, _MOST_REFITS = 1.3, 10
# More nodes than this add little to a refit.
_MOST_REFITTED = 8192
# Nodes times rows at the rough tolerance: a few seconds' work.
_MOST_WORK = 3e8
# Limits on the nodes: the least, the usual most, and the most for a fine or a many-sided integral.
_FEWEST_NODES, _MOST_NODES, _MOST_IF_HARD = 2**13, 2**15, 2**18
# Powers that even out the ridges' masses, since those are only Laplace's guesses. The guard is the
# more even, and is wider by this factor in variance.
_FITTED_POWER, _GUARD_POWER, _GUARD_WIDTH = 0.7, 0.2, 1.5
# The share of the density that new components start with.
_NEW_SHARE = 0.15
# The share of nodes that goes by squared distance, for the variances, against 1 by mass.
_FOR_VARIANCES = 0.6


class Refinement:
    """Lays nodes again and again, each time with a better density or with more of them."""

    def __init__(self, posterior: Posterior, ridges: Ridges, tolerance: float) -> None:
        self._posterior, self._ridges, self._tolerance = posterior, ridges, tolerance
        space, masses = posterior.space, np.exp(ridges.log_mass) / np.exp(ridges.log_mass).sum()
        outline = ridges.proposal(_emphasis(space, ridges, ridges.points, masses))
        guard = Proposal(
            outline.weights**_GUARD_POWER, outline.centres, _GUARD_WIDTH * outline.scatters
        )
        self._guard = guard[np.flatnonzero(outline.weights > _WORTH_GUARDING)]
        count = min(_MAX_COMPONENTS, int(np.sum(outline.weights > _WORTH_FITTING)))
        fitted = outline[np.argsort(-outline.weights)[:count]]
        self._fitted = Proposal(fitted.weights**_FITTED_POWER, fitted.centres, fitted.scatters)
        # In many dimensions a new component has too few nodes to take shape.
        self._most_components = count if space.is_large else _MAX_COMPONENTS
        self._size = {1: 256, 2: 512, 3: 512}.get(len(space), 1024)
        self._budget = _budget(posterior, tolerance)
        self._efficiency, self._attempts = 0.0, 0
        self._guides = self._finished = False

    def refined(self, only_to_guide: bool = False) -> Integral:
        """Go on to the tolerance, or only until the nodes are enough to shape a sampler."""
        while not (self._finished or (only_to_guide and self._guides)):
            if self._attempts:
                self._adapt()
            self._lay_nodes()
        return self._labelled

    def _lay_nodes(self) -> None:
        proposal = Proposal.joined([(1 - _GUARD_SHARE, self._fitted), (_GUARD_SHARE, self._guard)])
        # A density is never judged on the scramblings that it was fitted to.
        first = REPLICATES * (self._attempts % 2)
        self._nodes, log_density = proposal.nodes(self._size, range(first, first + REPLICATES))
        log_posterior = self._posterior.at(self._nodes)
        self._latest = _weigh(
            self._posterior, self._ridges, proposal, self._nodes, log_posterior, log_density
        )
        self._labelled = _labelled(self._posterior, self._latest)
        self._finished = 2 * len(self._nodes) > self._budget or (
            self._attempts > 0 and self._labelled.within(self._tolerance)
        )
        self._guides |= self._latest.effective_size > GUIDING_SIZE
        self._attempts += 1

    def _adapt(self) -> None:
        u, ratios = self._nodes, self._latest.ratios
        wanted = ratios * _emphasis(self._posterior.space, self._ridges, u, ratios)
        before, efficiency = self._efficiency, wanted.sum() ** 2 / (wanted @ wanted) / len(u)
        self._efficiency = efficiency
        if efficiency < _NEEDS_REFITTING:
            self._fitted = _refit(
                self._fitted, self._latest.proposal, u, wanted, efficiency, self._most_components
            )
        if efficiency > _POOR or efficiency < _GAIN * before or self._attempts > _MOST_REFITS:
            self._size *= 4 if self._is_far_off() and efficiency > 2 * _POOR else 2

    def _is_far_off(self) -> bool:
        """Whether twice the nodes would surely not do, and there is room for four times."""
        nodes = len(self._nodes)
        if self._tolerance < ROUGH and 8 * nodes <= self._budget:
            return True
        return (
            self._guides
            and 4 * nodes <= self._budget
            and not self._labelled.within(2.5 * self._tolerance)
        )


def _budget(posterior: Posterior, tolerance: float) -> int:
    """The most nodes. Large data make each one dear, but the posterior is then nearly normal."""
    space = posterior.space
    most = (
        _MOST_NODES if space.is_large or (len(space) < 4 and tolerance >= ROUGH) else _MOST_IF_HARD
    )
    affordable = _MOST_WORK * ROUGH / max(tolerance, 2 * FINE) / posterior.likelihood.rows
    return int(np.clip(affordable, _FEWEST_NODES, most))


def _refit(
    fitted: Proposal,
    used: Proposal,
    u: np.ndarray,
    wanted: np.ndarray,
    efficiency: float,
    most: int,
) -> Proposal:
    # Capping the weights stops one lucky node from capturing the whole mixture.
    capped = np.minimum(wanted, wanted.mean() * np.sqrt(len(u)))
    room = min(most - len(fitted.weights), 2 + u.shape[1])
    if efficiency < _NEEDS_COMPONENTS and room > 0:
        worst = np.argpartition(-wanted, room)[:room]
        fitted = Proposal.joined([(1 - _NEW_SHARE, fitted), (_NEW_SHARE, used.seeded_at(u[worst]))])
    if len(u) > _MOST_REFITTED:
        # Thin the light nodes and keep the heavy, with weights that stay unbiased.
        chance = np.minimum(1.0, capped / capped.mean() * _MOST_REFITTED / len(u))
        kept = np.diff(np.floor(np.cumsum(chance)), prepend=0) > 0
        u, capped = u[kept], capped[kept] / chance[kept]
    return fitted.refitted(u, capped, steps=3 if efficiency > 0.3 else 5)


def _emphasis(space: Space, ridges: Ridges, u: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A factor that gives the tails as many nodes as the variances need."""
    total = np.ones(len(u))
    with np.errstate(all="ignore"):
        for i, axis in enumerate(space.axes):
            x = axis.value(u[:, i]) if ridges.tail_index[i] > FINITE_VARIANCE else u[:, i]
            x = np.where(weights > 0, x, 0.0)
            mean, sd, *_ = moments(x, weights)
            if 0 < sd < np.inf:
                total += np.minimum(((x - mean) / sd) ** 2, 1e200) * (_FOR_VARIANCES / len(space))
    return total


def _weigh(
    posterior: Posterior,
    ridges: Ridges,
    proposal: Proposal,
    u: np.ndarray,
    log_posterior: np.ndarray,
    log_density: np.ndarray,
) -> Integral:
    log_ratios = log_posterior - log_density
    top = log_ratios.max()
    weights = ratios = np.exp(log_ratios - top)
    log_evidence = top + np.log(ratios.mean())
    if u.shape[1] == 1:
        # On a line, the gaps between nodes give a far more accurate rule.
        order, weights = np.argsort(u[:, 0]), np.empty(len(u))
        weights[order] = np.gradient(u[order, 0]) * np.exp(log_posterior[order] - top)
        log_evidence = top + np.log(weights.sum())
    # A node with no weight may hold a parameter that has overflowed.
    u = np.where(weights[:, None] > 0, u, u[weights.argmax()])
    return Integral(
        posterior.space,
        u,
        ratios / ratios.sum(),
        weights / weights.sum(),
        float(log_evidence),
        ridges.tail_index,
        proposal,
    )


def _labelled(posterior: Posterior, integral: Integral) -> Integral:
    if not same_priors_for_all_labels(posterior.model):
        return integral
    return replace(integral, points=in_order(posterior.space, integral.points))
