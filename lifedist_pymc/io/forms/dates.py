"""The dates on which units started and failed."""

import numpy as np

from lifedist_pymc.data import field, spans, validation
from lifedist_pymc.data.dates import is_date
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.errors import DataError
from lifedist_pymc.io.carried import refuse_limits
from lifedist_pymc.io.choice import choose_the_rest
from lifedist_pymc.io.columns import Column
from lifedist_pymc.io.forms.rows import causes
from lifedist_pymc.io.headers import END_DATE
from lifedist_pymc.io.roles import Roles, column_list
from lifedist_pymc.io.status import FAILED, INTERVAL, LEFT, RUNNING

_START_DATE = (
    r"install|start|begin|in ?service|commission|ship|purchase|sale|sold|deploy|enrol|random"
)


def service_dates(roles: Roles) -> LifetimeData | None:
    found, as_of = roles.found, roles.options.as_of
    if isinstance(as_of, str) and not is_date(as_of) and len(named := roles.named(as_of)) == 1:
        roles.take("as_of", named[0])
        as_of = named[0].cells
    dated = [column for column in roles.unused if column.holds_dates]
    starts = [c for c in dated if c.says(_START_DATE) and not c.says(END_DATE)]
    ends = [
        c
        for c in roles.unused
        if c.says(END_DATE) and (c in dated or (c.is_empty and c.says("date")))
    ]
    is_asked = (
        as_of is not None or "start" in found or ("time" in found and found["time"].holds_dates)
    )
    if not is_asked and (_has_times(roles) or not (starts and ends)):
        return None
    refuse_limits(roles, "dates")
    if "time" not in found:
        found["time"] = _date_column(roles, "time", ends, dated, "failure")
    if "start" not in found:
        others = [column for column in dated if column is not found["time"]]
        found["start"] = _date_column(
            roles, "start", [c for c in starts if c in others], others, "start"
        )
    # The failure date says who failed, unless a status says that some of those dates are removals.
    choose_the_rest(roles)
    if found.keys() & {"entry", "removed", "lower", "upper"}:
        raise DataError(
            "Dates go with a status, a count and a cause alone. Give the others as 'none'."
        )
    status, dayfirst = roles.status(), roles.options.dayfirst
    age, event = field.spans_in_service(found["start"].cells, found["time"].cells, as_of, dayfirst)
    if status is None:
        roles.legend = (("a date", str(FAILED)), ("", str(RUNNING)))
    else:
        validation.refuse(
            np.isin(status.by_row, (LEFT, INTERVAL)),
            "with dates, a unit either failed on its date or is still running.",
        )
        validation.refuse(
            status.failed & ~event, "the status says that it failed, but there is no date."
        )
        event = status.failed
    unit, label = roles.options.unit or spans.DEFAULT_UNIT, roles.options.label
    count = roles.values("count").get("count")
    return LifetimeData(age, event, count, cause=causes(roles, status), unit=unit, label=label)


def _has_times(roles: Roles) -> bool:
    named = roles.free("time", "likely time", "stop", "lower", "upper")
    named += [c for c in roles.free("maybe time") if c.heading.unit and not c.says("age")]
    named += [c for c in roles.unused if c.holds_spans]
    return bool(roles.found.keys() & {"time", "lower", "upper"}) or any(c.is_numeric for c in named)


def _date_column(
    roles: Roles, role: str, likely: list[Column], dated: list[Column], what: str
) -> Column:
    if likely:
        return roles.only(role, likely)
    among = f" It may be among {column_list(dated)}." if dated else ""
    raise DataError(
        f"Ages from dates need each unit's {what} date: name its column with {role}=.{among} "
        "Units with no failure date were still running on the date given as as_of=."
    )
