"""The controls for one unknown's prior."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from html import escape

import ipywidgets as widgets
import numpy as np

from lifedist_pymc.explorer import kinds
from lifedist_pymc.explorer.chart import short, verbatim
from lifedist_pymc.explorer.tracks import STEPS, track
from lifedist_pymc.families.parameter import Parameter
from lifedist_pymc.priors.prior import Prior, Standard

DEFAULT, _AS_GIVEN = "default", "as given"


class PriorControls(widgets.HBox):
    """A choice of prior, and a box and a slider for each hyperparameter."""

    def __init__(
        self, name: str, spec: Parameter, time: float, changed: Callable[[], object]
    ) -> None:
        self._spec, self._time, self._changed = spec, time, changed
        # Whether the user has moved anything since `show`.
        self.touched = self._quiet = False
        self._tracks: list[list[float]] = [[], []]
        self.kind = widgets.Dropdown(layout={"width": "120px", "flex": "none"})
        box = {"layout": {"width": "185px", "flex": "none"}, "style": {"description_width": "88px"}}
        self.boxes = [widgets.FloatText(step=None, **box) for _ in range(2)]
        self.sliders = [
            widgets.IntSlider(
                max=2 * STEPS, readout=False, layout={"width": "130px", "flex": "none"}
            )
            for _ in range(2)
        ]
        title = widgets.HTML(
            verbatim(f'<b title="{escape(name)}">{escape(name)}</b>', "white-space:nowrap"),
            layout={"width": "125px", "flex": "none", "overflow": "hidden"},
        )
        self._hint = widgets.HTML(layout={"min_width": "150px"})
        pairs = (part for pair in zip(self.boxes, self.sliders, strict=True) for part in pair)
        super().__init__([title, self.kind, *pairs, self._hint], layout={"flex": "none"})
        self.kind.observe(self._on_kind, "value")
        for control in (*self.boxes, *self.sliders):
            control.observe(self._on_number, "value")

    def prior(self) -> Prior | float:
        if self.kind.value in (_AS_GIVEN, DEFAULT):
            return self._shown
        return kinds.prior_of(self.kind.value, self._values(), self._spec)

    def show(self, prior: Prior | float, implied: Callable[[], np.ndarray] | None = None) -> None:
        """Set the controls without reporting a change.

        A regression's default is not in the user's terms, and `implied` gives its quantiles there.
        """
        self._shown, self.touched = prior, False
        options = kinds.kinds_for(self._spec)
        values: tuple[float, ...]
        if implied is not None:
            kind, values = DEFAULT, ()
        elif not isinstance(prior, Prior):
            kind, values = kinds.FIXED, (prior,)
        elif isinstance(prior, Standard) and prior.name in options:
            kind, values = prior.name, prior.values
        else:
            kind, values = _AS_GIVEN, ()
        # What the user last stated. Other kinds match it, so that trying them loses nothing.
        self._stated: tuple[str, tuple[float, ...]] = kind, values
        self._belief = implied or partial(kinds.belief_in, prior, self._spec, self._time)
        with self._quietly():
            self.kind.options = options if kind in options else [kind, *options]
            self.kind.value = kind
            self._fill(values)

    def shows(self, prior: Prior | float) -> bool:
        return not self.touched and self.kind.value not in (None, DEFAULT) and self._shown == prior

    def describe(self, prior: Prior | float, where: str = "") -> None:
        """Say what the prior comes to."""
        if not isinstance(prior, Prior):
            text = ""
        elif not prior.proper:
            text = "improper"
        else:
            low, _, high = self._spec.nudged(kinds.quantiles(prior))
            text = f"5%: {short(low)}, 95%: {short(high)}{where}"
        self._hint.value = verbatim(escape(text), "opacity:0.7;line-height:1.1;padding-top:7px")

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        self._quiet = True
        try:
            yield
        finally:
            self._quiet = False

    def _values(self) -> tuple[float, ...]:
        return tuple(box.value for box in self.boxes[: len(kinds.WORDS.get(self.kind.value, ()))])

    def _fill(self, values: tuple[float, ...]) -> None:
        for i, (box, slider) in enumerate(zip(self.boxes, self.sliders, strict=True)):
            box.layout.display = slider.layout.display = None if i < len(values) else "none"
            if i < len(values):
                box.description, box.value = kinds.WORDS[self.kind.value][i], values[i]
        self._lay_tracks()

    def _lay_tracks(self, but: int | None = None) -> None:
        values, unit = self._values(), float(self._spec.unit(self._time))
        for i, value in enumerate(values):
            if i != but:
                self._tracks[i] = track(self.kind.value, values, i, self._spec, unit)
                self.sliders[i].value = int(np.abs(np.subtract(self._tracks[i], value)).argmin())

    def _is_valid(self) -> bool:
        spec = self._spec
        try:
            prior = self.prior()
        except ValueError:
            return False
        if isinstance(prior, Prior):
            return spec.lower <= prior.support[0] and prior.support[1] <= spec.upper
        return bool(spec.contains(prior))

    def _on_kind(self, change: dict[str, str]) -> None:
        if self._quiet:
            return
        kind, values = change["new"], self._stated[1]
        if kind != self._stated[0]:
            values = kinds.matched(kind, self._belief(), self._spec) if kind in kinds.WORDS else ()
        with self._quietly():
            self._fill(values)
        self.touched = kind not in (DEFAULT, _AS_GIVEN)
        self._changed()

    def _on_number(self, change: dict[str, widgets.Widget]) -> None:
        if self._quiet:
            return
        moved = self.sliders.index(change["owner"]) if change["owner"] in self.sliders else None
        with self._quietly():
            if moved is not None:
                self.boxes[moved].value = self._tracks[moved][change["new"]]
            if self._is_valid():
                self._remember()
                # Each end's track stops at the other end.
                if moved is None or self.kind.value in ("Uniform", kinds.INTERVAL):
                    self._lay_tracks(but=moved)
        self.touched = True
        self._changed()

    def _remember(self) -> None:
        self._stated = self.kind.value, self._values()
        self._belief = partial(kinds.belief_in, self.prior(), self._spec, self._time)
