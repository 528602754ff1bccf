"""The posterior of a PyMC model that the user wrote or changed."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from lifedist_pymc.backends.pymc import traces
from lifedist_pymc.backends.pymc.lifetimes import Lifetimes
from lifedist_pymc.data.display import headline
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.errors import DataError
from lifedist_pymc.findings import Verdict, listed
from lifedist_pymc.fitting import solution_at
from lifedist_pymc.formula.rows import as_frame
from lifedist_pymc.inference.method import Sample
from lifedist_pymc.inference.solution import Inferred
from lifedist_pymc.model.by_row import ROW, model_by_row
from lifedist_pymc.predict.quantities import QuantityLike
from lifedist_pymc.predict.requests import NewData
from lifedist_pymc.results.bayesian import Fit
from lifedist_pymc.results.display import Printout

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

# A parameter that differs between rows is printed for this many.
_PRINTED_ROWS = 3


class OwnModelFit(Fit):
    """A `Fit` made from the values that a PyMC graph gives a family's parameters at each draw."""

    def __init__(self, trace: xr.DataTree, lifetimes: Lifetimes, verdict: Verdict) -> None:
        self._trace, self._lifetimes = trace, lifetimes
        self._draws = traces.draws_of(trace, lifetimes.model, lifetimes.model.free_RVs)
        data, params = lifetimes.data, lifetimes.parameters_at(self._draws)
        # The units of one row have the same parameters.
        first_units = np.cumsum(data.count) - data.count
        by_row = [x if x.shape[-1] == 1 else x[..., first_units] for x in params]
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

        posterior = traces.posterior_of(self._trace)
        return with_own_posterior(self._solution, completed, posterior, self._lifetimes.name)

    def _rows(self, quantity: QuantityLike | None, newdata: NewData, average: bool) -> NewData:
        """`newdata` or, where the quantity differs between the data's rows, all of those."""
        varying = self._model.regression.varying
        is_shared = quantity in self.family.parameters and quantity not in varying
        if newdata is not None or is_shared or not varying:
            return newdata
        return self.data if average else pd.DataFrame({ROW: np.arange(len(self.data))})

    def predict(self, quantity: QuantityLike, *args: Any, **options: Any) -> pd.DataFrame:
        """As `Fit.predict`. `newdata` has the model's `pm.Data` for new units, or numbers rows."""
        newdata, given = options.pop("newdata", None), options.get("given")
        frame = None if newdata is None else as_frame(newdata, "newdata")
        if (
            frame is None
            or ROW in frame
            or isinstance(given, str)
            and not self._lifetimes.data_names
        ):
            newdata = self._rows(quantity, newdata, options.get("average", False))
            return super().predict(quantity, *args, newdata=newdata, **options)
        units = LifetimeData(np.full(len(frame), self._model.typical_time), 0, unit=self.data.unit)
        solution = self._solution_for(units, self._parameters_of(frame), self.family.parameters)
        fit = Fit(solution, self._verdict)
        rows = frame.assign(**{ROW: np.arange(len(frame))})
        return fit.predict(quantity, *args, newdata=rows, **options)

    def _parameters_of(self, frame: pd.DataFrame) -> list[np.ndarray]:
        """The parameters of new units, whose columns replace the `pm.Data` of the same names."""
        model, count = self._lifetimes.model, self.data.n
        needed = [k for k in self._lifetimes.data_names if model[k].get_value().shape == (count,)]
        if not needed or not set(needed) <= set(frame):
            has = (
                f"the columns {listed(needed)}"
                if needed
                else "covariates that are vectors of pm.Data in the model"
            )
            raise DataError(
                f"newdata needs {has} for new units, or a column {ROW!r} with numbers of the "
                "data's rows."
            )
        new = {name: frame[name].to_numpy() for name in needed}
        for name, values in new.items():
            if (
                values.dtype.kind not in "biuf"
                or (values.astype(model[name].dtype) != values).any()
            ):
                raise DataError(
                    f"{name} in newdata must hold {model[name].dtype} numbers, as in the model."
                )
        try:
            params = self._lifetimes.parameters_at(self._draws, new)
        except (ValueError, IndexError, AssertionError) as error:
            raise _cannot_take_new_units(needed) from error
        if any(x.shape[-1] not in (1, len(frame)) for x in params):
            raise _cannot_take_new_units(needed)
        return params

    def summary(self, prob: float = 0.95, by_chain: bool = False, **options: Any) -> pd.DataFrame:
        """As `Fit.summary`. A parameter that differs between the data's rows has a row for each."""
        if (quantity := options.get("quantity")) is not None:
            options["newdata"] = self._rows(
                quantity, options.get("newdata"), options.get("average", False)
            )
        if options:
            return super().summary(prob, by_chain, **options)
        return self._parameters(prob, by_chain, len(self.data))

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
        return type(self), (self._trace, self._lifetimes, self._verdict)


def _priors_unknown(remedy: str) -> ValueError:
    return ValueError(
        "This fit's priors are part of a PyMC model that you wrote or changed, and only its "
        f"lifetimes' parameters were read from it. {remedy}."
    )


def _cannot_take_new_units(names: list[str]) -> DataError:
    return DataError(
        f"The model's parameters cannot be evaluated for these values of {listed(names)}. Every "
        "array with a value for each unit must be pm.Data, and an index one that was fitted."
    )
