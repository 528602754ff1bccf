"""The controls that choose which quantity is compared across results."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets as widgets

from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.explorer.kinds import tidy
from lifedist_pymc.explorer.sheet import Followed
from lifedist_pymc.formula.rows import is_number

_AT_A_TIME = "reliability", "hazard"
_QUANTITIES = "B1", "B10", "median", "mean", *_AT_A_TIME


def fitted_to(width: int) -> dict[str, Any]:
    """The look of a control whose description takes only the room that it needs."""
    return {"layout": {"width": f"{width}px"}, "style": {"description_width": "initial"}}


class FollowControls(widgets.HBox):
    def __init__(
        self,
        data: LifetimeData,
        time: float,
        unit: Mapping[str, Any],
        changed: Callable[[Followed], None],
    ) -> None:
        self._changed, self._quiet = changed, False
        self.quantity = widgets.Dropdown(description="Follow", **fitted_to(160))
        self.at = widgets.FloatText(tidy(time), description="at", step=None, **fitted_to(120))
        self.covariates = {}
        for name in unit:
            look = {"description": name, **fitted_to(110 + 7 * len(name))}
            if is_number(column := data.covariate(name)):
                self.covariates[name] = widgets.FloatText(step=None, **look)
            else:
                levels = [(str(x), x) for x in column.drop_duplicates().sort_values().tolist()]
                self.covariates[name] = widgets.Dropdown(options=levels, **look)
        super().__init__(
            [self.quantity, self.at, *self.covariates.values()], layout={"flex_flow": "row wrap"}
        )
        self.show(Followed(unit=tuple(unit.items())))
        for control in self.children:
            control.observe(self._on_change, "value")

    def show(self, followed: Followed) -> None:
        """Set the controls without reporting a change."""
        self._quiet, self._shown = True, followed
        try:
            self.quantity.options = list(dict.fromkeys([*_QUANTITIES, followed.quantity]))
            self.quantity.value = followed.quantity
            self.at.layout.display = "none" if followed.at is None else None
            self.at.value = self.at.value if followed.at is None else followed.at
            for name, value in followed.unit:
                if name in self.covariates:
                    self.covariates[name].value = value
        finally:
            self._quiet = False

    def _on_change(self, _: object) -> None:
        if not self._quiet:
            name, shown = self.quantity.value, self._shown
            timed = name in _AT_A_TIME or (name == shown.quantity and shown.at is not None)
            unit = dict(shown.unit) | {k: box.value for k, box in self.covariates.items()}
            self._changed(Followed(name, self.at.value if timed else None, tuple(unit.items())))
