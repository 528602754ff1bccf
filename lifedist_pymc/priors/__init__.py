"""Priors that PreliZ and PyMC do not offer, and the families' named sets."""

from __future__ import annotations

import numpy as np

from lifedist_pymc.families import registry
from lifedist_pymc.families.family import Family
from lifedist_pymc.priors.prior import Prior, Standard
from lifedist_pymc.priors.sets import set_names

__all__ = ["flat", "inverted_levy", "jeffreys", "names"]


def jeffreys() -> Prior:
    """The improper prior 1/x on (0, inf), which is Jeffreys' for a lone rate or scale."""
    return Standard("Jeffreys")


def flat() -> Prior:
    """A constant density over the parameter's range; improper unless the range is bounded."""
    return Standard("Flat", (-np.inf, np.inf))


def inverted_levy(b: float = 0.5) -> Prior:
    """The inverted Levy prior, which is Gamma(1/2, b/2)."""
    return Standard("Gamma", (0.5, b / 2))


def names(family: str | Family) -> list[str]:
    """The names of a family's prior sets, with its default first."""
    return set_names(registry.get(family))
