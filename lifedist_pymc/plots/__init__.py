"""Plots. Those with one panel take `ax` and return the Axes; the others return the Figure."""

from lifedist_pymc.plots.causes import incidence
from lifedist_pymc.plots.chains import derived, diagnostics
from lifedist_pymc.plots.coefficients import forest
from lifedist_pymc.plots.curves import band, cdf, density, pp, qq
from lifedist_pymc.plots.exploratory import describe, shapes, ttt
from lifedist_pymc.plots.groups import by_group
from lifedist_pymc.plots.likelihood import contour, profile
from lifedist_pymc.plots.marginals import density_strip, posterior, prior_posterior
from lifedist_pymc.plots.probability_plot import probability
from lifedist_pymc.plots.replicated import order_statistics, predictive, predictive_qq
from lifedist_pymc.plots.residuals import cox_snell
from lifedist_pymc.plots.stress import life_stress

__all__ = [
    "band",
    "by_group",
    "cdf",
    "contour",
    "cox_snell",
    "density",
    "density_strip",
    "derived",
    "describe",
    "diagnostics",
    "forest",
    "incidence",
    "life_stress",
    "order_statistics",
    "posterior",
    "pp",
    "predictive",
    "predictive_qq",
    "prior_posterior",
    "probability",
    "profile",
    "qq",
    "shapes",
    "ttt",
]
