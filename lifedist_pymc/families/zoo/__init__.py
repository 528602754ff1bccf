"""The named families. To add one, declare it in a module here and import it below."""

from typing import TYPE_CHECKING

from lifedist_pymc.families.family import Family
from lifedist_pymc.families.registry import add_to_zoo
from lifedist_pymc.families.zoo.bathtub import Chen as Chen
from lifedist_pymc.families.zoo.bathtub import ExponentialPower as ExponentialPower
from lifedist_pymc.families.zoo.bathtub import FlexibleWeibull as FlexibleWeibull
from lifedist_pymc.families.zoo.bathtub import GeneralizedPowerWeibull as GeneralizedPowerWeibull
from lifedist_pymc.families.zoo.bathtub import GompertzPower as GompertzPower
from lifedist_pymc.families.zoo.bathtub import LinearFailureRate as LinearFailureRate
from lifedist_pymc.families.zoo.bathtub import LogLog as LogLog
from lifedist_pymc.families.zoo.bathtub import NadarajahHaghighi as NadarajahHaghighi
from lifedist_pymc.families.zoo.bathtub import WeibullExtension as WeibullExtension
from lifedist_pymc.families.zoo.burr import Burr12 as Burr12
from lifedist_pymc.families.zoo.burr import Frechet as Frechet
from lifedist_pymc.families.zoo.burr import InverseExpExponential as InverseExpExponential
from lifedist_pymc.families.zoo.burr import Lomax as Lomax
from lifedist_pymc.families.zoo.exponentiated import Burr10 as Burr10
from lifedist_pymc.families.zoo.exponentiated import ExpExponential as ExpExponential
from lifedist_pymc.families.zoo.exponentiated import ExpKumaraswamy as ExpKumaraswamy
from lifedist_pymc.families.zoo.exponentiated import ExpLogLogistic as ExpLogLogistic
from lifedist_pymc.families.zoo.exponentiated import ExpLogLogistic3 as ExpLogLogistic3
from lifedist_pymc.families.zoo.exponentiated import ExpWeibull as ExpWeibull
from lifedist_pymc.families.zoo.exponentiated import Kumaraswamy as Kumaraswamy
from lifedist_pymc.families.zoo.exponentiated import (
    KumaraswamyExponential as KumaraswamyExponential,
)
from lifedist_pymc.families.zoo.fatigue import BirnbaumSaunders as BirnbaumSaunders
from lifedist_pymc.families.zoo.fatigue import InverseGaussian as InverseGaussian
from lifedist_pymc.families.zoo.generalized import GeneralizedF as GeneralizedF
from lifedist_pymc.families.zoo.generalized import GeneralizedGamma as GeneralizedGamma
from lifedist_pymc.families.zoo.gompertz import BasicGompertz as BasicGompertz
from lifedist_pymc.families.zoo.gompertz import GammaGompertz as GammaGompertz
from lifedist_pymc.families.zoo.gompertz import Gompertz as Gompertz
from lifedist_pymc.families.zoo.gompertz import GompertzExtension as GompertzExtension
from lifedist_pymc.families.zoo.gompertz import GompertzMakeham as GompertzMakeham
from lifedist_pymc.families.zoo.lindley import GLFR as GLFR
from lifedist_pymc.families.zoo.lindley import GLFR1 as GLFR1
from lifedist_pymc.families.zoo.lindley import LFR1 as LFR1
from lifedist_pymc.families.zoo.lindley import Gamma2 as Gamma2
from lifedist_pymc.families.zoo.lindley import Lindley as Lindley
from lifedist_pymc.families.zoo.lindley import QuasiLindley as QuasiLindley
from lifedist_pymc.families.zoo.lindley import QuasiXGamma as QuasiXGamma
from lifedist_pymc.families.zoo.lindley import XGamma as XGamma
from lifedist_pymc.families.zoo.odds import LogisticExponential as LogisticExponential
from lifedist_pymc.families.zoo.odds import LogisticRayleigh as LogisticRayleigh
from lifedist_pymc.families.zoo.odds import MarshallOlkinExponential as MarshallOlkinExponential
from lifedist_pymc.families.zoo.odds import MarshallOlkinWeibull as MarshallOlkinWeibull
from lifedist_pymc.families.zoo.standard import Exponential as Exponential
from lifedist_pymc.families.zoo.standard import Gamma as Gamma
from lifedist_pymc.families.zoo.standard import LogLogistic as LogLogistic
from lifedist_pymc.families.zoo.standard import LogNormal as LogNormal
from lifedist_pymc.families.zoo.standard import Rayleigh as Rayleigh
from lifedist_pymc.families.zoo.standard import Weibull as Weibull

# Each family under its Python name, such as GompertzExtension.
BY_PYTHON_NAME = {name: value for name, value in vars().items() if isinstance(value, Family)}
add_to_zoo(BY_PYTHON_NAME.values())

# A type checker cannot read a computed list, and goes by the imports.
if not TYPE_CHECKING:
    __all__ = list(BY_PYTHON_NAME)
