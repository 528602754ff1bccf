"""The estimators of a study. Each fits a batch of simulated data sets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lifedist_pymc.api.fits import fit
from lifedist_pymc.arguments import one_of
from lifedist_pymc.backends.numpy.likelihood import Likelihood
from lifedist_pymc.backends.numpy.target import Target
from lifedist_pymc.errors import EstimationError
from lifedist_pymc.findings import without_warnings
from lifedist_pymc.inference.methods import method_named
from lifedist_pymc.inference.methods.conjugate import gamma_likelihood, gamma_prior
from lifedist_pymc.inference.ml.edges import Maximum
from lifedist_pymc.inference.ml.maximum import maximum_likelihood
from lifedist_pymc.inference.ml.wald import wald_ends
from lifedist_pymc.losses import Loss, as_loss
from lifedist_pymc.model.model import Model
from lifedist_pymc.predict.bayes_estimates import gamma_estimate, values_of_row
from lifedist_pymc.predict.requests import quantity_in
from lifedist_pymc.priors.sets import PriorsLike, resolve


class Status(IntEnum):
    """How one replicate's fit ended."""

    OK = 0
    NOT_OK = 1
    BOUNDARY = 2
    FAILED = 3


class Batch(NamedTuple):
    """Simulated data sets as one likelihood, their true parameters, and what to estimate."""

    likelihood: Likelihood
    true: Sequence[float]
    times: np.ndarray
    probs: np.ndarray
    seeds: np.ndarray


