"""Self-refining numerical integration of a posterior.

The modes and ridges seed a mixture density, which is refitted until it follows the posterior.
Nodes are laid with that density from scrambled Sobol sequences, and doubled until independent
scramblings agree. Their disagreement is the error estimate. The result never depends on a seed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifedist_pymc.inference.ridges import Ridges, follow
from lifedist_pymc.inference.ties import on_a_tie
from lifedist_pymc.model.labels import in_order, other_labellings, same_priors_for_all_labels
from lifedist_pymc.model.search import modes as find_modes
from lifedist_pymc.model.space import Space
from lifedist_pymc.model.target import Posterior
from lifedist_pymc.numerics.newton import Peaks
from lifedist_pymc.numerics.proposal import REPLICATES, Proposal
from lifedist_pymc.numerics.weighted import Marginal, moments

LEVELS = np.array([0.025, 0.5, 0.975])
# Standard errors to aim for: as a method of its own, and to guide and audit the others.
FINE, ROUGH = 1e-3, 1e-2
# Effective nodes that are enough to fit a change of variables.
GUIDING_SIZE = 5000
_MAX_COMPONENTS = 60


@dataclass
class Integral:
    """Weighted nodes, in `REPLICATES` equal and independent runs."""

    space: Space
    points: np.ndarray
    # Posterior density over the density of the nodes, scaled to sum to 1.
    ratios: np.ndarray
    # The weights to integrate with; they differ from the ratios only in one dimension.
    weights: np.ndarray
    log_evidence: float
    tail_index: np.ndarray
    # The density that the nodes were laid with.
    proposal: Proposal

    @cached_property
    def marginals(self) -> list[Marginal]:
        """The marginal of each coordinate."""
        return [Marginal(column, self.weights) for column in self.points.T]

    @cached_property
    def effective_size(self) -> float:
        return float(1 / (self.ratios @ self.ratios))

    def standard_error(self, values: np.ndarray) -> np.ndarray:
        """Of the posterior mean of values on the last axis, from the spread between runs."""
        centred = values - (values @ self.ratios)[..., None]
        runs = (centred * self.ratios).reshape(*values.shape[:-1], REPLICATES, -1).sum(axis=-1)
        return np.sqrt(REPLICATES * (runs**2).sum(axis=-1) / (REPLICATES - 1))

    @cached_property
    def errors(self) -> dict[str, float]:
        """Standard errors: of the log evidence, of means in sds, of quantiles in 95% widths."""
        runs = self.ratios.reshape(REPLICATES, -1).sum(axis=1) * REPLICATES
        means, quantiles = [0.0], [0.0]
        with np.errstate(all="ignore"):
            for i, (axis, marginal) in enumerate(zip(self.space.axes, self.marginals, strict=True)):
                u, cuts = self.points[:, i], marginal.quantile(LEVELS)
                error = self.standard_error(u <= cuts[:, None])
                ends = [marginal.quantile(LEVELS - error), marginal.quantile(LEVELS + error), cuts]
                if cuts[2] - cuts[0] < 15:
                    ends = [axis.value(end) for end in ends]
                shift = np.abs(0.5 * (ends[1] - ends[0]) / (ends[2][2] - ends[2][0]))
                # A quantile that falls between two modes is vague however exact the integral is.
                quantiles.append(np.fmin(shift, 30 * error).max())
                if self.tail_index[i] > 2.05:
                    x = axis.value(u)
                    mean, sd, *_ = moments(x, self.weights)
                    means.append(float(self.standard_error((x - mean) / sd)))
        return {
            "log_evidence": float(runs.std(ddof=1) / np.sqrt(REPLICATES)),
            "means": float(np.nanmax(means)),
            "quantiles": float(np.nanmax(quantiles)),
        }

    def within(self, tolerance: float) -> bool:
        # Few effective nodes can agree by luck.
        return self.effective_size > 15 / tolerance and max(self.errors.values()) <= tolerance

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws."""
        return self.points[rng.choice(len(self.weights), count, p=self.weights)]


@dataclass
class Survey:
    """What is known of a posterior without sampling it."""

    posterior: Posterior
    modes: Peaks
    ridges: Ridges
    # The finest integral so far, which is at least good enough to shape a sampler.
    guide: Integral
    _finer: Iterator[Integral]

    @property
    def integral(self) -> Integral:
        """The final one. It is made when first asked for, which may be while chains run."""
        self.guide = next(self._finer, self.guide)
        return self.guide


def survey(posterior: Posterior, tolerance: float) -> Survey:
    """Find the modes, follow the ridges and integrate, to about this standard error."""
    found = _survey(posterior.compiled(), tolerance)
    # The compiled likelihood is checked again here, where the posterior has turned out to be.
    telling = np.vstack([found.modes.point[:1], found.guide.draws(3, np.random.default_rng(0))])
    if posterior.likelihood.confirms_machine_code(posterior.space.values(telling[:, None])):
        return found
    return _survey(posterior, tolerance)


