"""Newton's method on a target: by differences for a small model, else by exact gradients."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from lifedist_pymc.backends.numpy.target import Target
from lifedist_pymc.backends.pymc.density import compiled_density, values_and_gradients
from lifedist_pymc.backends.pymc.graph import Graph
from lifedist_pymc.numerics.newton import Gradient, Objective, Peaks, maximise, maximise_holding
from lifedist_pymc.numerics.transport import Affine


def climb(
    target: Target, start: np.ndarray, sets: np.ndarray | None = None, **options: Any
) -> Peaks:
    """`maximise` from each row of `start`, on its data set in `sets` (by default the first)."""
    objective, gradient = _functions(target, np.zeros(len(start), int) if sets is None else sets)
    return maximise(objective, start, gradient=gradient, **options)


def climb_holding(
    target: Target,
    start: np.ndarray,
    held: np.ndarray,
    sets: np.ndarray | None = None,
    **options: Any,
) -> tuple[np.ndarray, Peaks]:
    """The same for `maximise_holding`."""
    objective, gradient = _functions(target, np.zeros(len(start), int) if sets is None else sets)
    return maximise_holding(objective, start, held, gradient=gradient, **options)


def _functions(target: Target, sets: np.ndarray) -> tuple[Objective, Gradient | None]:
    def objective(u: np.ndarray, which: np.ndarray) -> np.ndarray:
        return target(u, sets[which])

    if not target.space.is_large:
        return objective, None
    centre = target.space.centre()

    @cache
    def density(dataset: int) -> Any:
        return compiled_density(Graph(target, dataset), Affine(centre, np.eye(len(centre))))

    def gradient(u: np.ndarray, which: np.ndarray) -> np.ndarray:
        pairs = zip(sets[which].tolist(), u - centre, strict=True)
        return np.array([values_and_gradients(density(i), z)[:, 1:] for i, z in pairs])

    return objective, gradient
