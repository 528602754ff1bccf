"""Data frames of other libraries, such as polars' and Arrow's."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from lifedist_pymc.errors import DataError

if TYPE_CHECKING:
    import pandas as pd


def is_foreign_frame(source: Any) -> bool:
    kind = type(source)
    return hasattr(kind, "__dataframe__") or (
        hasattr(kind, "columns")
        and (hasattr(kind, "__arrow_c_stream__") or hasattr(kind, "collect"))
    )


def as_pandas(source: Any) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.interchange

    if hasattr(source, "__arrow_c_stream__"):
        return pa.table(source).to_pandas()
    if hasattr(source, "__dataframe__"):
        return pyarrow.interchange.from_dataframe(source).to_pandas()
    raise DataError(f"A {type(source).__name__} holds no rows yet. Pass its .collect().")
