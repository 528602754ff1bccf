"""Accept data in whatever form an entry point is given it."""

import os
from typing import Any

from lifedist_pymc import datasets
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.errors import DataError
from lifedist_pymc.io.frames import is_table
from lifedist_pymc.io.reader import read_data


def as_data(obj: Any) -> LifetimeData:
    """LifetimeData from times, a table, a file, or the name of a bundled data set."""
    if isinstance(obj, LifetimeData):
        return obj
    if isinstance(obj, str):
        if obj in datasets.names():
            return datasets.load(obj)
        if obj.isidentifier() and not os.path.exists(obj):
            raise DataError(
                f"{obj!r} is neither a file nor a bundled data set. "
                f"The bundled ones are {', '.join(datasets.names())}."
            )
    if isinstance(obj, str | os.PathLike) or is_table(obj):
        return read_data(obj)
    return LifetimeData(obj)
