"""A model zoo of lifetime distributions on PyMC."""

from lifedist_pymc import datasets, families, math
from lifedist_pymc.data import LifetimeData
from lifedist_pymc.errors import DataError, EstimationError, TrustWarning
from lifedist_pymc.families import Family, Parameter, competing_risks

globals().update(families.zoo.BY_PYTHON_NAME)

__all__ = [
    "DataError",
    "EstimationError",
    "Family",
    "LifetimeData",
    "Parameter",
    "TrustWarning",
    "competing_risks",
    "datasets",
    "families",
    "math",
    *families.zoo.BY_PYTHON_NAME,
]
