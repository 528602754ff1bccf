"""Tables in the forms of field records. Each reader gives None unless the table has its form."""

import re

import numpy as np

from lifedist_pymc.data import checks, field, spans
from lifedist_pymc.data.dates import MONTH_NAME, is_date
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.errors import DataError
from lifedist_pymc.io.choice import choose_the_rest
from lifedist_pymc.io.columns import Column
from lifedist_pymc.io.headers import FAILURES, STRESS, SUSPENSIONS, words
from lifedist_pymc.io.roles import Roles, listed
from lifedist_pymc.io.rows import causes
from lifedist_pymc.io.status import FAILED, INTERVAL, LEFT, RUNNING

_PERIOD = re.compile(
    rf"(x|m|p|q|mis|month|week|period|quarter)? ?\d+( (q|w)?\d+)*|{MONTH_NAME}( ?\d+)?|q\d \d+"
)
_SHIPPED = r"\b(ship\w*|sold|sales|produced|quantity|qty|units|count|n|in service)\b"
_START_DATE = (
    r"install|start|begin|in ?service|commission|ship|purchase|sale|sold|deploy|enrol|random"
)
_END_DATE = r"fail|death|died|event|return|claim|remov|\b(end|stop|exit|last)"
_INSPECTED = r"^((number|num|no|n|units)( of)? )?(units )?inspected$"
_NUMBER_FIRST = r"^(number|num|no|n) "
_LIST_NAMES = ("^fail", "^(right )?censor|^suspen|^run ?out")
_LISTS = words("failures suspensions right-censored runouts run-outs")


def _has_times(roles: Roles) -> bool:
    named = roles.free("time", "likely time", "stop", "lower", "upper")
    named += [c for c in roles.free("maybe time") if c.heading.unit and not c.says("age")]
    return bool(roles.found.keys() & {"time", "lower", "upper"}) or any(c.is_numeric for c in named)


def warranty_chart(roles: Roles) -> LifetimeData | None:
    if "shipped" not in roles.found:
        _ask_about_a_chart(roles)
        return None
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
            f"This looks like a Nevada warranty chart, with returns in columns {listed(periods)}. "
            f"If so, give shipped={shipped[-1]}, or use LifetimeData.from_warranty; if not, name "
            "the times with time=."
        )


def service_dates(roles: Roles) -> LifetimeData | None:
    found, as_of = roles.found, roles.options.as_of
    if isinstance(as_of, str) and not is_date(as_of) and len(named := roles.named(as_of)) == 1:
        found["as_of"], as_of = named[0], named[0].cells
    dated = [column for column in roles.unused if column.holds_dates]
    starts = [c for c in dated if c.says(_START_DATE) and not c.says(_END_DATE)]
    ends = [
        c
        for c in roles.unused
        if c.says(_END_DATE) and (c in dated or (c.is_empty and c.says("date")))
    ]
    is_asked = (
        as_of is not None or "start" in found or ("time" in found and found["time"].holds_dates)
    )
    if not is_asked and (_has_times(roles) or not (starts and ends) or _has_spans(roles)):
        return None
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
        checks.refuse(
            np.isin(status.by_row, (LEFT, INTERVAL)),
            "with dates, a unit either failed on its date or is still running.",
        )
        checks.refuse(
            status.failed & ~event, "the status says that it failed, but there is no date."
        )
        event = status.failed
    unit, label = roles.options.unit or spans.DEFAULT_UNIT, roles.options.label
    count = roles.values("count").get("count")
    return LifetimeData(age, event, count, cause=causes(roles, status), unit=unit, label=label)


def _has_spans(roles: Roles) -> bool:
    return any(column.holds_spans for column in roles.columns)


def _date_column(
    roles: Roles, role: str, likely: list[Column], dated: list[Column], what: str
) -> Column:
    if likely:
        return roles.only(role, likely)
    among = f" It may be among {listed(dated)}." if dated else ""
    raise DataError(
        f"Ages from dates need each unit's {what} date: name its column with {role}=.{among} "
        "Units with no failure date were still running on the date given as as_of=."
    )


def side_by_side(roles: Roles) -> LifetimeData | None:
    """A column of failure times beside one of suspension times, each perhaps with its counts."""
    if roles.asked - {"time", "count", "entry", "cause"} or roles.found.keys() - {"time"}:
        return None
    free = [*roles.found.values(), *roles.unused]
    lists = [c for c in free if (c.numbers is not None or c.is_empty) and not c.says(STRESS)]
    times = [c for pattern in _LIST_NAMES for c in lists if c.says(pattern)]
    others = [c for c in free if c not in times and not c.says(f"{_NUMBER_FIRST}|{STRESS}")]
    if [c.says(_LIST_NAMES[0]) for c in times] != [True, False] or not _are_lists(times, others):
        return None
    if roles.found.get("time", times[0]) is not times[0]:
        return None
    roles.found = {"failure times": times[0], "suspension times": times[1]}
    for side, pattern in {"failure": FAILURES, "suspension": SUSPENSIONS}.items():
        counts = [c for c in roles.unused if c.says(pattern) and c.says(_NUMBER_FIRST)]
        roles.take_only(f"{side} counts", counts)
    values = roles.values(*roles.found)
    failures, suspensions = (_listed_times(values, side) for side in ("failure", "suspension"))
    rows = field.stacked((failures[0], *failures), (suspensions[0], np.inf, suspensions[1]))
    return LifetimeData.intervals(*rows, **roles.names())


