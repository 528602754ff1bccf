"""All that a model's priors and fixed values may be given for."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

from lifedist_pymc.families.family import Family
from lifedist_pymc.families.parameter import Parameter
from lifedist_pymc.families.quantities import ImpliedParameter, impliable_parameters, point_named


def unspaced(name: object) -> str:
    """A name as it is compared, since its spaces do not matter."""
    return "".join(str(name).split())


class Names:
    """A family's parameters, a regression's `added` unknowns, and quantities such as B10."""

    def __init__(
        self, family: Family, added: Mapping[str, Parameter] | None = None, time: float = 1.0
    ) -> None:
        """`time` is the size of a lifetime."""
        self.family, self.added, self._time = family, dict(added or {}), time
        self.specs = family.specs | self.added

    def spec(self, name: str) -> Parameter:
        """The range and unit of a parameter, coefficient or quantity."""
        point = None if name in self.specs else point_named(name)
        return point.spec(self.family) if point else self.specs[name]

    def keyed[T](self, given: Mapping[str, T]) -> dict[str, T]:
        """The same entries under the model's own spelling. Spaces in a name do not matter."""
        spelt = {unspaced(name): name for name in self.specs}

        def own(name: str) -> str:
            if found := name if name in self.specs else spelt.get(unspaced(name)):
                return found
            return point.name if (point := point_named(name)) else name

        entries = {own(name): value for name, value in given.items()}
        self._require_known(name for name in entries if not point_named(name))
        if len(entries) < len(given):
            raise ValueError(f"Two of {', '.join(given)} are the same name. Give it once.")
        return entries

    def _require_known(self, names: Iterable[str]) -> None:
        if unknown := [repr(name) for name in names if name not in self.specs]:
            whose = (
                "This model has no parameter or coefficient"
                if self.added
                else f"{self.family.name} has no parameter"
            )
            raise ValueError(
                f"{whose} {', '.join(unknown)}. Its parameters are {', '.join(self.specs)}. A life "
                "such as B10 or median, or R(1000), may stand in for the scale."
            )

    def require_in_range(self, name: str, value: float) -> None:
        if name in self.family.specs:
            self.family.require_in_range(name, value)
        elif not self.spec(name).contains(value):
            raise ValueError(f"{name} must lie in {self.spec(name).describe()}, not {value:g}.")

    def quantity_among(self, names: Iterable[str]) -> str | None:
        """The one name, if any, that is a quantity such as B10."""
        found = [name for name in names if name not in self.specs]
        if len(found) > 1:
            raise ValueError(
                f"Give one of {' and '.join(found)}: a quantity takes the place of the scale, and "
                "there is one scale. State the rest of what you know as a prior on the shape."
            )
        return found[0] if found else None

    def implied_by(self, quantity: str, taken: Collection[str]) -> ImpliedParameter:
        """The parameter that the quantity stands in for."""
        if not (able := impliable_parameters(self.family, self._time)):
            raise ValueError(
                f"{self.family.name} has no scale and no parameter that multiplies its hazard, so "
                f"{quantity} can stand in for none. Give priors on its parameters, or add a scale "
                f"with 'scaled({self.family.name})'."
            )
        for implied in able:
            if implied.name not in taken:
                return implied
        raise ValueError(
            f"{quantity} takes the place of {able[0].name}, so give one of them and not both."
        )

    def placed[T](self, entries: Mapping[str, T], chosen: Mapping[str, T]) -> dict[str, T]:
        """`entries` overridden by `chosen`, with any quantity in its parameter's place."""
        old, new = self.quantity_among(entries), self.quantity_among(chosen)
        absent = [
            name for name in self.family.parameters if name not in entries and name not in chosen
        ]
        merged, swap = {**entries, **chosen}, {}
        if new and not (old and absent):
            swap = {self.implied_by(new, chosen).name: new}
        elif old and absent:
            swap = {absent[0]: new or old}
        order = [swap.get(name, name) for name in self.specs]
        return {name: merged[name] for name in order if name in merged}