class Outcome(NamedTuple):
    """One estimator's results, with a leading axis for the replicate."""

    status: np.ndarray
    estimate: np.ndarray  # by parameter
    bounds: np.ndarray  # by parameter, interval level and end
    reliability: np.ndarray  # by time

    @classmethod
    def blank(cls, batch: Batch) -> Outcome:
        """With every replicate failed, to be filled in."""
        count, p = len(batch.seeds), len(batch.true)
        shapes = (count, p), (count, p, len(batch.probs), 2), (count, len(batch.times))
        return cls(np.full(count, int(Status.FAILED)), *(np.full(s, np.nan) for s in shapes))

    @classmethod
    def joined(cls, parts: Iterable[Outcome]) -> Outcome:
        """The replicates of all the parts, in order."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class ML:
    """Maximum likelihood with Wald intervals, as an estimator for `study`.

    Parameters
    ----------
    interval : {"log", "wald"}, optional
        Whether an interval is symmetric on the log scale or on the parameter's own.
    thorough : bool, optional
        False starts only from the true values and a few others, for very large studies. It can
        stop at a lower peak, or at the wrong end of a ridge.
    fixed : dict, optional
        Values at which to hold parameters, by name.
    """

    interval: str = "log"
    thorough: bool = True
    fixed: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        one_of(self.interval, "interval", ("log", "wald"))

    def run(self, batch: Batch) -> Outcome:
        """Internal: fit a batch of data sets."""
        free_model, outcome = batch.likelihood.model, Outcome.blank(batch)
        family, time = free_model.family, free_model.typical_time
        model = Model.of(family, free_model.data, self.fixed, time)
        if model.limits.keys() - self.fixed.keys() and len(batch.seeds) > 1:
            # Each data set's first failure gives its threshold a range of its own.
            alone = (
                batch._replace(likelihood=Likelihood.of(model.on(data)), seeds=batch.seeds[[i]])
                for i, data in enumerate(batch.likelihood.datasets)
            )
            return Outcome.joined(map(self.run, alone))
        target = Target(model, batch.likelihood.compiled)
        space = target.space
        found = maximum_likelihood(target, None, space.from_params(batch.true)[None], self.thorough)
        fitted = {i: best for i, best in enumerate(found) if isinstance(best, Maximum)}
        if not fitted:
            return outcome
        rows, free = list(fitted), [family.parameters.index(name) for name in space.names]
        points = np.array([best.point for best in fitted.values()])
        covariances = np.array([best.covariance for best in fitted.values()])
        values = space.params(points)
        outcome.status[rows], outcome.estimate[rows] = Status.OK, np.transpose(values)
        outcome.reliability[rows] = family.frozen_at([v[:, None] for v in values]).sf(batch.times)
        for level, prob in enumerate(batch.probs):
            bounds = wald_ends(space, points, covariances, prob, self.interval == "wald")
            outcome.bounds[np.array(rows)[:, None], free, level] = bounds
        for i, best in fitted.items():
            if not best.is_ordinary:
                outcome.status[i], outcome.bounds[i] = Status.BOUNDARY, np.nan
                for name, end in best.edges.items():
                    outcome.estimate[i, family.parameters.index(name)] = end
        return outcome


@dataclass(frozen=True)
class Bayes:
    """A Bayes estimate with equal-tailed intervals, as an estimator for `study`.

    Parameters
    ----------
    method : str, optional
        A method of `fit`. With "conjugate", closed forms serve many replicates at once.
    priors : str or dict, optional
        As in `fit`.
    loss : str or Loss, optional
        The loss whose posterior expectation the estimate minimises.
    options : dict, optional
        Further arguments for `fit`.
    """

    method: str = "quadrature"
    priors: PriorsLike = None
    loss: str | Loss = "squared"
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        as_loss(self.loss)
        method_named(self.method).require_options(self.options)

    def run(self, batch: Batch) -> Outcome:
        """Internal: fit a batch of data sets."""
        with without_warnings():
            exact = self._closed_forms(batch) if method_named(self.method).gives_a_gamma else None
            return exact or self._one_by_one(batch)

    def _one_by_one(self, batch: Batch) -> Outcome:
        """Call `fit` and `predict` on each replicate."""
        family, outcome = batch.likelihood.model.family, Outcome.blank(batch)
        options: dict[str, Any] = {"progressbar": False} | dict(self.options)
        for i, (data, seed) in enumerate(zip(batch.likelihood.datasets, batch.seeds, strict=True)):
            try:
                result = fit(family, data, self.priors, self.method, seed=int(seed), **options)
            except EstimationError:
                continue
            tables = []
            for j, name in enumerate(family.parameters):
                for level, prob in enumerate(batch.probs):
                    tables.append(result.predict(name, prob=prob, loss=self.loss))
                    outcome.estimate[i, j], *outcome.bounds[i, j, level] = tables[-1].iloc[0]
            if batch.times.size:
                tables.append(result.predict("reliability", batch.times, loss=self.loss))
                outcome.reliability[i] = tables[-1]["estimate"]
            sound = result.ok and not any(table.attrs["notes"] for table in tables)
            outcome.status[i] = Status.OK if sound else Status.NOT_OK
        return outcome

    @np.errstate(all="ignore")
    def _closed_forms(self, batch: Batch) -> Outcome | None:
        """All replicates at once, or None if something has no closed form."""
        likelihood, loss, outcome = batch.likelihood, as_loss(self.loss), Outcome.blank(batch)
        model, family = likelihood.model, likelihood.model.family
        priors = resolve(family, self.priors, model.typical_time)
        posterior = Target(model, likelihood).under(priors)
        space, prior = posterior.space, gamma_prior(posterior, 0)
        if len(family.parameters) > 1 or prior is None or loss.name == "absolute":
            return None
        form = gamma_likelihood(posterior, space.from_params(batch.true), 0)
        if form is None or not (prior[0] + form[0] > 0).all():
            return None
        shape, rate = prior[0] + form[0], prior[1] + form[1]
        asked = [(quantity_in(model, space.names[0]), 0)]
        asked += [(quantity_in(model, "reliability", time), 0) for time in batch.times]
        columns = []
        for quantity, row in asked:
            evaluate = partial(values_of_row, quantity, row, loss)
            found = gamma_estimate(loss, lambda x, f=evaluate: f([x]), shape, rate)  # type: ignore[misc]
            if found is None:
                return None
            columns.append(found.value)
        table = np.transpose(columns)
        outcome.estimate[:], outcome.reliability[:] = table[:, :1], table[:, 1:]
        # An estimate of 0 or inf is what an infinite expectation gives.
        outcome.status[:] = np.where(
            np.isfinite(np.log(table)).all(axis=1), Status.OK, Status.NOT_OK
        )
        levels = 0.5 + batch.probs[:, None] * np.array([-0.5, 0.5])
        outcome.bounds[:, 0] = (
            special.gammaincinv(shape[:, None, None], levels) / rate[:, None, None]
        )
        return outcome
