"""Several families' fits of the same data, as one."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lifedist_pymc.arguments import one_of
from lifedist_pymc.data.causes import Cause
from lifedist_pymc.data.display import headline
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.data.validation import Values
from lifedist_pymc.diagnostics.loo import elpd_by_row
from lifedist_pymc.findings import Finding, Verdict, listed, warn
from lifedist_pymc.numerics.weighted import Marginal
from lifedist_pymc.predict import stacking
from lifedist_pymc.predict.from_maximum import estimates_of
from lifedist_pymc.predict.quantities import is_named
from lifedist_pymc.predict.quantity import Quantity, levels_of
from lifedist_pymc.predict.requests import NewData, quantity_in
from lifedist_pymc.predict.weighted_values import weighted_values
from lifedist_pymc.progress import announced
from lifedist_pymc.results.bayesian import Fit
from lifedist_pymc.results.display import Printout
from lifedist_pymc.results.maximum_likelihood import MLFit
from lifedist_pymc.results.result import CheckedResult, Component

# A fit with less of the weight than this moves no 95% limit by much.
_TELLING_WEIGHT = 0.01
# The shares failed at which the families are compared unasked.
_USUAL_LIVES = [0.01, 0.1, 0.5, 0.9]


class Average(CheckedResult):
    """Families weighted by stacking. Make one with `lifedist_pymc.average`.

    It is not `ok` when a fit that has weight is not.
    """

    @announced("Weighing the families")
    def __init__(self, fits: Mapping[str, Fit | MLFit], failed: Mapping[str, str]) -> None:
        self._fits, self._model = dict(fits), next(iter(fits.values())).solution.model
        by_row, reliable = zip(*(elpd_by_row(fit.solution) for fit in fits.values()), strict=True)
        elpd, mass = np.array(by_row), self.data.mass
        self._table = pd.DataFrame(
            {
                "weight": stacking.stacking_weights(elpd, mass),
                "elpd_loo": elpd @ mass,
                "fits_equally_well": stacking.fit_equally_well(elpd, mass),
                "ok": [fit.ok for fit in fits.values()],
            },
            pd.Index(list(fits), name="family"),
        )
        left_out = [Finding("left_out", f"{k} is left out. {why}") for k, why in failed.items()]
        about_the_fits = self._about_the_fits(np.array(reliable))
        self._verdict = Verdict((*about_the_fits, *left_out, *self._disagreement()))

    def _about_the_fits(self, reliable: np.ndarray) -> list[Finding]:
        """Findings on the fits that are not ok, and on those whose elpd is not `reliable`."""
        findings = [
            Finding(
                "fit_not_ok",
                f"{name} has a weight of {weight:.2g}, and is not ok. {fit.notes[0]}",
                serious=weight > _TELLING_WEIGHT,
            )
            for (name, fit), weight in zip(self._fits.items(), self.weights, strict=True)
            if not fit.ok
        ]
        if not reliable.all():
            names = listed(self._table.index[~reliable])
            text = f"A single unit sways the fit of {names}, so the weights are rough."
            findings.append(Finding("rough_weights", text))
        return findings

    def _disagreement(self) -> list[Finding]:
        """A finding on the latest of the usual B-lives on which the families disagree, if any."""
        # A central unit stands for a regression.
        newdata = _central_unit(self.data) if self._model.has_covariates else None
        lives = {
            part.name: quantity_in(part.solution.model, "quantile", _USUAL_LIVES, newdata=newdata)
            for part in self._components()
        }
        _, _, disagreements = self._mixture(lives, levels_of(0.95, "both"))
        return [Finding("families_disagree", text) for text in disagreements[-1:]]

    @property
    def fits(self) -> dict[str, Fit | MLFit]:
        """Each family's own fit, by name."""
        return dict(self._fits)

    @property
    def weights(self) -> pd.Series:
        """The stacking weights, by family. They add up to 1."""
        return self._table["weight"].copy()

    def summary(self) -> pd.DataFrame:
        """How well each family predicts, and the weight that it gets.

        Returns
        -------
        DataFrame
            By family: `weight`, `elpd_loo`, `ok`, and `fits_equally_well`, which is true if its
            elpd is within 4 [1]_, or two standard errors, of the best.

        References
        ----------
        .. [1] Sivula, T., Magnusson, M., Matamoros, A. A. and Vehtari, A. (2025). Uncertainty in
           Bayesian leave-one-out cross-validation based model comparison. Bayesian Analysis. As
           given in the manual of the R package loo.
        """
        return self._table.copy()

    def _components(self) -> list[Component]:
        """The fits that have weight, or that are ok and fit as well as the best."""
        every = [
            Component(name, self._fits[name].solution, weight, fits_well and ok)
            for name, weight, _, fits_well, ok in self._table.itertuples()
        ]
        return [part for part in every if part.weight > 0 or part.fits_equally_well]

    @announced("Predicting")
    def predict(
        self,
        quantity: str,
        at: Values | None = None,
        prob: float = 0.95,
        loss: str = "squared",
        *,
        cause: Cause | None = None,
        bound: str = "both",
        newdata: NewData = None,
        average: bool = False,
        given: Values | None = None,
    ) -> pd.DataFrame:
        """The estimate and interval of a quantity, for the families mixed by their weights.

        Where families that fit equally well disagree, the interval covers each one's own, and
        `attrs["notes"]` says so.

        Parameters
        ----------
        quantity : str
            A name such as "reliability". A parameter cannot be averaged.
        at, prob
            As in `Fit.predict`.
        loss : {"squared", "absolute"}, default "squared"
            The weighted mean of the families' estimates, or the mixture's median.
        cause, bound, newdata, average, given
            As in `Fit.predict`.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, with the rows of `Fit.predict`.
        """
        levels, components = levels_of(prob, bound), self._components()
        one_of(loss, "loss", ("squared", "absolute"))
        asked = {}
        for part in components:
            model = part.solution.model
            if not is_named(model.family, quantity, at):
                raise ValueError(
                    f"Families have different parameters, so {quantity!r} cannot be averaged. "
                    "Ask for a quantity such as 'reliability'."
                )
            asked[part.name] = quantity_in(
                model, quantity, at, cause, newdata, average, given=given
            )
        table, doubts, disagreements = self._mixture(asked, levels)
        if loss == "squared":
            weighted = [part for part in components if part.weight]
            table[:, 0] = sum(p.weight * self._estimates(p.name, asked[p.name]) for p in weighted)
        warn(doubts)
        last = asked[components[-1].name]
        return last.frame(last.with_open_side(table, levels), doubts + disagreements)

    def _estimates(self, name: str, asked: Quantity) -> np.ndarray:
        """One family's maximum-likelihood estimate or posterior mean of each row of a quantity."""
        fit = self._fits[name]
        if isinstance(fit, MLFit):
            return estimates_of(fit.solution, asked)
        return fit.table_of(asked, 0.95)["estimate"].to_numpy()

    def _mixture(
        self, asked: Mapping[str, Quantity], levels: np.ndarray
    ) -> tuple[np.ndarray, list[str], list[str]]:
        """The median and limits of a quantity in the mixture of the families' distributions of it.

        `asked` has the quantity for each family. After the table come the notes on the families'
        own limits, and those on the rows where the families disagree.
        """
        values, weights, doubts, rivals = [], [], [], {}
        for part in self._components():
            own = weighted_values(part.solution, asked[part.name])
            values.append(own.values)
            weights.append(part.weight * own.weights)
            doubts += own.notes
            if part.fits_equally_well:
                compared = np.append(stacking.CENTRAL_LEVELS, levels)
                rivals[part.name] = _quantiles(own.values, own.weights, compared)
        table = _quantiles(np.hstack(values), np.concatenate(weights), np.append(0.5, levels))
        labels = asked[part.name].all_labels()
        table[:, 1:], notes = stacking.widen_where_fits_disagree(table[:, 1:], rivals, labels)
        return table, doubts, notes

    def _printout(self) -> Printout:
        rows = headline(self.data, with_covariates=False)
        title = f"{len(self._fits)} families stacked on {rows}"
        return Printout(title, self.ok, self._model.regression.lines(), self._table, self.notes)


def _quantiles(values: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The weighted quantiles of each row of `values`, as (rows, levels)."""
    used = weights > 0
    with np.errstate(all="ignore"):
        return np.array([Marginal(row[used], weights[used]).quantile(levels) for row in values])


def _central_unit(data: LifetimeData) -> pd.DataFrame:
    """The row whose numeric covariates are nearest to their medians, in ranks."""
    frame = data.covariates
    assert frame is not None
    ranks = frame.select_dtypes("number").rank(pct=True)
    return frame.iloc[[int((ranks - 0.5).abs().sum(axis=1).to_numpy().argmin())]]
