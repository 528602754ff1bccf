"""The bundled data sets."""

from pathlib import Path

import pandas as pd

from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.errors import DataError

__all__ = ["load", "names", "printed"]

_LABEL_AND_UNIT = {
    "bladder_cancer": ("remission time", "months"),
    "carbon_fibre": ("breaking stress", "GPa"),
    "fans": ("time in service", "hours"),
    "imotor": ("insulation life", "hours"),
    "kevlar": ("fatigue life", None),
    "kidney": ("time to infection", "days"),
    "lung": ("survival time", "days"),
    "repairable_item": ("time between failures", None),
    "transceiver": ("active repair time", "hours"),
    "veteran": ("survival time", "days"),
}
# The columns that describe the lifetimes. Any others are covariates.
_ROLES = ("time", "status", "count")


def _folder() -> Path:
    # A wheel holds the files inside the package, a checkout beside it.
    package = Path(__file__).parent
    return package / "bundled" if (package / "bundled").is_dir() else package.parent / "datasets"


def names() -> list[str]:
    """The names that `load` takes."""
    return list(_LABEL_AND_UNIT)


def load(name: str) -> LifetimeData:
    """A bundled data set, with its label, and any unit and covariates that its source gives."""
    if name not in names():
        raise DataError(f"There is no data set {name!r}. Choose from {', '.join(names())}.")
    label, unit = _LABEL_AND_UNIT[name]
    frame = pd.read_csv(_folder() / f"{name}.csv")
    time, event, count = (frame.pop(role) if role in frame else None for role in _ROLES)
    return LifetimeData(time, event, count, covariates=frame, unit=unit, label=label)


def printed(table: str) -> pd.DataFrame:
    """A table as one of the five papers prints it, misprints included, such as "paper2_imse"."""
    files = {path.stem: path for path in sorted((_folder() / "printed").glob("*.csv"))}
    if table not in files:
        raise DataError(f"There is no printed table {table!r}. Choose from {', '.join(files)}.")
    return pd.read_csv(files[table])
