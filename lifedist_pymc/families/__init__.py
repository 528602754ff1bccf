"""The families of lifetime distributions, and the generators that make new ones."""

from lifedist_pymc.families import zoo as zoo
from lifedist_pymc.families.checker import check
from lifedist_pymc.families.competing import competing_risks
from lifedist_pymc.families.family import Family
from lifedist_pymc.families.generators import (
    cure,
    exponentiated,
    gamma_generated,
    kumaraswamy_g,
    marshall_olkin,
    scaled,
    shifted,
)
from lifedist_pymc.families.mixture import mixture
from lifedist_pymc.families.parameter import Parameter
from lifedist_pymc.families.piecewise import piecewise_exponential
from lifedist_pymc.families.registry import get, names, register
from lifedist_pymc.families.spline import spline

__all__ = [
    "Family",
    "Parameter",
    "check",
    "competing_risks",
    "cure",
    "exponentiated",
    "gamma_generated",
    "get",
    "kumaraswamy_g",
    "marshall_olkin",
    "mixture",
    "names",
    "piecewise_exponential",
    "register",
    "scaled",
    "shifted",
    "spline",
]
