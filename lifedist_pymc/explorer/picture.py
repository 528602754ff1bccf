"""The explorer's display. It is drawn as SVG, since Matplotlib would take longer than the fit."""

from __future__ import annotations

from html import escape
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from lifedist_pymc.numerics.weighted import Marginal
from lifedist_pymc.plots import bands, marginals, style
from lifedist_pymc.plots.exploratory import estimate_of
from lifedist_pymc.plots.standardised import Window, averaged, observable
from lifedist_pymc.results.bayesian import Fit
from lifedist_pymc.results.display import verdict_text

_WIDTH, _HEIGHT, _LEFT, _BOTTOM = 270, 200, 32, 38


class _Line(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    look: str


def _stroke(colour: str, width: float = 1.8, dashed: bool = False) -> str:
    return f'fill="none" stroke="{colour}" stroke-width="{width}"' + (
        ' stroke-dasharray="5 4"' if dashed else ""
    )


def _panel(lines: list[_Line], label: str, top: float, y_ticks: tuple[float, ...] = ()) -> str:
    low, high = min(line.x.min() for line in lines), max(line.x.max() for line in lines)
    base = _HEIGHT - _BOTTOM

    def across(x: np.ndarray) -> np.ndarray:
        return _LEFT + (x - low) / (high - low or 1.0) * (_WIDTH - _LEFT - 14)

    def up(y: np.ndarray) -> np.ndarray:
        return base - np.nan_to_num(y / top).clip(0, 2) * (base - 6)

    parts = [f'<path d="M{_LEFT} 0V{base}H{_WIDTH}" {_stroke("currentColor", 0.7)}/>']
    for x, y, look in lines:
        points = " ".join(map("{:.1f},{:.1f}".format, across(x).tolist(), up(y).tolist()))
        parts.append(f'<polyline points="{points}" {look}/>')
    ticks = np.asarray(MaxNLocator(4).tick_values(low, high))
    texts: list[tuple[Any, Any, str]] = [
        (across(t), base + 14, f"{t:.4g}") for t in ticks[(ticks >= low) & (ticks <= high)]
    ]
    texts += [(_LEFT - 14, up(np.array(t)) + 4, f"{t:g}") for t in y_ticks]
    texts.append((np.array((_WIDTH + _LEFT) / 2), _HEIGHT - 6, label))
    parts += [f'<text x="{x:.0f}" y="{y:.0f}">{escape(text)}</text>' for x, y, text in texts]
    return (
        f'<svg width="{_WIDTH}" height="{_HEIGHT}" font-size="11" text-anchor="middle" '
        f'fill="currentColor">{"".join(parts)}</svg>'
    )


def _prior_labels(fit: Fit) -> dict[str, str]:
    space = fit.solution.model.space
    return dict(zip(space.names, space.labels, strict=True))


def _parameter(name: str, fits: list[tuple[Fit, str]]) -> str:
    lines, top = [], 0.0
    label = _prior_labels(fits[0][0])[name]
    # A pinned fit's prior may be on the same parameter at other covariates.
    fits = [(fit, colour) for fit, colour in fits if _prior_labels(fit).get(name) == label]
    logged = any(marginals.as_in_its_prior(fit, name).logged for fit, _ in fits)
    for fit, colour in fits:
        item = marginals.as_in_its_prior(fit, name, logged)
        x, heights = (values[::4] for values in item.density())
        top = max(top, np.quantile(heights[np.isfinite(heights)], 0.99))
        lines.append(_Line(x, heights, _stroke(colour)))
        lines.append(_Line(*marginals.prior_curve(fit, name, item, 80), _stroke(colour, 1.2, True)))
    return _panel(
        [line for line in lines if line.x.size], f"log10 {label}" if logged else label, 1.15 * top
    )


def _reliability(fits: list[tuple[Fit, str]]) -> str:
    data, family = fits[0][0].data, fits[0][0].family
    x, estimate, lines = style.time_grid(data, family.upper, 30), estimate_of(data), []
    window, has_covariates = Window.of(data), fits[0][0].solution.model.regression is not None
    matched = estimate is not None and (has_covariates or window.end < np.inf)
    x, ask = (window.grid(x), observable) if matched else (x, averaged)
    if estimate is not None:
        steps = np.linspace(0, min(estimate.end, x[-1]), 240)
        lines.append(_Line(steps, estimate(steps), _stroke("currentColor", 1)))
    for fit, colour in fits:
        middle, lower, upper = bands.limits(fit, ask(fit, "reliability", x), draws=1000)
        outline = np.append(x, x[::-1]), np.append(lower, upper[::-1])
        lines += [
            _Line(*outline, f'fill="{colour}" opacity="0.25"'),
            _Line(x, middle, _stroke(colour)),
        ]
    label = (data.label or "time") + (f" ({data.unit})" if data.unit else "")
    label += window.condition if matched else ""
    name = "average reliability" if has_covariates else "reliability"
    return _panel(lines, f"{name} by {label}", 1.0, (0, 0.5, 1))


def _rows(fit: Fit, colour: str) -> str:
    space, (points, weights), rows = fit.solution.model.space, fit.solution.weighted_points(), []
    for name, values in space.shown_values(points).items():
        quantiles = Marginal(values, weights).quantile(np.array([0.5, 0.025, 0.975]))
        where = _prior_labels(fit)[name].removeprefix(name)
        cells = [name, f"{fit.priors[name]}{where}", *(f"{q:.3g}" for q in quantiles)]
        joined = "".join(f'<td style="padding-right:2em">{escape(cell)}</td>' for cell in cells)
        rows.append(f'<tr style="color:{colour}">{joined}</tr>')
    return "".join(rows)


def render(current: Fit, pinned: Fit | None) -> str:
    fits = [(current, style.BLUE)] + ([(pinned, style.RED)] if pinned else [])
    panels = [_parameter(name, fits) for name in current.priors.free] + [_reliability(fits)]
    heads = "".join(f'<th align="left">{h}</th>' for h in ("", "prior", "median", "2.5%", "97.5%"))
    key = "Solid: posterior. Dashed: prior."
    if pinned:
        key += " Orange: the pinned result." + ("" if pinned.ok else " It is not ok.")
    return (
        f'<div class="tex2jax_ignore mathjax_ignore" style="line-height:1.5">{"".join(panels)}'
        f'<div>{key}</div><table class="lifedist-summary"><tr>{heads}</tr>'
        f"{''.join(_rows(*pair) for pair in fits)}</table><b>{verdict_text(current.ok)}</b>"
        f"<ul>{''.join(f'<li>{escape(note)}</li>' for note in current.notes)}</ul></div>"
    )
