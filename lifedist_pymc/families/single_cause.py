"""The lifetime that a unit would have if one of its competing causes acted alone."""

from __future__ import annotations

from functools import lru_cache

from lifedist_pymc.families.competing import CompetingRisks
from lifedist_pymc.families.effects import affected
from lifedist_pymc.families.family import Family
from lifedist_pymc.families.parameter import SCALE
from lifedist_pymc.families.threshold import Shifted
from lifedist_pymc.families.wrappers import Scaled, Wrapper


@lru_cache(maxsize=256)
def acting_alone(family: Family, cause: int) -> tuple[Family, list[int]]:
    """The family whose hazard is that of the cause with this number, and its parameters' positions.

    A change of the time scale or of its origin, or a factor on the hazard, applies to each cause
    separately. Any other generator or effect makes one cause's hazard depend on the other causes,
    and is refused.
    """
    if isinstance(family, CompetingRisks):
        return family.bases[cause], family.slots[cause]
    kind = family.kind if isinstance(family, Wrapper) else "mixture"
    if kind not in ("time", "hazard", "shifted", "scaled"):
        where, remedy = f"In {family.name}", f"apply {kind} to each cause inside competing_risks"
        if kind == "odds":
            where, remedy = "Under effect='odds'", "fit with effect='time' or 'hazard'"
        raise ValueError(
            f"{where} the hazard of one cause depends on the others, so cause "
            f"{family.causes[cause]!r} has no lifetime distribution of its own. Ask for its "
            f"cumulative_incidence or cause_hazard, or {remedy}."
        )
    inner, positions = acting_alone(family.bases[0], cause)
    positions = [*positions, len(family.parameters) - 1]
    # The added parameter needs a name that the cause's own family does not use.
    added = "_".join([*inner.parameters, kind])
    if kind == "shifted":
        return Shifted(inner, added), positions
    if kind == "scaled":
        return Scaled(kind, inner, {added: SCALE}), positions
    return affected(inner, kind), positions
