"""The figures that the fit command writes."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import lifedist_pymc as ld

_CAPTIONS = {
    "probability": "Probability paper. Where the model suits the data, the points follow the solid "
    "line. The band is for that line, so single points may fall outside it.",
    "reliability": "The share still working at each age, over the data's own estimate. That is "
    "biased if the units that were suspended early differ from the rest.",
    "by_group": "Each group's fitted reliability, over its own estimate.",
    "forest": "The effect of each covariate, with its interval.",
    "life_stress": "Life against stress, with the data.",
    "incidence": "The share failed of each cause, over the data's own estimate.",
    "cox_snell": "Residuals. Where the model suits the data, they follow the diagonal.",
    "qq": "Observed times against fitted ones. A good fit follows the diagonal.",
    "profile": "The best log-likelihood at each value of a parameter. A flat side means that the "
    "data set no limit there.",
    "posterior": "What the data and the priors together say of each parameter.",
    "predictive": "The data among data sets simulated from the fit. They should look alike.",
    "diagnostics": "The draws. Chains should overlap, and their running means should settle.",
}


class Picture(NamedTuple):
    """A figure's PNG and its caption or, with no PNG, the reason for that."""

    name: str
    png: bytes | None
    caption: str
    doubts: tuple[str, ...] = ()


def _drawn(plot: Callable[..., object], result: ld.Fit | ld.MLFit, prob: float) -> tuple[str, ...]:
    """Draw, and return any doubts about the figure's own numbers, which the verdict lacks."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ld.TrustWarning)
        plot(result, **({"prob": prob} if "prob" in inspect.signature(plot).parameters else {}))
    doubts = []
    for warning in caught:
        if issubclass(warning.category, ld.TrustWarning):
            doubts.append(str(warning.message))
        else:
            warnings.warn(warning.message, stacklevel=2)
    return tuple(dict.fromkeys(doubts))


def write_figures(result: ld.Fit | ld.MLFit, out: Path, prob: float = 0.95) -> list[Picture]:
    """Write the figures that apply, and return them in the order in which to read them.

    Bands and intervals have the level `prob`, in every plot that takes one.
    """
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    from lifedist_pymc import plots

    model, bayesian = result.solution.model, isinstance(result, ld.Fit)
    names = {"probability", "reliability"}
    names |= {"diagnostics", "posterior", "predictive"} if bayesian else {"profile", "qq"}
    if model.has_covariates:
        # Residuals test each unit against its own distribution, which a pooled Q-Q plot cannot.
        names = names - {"qq"} | {"cox_snell"}
    if model.regression.covariates:
        names |= {"by_group", "forest"}
    if plots.stress.accelerating(model.regression):
        names.add("life_stress")
    if result.family.causes:
        names.add("incidence")
    pictures = []
    for name in sorted(names, key=list(_CAPTIONS).index):
        try:
            doubts = _drawn(getattr(plots, "band" if name == "reliability" else name), result, prob)
        except ValueError as error:
            print(f"No {name}.png: {error}")
            pictures.append(Picture(name, None, str(error)))
        else:
            plt.savefig(path := out / f"{name}.png", dpi=150)
            pictures.append(Picture(name, path.read_bytes(), _CAPTIONS[name], doubts))
        plt.close()
    return pictures
