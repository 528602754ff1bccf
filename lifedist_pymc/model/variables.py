"""The names that a model's unknowns have in PyMC, ArviZ and saved files."""

from __future__ import annotations

from lifedist_pymc.model.layout import TAKEN_NAMES, GroupSlot


def variable_name(name: str) -> str:
    """None of them allows a slash in a name, so it becomes the division sign that looks like it."""
    return name.replace("/", "\N{DIVISION SLASH}")


def effect_name(group: GroupSlot) -> str:
    """Such as 1|batch."""
    prefix = group.sd_name.partition("sd(")[0]
    return variable_name(f"{prefix}1|{group.grouping.name}")


def level_dimension(group: GroupSlot) -> str:
    name = variable_name(group.grouping.name)
    return f"{name}_level" if name in TAKEN_NAMES or group.shares_its_name else name
