"""The reader of format version 2. It is frozen.

Version 3 added regressions, and the weights, right truncation and covariates of rows. All else is
the same.
"""

from __future__ import annotations

from lifedist_pymc.storage.netcdf import Contents


def upgraded(saved: Contents) -> Contents:
    record = saved.record | {"model": saved.record["model"] | {"regression": None}}
    return Contents(3, record, saved.arrays)
