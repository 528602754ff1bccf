"""The prior explorer."""

from __future__ import annotations

import asyncio
from html import escape
from typing import Any

import ipywidgets as widgets
import numpy as np

from lifedist_pymc import datasets
from lifedist_pymc.api.fits import fit
from lifedist_pymc.data.extent import typical_time
from lifedist_pymc.engine.inferring import posterior_of
from lifedist_pymc.errors import EstimationError
from lifedist_pymc.explorer.controls import PriorControls
from lifedist_pymc.explorer.picture import render
from lifedist_pymc.families import registry
from lifedist_pymc.families.checker import usable_family
from lifedist_pymc.families.family import Family
from lifedist_pymc.findings import without_warnings
from lifedist_pymc.inference.methods.quadrature import Quadrature
from lifedist_pymc.inference.survey.integral import ROUGH
from lifedist_pymc.io.coercion import as_data
from lifedist_pymc.priors.prior import Prior, number
from lifedist_pymc.priors.sets import PriorSet, PriorsLike, set_names
from lifedist_pymc.results.bayesian import Fit

_PAUSE = 0.03


class Explorer(widgets.VBox):
    """`fit` is the current result, `code` reproduces it, and `pinned` is kept to compare."""

    def __init__(self, family: str | Family, data: Any, priors: PriorsLike, seed: int) -> None:
        self._family, self._data, self._seed = usable_family(family), as_data(data), seed
        self._time = typical_time(self._data)
        bundled = (name for name in datasets.names() if datasets.load(name) == self._data)
        self._data_code = repr(name) if (name := next(bundled, None)) else "data"
        self._pending: asyncio.TimerHandle | None = None
        self.pinned: Fit | None = None
        self.fit = self._refit(self._resolved(priors))

        self._controls = {}
        for (name, spec), draws in zip(
            self._family.specs.items(), self.fit.solution.parameter_draws(), strict=True
        ):
            centre, unit = float(np.median(draws)), float(spec.unit(self._time))
            centre = centre if spec.is_real or centre > 1e-12 * unit else unit
            size = unit if spec.is_real else abs(centre)
            self._controls[name] = PriorControls(name, spec, centre, size, self._schedule)
            self._controls[name].show(self.fit.priors[name])
        buttons = [widgets.Button(description=name) for name in set_names(self._family)]
        for button in buttons:
            button.on_click(lambda clicked: self.set_priors(clicked.description))
        pin, unpin = (
            widgets.Button(description="Pin this result"),
            widgets.Button(description="Unpin"),
        )
        pin.on_click(lambda _: self.pin())
        unpin.on_click(lambda _: self.unpin())
        self._message, self._picture, self._code = widgets.HTML(), widgets.HTML(), widgets.HTML()
        bar = widgets.HBox([widgets.Label("Prior sets:"), *buttons, pin, unpin])
        super().__init__([bar, *self._controls.values(), self._message, self._picture, self._code])
        self._draw()

    @property
    def code(self) -> str:
        """A line that reproduces `fit`, with `ld` and `pz` imported. Your own data is `data`."""
        priors = ", ".join(
            f"{name!r}: {prior.code() if isinstance(prior, Prior) else number(prior)}"
            for name, prior in self.fit.priors.items()
        )
        family = "family" if registry.own_parts(self._family) else repr(self._family.name)
        options = ", ".join(f"{k}={v!r}" for k, v in self._options(self.fit.priors).items())
        return f"ld.fit({family}, {self._data_code}, priors={{{priors}}}, {options})"

    def set_priors(self, set_name: str | None = None, **by_parameter: Any) -> None:
        """Change priors from code, as `Fit.with_priors` does."""
        base = self.fit.priors if set_name is None else self._resolved(set_name)
        for name, prior in base.overridden(self._family, by_parameter).items():
            self._controls[name].show(prior)
        self._update()

    def pin(self) -> None:
        """Keep the current result on show beside later ones."""
        self.pinned = self.fit
        self._draw()

    def unpin(self) -> None:
        """Remove the pinned result."""
        self.pinned = None
        self._draw()

    def _resolved(self, priors: PriorsLike) -> PriorSet:
        return posterior_of(self._family, self._data, priors).priors

    def _options(self, priors: PriorSet) -> dict[str, Any]:
        if Quadrature.suits(len(priors.free)):
            return {"method": Quadrature.name, "tolerance": ROUGH, "seed": self._seed}
        return {"seed": self._seed}

    def _refit(self, priors: PriorSet) -> Fit:
        with without_warnings():
            return fit(self._family, self._data, priors, progressbar=False, **self._options(priors))

    def _schedule(self) -> None:
        """Update soon, so that the events of a moving slider collapse into one refit."""
        try:
            loop = asyncio.get_running_loop()
        except RuntimeError:
            self._update()
        else:
            self._pending = self._pending or loop.call_later(_PAUSE, self._update)

    def _update(self) -> None:
        self._pending = None
        try:
            chosen = {name: controls.prior() for name, controls in self._controls.items()}
            self.fit = self._refit(self.fit.priors.overridden(self._family, chosen))
        except (ValueError, OverflowError, EstimationError) as error:
            text = f"{escape(str(error))} The last good result is shown."
            self._message.value = f'<b style="color:#D55E00">{text}</b>'
        else:
            self._message.value = ""
            self._draw()

    def _draw(self) -> None:
        self._picture.value = render(self.fit, self.pinned)
        self._code.value = (
            f'Click to select: <code style="user-select:all">{escape(self.code)}</code>'
        )
