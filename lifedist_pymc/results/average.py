"""Several families' fits of the same data, as one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NoReturn

import numpy as np
import pandas as pd

from lifedist_pymc.arguments import one_of
from lifedist_pymc.data.causes import Cause
from lifedist_pymc.data.display import headline
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.data.validation import Values
from lifedist_pymc.diagnostics.loo import elpd_by_row
from lifedist_pymc.findings import Finding, Verdict, listed
from lifedist_pymc.predict import averaging, stacking
from lifedist_pymc.predict.averaging import Component
from lifedist_pymc.predict.quantities import QuantityLike, is_named
from lifedist_pymc.predict.quantity import Quantity, levels_of
from lifedist_pymc.predict.requests import Ask, NewData, asking_for
from lifedist_pymc.predict.uncertainty import Answer
from lifedist_pymc.progress import announced
from lifedist_pymc.results.bayesian import Fit
from lifedist_pymc.results.display import Printout
from lifedist_pymc.results.maximum_likelihood import MLFit
from lifedist_pymc.results.result import CheckedResult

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
        ask = asking_for("quantile", _USUAL_LIVES, newdata=newdata)
        components, levels = self._components(), levels_of(0.95, "both")
        asked = [ask(part.uncertainty.model) for part in components]
        quantiles, _ = _mixed(components, asked, levels)
        _, disagreements = averaging.limits_of(components, quantiles, levels, asked[0].all_labels())
        return [Finding("families_disagree", text) for text in disagreements[-1:]]

    @property
    def fits(self) -> dict[str, Fit | MLFit]:
        """Each family's own fit, by name."""
        return dict(self._fits)

    @property
    def solution(self) -> NoReturn:
        """Internal: what a plot asks of a single fit."""
        raise AttributeError(
            "An average cannot be plotted. Plot one of its `fits`, or its `predict`."
        )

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
            Component(name, self._fits[name].uncertainty, weight, fits_well and ok)
            for name, weight, _, fits_well, ok in self._table.itertuples()
        ]
        return [part for part in every if part.weight > 0 or part.fits_equally_well]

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
        interval: str | None = "equal_tailed",
    ) -> pd.DataFrame:
        """The estimate and interval of a quantity, for the families mixed by their weights.

        The interval also covers that of every family that fits equally well. Where those disagree,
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
        interval : {"equal_tailed", None}, default "equal_tailed"
            None gives the estimates alone.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, with the rows of `Fit.predict`.
        """
        ask = asking_for(quantity, at, cause, newdata, average, given)
        self._require_shared(quantity, at)
        return self._answer(ask, prob, bound, loss=loss, interval=interval)

    def _require_shared(self, quantity: QuantityLike, at: Values | None) -> None:
        if not all(is_named(fit.family, quantity, at) for fit in self._fits.values()):
            raise ValueError(
                f"Families have different parameters, so {quantity!r} cannot be averaged. "
                "Ask for a quantity such as 'reliability'."
            )

    def _asked(self, ask: Ask, loss: str) -> tuple[list[Component], list[Quantity]]:
        """The components, and the quantity for each."""
        one_of(loss, "loss", ("squared", "absolute"))
        components = self._components()
        return components, [ask(part.uncertainty.model) for part in components]

    def _estimates(self, ask: Ask, loss: str = "squared") -> pd.DataFrame:  # type: ignore[override]
        if loss == "absolute":
            return self._intervals(ask, levels_of(0.95, "both"), loss)[["estimate"]]
        components, asked = self._asked(ask, loss)
        return asked[0].reported(*_mean(components, asked))

    def _intervals(  # type: ignore[override]
        self, ask: Ask, levels: np.ndarray, loss: str = "squared", interval: str = "equal_tailed"
    ) -> pd.DataFrame:
        one_of(interval, "interval", ("equal_tailed",))
        components, asked = self._asked(ask, loss)
        # Each fit's own limits come with all the checks of its `predict`.
        own = [
            part.uncertainty.limits(q, levels) for part, q in zip(components, asked, strict=True)
        ]
        quantiles, doubts = _mixed(components, asked, levels)
        doubts = [note for answer in own for note in answer.notes] + doubts
        labels, own_limits = asked[0].all_labels(), [answer.table for answer in own]
        limits, notes = averaging.limits_of(components, quantiles, levels, labels, own_limits)
        if loss == "absolute":
            estimates = quantiles(averaging.weights_of(components), np.array([0.5]))[:, 0]
        else:
            means, own_doubts = _mean(components, asked)
            estimates, doubts = means[:, 0], doubts + own_doubts
        table = asked[0].with_open_side(
            averaging.with_estimates(estimates, limits, *components), levels
        )
        return asked[0].reported(table, doubts, notes)

    def _printout(self) -> Printout:
        rows = headline(self.data, with_covariates=False)
        title = f"{len(self._fits)} families stacked on {rows}"
        return Printout(title, self.ok, self._model.regression.lines(), self._table, self.notes)


def _mean(components: list[Component], asked: list[Quantity]) -> Answer:
    """The weighted mean of the components' estimates of their quantities, with their notes."""
    weighted = [pair for pair in zip(components, asked, strict=True) if pair[0].weight]
    answers = [part.uncertainty.estimates(own) for part, own in weighted]
    means = averaging.mean_of([part for part, _ in weighted], [own.table for own in answers])
    return Answer(means, [note for own in answers for note in own.notes])


def _mixed(
    components: list[Component], asked: list[Quantity], levels: np.ndarray
) -> tuple[averaging.Quantiles, list[str]]:
    """The quantiles of any mixture of the components' quantities, and the notes on their points."""
    points = [
        part.uncertainty.points(own, levels) for part, own in zip(components, asked, strict=True)
    ]
    quantiles = averaging.of_values([p.values for p in points], [p.weights for p in points])
    return quantiles, [note for own in points for note in own.notes]


def _central_unit(data: LifetimeData) -> pd.DataFrame:
    """The row whose numeric covariates are nearest to their medians, in ranks."""
    frame = data.covariates
    assert frame is not None
    ranks = frame.select_dtypes("number").rank(pct=True)
    return frame.iloc[[int((ranks - 0.5).abs().sum(axis=1).to_numpy().argmin())]]
