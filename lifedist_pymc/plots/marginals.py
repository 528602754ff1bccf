"""The posterior of one parameter or quantity."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from lifedist_pymc.numerics.weighted import Marginal
from lifedist_pymc.plots import style
from lifedist_pymc.results.fit import Fit
from lifedist_pymc.results.quantities import QuantityLike, quantity_of
from lifedist_pymc.results.summary import shortest_interval


class Shown(NamedTuple):
    """Draws (chains, draws) as they are plotted: on a log scale if they span decades."""

    name: str
    values: np.ndarray
    logged: bool

    @property
    def label(self) -> str:
        return style.plain(f"log10 {self.name}" if self.logged else self.name)

    def density(self) -> tuple[np.ndarray, np.ndarray]:
        return Marginal(self.values[np.isfinite(self.values)]).density()

    def span(self) -> tuple[float, float]:
        low, high = np.quantile(self.values[np.isfinite(self.values)], [0.001, 0.999])
        margin = 0.05 * (high - low or abs(high) or 1.0)
        return low - margin, high + margin


def shown(
    fit: Fit, quantity: QuantityLike | None = None, at: Any = None, logged: bool | None = None
) -> list[Shown]:
    """The draws of a quantity at each point, or by default of each free parameter."""
    if not isinstance(fit, Fit):
        raise TypeError("This plot needs a posterior. For an ML fit, see plots.profile.")
    space, u = fit._posterior.space, fit._sample.draws
    if quantity is None:
        return [item for name in space.names for item in shown(fit, name, None, logged)]
    asked, found = quantity_of(fit.family, quantity, at), []
    for i, row in enumerate(asked.rows):
        with np.errstate(all="ignore"):
            values = row(space.values(u))
            low, middle, high = np.quantile(values, [0.001, 0.5, 0.999], method="nearest")
            wide = (
                bool(low > 0 and (high > 25 * middle or middle > 3000 * low))
                if logged is None
                else logged
            )
            values = np.log10(values) if wide else values
        if wide and quantity in space.names:
            index = space.names.index(str(quantity))
            if space.axes[index].kind == "log" and space.axes[index].from_zero:
                # The coordinate goes on below the smallest float.
                values = u[..., index] / np.log(10)
        found.append(Shown(asked.label(i), values, wide))
    return found


def draw_posterior(ax: Axes, fit: Fit, item: Shown, prob: float) -> None:
    values = item.values[np.isfinite(item.values)]
    ax.hist(
        values,
        45,
        range=item.span(),
        density=True,
        color=style.GREY,
        edgecolor="white",
        linewidth=0.3,
    )
    top = 1.3 * ax.get_ylim()[1]
    ax.plot(*item.density(), color=style.BLUE)
    rug = values[:: len(values) // 400 + 1]
    ax.plot(rug, np.full(len(rug), -0.025 * top), "|", color=style.INK, alpha=0.3, markersize=5)
    # The HPD is that of the quantity itself, as in the summary.
    natural = 10 ** item.values.clip(-300) if item.logged else item.values
    low, high = shortest_interval(natural, None, prob)
    ends = np.clip(np.log10([low, high]) if item.logged else [low, high], *item.span())
    label = f"{100 * prob:g}% HPD ({low:.3g}, {high:.3g})"
    ax.plot(
        ends, [-0.08 * top] * 2, color=style.RED, linewidth=3, solid_capstyle="butt", label=label
    )
    ax.set(xlim=item.span(), ylim=(-0.12 * top, top), yticks=[])
    infinite = 1 - len(values) / item.values.size
    style.finish(ax, item.label + f" ({infinite:.1%} infinite)" * (infinite > 0), "density", fit)


def posterior(
    fit: Fit,
    quantity: QuantityLike | None = None,
    at: Any = None,
    *,
    ax: Axes | None = None,
    prob: float = 0.95,
) -> Any:
    """Histogram, density, rug and HPD interval of each parameter, or of a quantity."""
    items = shown(fit, quantity, at)
    result, axes = style.row_of_panels(len(items), ax)
    for panel, item in zip(axes, items, strict=True):
        draw_posterior(panel, fit, item, prob)
    return result


def density_strip(
    fit: Fit, quantity: QuantityLike | None = None, at: Any = None, *, ax: Axes | None = None
) -> Any:
    """A box plot, with whiskers at 2.5% and 97.5%, over a strip as dark as the density."""
    items = shown(fit, quantity, at)
    result, axes = style.row_of_panels(len(items), ax)
    shades = LinearSegmentedColormap.from_list("strip", ["white", style.BLUE])
    for panel, item in zip(axes, items, strict=True):
        heights = np.interp(np.linspace(*item.span(), 300), *item.density(), left=0, right=0)
        panel.imshow(
            heights[None], extent=(*item.span(), 0.1, 0.5), aspect="auto", cmap=shades, vmin=0
        )
        values = item.values[np.isfinite(item.values)]
        panel.boxplot(
            values,
            orientation="horizontal",
            whis=(2.5, 97.5),
            showfliers=False,
            widths=0.4,
            medianprops={"color": style.RED},
        )
        panel.set(xlim=item.span(), ylim=(0, 1.4), yticks=[])
        style.finish(panel, item.label, "", fit)
    return result


def prior_curve(fit: Fit, item: Shown, size: int = 200) -> tuple[np.ndarray, np.ndarray]:
    """The prior's density on the plotted scale, over and a little beyond the posterior."""
    low, high = item.span()
    x = np.linspace(1.25 * low - 0.25 * high, 1.25 * high - 0.25 * low, size)
    x = x[(x > -300) if item.logged else fit.family.specs[item.name].contains(x)]
    prior = fit.priors.free[item.name]
    with np.errstate(all="ignore"):
        logs = (
            prior.logpdf(10**x) + np.log(10) * x + np.log(np.log(10))
            if item.logged
            else prior.logpdf(x)
        )
    return x, np.exp(logs)


def prior_posterior(
    fits: Fit | Mapping[str, Fit], parameter: str | None = None, *, ax: Axes | None = None
) -> Any:
    """Each parameter's posterior against its dashed prior, for one fit or several by label."""
    named = {"posterior": fits} if isinstance(fits, Fit) else dict(fits)
    names = list(dict.fromkeys(name for fit in named.values() for name in fit.priors.free))
    if parameter is not None and parameter not in names:
        raise ValueError(f"{parameter!r} is not a free parameter. Choose from {', '.join(names)}.")
    names = names if parameter is None else [parameter]
    result, axes = style.row_of_panels(len(names), ax)
    for panel, name in zip(axes, names, strict=True):
        logged = any(shown(fit, name)[0].logged for fit in named.values())
        top = 0.0
        for (label, fit), line in zip(named.items(), style.styles(), strict=False):
            if name in fit.priors.free:
                (item,) = shown(fit, name, logged=logged)
                x, heights = item.density()
                top = max(top, np.quantile(heights[np.isfinite(heights)], 0.995))
                panel.plot(x, heights, color=line["color"], label=style.plain(label))
                panel.plot(
                    *prior_curve(fit, item), color=line["color"], linestyle="--", linewidth=1
                )
        proper = all(
            fit.priors.free[name].proper for fit in named.values() if name in fit.priors.free
        )
        panel.plot(
            [],
            [],
            color=style.INK,
            linestyle="--",
            linewidth=1,
            label="prior" if proper else "prior (improper)",
        )
        panel.set_ylim(0, 1.3 * top)
        style.finish(panel, item.label, "density", *named.values(), legend=panel is axes[0])
    return result
