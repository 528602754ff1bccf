"""Plots. Those with one panel take `ax` and return the Axes; the others return the Figure."""

from lifedist_pymc.plots.chains import derived, diagnostics
from lifedist_pymc.plots.curves import band, cdf, density, incidence, pp, qq
from lifedist_pymc.plots.exploratory import describe, shapes, ttt
from lifedist_pymc.plots.likelihood import contour, profile
from lifedist_pymc.plots.marginals import density_strip, posterior, prior_posterior
from lifedist_pymc.plots.replicated import order_statistics, predictive, predictive_qq

__all__ = [
    "band",
    "cdf",
    "contour",
    "density",
    "density_strip",
    "derived",
    "describe",
    "diagnostics",
    "incidence",
    "order_statistics",
    "posterior",
    "pp",
    "predictive",
    "predictive_qq",
    "prior_posterior",
    "profile",
    "qq",
    "shapes",
    "ttt",
]
