"""Simulation studies of estimators."""

from lifedist_pymc.studies.estimators import ML, Bayes
from lifedist_pymc.studies.runner import study

__all__ = ["ML", "Bayes", "study"]
