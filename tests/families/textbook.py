"""Each family's survival function as its source prints it, in arbitrary precision."""

from functools import cache

import mpmath as mp
import numpy as np
from mpmath import exp, log, ncdf, sqrt

import lifedist_pymc as ld


def upper_gamma(a, z):
    # Kummer's series, because mpmath's own route is slow at hundreds of digits.
    return 1 - exp(a * log(z) - z) / mp.gamma(a + 1) * mp.hyp1f1(1, a + 1, z, maxterms=10**6)


def gompertz(x, shape, rate):
    return exp(-rate * (exp(shape * x) - 1) / shape if shape else -rate * x)


def weibull(x, shape, scale):
    return exp(-((x / scale) ** shape))


def glfr(x, a, b):
    return exp(-b * x) * (b * (1 + b * x) + a * exp(-((b * x) ** 2) / 2)) / (a + b)


def generalized_gamma(x, mu, sigma, q):
    w = (log(x) - mu) / sigma
    upper = upper_gamma(q**-2, exp(q * w) / q**2)
    return upper if q > 0 else 1 - upper


def generalized_f(x, mu, sigma, q, p):
    delta = sqrt(q**2 + 2 * p)
    s1, s2 = 2 / (q**2 + 2 * p + q * delta), 2 / (q**2 + 2 * p - q * delta)
    y = s2 / (s2 + s1 * exp((log(x) - mu) * delta / sigma))
    if y < 0.5:
        return mp.betainc(s2, s1, 0, y, regularized=True)
    return 1 - mp.betainc(s1, s2, 0, 1 - y, regularized=True)


def inverse_gaussian(x, mean, shape):
    r = sqrt(shape / x)
    return ncdf(-r * (x / mean - 1)) - exp(2 * shape / mean) * ncdf(-r * (x / mean + 1))


