"""The figures that the fit command writes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import lifedist_pymc as ld


def write_figures(result: ld.Fit | ld.MLFit, out: Path) -> None:
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    from lifedist_pymc import plots

    figures: dict[str, Any] = {"reliability": plots.band}
    if isinstance(result, ld.Fit):
        figures |= {
            name: getattr(plots, name) for name in ("diagnostics", "posterior", "predictive")
        }
    else:
        figures |= {"profile": plots.profile, "qq": plots.qq}
    if (regression := result.solution.model.regression) is not None:
        # Residuals test each unit against its own distribution, which a pooled Q-Q plot cannot.
        figures.pop("qq", None)
        figures["cox_snell"] = plots.cox_snell
        if regression.covariates:
            figures |= {"by_group": plots.by_group, "forest": plots.forest}
        if plots.stress.accelerating(regression):
            figures["life_stress"] = plots.life_stress
    if result.family.causes:
        figures["incidence"] = plots.incidence
    for name, plot in figures.items():
        try:
            plot(result)
        except ValueError as error:
            print(f"No {name}.png: {error}")
        else:
            plt.savefig(out / f"{name}.png", dpi=150)
        plt.close()
