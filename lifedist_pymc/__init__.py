"""A model zoo of lifetime distributions on PyMC.

Start from `fit`, `mle` and `compare`. The API reference lists what is public; all else is internal.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from lifedist_pymc import datasets as datasets
from lifedist_pymc import families as families
from lifedist_pymc import losses as losses
from lifedist_pymc import math as math
from lifedist_pymc import priors as priors
from lifedist_pymc import studies as studies
from lifedist_pymc.api.comparison import average as average
from lifedist_pymc.api.comparison import compare as compare
from lifedist_pymc.api.fits import build_model as build_model
from lifedist_pymc.api.fits import fit as fit
from lifedist_pymc.api.fits import load as load
from lifedist_pymc.api.fits import mle as mle
from lifedist_pymc.api.fits import prior_predictive as prior_predictive
from lifedist_pymc.api.from_pymc import from_pymc as from_pymc
from lifedist_pymc.backends.pymc.new_data import set_data as set_data
from lifedist_pymc.backends.pymc.observed import observe as observe
from lifedist_pymc.data import LifetimeData as LifetimeData
from lifedist_pymc.data import censoring as censoring
from lifedist_pymc.errors import DataError as DataError
from lifedist_pymc.errors import EstimationError as EstimationError
from lifedist_pymc.errors import TrustWarning as TrustWarning
from lifedist_pymc.explorer import compare_priors as compare_priors
from lifedist_pymc.explorer import explore as explore
from lifedist_pymc.explorer import sweep as sweep
from lifedist_pymc.families import Family as Family
from lifedist_pymc.families import Parameter as Parameter
from lifedist_pymc.families import competing_risks as competing_risks
from lifedist_pymc.families.zoo import *  # noqa: F403
from lifedist_pymc.io.reader import read_data as read_data
from lifedist_pymc.moved import restore_old_homes
from lifedist_pymc.results.average import Average as Average
from lifedist_pymc.results.bayesian import Fit as Fit
from lifedist_pymc.results.maximum_likelihood import MLFit as MLFit
from lifedist_pymc.results.prior_predictive import PriorPredictive as PriorPredictive
from lifedist_pymc.studies import study as study

__version__ = "0.3.0"

restore_old_homes()

# A type checker goes by the imports. Shown `__getattr__`, it would accept any misspelt name.
if TYPE_CHECKING:
    from lifedist_pymc import plots as plots
else:
    __all__ = [
        *("DataError", "EstimationError", "Family", "Fit", "LifetimeData", "MLFit", "Parameter"),
        *("TrustWarning", "build_model", "censoring", "compare", "competing_risks", "datasets"),
        *("families", "fit", "load", "losses", "math", "mle", "observe", "priors", "read_data"),
        *("Average", "PriorPredictive", "average", "prior_predictive", "set_data", "from_pymc"),
        *families.zoo.BY_PYTHON_NAME,
        *("plots", "explore", "compare_priors", "sweep", "study", "studies"),
    ]

    def __getattr__(name: str) -> ModuleType:
        """Import `plots` on first use, as Matplotlib is slow to import."""
        if name != "plots":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return importlib.import_module("lifedist_pymc.plots")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