# name: survival function, then the parameter values to test
ZOO = {
    "basic_gompertz": (lambda x, phi: exp(-phi * (exp(x) - 1)), (0.5,)),
    "birnbaum_saunders": (lambda x, a, b: ncdf((sqrt(b / x) - sqrt(x / b)) / a), (0.6, 3), (9, 1)),
    "burr10": (lambda x, a, s: 1 - (1 - exp(-((x / s) ** 2))) ** a, (1.7, 2), (0.3, 2)),
    "burr12": (lambda x, c, k, s: (1 + (x / s) ** c) ** -k, (2.5, 2.2, 3), (0.7, 40, 2)),
    "chen": (lambda x, lam, b: exp(lam * (1 - exp(x**b))), (0.3, 0.6), (2, 3)),
    "exp_exponential": (lambda x, a, r: 1 - (1 - exp(-r * x)) ** a, (2.6, 0.4), (0.4, 3)),
    "exp_kumaraswamy": (
        lambda x, a, b, g: 1 - (1 - (1 - x**a) ** b) ** g,
        (5, 2, 3),
        (0.5, 0.8, 2),
    ),
    "exp_log_logistic": (lambda x, a, b: 1 - (x**b / (1 + x**b)) ** a, (1.8, 1.3), (0.4, 6)),
    "exp_log_logistic3": (lambda x, a, b, s: 1 - (1 + (x / s) ** -b) ** -a, (0.6, 5, 3)),
    "exp_weibull": (lambda x, k, s, a: 1 - (1 - weibull(x, k, s)) ** a, (3, 2, 0.2), (0.5, 2, 6)),
    "exponential": (lambda x, r: exp(-r * x), (0.4,)),
    "exponential_power": (lambda x, k, s: exp(1 - exp((x / s) ** k)), (0.7, 3), (2.5, 1)),
    "flexible_weibull": (lambda x, a, b: exp(-exp(a * x - b / x)), (0.3, 1.2), (0.02, 0.25)),
    "frechet": (lambda x, k, s: 1 - exp(-((x / s) ** -k)), (4.5, 2), (0.8, 1)),
    "gamma": (lambda x, a, r: upper_gamma(a, r * x), (2.5, 0.7), (0.3, 2), (2e4, 3)),
    "gamma2": (lambda x, b: (1 + b * x) * exp(-b * x), (0.8,)),
    "gamma_gompertz": (
        lambda x, a, lam, t: upper_gamma(t, lam * (exp(a * x) - 1) / a),
        (1.5, 2.5, 2.5),
        (0.1, 1.5, 0.4),
    ),
    "generalized_f": (
        generalized_f,
        (0.5, 0.4, 0.6, 0.3),
        (1, 0.7, -1.2, 2.5),
        (0, 0.5, 0.1, 0.01),
        (0, 1.5, 2, 0.004),
    ),
    "generalized_gamma": (
        generalized_gamma,
        (0.5, 0.6, 1.4),
        (1, 0.3, -0.6),
        (0, 0.8, 0.049),
        (0, 0.8, -0.051),
        (0, 0.6, -0.01),
    ),
    "generalized_power_weibull": (
        lambda x, k, s, p: exp(1 - (1 + (x / s) ** k) ** p),
        (2.4, 1.5, 0.3),
        (0.6, 4, 3),
    ),
    "glfr": (glfr, (0.35, 0.11), (900, 0.4)),
    "glfr1": (lambda x, b: glfr(x, 1, b), (0.6,)),
    "gompertz": (gompertz, (0.3, 0.2), (1e-7, 2), (-0.6, 1.8)),
    "gompertz_extension": (
        lambda x, a, lam, t: exp(-lam * (exp(a * x) - 1) ** t),
        (0.07, 80, 2.5),
        (2, 0.3, 0.5),
    ),
    "gompertz_makeham": (
        lambda x, shape, rate, c: gompertz(x, shape, rate) * exp(-c * x),
        (0.1, 1e-3, 0.01),
        (-0.8, 1, 0.2),
    ),
    "gompertz_power": (lambda x, lam, xi, a: exp(-xi * (exp((lam * x) ** a) - 1)), (0.4, 2, 0.7)),
    "inverse_exp_exponential": (lambda x, a, s: (1 - exp(-s / x)) ** a, (4.6, 2), (0.7, 1)),
    "inverse_gaussian": (inverse_gaussian, (3.6, 1.7), (2, 900), (50, 0.002)),
    "kumaraswamy": (lambda x, a, b: (1 - x**a) ** b, (2.5, 30), (0.5, 0.8)),
    "kumaraswamy_exponential": (
        lambda x, r, a, b: (1 - (1 - exp(-r * x)) ** a) ** b,
        (0.5, 2.5, 3),
        (2, 0.6, 0.8),
    ),
    "lfr1": (lambda x, b: exp(-b * x - (b * x) ** 2 / 2), (0.7,)),
    "lindley": (lambda x, b: (1 + b + b * x) / (1 + b) * exp(-b * x), (0.2,)),
    "linear_failure_rate": (lambda x, a, b: exp(-a * x - b * x**2 / 2), (0.3, 0.8)),
    "log_logistic": (lambda x, k, s: 1 / (1 + (x / s) ** k), (4.4, 2), (0.8, 3)),
    "logistic_exponential": (lambda x, k, r: 1 / (1 + (exp(r * x) - 1) ** k), (2, 0.4), (0.5, 2)),
    "logistic_rayleigh": (lambda x, k, s: 1 / (1 + (exp((x / s) ** 2 / 2) - 1) ** k), (0.7, 2)),
    "loglog": (lambda x, k, s: exp(1 - exp(s**-k) ** (x**k)), (0.6, 2.5)),
    "lognormal": (lambda x, mu, s: ncdf((mu - log(x)) / s), (0.7, 0.5), (-3, 2.5)),
    "lomax": (lambda x, a, s: (1 + x / s) ** -a, (4.5, 3), (0.7, 2)),
    "marshall_olkin_exponential": (lambda x, r, t: t / (exp(r * x) - 1 + t), (0.5, 6), (2, 0.1)),
    "marshall_olkin_weibull": (lambda x, k, s, t: t / (exp((x / s) ** k) - 1 + t), (1.8, 3, 0.2)),
    "nadarajah_haghighi": (lambda x, a, r: exp(1 - (1 + r * x) ** a), (0.6, 2), (3, 0.1)),
    "quasi_lindley": (lambda x, a, b: (1 + a + b * x) / (1 + a) * exp(-b * x), (0.4, 1.3)),
    "quasi_xgamma": (
        lambda x, a, b: (1 + a + b * x + (b * x) ** 2 / 2) / (1 + a) * exp(-b * x),
        (0.6, 0.9),
        (1e-9, 2),
    ),
    "rayleigh": (lambda x, s: exp(-(x**2) / (2 * s**2)), (1.7,)),
    "weibull": (weibull, (2.8, 3), (0.4, 5e4), (25, 1e-3)),
    "weibull_extension": (
        lambda x, k, s, r: exp(r * s * (1 - exp((x / s) ** k))),
        (0.6, 14, 0.01),
        (3, 2, 4),
    ),
    "xgamma": (lambda x, b: (1 + b + b * x + (b * x) ** 2 / 2) / (1 + b) * exp(-b * x), (0.5,)),
}


def survival(name):
    return ZOO[name][0]


