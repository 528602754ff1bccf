"""What every Bayesian method returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lifedist_pymc.findings import Finding


@dataclass
class Sample:
    """Draws of the unconstrained coordinates, with the shape (chains, draws, dimensions)."""

    draws: np.ndarray
    # For each draw, what the sampler recorded.
    stats: dict[str, np.ndarray] = field(default_factory=dict)
    # Plain numbers and text that the method has to report.
    details: dict[str, Any] = field(default_factory=dict)
    log_evidence: float | None = None
    # Integration nodes and weights, where summaries should come from those and not from draws.
    nodes: tuple[np.ndarray, np.ndarray] | None = None
    # The log density of an approximation at its draws.
    log_density: np.ndarray | None = None
    # What the method itself has to say of its result.
    findings: tuple[Finding, ...] = ()

    @property
    def flat_draws(self) -> np.ndarray:
        """With the chains joined."""
        return self.draws.reshape(-1, self.draws.shape[-1])

    @property
    def divergences(self) -> int:
        return int(np.sum(self.stats.get("diverging", 0)))
