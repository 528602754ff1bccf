"""The exponentiated log-logistic and Kumaraswamy families."""

from __future__ import annotations

import numpy as np

from lifedist_pymc import math as m
from lifedist_pymc.families.family import About, Family, Special, reparameterised
from lifedist_pymc.families.generators import exponentiated
from lifedist_pymc.families.parameter import SCALE, SHAPE
from lifedist_pymc.families.registry import built_in
from lifedist_pymc.families.zoo.standard import LogLogistic

ExpLogLogistic = built_in(
    reparameterised(
        exponentiated(LogLogistic),
        "exp_log_logistic",
        {"alpha": SHAPE, "beta": SHAPE},
        lambda alpha, beta: (beta, 1.0, alpha),
        priors={"paper": dict.fromkeys(("alpha", "beta"), ("Gamma", 0.001, 0.001))},
        about=About(
            r"F = (x^\beta / (1 + x^\beta))^\alpha",
            "decreasing, unimodal",
            "Chaudhary and Kumar (2013)",
            "burr(beta, alpha)",
            "actuar::dinvburr(alpha, beta)",
        ),
    )
)

ExpLogLogistic3 = built_in(
    reparameterised(
        exponentiated(LogLogistic),
        "exp_log_logistic3",
        {"alpha": SHAPE, "beta": SHAPE, "scale": SCALE},
        lambda alpha, beta, scale: (beta, scale, alpha),
        contains=[
            Special("exp_log_logistic", lambda alpha, beta: (alpha, beta, 1.0)),
            Special("log_logistic", lambda shape, scale: (1.0, shape, scale)),
        ],
        about=About(
            r"F = (1 + (x / scale)^{-\beta})^{-\alpha}",
            "decreasing, unimodal, bathtub then falling",
            "Chaudhary and Kumar (2013)",
            "burr(beta, alpha, scale=scale)",
            "actuar::dinvburr(alpha, beta, scale=scale)",
        ),
    )
)

Kumaraswamy = built_in(
    Family(
        "kumaraswamy",
        {"alpha": SHAPE, "beta": SHAPE},
        log_cumhazard=lambda x, alpha, beta: (
            m.log(beta) + m.log_cumhazard_from_logcdf(alpha * m.log(x))
        ),
        inverse=lambda log_h, alpha, beta: np.exp(
            m.logcdf_from_log_cumhazard(log_h - np.log(beta)) / alpha
        ),
        upper=1.0,
        about=About(
            r"S = (1 - x^\alpha)^\beta \text{ on } (0, 1)",
            "increasing, bathtub",
            "Kumaraswamy (1980)",
            r="extraDistr::dkumar(alpha, beta)",
        ),
    )
)

ExpKumaraswamy = built_in(
    reparameterised(
        exponentiated(Kumaraswamy),
        "exp_kumaraswamy",
        {"alpha": SHAPE, "beta": SHAPE, "gamma": SHAPE},
        lambda alpha, beta, gamma: (alpha, beta, gamma),
        contains=[Special("kumaraswamy", lambda alpha, beta: (alpha, beta, 1.0))],
        about=About(
            r"F = (1 - (1 - x^\alpha)^\beta)^\gamma \text{ on } (0, 1)",
            "increasing, bathtub",
            'Sinha (2023), there called "Kumaraswamy exponential"',
        ),
    )
)