def _are_lists(times: list[Column], others: list[Column]) -> bool:
    if any(c.role in {"time", "likely time", "maybe time", "event", "lower"} for c in others):
        return False
    if any(column.is_flag for column in times):
        return False
    # Two full columns may also be two times for each unit, of which the first counts.
    named_as_lists = all(c.key in _LISTS for c in times) and not any(c.is_numeric for c in others)
    return named_as_lists or any(column.blanks.any() for column in times)


def _listed_times(values: dict[str, np.ndarray], side: str) -> tuple[np.ndarray, np.ndarray]:
    """The times, and their counts, which are 0 where the list has a gap."""
    times = values[f"{side} times"]
    gaps, counts = np.isnan(times), values.get(f"{side} counts")
    if counts is None:
        counts = np.where(gaps, 0, 1)
    checks.refuse(gaps & (counts > 0), f"there is a number of {side}s, but no time.")
    times = checks.times(np.where(gaps, 1.0, times), f"the {side} time")
    if side == "failure":
        checks.check_order(times, times, None)
    return times, checks.counts(np.where(gaps, 0, counts), f"the number of {side}s", len(times))


def inspections(roles: Roles) -> LifetimeData | None:
    """The numbers inspected and failed at each time."""
    failed = [roles.found["event"]] if "event" in roles.found else _counts(roles, FAILURES)
    if "inspected" not in roles.found:
        inspected = _counts(roles, _INSPECTED) if roles.is_open("inspected") else []
        if (
            len(inspected) != 1
            or len(failed) != 1
            or not _are_inspections(inspected[0], failed[0], roles)
        ):
            return None
        roles.found["inspected"] = inspected[0]
    if (
        not failed
        or "time" not in roles.found
        or roles.found.keys() & {"count", "entry", "cause", "removed"}
    ):
        raise DataError(
            "inspected= goes with time= and with event=, the number found failed, alone."
        )
    roles.found["number failed"] = roles.only("event", failed)
    roles.found.pop("event", None)
    values = roles.values("time", "inspected", "number failed")
    return LifetimeData.from_inspections(*values.values(), **roles.names())


def _counts(roles: Roles, pattern: str) -> list[Column]:
    return [c for c in roles.unused if c.says(pattern) and c.counts is not None]


def _are_inspections(inspected: Column, failed: Column, roles: Roles) -> bool:
    seen, lost = inspected.counts, failed.counts
    if (
        seen is None
        or lost is None
        or seen.max() <= 1
        or (lost > seen).any()
        or roles.options.meanings
    ):
        return False
    survivors_return = lost.any() and (seen[1:] == (seen - lost)[:-1]).all()
    adds_up = (seen == seen[0]).all() and (np.diff(lost) >= 0).all()
    if failed.is_flag:
        roles.table.warnings.append(
            f"Column {failed} was read as the status of one unit a row. If {inspected} is the "
            f"number of units inspected, give inspected={inspected}; if not, inspected='none'."
        )
        return False
    if len(seen) > 1 and (survivors_return or adds_up):
        raise DataError(
            f"The numbers in {inspected} may be the same units, seen again. If each unit was seen "
            f"once, give inspected={inspected} (as in LifetimeData.from_inspections). If not, give "
            "each period's new failures and the last survivors as rows of lower, upper and count."
        )
    return True


def counts_at_each_time(roles: Roles) -> LifetimeData | None:
    """The numbers of failures and of suspensions at each time."""
    failed, running = _counts(roles, FAILURES), _counts(roles, SUSPENSIONS)
    if len(failed) != 1 or len(running) != 1 or roles.found.keys() != {"time"}:
        return None
    if "event" in roles.asked or roles.options.meanings or roles.free("count", "entry", "cause"):
        return None
    # Two flags are counts only if each row has just one of them.
    if failed[0].is_flag and running[0].is_flag and np.any(failed[0].counts == running[0].counts):
        return None
    # A status coded 1 and 2 is no count either.
    if failed[0].codes == {"1", "2"} and running[0].is_flag:
        return None
    roles.found |= {"number failed": failed[0], "number suspended": running[0]}
    time, *numbers = roles.values(*roles.found).values()
    time = checks.times(time, "time")
    failures, suspensions = (
        checks.counts(np.nan_to_num(n), "the number", len(time)) for n in numbers
    )
    failure_times = np.where(failures > 0, time, 1.0)
    checks.check_order(failure_times, failure_times, None)
    rows = field.stacked((time, time, failures), (time, np.inf, suspensions))
    return LifetimeData.intervals(*rows, **roles.names())
