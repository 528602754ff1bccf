"""The posterior of a PyMC model that the user wrote or changed."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from lifedist_pymc.backends.pymc import traces
from lifedist_pymc.backends.pymc.lifetimes import LifetimeVariable
from lifedist_pymc.backends.pymc.new_data import columns_for
from lifedist_pymc.backends.pymc.variables import design_arrays
from lifedist_pymc.data.display import headline
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.errors import DataError
from lifedist_pymc.findings import Verdict, listed
from lifedist_pymc.fitting import solution_at
from lifedist_pymc.formula.rows import CovariateTable, as_frame
from lifedist_pymc.inference.method import Sample
from lifedist_pymc.inference.solution import Inferred
from lifedist_pymc.model.by_row import ROW, model_by_row
from lifedist_pymc.predict.quantities import QuantityLike
from lifedist_pymc.results.bayesian import Fit
from lifedist_pymc.results.display import Printout

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

# A parameter that differs between rows is printed for this many.
_PRINTED_ROWS = 3


class OwnModelFit(Fit):
    """A `Fit` made from the values that a PyMC graph gives a family's parameters at each draw."""

    def __init__(
        self,
        trace: xr.DataTree,
        draws: dict[str, np.ndarray],
        lifetimes: LifetimeVariable,
        verdict: Verdict,
    ) -> None:
        self._trace, self._draws, self._lifetimes = trace, draws, lifetimes
        data, params = lifetimes.data, lifetimes.parameters_at(self._draws)
        # The units of one row have the same parameters.
        first_units = np.cumsum(data.count) - data.count
        by_row = [x[..., first_units] if x.shape[-1] > len(data) else x for x in params]
        super().__init__(self._solution_for(data, by_row), verdict)

    def _solution_for(
        self, data: LifetimeData, params: list[np.ndarray], by_row: Collection[str] = ()
    ) -> Inferred:
        model, u = model_by_row(self._lifetimes.family, data, params, by_row)
        return solution_at(model, Sample(u, traces.statistics_of(self._trace)))

    @property
    def model(self) -> pm.Model:
        return self._lifetimes.model

    @cached_property
    def idata(self) -> xr.DataTree:
        return self._datatree(completed=False)

    @cached_property
    def completed_idata(self) -> xr.DataTree:
        return self._datatree(completed=True)

    def _datatree(self, completed: bool) -> xr.DataTree:
        from lifedist_pymc.results.idata import with_own_posterior

        posterior = traces.posterior_group(self._trace)
        return with_own_posterior(self._solution, completed, posterior, self._lifetimes.name)

    def _for_units(self, quantity: QuantityLike, options: dict[str, Any]) -> Fit:
        """A plain fit that has the units which `options` ask about. Its `newdata` is set to them.

        Those are new units, some of the data's rows, or all if the quantity differs between them.
        """
        newdata, varying = options.get("newdata"), self._model.regression.varying
        is_shared = quantity in self.family.parameters and quantity not in varying
        if newdata is None and varying and not is_shared:
            every = pd.DataFrame({ROW: np.arange(len(self.data))})
            options["newdata"] = self.data if options.get("average") else every
        source, is_parameter = (
            self._lifetimes.source,
            callable(quantity) or quantity in self.family.parameters,
        )
        if is_parameter and newdata is not None and source and source.family is not self.family:
            raise ValueError(
                f"Under this effect a unit has no parameters of {source.family.name} of its own. "
                "Ask for a quantity such as 'median'."
            )
        frame = None if newdata is None else as_frame(newdata, "newdata")
        if frame is None or not (varying or self._lifetimes.inputs):
            return Fit(self._solution, self._verdict)
        if ROW in frame:
            if not isinstance(newdata, LifetimeData) and (
                also := set(frame) & set(self._input_names)
            ):
                raise DataError(
                    f"newdata has {ROW}, which fixes {listed(sorted(also))}. Give one or the other."
                )
            return Fit(self._solution, self._verdict)
        options["newdata"] = frame.assign(**{ROW: np.arange(len(frame))})
        units = LifetimeData(np.full(len(frame), self._model.typical_time), 0, unit=self.data.unit)
        return Fit(
            self._solution_for(units, self._parameters_of(frame), self.family.parameters),
            self._verdict,
        )

    @property
    def _input_names(self) -> list[str]:
        """The names of the `pm.Data` behind the parameters, and of any formula's covariates."""
        source = self._lifetimes.source
        return [*self._lifetimes.inputs, *(source.regression.columns if source else ())]

    def predict(self, quantity: QuantityLike, *args: Any, **options: Any) -> pd.DataFrame:
        """As `Fit.predict`. `newdata` has the model's `pm.Data` for new units, or numbers rows."""
        return self._for_units(quantity, options).predict(quantity, *args, **options)

    def _parameters_of(self, frame: pd.DataFrame) -> list[np.ndarray]:
        """The parameters of new units, whose columns stand for the `pm.Data` of the same names.

        They are evaluated beside the fitted units, whose own must not change. They would if the
        graph centred a covariate, say.
        """
        lifetimes, sizes = self._lifetimes, (len(self.data), self.data.n)
        old = {k: x for k, x in lifetimes.inputs.items() if x.ndim and len(x) in sizes}
        table = CovariateTable.of_frame(frame, "newdata")
        new = design_arrays(lifetimes.source, table) if lifetimes.source else {}
        new |= columns_for([lifetimes.model[k] for k in old if k not in new], table)
        if not old or (shared := set(frame) & (lifetimes.inputs.keys() - old.keys())):
            why = f"{listed(sorted(shared))} is" if old else "The model's covariates are"
            raise DataError(
                f"{why} not pm.Data with a value for each unit, so newdata cannot set that. Choose "
                f"among the data's rows with a column {ROW!r}."
            )
        if wrapped := [
            k for k in old if old[k].dtype.kind == "i" and new[k].min() < 0 == old[k].min()
        ]:
            # As an index, -1 would silently mean the last group.
            raise _cannot_take_new_units(wrapped)
        try:
            both = lifetimes.parameters_at(
                self._draws, {k: np.concatenate([old[k], new[k]]) for k in old}
            )
        except (ValueError, IndexError, AssertionError) as error:
            raise _cannot_take_new_units(list(old)) from error
        for x, fitted in zip(both, lifetimes.parameters_at(self._draws), strict=True):
            is_longer = x.shape[-1] == fitted.shape[-1] + len(frame)
            if not (is_longer or x.shape[-1] == 1) or not np.allclose(
                x[..., : fitted.shape[-1]], fitted, atol=0
            ):
                raise _cannot_take_new_units(list(old))
        return [x if x.shape[-1] == 1 else x[..., -len(frame) :] for x in both]

    def summary(self, prob: float = 0.95, by_chain: bool = False, **options: Any) -> pd.DataFrame:
        """As `Fit.summary`. A parameter that differs between the data's rows has a row for each."""
        if (quantity := options.get("quantity")) is not None:
            return self._for_units(quantity, options).summary(prob, by_chain, **options)
        return (
            super().summary(prob, by_chain, **options)
            if options
            else self._parameters(prob, by_chain, len(self.data))
        )

    def _parameters(self, prob: float, by_chain: bool, n_rows: int) -> pd.DataFrame:
        """The summary of the shared parameters, and then of each other one in the first rows."""
        varying, rows = self._model.regression.varying, {ROW: np.arange(n_rows)}
        shared = super().summary(prob, by_chain)
        tables = [shared[~shared.index.get_level_values(0).isin(varying)]]
        for name in varying:
            table = super().summary(prob, by_chain, quantity=name, newdata=rows)
            tables.append(
                table.rename(lambda label: label.replace(" for row ", "[") + "]", level=0)
            )
        return pd.concat(tables).rename_axis(shared.index.names)

    def _printout(self) -> Printout:
        return self.printout(self._parameters(0.95, False, min(len(self.data), _PRINTED_ROWS)))

    def printout(self, table: pd.DataFrame) -> Printout:
        rows = headline(self.data, with_covariates=False)
        title = f"{self.family.name} in a PyMC model, on {rows}"
        lines = [f"{name} has a value for each row" for name in self._model.regression.varying]
        columns = ["mean", "sd", "median", "hpd_low", "hpd_high", "ess_bulk", "r_hat"]
        return Printout(title, self.ok, lines, table[columns], self.notes)

    @property
    def log_evidence(self) -> None:
        return None

    @property
    def priors(self) -> NoReturn:
        raise _priors_unknown("Read them in fit.model")

    def with_priors(
        self, set_name: str | Mapping[str, Any] | None = None, **by_parameter: Any
    ) -> NoReturn:
        raise _priors_unknown("Change them there, and sample again")

    def prior_predictive(self, draws: int = 4000) -> NoReturn:
        raise _priors_unknown("Use pm.sample_prior_predictive")

    def tierney_kadane(self, *args: Any, **options: Any) -> NoReturn:
        raise _priors_unknown("Use predict")

    def group_effects(self, prob: float = 0.95) -> NoReturn:
        raise ValueError("Any groups are variables of your own model. Use az.summary(fit.idata).")

    def save(self, path: str | os.PathLike[str]) -> NoReturn:
        raise ValueError(
            "A saved fit holds no code, and this one needs your PyMC model. Save the trace with "
            "trace.to_netcdf(path), and give it to from_pymc again with the model."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._trace, self._draws, self._lifetimes, self._verdict)


def _priors_unknown(remedy: str) -> ValueError:
    return ValueError(
        "This fit's priors are part of a PyMC model that you wrote or changed, and only its "
        f"lifetimes' parameters were read from it. {remedy}."
    )


def _cannot_take_new_units(names: list[str]) -> DataError:
    return DataError(
        f"The model's parameters cannot be evaluated for new values of {listed(names)}. Each "
        "unit's must follow from its own entries of pm.Data: centre a covariate outside the graph, "
        f"and index only fitted groups. Or choose among the data's rows with a column {ROW!r}."
    )
