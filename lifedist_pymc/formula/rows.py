"""The covariates that a formula is applied to: those of the data, or new ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.data.validation import as_pandas, is_foreign_frame
from lifedist_pymc.errors import DataError
from lifedist_pymc.findings import some


@dataclass(frozen=True)
class CovariateTable:
    """`title` names them in a message, where `numbers` gives each row's number."""

    title: str
    names: Sequence[str]
    cells: Callable[[str], pd.Series]
    numbers: np.ndarray
    # The labels of a frame's rows.
    index: pd.Index | None = None

    @classmethod
    def of_data(cls, data: LifetimeData) -> CovariateTable:
        return cls("Data", data.covariate_names, data.covariate, data.given_rows + 1)

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, title: str) -> CovariateTable:
        numbers = np.arange(len(frame)) + 1
        return cls(title, list(frame.columns), frame.__getitem__, numbers, frame.index)

    def __len__(self) -> int:
        return len(self.numbers)

    def error(self, bad: np.ndarray, problem: str) -> DataError:
        numbers = self.numbers[bad]
        return DataError(f"{self.title} row{'s' * (len(numbers) > 1)} {some(numbers)}: {problem}")

    def column(self, name: str) -> pd.Series:
        """A covariate, checked to exist and to hold no dates or missing values."""
        if name not in self.names:
            has = some([repr(known) for known in self.names]) or "none"
            raise DataError(
                f"{self.title} has no column {name!r}, which the formula needs. Its covariates "
                f"are {has}."
            )
        cells = self.cells(name)
        if cells.dtype == object:
            cells = cells.infer_objects()
        if cells.dtype.kind in "mM":
            raise DataError(f"{name} holds dates or time spans. Turn them into numbers first.")
        missing = cells.isna().to_numpy()
        if cells.dtype.kind == "O" and "" in cells.unique():
            missing = missing | cells.isin([""]).to_numpy()
        if missing.any():
            raise self.error(
                missing, f"{name} is missing. No row is dropped: fill it in, or remove it yourself."
            )
        return cells


def as_frame(newdata: Any, title: str) -> pd.DataFrame:
    """From a data frame, one of its rows, a dict of columns or values, or a list of dicts."""
    if isinstance(newdata, LifetimeData):
        newdata = pd.DataFrame(newdata.covariates, pd.RangeIndex(len(newdata)))
    if isinstance(newdata, pd.Series):
        newdata = pd.DataFrame([newdata.to_dict()], [newdata.name or 0])
    elif isinstance(newdata, Mapping):
        newdata = _of_columns(newdata, title)
    elif isinstance(newdata, list | tuple) and all(isinstance(row, Mapping) for row in newdata):
        newdata = pd.DataFrame(list(newdata))
    elif hasattr(newdata, "to_pandas"):
        newdata = newdata.to_pandas()
    elif not isinstance(newdata, pd.DataFrame) and is_foreign_frame(newdata):
        newdata = as_pandas(newdata)
    if not isinstance(newdata, pd.DataFrame):
        raise TypeError(
            f"{title} must be a DataFrame or a dict of covariates, such as {{'age': [50, 70]}}, "
            f"not {type(newdata).__name__}."
        )
    if not len(newdata):
        raise DataError(f"{title} has no rows.")
    if not newdata.columns.is_unique:
        raise DataError(f"{title} has two columns of the same name. Keep one.")
    return newdata.rename(columns=str)


def _of_columns(given: Mapping[Any, Any], title: str) -> pd.DataFrame:
    """A frame from columns and single values. Series go by label, and lists by position."""
    columns = {k: pd.Series(v) if isinstance(v, Mapping) else v for k, v in given.items()}
    lengths = {k: len(v) for k, v in columns.items() if np.ndim(v)}
    labels = {k: v.index for k, v in columns.items() if isinstance(v, pd.Series)}
    if len(set(lengths.values())) > 1:
        raise DataError(
            f"{title} has columns of different lengths: "
            f"{some(f'{k} has {n:,}' for k, n in lengths.items())}. Give each a value for every "
            "row, or a single value."
        )
    first = next(iter(labels), None)
    for name, index in labels.items():
        if index.equals(labels[first]):
            continue
        if not (index.is_unique and index.isin(labels[first]).all()):
            problem = "have different or repeated labels"
        elif lists := [k for k in lengths if k not in labels]:
            problem = f"are in different orders, and {lists[0]} has no labels"
        else:
            continue
        raise DataError(
            f"{title} has Series {first} and {name} that {problem}, so it is not known which rows "
            "belong together. Take all from one table, or pair them by position with .to_numpy()."
        )
    return pd.DataFrame(columns, None if lengths else [0])


def has_labels(newdata: object) -> bool:
    """Whether its rows have labels of their own, and not merely the numbers from `as_frame`."""
    if isinstance(newdata, Mapping):
        return any(isinstance(values, pd.Series | Mapping) for values in newdata.values())
    return isinstance(newdata, pd.DataFrame) or (
        isinstance(newdata, pd.Series) and newdata.name is not None
    )


def is_number(cells: pd.Series) -> bool:
    return cells.infer_objects().dtype.kind in "fiu"


def usual_value(data: LifetimeData, name: str, as_label: bool = False) -> Any:
    """The median of a covariate over the units, or its commonest level."""
    cells = data.covariate(name)
    mass = pd.Series(data.mass, cells.index).groupby(cells, observed=True).sum()
    if is_number(cells) and not as_label:
        mass = mass.cumsum() >= mass.sum() / 2
    return mass.index.tolist()[mass.argmax()]