def _survey(posterior: Posterior, tolerance: float) -> Survey:
    modes = find_modes(posterior)
    if (relabelled := other_labellings(posterior.space, modes.point)).size:
        modes = find_modes(posterior, extra=relabelled)
    # Spikes on tied times are no fit to integrate. Their mass is weighed apart, and reported.
    if not (spiky := on_a_tie(posterior, modes.point)).all():
        modes = modes[~spiky]
    ridges = follow(posterior, modes)
    integrals = _ever_finer(posterior, ridges, tolerance)
    return Survey(posterior, modes, ridges, next(integrals), integrals)


def _ever_finer(posterior: Posterior, ridges: Ridges, tolerance: float) -> Iterator[Integral]:
    """The guide, and then the final integral if that is another."""
    d, rows = len(posterior.space), posterior.likelihood.rows
    masses = np.exp(ridges.log_mass) / np.exp(ridges.log_mass).sum()
    outline = ridges.proposal(_emphasis(posterior.space, ridges, ridges.points, masses))
    # However the fit turns out, a few nodes go everywhere that the ridges went.
    guard = Proposal(outline.weights**0.2, outline.centres, 1.5 * outline.scatters)
    guard = guard[np.flatnonzero(outline.weights > 1e-7)]
    fitted = outline[
        np.argsort(-outline.weights)[: min(_MAX_COMPONENTS, np.sum(outline.weights > 2e-3))]
    ]
    fitted = Proposal(fitted.weights**0.7, fitted.centres, fitted.scatters)

    size = 256 * min(max(d, 1), 4) if d != 3 else 512
    # Large data makes each node dear, but the posterior is then nearly normal and needs few.
    budget = 2**18 if tolerance < ROUGH else 2**15 if d < 4 else 2**18
    budget = int(np.clip(3e8 * ROUGH / max(tolerance, 2e-3) / rows, 2**13, budget))
    efficiency, attempt, guided = 0.0, 0, False
    while True:
        proposal = Proposal.joined([(0.9, fitted), (0.1, guard)])
        first = REPLICATES * (attempt % 2)
        u, log_density = proposal.nodes(size, range(first, first + REPLICATES))
        log_posterior = posterior.at(u)
        integral = _weigh(posterior, ridges, proposal, u, log_posterior, log_density)
        labelled = _labelled(posterior, integral)
        if len(u) * 2 > budget or (attempt and labelled.within(tolerance)):
            yield labelled
            return
        if not guided and integral.effective_size > GUIDING_SIZE:
            guided = True
            yield labelled
        wanted = integral.ratios * _emphasis(posterior.space, ridges, u, integral.ratios)
        before, efficiency = efficiency, wanted.sum() ** 2 / (wanted @ wanted) / len(u)
        if efficiency < 0.85:
            fitted = _refit(fitted, proposal, u, wanted, efficiency)
        # Refit at this size while that pays; then add nodes.
        attempt += 1
        if efficiency > 0.25 or efficiency < 1.3 * before or attempt > 10:
            far_off = tolerance < ROUGH and len(u) * 8 <= budget
            far_off |= guided and len(u) * 4 <= budget and not labelled.within(2.5 * tolerance)
            size *= 4 if far_off and efficiency > 0.5 else 2


def _refit(
    fitted: Proposal, used: Proposal, u: np.ndarray, wanted: np.ndarray, efficiency: float
) -> Proposal:
    # Capping the weights stops one lucky node from capturing the whole mixture.
    capped = np.minimum(wanted, wanted.mean() * np.sqrt(len(u)))
    room = min(_MAX_COMPONENTS - len(fitted.weights), 2 + u.shape[1])
    if efficiency < 0.6 and room > 0:
        worst = np.argpartition(-wanted, room)[:room]
        fitted = Proposal.joined([(0.85, fitted), (0.15, used.seeded_at(u[worst]))])
    if len(u) > 8192:
        # Thin the light nodes and keep the heavy, with weights that stay unbiased.
        chance = np.minimum(1.0, capped / capped.mean() * 8192 / len(u))
        kept = np.diff(np.floor(np.cumsum(chance)), prepend=0) > 0
        u, capped = u[kept], capped[kept] / chance[kept]
    return fitted.refitted(u, capped, steps=3 if efficiency > 0.3 else 5)


def _emphasis(space: Space, ridges: Ridges, u: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A factor that gives the tails as many nodes as the variances need."""
    total = np.ones(len(u))
    with np.errstate(all="ignore"):
        for i, axis in enumerate(space.axes):
            x = axis.value(u[:, i]) if ridges.tail_index[i] > 2.05 else u[:, i]
            x = np.where(weights > 0, x, 0.0)
            mean, sd, *_ = moments(x, weights)
            if 0 < sd < np.inf:
                total += np.minimum(((x - mean) / sd) ** 2, 1e200) * (0.6 / len(space))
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
    if not same_priors_for_all_labels(posterior):
        return integral
    return replace(integral, points=in_order(posterior.space, integral.points))
