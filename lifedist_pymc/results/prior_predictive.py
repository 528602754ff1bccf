"""What a model's priors say before the data do."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lifedist_pymc.arguments import whole_number
from lifedist_pymc.data.causes import Cause
from lifedist_pymc.data.validation import Values
from lifedist_pymc.model.model import Model
from lifedist_pymc.model.priors import prior_draws
from lifedist_pymc.predict.quantities import QuantityLike
from lifedist_pymc.predict.quantity import levels_of
from lifedist_pymc.predict.requests import NewData, quantity_in
from lifedist_pymc.priors.sets import PriorSet
from lifedist_pymc.results.display import Printable, Printout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LIVES = {"B1": 0.01, "B10": 0.1, "median": 0.5, "B90": 0.9}
# With fewer draws than this, the ends of a 95% interval are single draws.
_FEWEST_DRAWS = 100


class PriorPredictive(Printable):
    """The lifetimes that the priors alone imply. Make one with `lifedist_pymc.prior_predictive`."""

    def __init__(self, model: Model, draws: int, seed: int) -> None:
        draws, seed = whole_number(draws, "draws", _FEWEST_DRAWS), whole_number(seed, "seed", 0)
        theta = prior_draws(model, draws, seed)
        if not (possible := ~np.isnan(theta).any(axis=0)).any():
            raise ValueError("No parameter values agree with these priors. Widen one of them.")
        self._model, self._theta = model, [values[possible] for values in theta]
        text = f"{1 - possible.mean():.1%} of the draws give no parameters, and are left out."
        self._notes = [] if possible.all() else [text]

    @property
    def priors(self) -> PriorSet:
        """Each unknown's prior, or its value where it is fixed."""
        return self._model.priors

    def predict(
        self,
        quantity: QuantityLike,
        at: Values | None = None,
        prob: float = 0.95,
        *,
        cause: Cause | None = None,
        bound: str = "both",
        newdata: NewData = None,
        average: bool = False,
        given: Values | None = None,
    ) -> pd.DataFrame:
        """The prior median of a quantity, with its equal-tailed interval.

        The mean is not given, since a weak prior's far tail decides it.

        Parameters
        ----------
        quantity, at, prob, cause, bound, newdata, average, given
            As in `Fit.predict`.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, with the rows of `Fit.predict`.
        """
        levels = levels_of(prob, bound)
        asked = quantity_in(self._model, quantity, at, cause, newdata, average, given=given)
        with np.errstate(all="ignore"):
            values = np.array([row(self._theta) for row in asked.rows])
        lost = np.isnan(values).mean(axis=1)
        notes = [
            f"{asked.label(i)} is undefined in {lost[i]:.1%} of the draws, which are left out."
            for i in np.flatnonzero(lost).tolist()
        ]
        table = np.nanquantile(values, [0.5, *levels], axis=1, method="nearest").T
        return asked.frame(asked.with_open_side(table, levels), self._notes + notes)

    def summary(self, prob: float = 0.95, *, newdata: NewData = None) -> pd.DataFrame:
        """The B1, B10, median and B90 lives that the priors imply.

        Parameters
        ----------
        prob : float, default 0.95
            The probability of the intervals.
        newdata : DataFrame, dict or LifetimeData, optional
            Covariates, with the rows taken as one population. By default, the data's first row.

        Returns
        -------
        DataFrame
            Each life's prior median, `estimate`, with `lower` and `upper`.
        """
        units, shares = self._units(newdata), list(_LIVES.values())
        table = self.predict("quantile", shares, prob, newdata=units, average=units is not None)
        return table.set_axis(pd.Index(list(_LIVES), name="life"))

    def _units(self, newdata: NewData) -> NewData:
        """`newdata`, or the data's first row if the model needs covariates and none are given."""
        if newdata is None and self._model.has_covariates:
            return self._model.data.take([0])
        return newdata

    def plot(
        self,
        *,
        ax: Axes | None = None,
        prob: float = 0.95,
        at: Values | None = None,
        newdata: NewData = None,
    ) -> Axes:
        """The prior band of reliability, with the B-lives' intervals across it.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        prob : float, default 0.95
            The probability of the band and the intervals.
        at : array_like, optional
            The times. By default, a logarithmic grid across the intervals.
        newdata : DataFrame, dict or LifetimeData, optional
            Covariates, with the rows taken as one population. By default, the data's first row.

        Returns
        -------
        Axes
            The panel.
        """
        from lifedist_pymc.plots.replicated import prior_band

        return prior_band(self, self._model.data, self._units(newdata), ax, prob, at)

    def _printout(self) -> Printout:
        model = self._model
        unit = f", in {model.data.unit}" if model.data.unit else ""
        whose = " for the data's first row" if self._units(None) else ""
        title = f"The lives that the priors of {model.family.name} imply{whose}{unit}"
        lines = model.regression.lines() + model.prior_lines()
        return Printout(title, None, lines, self.summary(), self._notes)
