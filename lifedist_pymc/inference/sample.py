"""What every Bayesian method takes and returns."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lifedist_pymc.inference.quadrature import Survey
from lifedist_pymc.model.builder import starting_point

type Starts = Mapping[str, float] | Sequence[Mapping[str, float]] | None


@dataclass(frozen=True)
class Run:
    """The settings that all methods share. `draws` is None where the user left it open."""

    draws: int | None
    chains: int
    seed: int
    progressbar: bool

    @property
    def shape(self) -> tuple[int, int]:
        return self.chains, self.draws or 1000

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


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

    @property
    def divergences(self) -> int:
        return int(np.sum(self.stats.get("diverging", 0)))


def whole_number(value: Any, name: str, least: int) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def probability(value: Any, name: str) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value!r}.")
    return float(value)


def one_of(value: Any, name: str, choices: Sequence[str] | Mapping[str, Any]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"Unknown {name} {value!r}. Choose from {', '.join(choices)}.")
    return value


def chain_starts(survey: Survey, run: Run, initvals: Starts) -> np.ndarray:
    """A point for each chain: the user's values, or else spread over the posterior."""
    given = [initvals or {}] * run.chains if not isinstance(initvals, Sequence) else list(initvals)
    if len(given) != run.chains:
        raise ValueError(
            f"initvals has {len(given)} sets of starting values for {run.chains} chains. "
            f"Give one dict for all chains, or pass chains={len(given)}."
        )
    points = survey.integral.draws(run.chains, run.rng())
    return np.array(
        [starting_point(survey.posterior, *pair) for pair in zip(points, given, strict=True)]
    )
