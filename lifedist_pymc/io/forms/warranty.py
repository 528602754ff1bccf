"""A Nevada chart: units shipped, and their returns in each period."""

import re

import numpy as np

from lifedist_pymc.data.dates import MONTH_NAME, is_date
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.errors import DataError
from lifedist_pymc.io.carried import refuse_all
from lifedist_pymc.io.roles import Roles, column_list

_PERIOD = re.compile(
    rf"(x|m|p|q|mis|month|week|period|quarter)? ?\d+( (q|w)?\d+)*|{MONTH_NAME}( ?\d+)?|q\d \d+"
)
_SHIPPED = r"\b(ship\w*|sold|sales|produced|quantity|qty|units|count|n|in service)\b"


def warranty_chart(roles: Roles) -> LifetimeData | None:
    if "shipped" not in roles.found:
        _ask_about_a_chart(roles)
        return None
    refuse_all(roles, "a warranty chart", "its shipments are pooled by age")
    shipped = roles.found["shipped"]
    periods = [c for c in roles.unused if c.position > shipped.position and not c.in_index]
    periods = [c for c in periods if not c.says(r"\b(total|sum)\b") and (c.name or not c.is_empty)]
    if not periods:
        raise DataError(f"The returns of each period must be to the right of column {shipped}.")
    returns = {f"returns {k}": column for k, column in enumerate(periods, 1)}
    roles.found |= returns
    quantities, *chart = roles.values("shipped", *returns).values()
    return LifetimeData.from_warranty(
        quantities, np.transpose(chart), returns_by=roles.options.returns_by, **roles.names()
    )


def _ask_about_a_chart(roles: Roles) -> None:
    periods = [c for c in roles.unused if _PERIOD.fullmatch(c.key) or is_date(c.name)]
    if (
        len(periods) < 2
        or roles.asked & {"shipped", "time", "lower"}
        or any(c.is_numeric and not c.says("month|week|period") for c in roles.free("time"))
    ):
        return
    before = [c for c in roles.unused if c.position < periods[0].position and c.says(_SHIPPED)]
    shipped = [column for column in before if column.counts is not None]
    if shipped and all(c.counts is not None or c.is_empty for c in periods):
        raise DataError(
            f"This looks like a Nevada warranty chart, with returns in columns "
            f"{column_list(periods)}. If so, give shipped={shipped[-1]}, or use "
            "LifetimeData.from_warranty; if not, name the times with time=."
        )
