"""The families that every lifetime analysis starts from."""

from __future__ import annotations

import numpy as np
from scipy import special

from lifedist_pymc import math as m
from lifedist_pymc.families.family import About, Family, Special, reparameterised
from lifedist_pymc.families.generators import log_gamma_quantile
from lifedist_pymc.families.parameter import LOG_SCALE, RATE, SCALE, SHAPE
from lifedist_pymc.families.registry import built_in
from lifedist_pymc.math.elementary import LOG_SQRT_2PI, Value

Exponential = built_in(
    Family(
        "exponential",
        {"rate": RATE},
        log_cumhazard=lambda x, rate: m.log(rate) + m.log(x),
        logpdf=lambda x, rate: m.log(rate) - rate * x,
        log_hazard=lambda x, rate: m.log(rate),
        inverse=lambda log_h, rate: np.exp(log_h) / rate,
        priors={
            "jeffreys": {"rate": ("Jeffreys",)},
            "gamma": {"rate": ("Gamma", 3, 3)},
            "inverted_levy": {"rate": ("Gamma", 0.5, 0.25)},
        },
        about=About(r"H = rate \cdot x", "constant", scipy="expon(scale=1/rate)", r="dexp(rate)"),
    )
)

Weibull = built_in(
    Family(
        "weibull",
        {"shape": SHAPE, "scale": SCALE},
        log_cumhazard=lambda x, shape, scale: shape * (m.log(x) - m.log(scale)),
        log_hazard=lambda x, shape, scale: (
            (m.log(shape) - m.log(scale)) + (shape - 1.0) * (m.log(x) - m.log(scale))
        ),
        inverse=lambda log_h, shape, scale: scale * np.exp(log_h / shape),
        contains=[
            Special("exponential", lambda rate: (1.0, 1 / rate)),
            Special("rayleigh", lambda scale: (2.0, np.sqrt(2) * scale)),
        ],
        about=About(
            r"H = (x / scale)^{shape}",
            "increasing, decreasing, constant",
            "Weibull (1951)",
            "weibull_min(shape, scale=scale)",
            "dweibull(shape, scale)",
        ),
    )
)

Rayleigh = built_in(
    reparameterised(
        Weibull,
        "rayleigh",
        {"scale": SCALE},
        lambda scale: (2.0, np.sqrt(2) * scale),
        about=About(
            r"H = x^2 / (2\,scale^2)",
            "increasing",
            "Rayleigh (1880)",
            "rayleigh(scale=scale)",
            "extraDistr::drayleigh(scale)",
        ),
    )
)

Gamma = built_in(
    Family(
        "gamma",
        {"shape": SHAPE, "rate": RATE},
        log_cumhazard=lambda x, shape, rate: m.gamma_log_cumhazard(shape, m.log(rate) + m.log(x)),
        logpdf=lambda x, shape, rate: m.log_gamma_kernel(shape, m.log(rate) + m.log(x)) - m.log(x),
        inverse=lambda log_h, shape, rate: np.exp(log_gamma_quantile(log_h, shape)) / rate,
        contains=[
            Special("exponential", lambda rate: (1.0, rate)),
            Special("gamma2", lambda beta: (2.0, beta)),
        ],
        about=About(
            r"F = P(shape, rate \cdot x)",
            "increasing, decreasing, constant",
            scipy="gamma(shape, scale=1/rate)",
            r="dgamma(shape, rate)",
        ),
    )
)


def normal_quantile(log_h: np.ndarray) -> np.ndarray:
    """The z at which the standard normal distribution reaches log H."""
    lower = special.ndtri_exp(m.logcdf_from_log_cumhazard(log_h))
    return np.where(log_h < 0, lower, -special.ndtri_exp(-np.exp(log_h)))


def _lognormal_logpdf(x: Value, mu: Value, sigma: Value) -> Value:
    z = (m.log(x) - mu) / sigma
    return -0.5 * z * z - (m.log(sigma) + LOG_SQRT_2PI) - m.log(x)


LogNormal = built_in(
    Family(
        "lognormal",
        {"mu": LOG_SCALE, "sigma": SHAPE},
        log_cumhazard=lambda x, mu, sigma: m.normal_log_cumhazard((m.log(x) - mu) / sigma),
        logpdf=_lognormal_logpdf,
        inverse=lambda log_h, mu, sigma: np.exp(mu + sigma * normal_quantile(log_h)),
        about=About(
            r"F = \Phi((\log x - \mu) / \sigma)",
            "unimodal",
            scipy="lognorm(sigma, scale=exp(mu))",
            r="dlnorm(mu, sigma)",
        ),
    )
)


LogLogistic = built_in(
    Family(
        "log_logistic",
        {"shape": SHAPE, "scale": SCALE},
        log_cumhazard=lambda x, shape, scale: m.log_softplus(shape * (m.log(x) - m.log(scale))),
        inverse=lambda log_h, shape, scale: scale * np.exp(m.log_expm1_exp(log_h) / shape),
        about=About(
            r"S = 1 / (1 + (x / scale)^{shape})",
            "decreasing, unimodal",
            "Fisk (1961)",
            "fisk(shape, scale=scale)",
            "flexsurv::dllogis(shape, scale)",
        ),
    )
)
