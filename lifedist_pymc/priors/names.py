"""All that a model's priors and fixed values may be given for."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from lifedist_pymc.families.family import Family
from lifedist_pymc.families.parameter import Parameter


class Names:
    """A family's parameters, and then a regression's `added` unknowns."""

    def __init__(self, family: Family, added: Mapping[str, Parameter] | None = None) -> None:
        self.family, self.added = family, dict(added or {})
        self.specs = family.specs | self.added

    def keyed[T](self, given: Mapping[str, T]) -> dict[str, T]:
        """The same entries under the model's own spelling. Spaces in a name do not matter."""
        spelt = {"".join(name.split()): name for name in self.specs}
        entries = {
            k if k in self.specs else spelt.get("".join(str(k).split()), k): v
            for k, v in given.items()
        }
        self.require_known(entries)
        if len(entries) < len(given):
            raise ValueError(f"Two of {', '.join(given)} are the same name. Give it once.")
        return entries

    def require_known(self, names: Iterable[str]) -> None:
        if not self.added:
            self.family.require_known(names)
        elif unknown := [repr(name) for name in names if name not in self.specs]:
            raise ValueError(
                f"This model has no parameter or coefficient {', '.join(unknown)}. "
                f"It has {', '.join(self.specs)}."
            )

    def require_in_range(self, name: str, value: Any) -> None:
        if name not in self.added:
            self.family.require_in_range(name, value)
        elif not self.added[name].contains(value):
            raise ValueError(f"{name} must lie in {self.added[name].describe()}, not {value:g}.")
