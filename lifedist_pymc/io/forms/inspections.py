"""The numbers inspected and found failed at each time."""

import numpy as np

from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.errors import DataError
from lifedist_pymc.io.carried import refuse_limits
from lifedist_pymc.io.columns import Column
from lifedist_pymc.io.headers import FAILURES
from lifedist_pymc.io.roles import Roles

_INSPECTED = r"^((number|num|no|n|units)( of)? )?(units )?inspected$"


def inspections(roles: Roles) -> LifetimeData | None:
    failed = [roles.found["event"]] if "event" in roles.found else roles.counting(FAILURES)
    if "inspected" not in roles.found:
        inspected = roles.counting(_INSPECTED) if roles.is_open("inspected") else []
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
    refuse_limits(roles, "counts at inspections")
    roles.found["number failed"] = roles.only("event", failed)
    roles.found.pop("event", None)
    values = roles.values("time", "inspected", "number failed")
    return LifetimeData.from_inspections(*values.values(), **roles.names())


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
