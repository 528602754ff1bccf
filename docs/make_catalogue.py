"""Write catalogue.md and its figures from the families' declarations.

Run it after changing a declaration: python docs/make_catalogue.py
"""

from __future__ import annotations

import itertools
from pathlib import Path

import numpy as np

import lifedist_pymc as ld
from lifedist_pymc.families.family import Special
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.families.zoo import BY_PYTHON_NAME

DOCS = Path(__file__).parent
FAMILIES = dict(sorted(BY_PYTHON_NAME.items(), key=lambda item: item[1].name))
UNITS = {0: "none", 1: "time", -1: "1/time", -2: "1/time²"}
CURVES = 4

HEADER = """\
# Catalogue of families

`python docs/make_catalogue.py` writes this page from the declarations.
[families.md](families.md) shows how to use a family, and how to make a new one.

F is the cdf, S = 1 − F the survival, f the density, h the hazard and H = −log S the cumulative
hazard. P(a, z) is the regularised lower incomplete gamma function and Φ the normal cdf. Ranges
exclude their ends. Gamma(a, b) has shape a and rate b. Every family has the
["weak" prior](priors.md), which is the default unless there is a "paper" set. The plots measure
time in medians. SciPy names are in `scipy.stats`, and the tests check each of those mappings;
the R mappings are not run.
"""


def _special(special: Special) -> str:
    name = ld.families.get(special.family).name
    link = f"[{name}](#{name})" if name in ld.families.names() else name.replace("_", " ")
    edges = " and ".join(f"{k} → {v:g}".replace("inf", "∞") for k, v in special.edge.items())
    return f"{link} as {edges}" if edges else link


def _prior(name: str, *values: float) -> str:
    return f"{name}({', '.join(f'{value:g}' for value in values)})" if values else name


def _mapping(text: str) -> str:
    call, _, condition = text.partition(", for ")
    return text and f"`{call}`" + (f", for {condition}" if condition else "")


def _entry(python_name: str, family: ld.Family) -> str:
    about = family.about
    lines = [
        f"## {family.name}\n",
        f"`ld.{python_name}({', '.join(family.parameters)})`\n",
        f"```math\n{about.formula}\n```\n",
        f"![Hazards of {family.name}](catalogue/{family.name}.png)\n",
        "| Parameter | Range | Unit |\n|---|---|---|",
    ]
    for name, spec in family.specs.items():
        unit = "log time" if spec.log_time else UNITS[int(spec.time)]
        lines.append(f"| `{name}` | {spec.describe().replace('inf', '∞')} | {unit} |")
    facts = {
        "Hazard": about.hazard_shapes,
        "Source": about.source,
        "Contains": "; ".join(map(_special, family.contains)),
        "Time unit": "" if family.has_scale else "it has no scale, so a fit depends on the unit",
        **{
            f'Prior set "{name}"': ", ".join(f"{k} ~ {_prior(*v)}" for k, v in priors.items())
            for name, priors in family.prior_sets.items()
        },
        "SciPy": _mapping(about.scipy),
        "R": _mapping(about.r),
    }
    return "\n".join([*lines, "", *(f"- {k}: {v}" for k, v in facts.items() if v), ""])


def page() -> str:
    rows = (
        f"| [{f.name}](#{f.name}) | {', '.join(f.parameters)} | {f.about.hazard_shapes} |\n"
        for f in FAMILIES.values()
    )
    index = "| Family | Parameters | Hazard |\n|---|---|---|\n" + "".join(rows)
    return "\n".join([HEADER, index, *itertools.starmap(_entry, FAMILIES.items())])


def _grid(distribution: Frozen) -> np.ndarray:
    return np.linspace(0.002, 0.998, 300) * min(
        3 * distribution.median(), distribution.family.upper
    )


def _examples(family: ld.Family) -> list[Frozen]:
    """Round parameter values whose hazards differ in shape."""
    options = []
    for name, spec in family.specs.items():
        values = [1, 2, 0.5, 4, 0.2, -0.5] if spec.is_real else [1, 2, 0.5, 4, 0.2]
        only_stretches = (
            spec.has_unit and name == [k for k, s in family.specs.items() if s.has_unit][-1]
        )
        options.append([0 if spec.log_time else 1] if only_stretches else values)
    by_shape: dict[tuple[float, ...], list[Frozen]] = {}
    for values in itertools.product(*options):
        distribution = family.freeze(*values)
        if np.isfinite(distribution.median()):
            steps = np.sign(
                np.diff(np.log(distribution.hazard(_grid(distribution)) + 1e-9)).round(9)
            )
            turns = tuple(sign for sign, _ in itertools.groupby(steps[steps != 0]))
            by_shape.setdefault(turns, []).append(distribution)
    in_turn = itertools.chain(*itertools.zip_longest(*by_shape.values()))
    return [d for d in in_turn if d is not None][: max(CURVES, min(len(by_shape), 5))]


def draw(family: ld.Family, path: Path) -> None:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image

    figure = Figure(figsize=(5.2, 2.1), dpi=90, layout="constrained")
    axes, top = figure.subplots(), 0.0
    for distribution, style in zip(_examples(family), ["-", "--", "-.", ":", "-"], strict=False):
        x, median = _grid(distribution), distribution.median()
        hazard = distribution.hazard(x) * median
        label = ", ".join(f"{value:g}" for value in distribution.params.values())
        axes.plot(x / median, hazard, style, label=label)
        top = max(top, np.quantile(hazard, 0.9))
    axes.set(xlabel="time / median", ylabel="hazard × median", ylim=(0, min(1.3 * top, 4)))
    axes.spines[["top", "right"]].set_visible(False)
    title = ", ".join(family.parameters)
    figure.legend(
        title=title, loc="outside center right", frameon=False, fontsize=9, title_fontsize=9
    )
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.quantize(48, method=Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    (DOCS / "catalogue.md").write_text(page(), encoding="utf-8")
    (DOCS / "catalogue").mkdir(exist_ok=True)
    for each in FAMILIES.values():
        draw(each, DOCS / "catalogue" / f"{each.name}.png")
