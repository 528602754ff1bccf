"""The tables of predictions that the fit command prints and reports."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import lifedist_pymc as ld
from lifedist_pymc.formula.rows import as_frame, usual_value
from lifedist_pymc.model.model import Model

BOUNDS = ("both", "lower", "upper")
_LIVES = {"B1": "B1", "B10": "B10", "median (B50)": "median", "MTTF (mean)": "MTTF"}
# Each row of --newdata takes four searches or integrals, which nobody asked to wait for.
_MOST_ROWS = 12
# Without --newdata, up to this many settings of the covariates each get their lives.
_MOST_SETTINGS = 4


class Answer(NamedTuple):
    title: str
    # What the numbers mean, for a reader who did not run the command.
    meaning: str
    table: pd.DataFrame
    notes: list[str]
    # The level and side of its limits, in words.
    limits: str = ""


class Level(NamedTuple):
    """The level and the side of the intervals, as `predict` takes them."""

    prob: float
    bound: str

    @classmethod
    def checked(cls, prob: float, bound: str) -> Level:
        if not 0 < prob < 1:
            raise ValueError(f"--prob must lie between 0 and 1, as in 0.9 for 90%, not {prob:g}.")
        return cls(prob, bound)

    @property
    def percent(self) -> str:
        return f"{100 * self.prob:.12g}%"

    def limits(self, kind: str) -> str:
        """Such as "two-sided 95% credible intervals", where `kind` is "credible"."""
        if self.bound == "both":
            return f"two-sided {self.percent} {kind} intervals"
        return f"one-sided {self.percent} {self.bound} {kind} bounds"

    @property
    def open_column(self) -> str | None:
        """The column that holds no limit, if the bound is one-sided."""
        return {"lower": "upper", "upper": "lower"}.get(self.bound)

    @property
    def remark(self) -> str:
        """A sentence to append about that column, if there is one."""
        if self.open_column is None:
            return ""
        return f" The {self.open_column} column is only the end of the range."


class Units(NamedTuple):
    """Whom a table is for: the arguments of `predict` that say so, and what to add to its title."""

    newdata: pd.DataFrame | ld.LifetimeData | None
    average: bool = False
    suffix: str = ""


def units_for(model: Model, newdata: pd.DataFrame | None) -> tuple[Units, Units]:
    """Those of the reliability, and those of the lives. By default they come from the data.

    A life averaged over all the units would take longer than the fit. So the lives are for the
    data's few settings of the covariates, or else for one that is typical of them.
    """
    if newdata is not None or not model.has_covariates:
        return Units(newdata), Units(newdata)
    data, names = model.data, model.regression.covariates
    settings = pd.DataFrame({name: data.covariate(name) for name in names}).drop_duplicates()
    chosen, suffix = settings.sort_values(names).to_dict("list"), ""
    if len(settings) > _MOST_SETTINGS:
        chosen = {name: usual_value(data, name) for name in names}
        suffix = ", at the median or commonest covariates"
    suffix += ", for a new group" if model.layout.groups else ""
    typical = Units(as_frame(chosen, "The settings"), suffix=suffix)
    return Units(data, True, ", averaged over the data's units"), typical


def _limits(result: ld.Fit | ld.MLFit, level: Level) -> str:
    return level.limits("credible" if isinstance(result, ld.Fit) else "confidence")


def _intervals(result: ld.Fit | ld.MLFit, centre: str, level: Level) -> str:
    bayesian = isinstance(result, ld.Fit)
    estimates = f"Posterior {centre}s" if bayesian else "Maximum-likelihood estimates"
    return f"{estimates}, with {_limits(result, level)}.{level.remark}"


def printed_fit(result: ld.Fit | ld.MLFit, summary: pd.DataFrame, level: Level) -> str:
    """The fit as it prints, but with the intervals of `summary`, and a line with their level."""
    printout = result.printout(summary)
    limits = f"parameters with {_limits(result, level._replace(bound='both'))}"
    return printout._replace(lines=[*printout.lines, limits]).as_text()


def require_ages(at: Sequence[float]) -> None:
    """Refuse before the fit what would be refused after it."""
    if not all(age >= 0 for age in at):
        raise ValueError("--at takes ages of 0 or more, such as 100 500.")


def reliability(
    result: ld.Fit | ld.MLFit, at: Sequence[float], units: Units, level: Level
) -> Answer:
    table = result.predict(
        "reliability",
        at,
        level.prob,
        bound=level.bound,
        newdata=units.newdata,
        average=units.average,
    )
    meaning = f"The share still working at each age{_unit(result)}. "
    meaning += _intervals(result, "mean", level)
    title = f"Reliability{units.suffix}"
    return Answer(title, meaning, table, table.attrs["notes"], _limits(result, level))


def _unit(result: ld.Fit | ld.MLFit) -> str:
    return f", in {result.data.unit}" if result.data.unit else ""


def lives(result: ld.Fit | ld.MLFit, units: Units, level: Level) -> Answer:
    """B-lives and the MTTF. One that cannot be found leaves a note, and does not stop the rest."""
    notes, tables = [], {}
    newdata = None if units.newdata is None else as_frame(units.newdata, "newdata")
    if newdata is not None and len(newdata) > _MOST_ROWS:
        notes.append(f"These are for the first {_MOST_ROWS} of the {len(newdata):,} rows given.")
        newdata = newdata.head(_MOST_ROWS)
    options: dict[str, Any] = {"newdata": newdata, **level._asdict()}
    if isinstance(result, ld.Fit):
        # With few failures, a life's posterior mean is often infinite.
        options["loss"] = "absolute"
    for name, quantity in _LIVES.items():
        try:
            table = result.predict(quantity, **options)
        except (ValueError, ld.EstimationError) as error:
            notes.append(f"No {name}: {error}")
            continue
        notes += table.attrs["notes"]
        tables[name] = table.reset_index(drop=True)[["estimate", "lower", "upper"]]
    whole = pd.concat(tables, names=["life", "row"]) if tables else pd.DataFrame()
    if tables:
        whole = whole.droplevel("row") if newdata is None else _by_row(whole, newdata)
    if np.isinf(whole.loc[:, whole.columns != level.open_column].to_numpy(float)).any():
        notes.append("inf means that the data set no limit, or that some units never fail.")
    meaning = (
        f"B10 is the age by which 10% have failed, and MTTF the mean time to failure"
        f"{_unit(result)}. {_intervals(result, 'median', level)} A life beyond the ages in "
        "the data rests on the choice of family."
    )
    title = f"B-lives and MTTF{units.suffix}"
    return Answer(title, meaning, whole, list(dict.fromkeys(notes)), _limits(result, level))


def _by_row(table: pd.DataFrame, newdata: pd.DataFrame) -> pd.DataFrame:
    """Each row's lives together, headed by its covariates."""
    table = table.iloc[np.argsort(table.index.get_level_values("row"), kind="stable")]
    rows = newdata.iloc[table.index.get_level_values("row")]
    levels = [*(rows[name] for name in rows), table.index.get_level_values("life")]
    return table.set_axis(pd.MultiIndex.from_arrays(levels))


def require_forecast(data: ld.LifetimeData, horizons: Sequence[float]) -> None:
    """Refuse before the fit what would be refused after it."""
    if not all(0 < horizon < np.inf for horizon in horizons):
        raise ValueError("--forecast takes further times in service, above 0, such as 1000 5000.")
    if not data.right_censored.any():
        raise ValueError(
            "--forecast is for the units that are still running, and the data have none. For "
            "another fleet, use fit.forecast in Python."
        )


def forecast(result: ld.Fit | ld.MLFit, horizons: Sequence[float], level: Level) -> Answer:
    table = result.forecast(horizons, prob=level.prob, bound=level.bound)
    running, limits = result.data.count @ result.data.right_censored, level.limits("prediction")
    meaning = (
        f"The number expected to fail within each further time in service{_unit(result)}, with "
        f"{limits} that allow for the fit's uncertainty and for chance.{level.remark} Every "
        "suspended unit is taken to be still in service, and failed units are not replaced."
    )
    title = f"Forecast of failures among the {running:,} still running"
    return Answer(title, meaning, table, table.attrs["notes"], limits)
