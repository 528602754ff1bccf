"""A model zoo of lifetime distributions on PyMC."""

import importlib
from typing import Any

from lifedist_pymc import datasets, families, losses, math, priors
from lifedist_pymc.data import LifetimeData, censoring, read_data
from lifedist_pymc.errors import DataError, EstimationError, TrustWarning
from lifedist_pymc.families import Family, Parameter, competing_risks
from lifedist_pymc.model.builder import build_model
from lifedist_pymc.model.observed import observe
from lifedist_pymc.results.comparison import compare
from lifedist_pymc.results.fit import Fit
from lifedist_pymc.results.fitting import fit
from lifedist_pymc.results.ml_fit import MLFit, mle
from lifedist_pymc.results.storage import load

globals().update(families.zoo.BY_PYTHON_NAME)

# These need Matplotlib or an optional extra, so they are imported on first use.
_ON_DEMAND = {
    "plots": ("lifedist_pymc.plots", None),
    "explore": ("lifedist_pymc.explorer", "explore"),
    "compare_priors": ("lifedist_pymc.explorer", "compare_priors"),
    "study": ("lifedist_pymc.studies", "study"),
    "studies": ("lifedist_pymc.studies", None),
}

__all__ = [
    "DataError",
    "EstimationError",
    "Family",
    "Fit",
    "LifetimeData",
    "MLFit",
    "Parameter",
    "TrustWarning",
    "build_model",
    "censoring",
    "compare",
    "competing_risks",
    "datasets",
    "families",
    "fit",
    "load",
    "losses",
    "math",
    "mle",
    "observe",
    "priors",
    "read_data",
    *families.zoo.BY_PYTHON_NAME,
    *_ON_DEMAND,
]


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    path, member = _ON_DEMAND[name]
    module = importlib.import_module(path)
    return module if member is None else getattr(module, member)


def __dir__() -> list[str]:
    return __all__
