"""The bundled data sets."""

from pathlib import Path

import numpy as np
import pandas as pd

from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.errors import DataError

__all__ = ["load", "names", "printed"]

_LABEL_AND_UNIT = {
    "bladder_cancer": ("remission time", "months"),
    "carbon_fibre": ("breaking stress", "GPa"),
    "fans": ("time in service", "hours"),
    "kevlar": ("fatigue life", None),
    "repairable_item": ("time between failures", None),
    "transceiver": ("active repair time", "hours"),
}


def _folder() -> Path:
    # A wheel holds the files inside the package, a checkout beside it.
    package = Path(__file__).parent
    return package / "bundled" if (package / "bundled").is_dir() else package.parent / "datasets"


def names() -> list[str]:
    """The names that `load` takes."""
    return list(_LABEL_AND_UNIT)


def load(name: str) -> LifetimeData:
    """A bundled data set, with its label and, where the source gives one, its unit."""
    if name not in names():
        raise DataError(f"There is no data set {name!r}. Choose from {', '.join(names())}.")
    label, unit = _LABEL_AND_UNIT[name]
    columns = np.loadtxt(_folder() / f"{name}.csv", delimiter=",", skiprows=1, ndmin=2).T
    return LifetimeData(*columns, unit=unit, label=label)


def printed(table: str) -> pd.DataFrame:
    """A table as one of the five papers prints it, misprints included, such as "paper2_imse"."""
    files = {path.stem: path for path in sorted((_folder() / "printed").glob("*.csv"))}
    if table not in files:
        raise DataError(f"There is no printed table {table!r}. Choose from {', '.join(files)}.")
    return pd.read_csv(files[table])
