"""What a plot asks of a fit. The fits themselves call the plots, so they are not named here."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

import pandas as pd

from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.families.family import Family
from lifedist_pymc.inference.solution import Inferred, Maximised, Solution
from lifedist_pymc.predict.uncertainty import Uncertainty
from lifedist_pymc.priors.sets import PriorSet


class _Fit[S: Solution](Protocol):
    @property
    def solution(self) -> S: ...
    @property
    def uncertainty(self) -> Uncertainty[S]: ...
    @property
    def family(self) -> Family: ...
    @property
    def data(self) -> LifetimeData: ...
    @property
    def ok(self) -> bool: ...
    def summary(self, prob: float) -> pd.DataFrame: ...


@runtime_checkable
class BayesianFit(_Fit[Inferred], Protocol):
    @property
    def priors(self) -> PriorSet: ...


@runtime_checkable
class LikelihoodFit(_Fit[Maximised], Protocol):
    @property
    def loglik(self) -> float: ...
    @property
    def params(self) -> dict[str, float]: ...
    @property
    def boundary(self) -> dict[str, float]: ...


# A plain union, so that isinstance takes it too.
AnyFit = BayesianFit | LikelihoodFit
