"""Orthonormal columns that span a design's, so that no unit or origin of a covariate matters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from lifedist_pymc.findings import listed

# What is left of a column is rounding error below this share of the numbers that cancelled in it.
_ROUNDING = 1e-12
# A column takes part in a dependence above this share of the largest part.
_INVOLVED = 1e-6
# The Cholesky factor squares the condition. It serves if this share of each column is its own.
_WELL_CONDITIONED = 1e-2


@dataclass(frozen=True)
class Basis:
    """The columns less `centre` are `root`.T times the orthonormal ones.

    So coefficients b on the user's columns are `root` @ b on those. An offset is left as it is.
    """

    centre: np.ndarray
    root: np.ndarray
    inverse: np.ndarray
    # What is wrong with each constant or collinear column. With any, the new columns span the
    # user's but are not orthonormal.
    dependences: list[str]

    @classmethod
    def of(cls, matrix: np.ndarray, mass: np.ndarray, names: list[str], centred: bool) -> Basis:
        """`matrix` has a row for each name, and perhaps one for an offset."""
        shares, count = mass / mass.sum(), len(names)
        centre, root = matrix @ shares, np.eye(len(matrix))
        dependences: list[str] = []
        if count:
            root[:count, :count], dependences = _root(matrix[:count], centre[:count], shares, names)
        if count and not centred:
            with_means = np.vstack([root[:count, :count], centre[:count]])
            root[:count, :count] = triangular(with_means)[1]
        inverse = linalg.solve_triangular(root, np.eye(len(root))) if len(root) else root
        return cls(centre * centred, root, inverse, dependences)

    def __call__(self, matrix: np.ndarray) -> np.ndarray:
        """The orthonormal columns, as rows, for these values of the user's."""
        return self.inverse.T @ (matrix - self.centre[:, None])


def triangular(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The one QR factorisation that has no negative diagonal."""
    q, r = np.linalg.qr(matrix)
    signs = np.where(np.diag(r) < 0, -1.0, 1.0)
    return q * signs, r * signs[:, None]


def _root(
    matrix: np.ndarray, centre: np.ndarray, shares: np.ndarray, names: list[str]
) -> tuple[np.ndarray, list[str]]:
    """The upper triangular root of the columns' weighted covariance, and any dependences in words.

    A column that is constant, or a combination of those before it, is given a variance of its own,
    so that the root has an inverse.
    """
    low, high = matrix.min(axis=1), matrix.max(axis=1)
    size = np.maximum(-low, high)
    constant = high - low <= _ROUNDING * np.abs(low)
    dependences = [
        f"{names[j]} is constant: it is {low[j]:g} in every row, so its effect cannot be told from "
        "the baseline. Leave it out"
        for j in np.flatnonzero(constant)
    ]
    # In units of its range, no column's square can overflow.
    spread = np.where(constant, np.where(size > 0, size, 1.0), high - low)
    scaled = matrix - centre[:, None]
    scaled /= spread[:, None]
    scaled *= np.sqrt(shares)
    if constant.any():
        scaled = np.hstack([scaled, np.eye(len(names))[:, constant]])
    root, products = np.zeros((len(names), len(names))), scaled @ scaled.T
    cholesky, failed = linalg.lapack.dpotrf(products, clean=True)
    if not failed and (np.diag(cholesky) > _WELL_CONDITIONED * np.sqrt(np.diag(products))).all():
        root[:] = cholesky
    else:
        root[: scaled.shape[1]] = triangular(scaled.T)[1]
        root, collinear = _made_independent(root, size / spread, names)
        dependences += collinear
    return root * spread, dependences


def _made_independent(
    root: np.ndarray, size: np.ndarray, names: list[str]
) -> tuple[np.ndarray, list[str]]:
    """The root after doubling the variance of each column that is a combination of earlier ones.

    Those dependences are returned too, in words. `size` is each column's largest absolute value.
    """
    dependences = []
    for j in range(1, len(names)):
        parts = np.abs(linalg.solve_triangular(root[:j, :j], root[:j, j]))
        if root[j, j] <= _ROUNDING * (size[j] + parts @ size[:j]):
            others = [names[k] for k in np.flatnonzero(parts > _INVOLVED * parts.max())]
            dependences.append(
                f"{names[j]} is collinear with {listed(others)}: in these rows it can be worked "
                "out from them, so their effects cannot be told apart. Leave one of them out"
            )
            own = np.linalg.norm(root[:, j]) * np.eye(len(names))[j]
            root = triangular(np.vstack([root, own]))[1]
    return root, dependences
