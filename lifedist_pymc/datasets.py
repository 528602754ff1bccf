"""The bundled data sets. Each is a complete sample."""

from pathlib import Path

import numpy as np

from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.errors import DataError

__all__ = ["load", "names"]

_LABEL_AND_UNIT = {
    "bladder_cancer": ("remission time", "months"),
    "carbon_fibre": ("breaking stress", "GPa"),
    "kevlar": ("fatigue life", None),
    "repairable_item": ("time between failures", None),
    "transceiver": ("active repair time", "hours"),
}


def names() -> list[str]:
    """The names that `load` takes."""
    return list(_LABEL_AND_UNIT)


def load(name: str) -> LifetimeData:
    """A bundled data set, with its label and, where the source gives one, its unit."""
    if name not in names():
        raise DataError(f"There is no data set {name!r}. Choose from {', '.join(names())}.")
    package = Path(__file__).parent
    # A wheel holds the files inside the package, a checkout beside it.
    folder = package / "bundled" if (package / "bundled").is_dir() else package.parent / "datasets"
    label, unit = _LABEL_AND_UNIT[name]
    return LifetimeData(np.loadtxt(folder / f"{name}.csv", skiprows=1), unit=unit, label=label)