GENERATED = {
    "exponentiated(lognormal)": (
        lambda x, mu, s, a: 1 - ncdf((log(x) - mu) / s) ** a,
        (0.2, 0.7, 2.5),
    ),
    "exponentiated(gompertz)": (
        lambda x, shape, rate, a: 1 - (1 - gompertz(x, shape, rate)) ** a,
        (0.4, 0.3, 0.6),
        (-0.5, 1, 2),
    ),
    "marshall_olkin(gamma)": (
        lambda x, a, r, t: t / (1 / upper_gamma(a, r * x) - 1 + t),
        (2.2, 0.6, 4),
    ),
    "kumaraswamy_g(log_logistic)": (
        lambda x, k, s, a, b: (1 - (1 + (x / s) ** -k) ** -a) ** b,
        (2, 3, 0.7, 3.1),
    ),
    "gamma_generated(weibull)": (lambda x, k, s, t: upper_gamma(t, (x / s) ** k), (1.6, 2, 0.6)),
    "gamma_generated(frechet)": (
        lambda x, k, s, t: upper_gamma(t, -log(survival("frechet")(x, k, s))),
        (5, 3, 1.8),
    ),
    "scaled(chen)": (lambda x, lam, b, s: survival("chen")(x / s, lam, b), (0.4, 0.8, 30)),
    "cure(weibull)": (lambda x, k, s, p: 1 - p + p * weibull(x, k, s), (1.5, 2, 0.8)),
    "cure(inverse_gaussian)": (
        lambda x, mean, shape, p: 1 - p + p * inverse_gaussian(x, mean, shape),
        (2, 3, 0.6),
    ),
    "marshall_olkin(exponentiated(scaled(lindley)))": (
        lambda x, b, s, a, t: t / (1 / (1 - (1 - survival("lindley")(x / s, b)) ** a) - 1 + t),
        (0.5, 2, 1.7, 0.3),
    ),
    "mixture(weibull, lognormal)": (
        lambda x, k, s, mu, sigma, w: w * weibull(x, k, s) + (1 - w) * ncdf((mu - log(x)) / sigma),
        (3, 1, 2.5, 0.3, 0.35),
    ),
    "mixture(exponential, exponential, rayleigh)": (
        lambda x, a, b, s, v, w: (
            v * exp(-a * x) + (1 - v) * (w * exp(-b * x) + (1 - w) * survival("rayleigh")(x, s))
        ),
        (5, 0.2, 3, 0.2, 0.6),
    ),
    "competing_risks({'wear': weibull, 'shock': lomax})": (
        lambda x, k, s, a, b: weibull(x, k, s) * (1 + x / b) ** -a,
        (4, 5, 0.8, 7),
    ),
    "competing_risks({1: exp_kumaraswamy, 2: exp_kumaraswamy}, shared=['alpha', 'beta'])": (
        lambda x, a, b, g, h: mp.fprod(survival("exp_kumaraswamy")(x, a, b, v) for v in (g, h)),
        (0.5, 0.7, 2, 3),
    ),
}

TABLE = ZOO | GENERATED
CASES = [(name, tuple(map(float, p))) for name, (_, *points) in TABLE.items() for p in points]

# From where F underflows to where S does
LOG_CUMHAZARDS = np.array([-800, -200, -38, -13, -3, -0.4, 1, 2.6, 3.8, 6.7])


def frozen(name, params):
    return ld.families.get(name).freeze(*params)


@cache
def times(name, params):
    """Times across both tails, as far as floats resolve them."""
    distribution = frozen(name, params)
    with np.errstate(all="ignore"):
        x = distribution.time_at(LOG_CUMHAZARDS)
    return x[(x > 1e-200) & (x < min(1e200, distribution.family.upper * (1 - 1e-6)))]


def _digits(name, params, x):
    """Enough to survive 1 - S, 1 - F and exp(x) - 1."""
    distribution = frozen(name, params)
    lost = -min(distribution.logcdf(x), distribution.logsf(x)) + 3 * abs(np.log(x))
    return int(90 + lost * (1.5 if "kumaraswamy" in name else 1) / np.log(10))


def _logs(name, x, params):
    sf, step = TABLE[name][0], mp.mpf("1e-30") * x
    here = sf(x, *params)
    return np.array([log((here - sf(x + step, *params)) / step), log(1 - here), log(here)])


@cache
def values(name, params):
    """logpdf, logcdf and logsf at each time, with shape (3, times)."""
    columns = []
    for x in times(name, params):
        with mp.workdps(_digits(name, params, x)):
            columns.append(_logs(name, mp.mpf(x), list(map(mp.mpf, params))))
    return np.array(columns, dtype=float).T


def gradients(name, params):
    """Their derivatives in the time and each parameter, with shape (3, arguments, times)."""
    columns = []
    for x in times(name, params):
        with mp.workdps(_digits(name, params, x)):
            point = [mp.mpf(v) for v in (x, *params)]
            here, rows = _logs(name, point[0], point[1:]), []
            for i, value in enumerate(point):
                step = mp.mpf("1e-20") * (abs(value) or 1)
                moved = [*point[:i], value + step, *point[i + 1 :]]
                rows.append((_logs(name, moved[0], moved[1:]) - here) / step)
            columns.append(rows)
    return np.array(columns, dtype=float).T
