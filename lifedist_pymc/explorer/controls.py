"""The controls for one parameter's prior."""

from __future__ import annotations

from collections.abc import Callable

import ipywidgets as widgets
import numpy as np

from lifedist_pymc.families.parameter import Parameter
from lifedist_pymc.priors.prior import FORMS, Prior, Standard

_FIXED, _AS_GIVEN = "fixed", "as given"
_SIGNED = ("mu", "lower", "upper")


def _defaults(spec: Parameter, centre: float, size: float) -> dict[str, tuple[float, ...]]:
    """Each prior family that fits the range, with hyperparameters that put it around `centre`."""
    choices: dict[str, tuple[float, ...]] = {}
    if spec.is_real:
        choices["Normal"] = centre, 2 * size
    if (spec.lower, spec.upper) == (0, np.inf):
        choices |= {
            "Gamma": (2, 2 / centre),
            "LogNormal": (np.log(centre), 1),
            "Exponential": (1 / centre,),
            "HalfNormal": (2 * centre,),
            "InverseGamma": (3, 2 * centre),
            "Jeffreys": (),
        }
    if (spec.lower, spec.upper) == (0, 1):
        choices["Beta"] = 2, 2
    choices["Uniform"] = max(spec.lower, centre - 5 * size), min(spec.upper, centre + 5 * size)
    choices[_FIXED] = (centre,)
    return {name: tuple(float(f"{v:.3g}") for v in values) for name, values in choices.items()}


class PriorControls(widgets.HBox):
    """A choice of prior family, and a slider and a box for each hyperparameter."""

    def __init__(
        self, name: str, spec: Parameter, centre: float, size: float, changed: Callable[[], None]
    ) -> None:
        self._defaults, self._changed, self._size = _defaults(spec, centre, size), changed, size
        self._given: Prior | float = centre
        self._quiet = False
        self.kind = widgets.Dropdown(
            description=name, layout={"width": "230px"}, style={"description_width": "90px"}
        )
        # Sliders run from -1 to 1 around the last typed value, so every scale is within reach.
        self.boxes = [widgets.FloatText(layout={"width": "170px"}, step=None) for _ in range(2)]
        self.sliders = [
            widgets.FloatSlider(min=-1, max=1, step=0.01, readout=False, layout={"width": "130px"})
            for _ in range(2)
        ]
        self._anchors = [1.0, 1.0]
        super().__init__(
            [self.kind, self.boxes[0], self.sliders[0], self.boxes[1], self.sliders[1]]
        )
        self.kind.observe(self._on_kind, "value")
        for control in (*self.boxes, *self.sliders):
            control.observe(self._on_number, "value")

    def prior(self) -> Prior | float:
        if self.kind.value == _AS_GIVEN:
            return self._given
        if self.kind.value == _FIXED:
            return self.boxes[0].value
        count = len(FORMS[self.kind.value].arguments)
        return Standard(self.kind.value, tuple(box.value for box in self.boxes[:count]))

    def show(self, prior: Prior | float) -> None:
        """Set the controls without reporting a change."""
        self._given = prior
        if not isinstance(prior, Prior):
            self._set(_FIXED, (prior,))
        elif isinstance(prior, Standard) and prior.name in self._defaults:
            self._set(prior.name, prior.values)
        else:
            self._set(_AS_GIVEN, ())

    def _set(self, kind: str, values: tuple[float, ...]) -> None:
        self._quiet = True
        self.kind.options = [*self._defaults, _AS_GIVEN] if kind == _AS_GIVEN else [*self._defaults]
        self.kind.value = kind
        names = FORMS[kind].arguments if kind in FORMS else ("value",)
        for i, (box, slider) in enumerate(zip(self.boxes, self.sliders, strict=True)):
            box.layout.display = slider.layout.display = None if i < len(values) else "none"
            if i < len(values):
                box.description, box.value, slider.value = names[i], values[i], 0.0
                self._anchors[i] = values[i]
        self._quiet = False

    def _on_kind(self, change: dict[str, str]) -> None:
        if not self._quiet:
            self._set(change["new"], self._defaults[change["new"]])
            self._changed()

    def _on_number(self, change: dict[str, widgets.Widget]) -> None:
        if self._quiet:
            return
        self._quiet = True
        for i, (box, slider) in enumerate(zip(self.boxes, self.sliders, strict=True)):
            if change["owner"] is box:
                self._anchors[i], slider.value = box.value, 0.0
            elif change["owner"] is slider:
                anchor, reach = (
                    self._anchors[i],
                    1.0 if self.kind.value == "LogNormal" else self._size,
                )
                additive = box.description in _SIGNED or anchor <= 0
                moved = (
                    anchor + 3 * reach * slider.value if additive else anchor * 100**slider.value
                )
                box.value = float(f"{moved:.3g}")
        self._quiet = False
        self._changed()
