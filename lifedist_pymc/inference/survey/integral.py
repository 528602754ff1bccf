"""A posterior as weighted nodes, with the error that independent runs of them show."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifedist_pymc.model.space import Space
from lifedist_pymc.numerics.proposal import REPLICATES, Proposal
from lifedist_pymc.numerics.weighted import Marginal, moments

LEVELS = np.array([0.025, 0.5, 0.975])
# Standard errors to aim for: as a method of its own, and to guide and audit the others.
FINE, ROUGH = 1e-3, 1e-2
# An integral within these can confirm a fit, and can show one to be wrong.
CONFIRMS, CONDEMNS = 2 * ROUGH, 4 * ROUGH


# Across this many e-folds of a parameter, only its logarithm says anything.
MANY_DECADES = 15.0
# A standard error counts only if this many effective nodes over it stand behind it.
_NODES_BEHIND_AN_ERROR = 15
# A moment needs a margin in the tail index before nodes can estimate it.
FINITE_VARIANCE = 2.05
# A quantile between two modes is vague however exact the integral is, so its error is held to
# this many times that of its level.
_VAGUEST = 30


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
                if cuts[2] - cuts[0] < MANY_DECADES:
                    ends = [axis.value(end) for end in ends]
                shift = np.abs(0.5 * (ends[1] - ends[0]) / (ends[2][2] - ends[2][0]))
                quantiles.append(np.fmin(shift, _VAGUEST * error).max())
                if self.tail_index[i] > FINITE_VARIANCE:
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
        return (
            self.effective_size > _NODES_BEHIND_AN_ERROR / tolerance
            and max(self.errors.values()) <= tolerance
        )

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws."""
        return self.points[rng.choice(len(self.weights), count, p=self.weights)]
