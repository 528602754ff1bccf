"""A family's entry in the catalogue, and its help."""

from __future__ import annotations

from dataclasses import dataclass

from lifedist_pymc.families.interface import FamilyInterface

_SYMBOLS = "where F is the cdf, S the survival, f the density and H the cumulative hazard."


@dataclass(frozen=True)
class About:
    """A family's entry in the catalogue. `formula` is LaTeX."""

    formula: str = ""
    hazard_shapes: str = ""
    source: str = ""
    scipy: str = ""
    r: str = ""
    # The family that holds the same distributions under another name.
    same_as: str = ""


def help_text(family: FamilyInterface, about: About) -> str:
    """What `help(family)` shows."""
    units = {1: "a time", -1: "a rate"}
    parameters = []
    for name, spec in family.ranges.items():
        unit = "a log time" if spec.log_time else units.get(int(spec.time), f"time^{spec.time:g}")
        stated = spec.time or spec.log_time
        parameters.append(f"{name} in {spec.describe()}" + (f", {unit}" if stated else ""))
    sections = {
        "Formula": [about.formula, _SYMBOLS] if about.formula else [],
        "Parameters": parameters,
        "Support": [f"0 < x < {family.upper:g}"],
        "Hazard": [about.hazard_shapes],
        "Source": [about.source],
        "Use": [
            "Fit it with fit or mle, or fix its parameters with .freeze(...).",
            "Call it inside a PyMC model, or use .dist(...).",
        ],
    }
    blocks = (
        "\n".join([title, "-" * len(title), *lines])
        for title, lines in sections.items()
        if any(lines)
    )
    return "\n\n".join([f"The {family.name} family of lifetime distributions.", *blocks])
