"""How the families of the zoo are declared."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from lifedist_pymc.families import registry
from lifedist_pymc.families.family import Family
from lifedist_pymc.families.formulas import Formula
from lifedist_pymc.families.parameter import Parameter
from lifedist_pymc.math.elementary import Value


class ZooFamily(Family):
    """Unless it `can_plateau`, every unit fails in the end."""

    def __init__(
        self,
        *args: Any,
        can_plateau: bool = False,
        is_log_concave: bool = False,
        **declaration: Any,
    ) -> None:
        self.all_fail, self.is_log_concave = not can_plateau, is_log_concave
        super().__init__(*args, **declaration)

    def __reduce__(self) -> tuple[Any, ...]:
        return super().__reduce__() if registry.own_parts(self) else (registry.get, (self.name,))


def reparameterised(
    base: Family,
    name: str,
    parameters: Mapping[str, Parameter],
    to_base: Callable[..., tuple[Value, ...]],
    **declaration: Any,
) -> Family:
    """`base` under a new name and parameters; `to_base` maps those to the base's."""

    def through(formula: Formula | None) -> Formula | None:
        return None if formula is None else lambda x, *params: formula(x, *to_base(*params))

    inherited: dict[str, Any] = {
        "log_cumhazard": through(base.log_cumhazard),
        "logpdf": through(base.formulas.get("logpdf")),
        "log_hazard": through(base.formulas.get("log_hazard")),
        "inverse": through(base.formulas.get("inverse")),
    }
    return ZooFamily(name, parameters, upper=base.upper, **(inherited | declaration))
