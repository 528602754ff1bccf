"""The shared suite on the frozen form: every family, and samples of each generator."""

import itertools

import numpy as np
import pytest
from families import textbook
from families.textbook import CASES, frozen
from numpy.testing import assert_allclose
from scipy import integrate, stats

import lifedist_pymc as ld
from lifedist_pymc.families.zoo import BY_PYTHON_NAME

pytestmark = pytest.mark.filterwarnings("error")
every_case = pytest.mark.parametrize(("name", "params"), CASES, ids=str)
LEVELS = np.array([1e-9, 1e-4, 0.02, 0.2, 0.5, 0.8, 0.98, 1 - 1e-4, 1 - 1e-9])


def area(function, distribution, start=0.0, stop=np.inf):
    """SciPy's integral of the function in log time, in pieces between quantiles."""
    stop = min(stop, distribution.family.upper, 1e300)
    cuts = np.concatenate([[1e-300, stop], distribution.ppf(LEVELS * distribution.cdf(np.inf))])
    cuts = np.unique(np.log(np.clip(cuts, max(start, 1e-300), stop)))
    with np.errstate(all="ignore"):
        pieces = integrate.tanhsinh(
            lambda v: np.nan_to_num(function(np.exp(v)) * np.exp(v)),
            cuts[:-1],
            cuts[1:],
            minlevel=5,
        )
    return pieces.integral.sum()


def test_every_family_has_a_textbook_formula():
    assert set(textbook.ZOO) == {family.name for family in BY_PYTHON_NAME.values()}
    assert all(getattr(ld, key) is ld.families.get(f.name) for key, f in BY_PYTHON_NAME.items())


@every_case
def test_values_in_both_tails(name, params):
    d, x = frozen(name, params), textbook.times(name, params)
    logpdf, logcdf, logsf = textbook.values(name, params)
    assert len(x) >= 4
    assert_allclose(d.logpdf(x), logpdf, rtol=1e-9)
    assert_allclose(d.logcdf(x), logcdf, rtol=1e-9, atol=1e-300)
    assert_allclose(d.logsf(x), logsf, rtol=1e-9, atol=1e-300)
    assert_allclose(d.hazard(x), np.exp(logpdf - logsf), rtol=1e-8, atol=1e-300)
    assert_allclose([d.logsf(t) for t in x], d.logsf(x), rtol=1e-12)


@every_case
def test_ends_of_the_support(name, params):
    d = frozen(name, params)
    assert list(d.cdf([-1, 0])) == [0, 0]
    assert list(d.logpdf([-1, np.inf])) == [-np.inf, -np.inf]
    assert d.pdf(0) >= 0
    assert_allclose(d.sf(np.inf), d.sf(1e100), rtol=1e-12, atol=1e-50)
    assert list(d.ppf([0, 1])) == [0, d.family.upper]
    assert np.isnan([d.ppf(1.5), d.ppf(-0.5), d.sf(np.nan)]).all()
    far = 10.0 ** np.arange(-300, 301, 20)
    assert (np.diff(d.cdf(far)) >= -1e-15).all() and (d.pdf(far) >= 0).all()


@every_case
def test_density_integrates_to_the_cdf(name, params):
    d = frozen(name, params)
    assert_allclose(area(d.pdf, d), d.cdf(np.inf), rtol=1e-8)


@every_case
def test_quantiles_invert_the_cdf(name, params):
    d, x = frozen(name, params), textbook.times(name, params)
    _, logcdf, logsf = textbook.values(name, params)
    lower, upper = (logcdf > -700) & (logcdf < -0.1), (logsf > -700) & (logsf < -0.1)
    assert_allclose(d.ppf(np.exp(logcdf[lower])), x[lower], rtol=1e-9)
    assert_allclose(d.isf(np.exp(logsf[upper])), x[upper], rtol=1e-9)
    q = LEVELS[:-2] * d.cdf(np.inf)
    assert_allclose(d.cdf(d.ppf(q)), q, rtol=1e-9)


@every_case
def test_draws_follow_the_cdf(name, params):
    d = frozen(name, params)
    draws, failing = d.rvs(4000, random_state=1), d.cdf(np.inf)
    failed = draws[np.isfinite(draws)]
    assert abs(failed.size / 4000 - failing) < 0.03
    assert stats.kstest(d.cdf(failed) / failing, "uniform").pvalue > 1e-3


# The order from which moments are infinite
TAIL_INDEX = {
    "burr12": lambda c, k, scale: c * k,
    "exp_log_logistic": lambda alpha, beta: beta,
    "exp_log_logistic3": lambda alpha, beta, scale: beta,
    "frechet": lambda shape, scale: shape,
    "generalized_f": lambda mu, sigma, q, p: 2 / (np.sqrt(q * q + 2 * p) - q) / sigma,
    "generalized_gamma": lambda mu, sigma, q: -1 / (q * sigma) if q < 0 else np.inf,
    "gamma_generated(frechet)": lambda shape, scale, theta: shape,
    "inverse_exp_exponential": lambda shape, scale: shape,
    "kumaraswamy_g(log_logistic)": lambda shape, scale, a, b: shape * b,
    "log_logistic": lambda shape, scale: shape,
    "lomax": lambda shape, scale: shape,
}


@every_case
def test_moments_and_areas(name, params):
    d = frozen(name, params)
    index = TAIL_INDEX.get(name, lambda *_: 0 if d.sf(np.inf) else np.inf)(*params)
    mean, median = d.mean(), d.ppf(0.5 * d.cdf(np.inf))

    def expected(order, centre):
        return area(lambda x: (x - centre) ** order * d.pdf(x), d) if order < index else np.inf

    for order in (0.5, 1, 4):
        assert_allclose(d.moment(order), expected(order, 0), rtol=1e-7)
    assert_allclose(d.var(), expected(2, mean), rtol=1e-7)
    if index <= 2:
        assert np.isnan([d.skewness(), d.kurtosis()]).all()
    else:
        assert_allclose(d.skewness(), expected(3, mean) / d.var() ** 1.5, rtol=1e-6, atol=1e-7)
    assert_allclose(d.rmst(median), area(d.sf, d, stop=median), rtol=1e-8)
    rest = area(d.sf, d, start=median) / d.sf(median) if index > 1 else np.inf
    assert_allclose(d.mean_residual_life(median), rest, rtol=1e-7)


@every_case
def test_mode_is_the_highest_point(name, params):
    d = frozen(name, params)
    grid = d.ppf(np.linspace(1e-4, 0.9999, 500) * d.cdf(np.inf))
    assert d.logpdf(min(d.mode(), np.nextafter(d.family.upper, 0))) >= d.logpdf(grid).max() - 1e-9


@every_case
def test_a_change_of_time_unit_changes_nothing(name, params):
    d, x = frozen(name, params), textbook.times(name, params)
    without = ("basic_gompertz", "chen", "exp_log_logistic", "glfr1", "lindley", "xgamma")
    assert d.family.has_scale == (name not in without and d.family.upper == np.inf)
    for factor in (1e-6, 3600.0) if d.family.has_scale else ():
        specs = d.family.specs.values()
        moved = frozen(name, [s.rescale(p, factor) for s, p in zip(specs, params, strict=True)])
        assert_allclose(moved.logpdf(x * factor) + np.log(factor), d.logpdf(x), rtol=1e-9)
        assert_allclose(moved.logsf(x * factor), d.logsf(x), rtol=1e-8, atol=1e-300)
        assert_allclose(moved.mean(), d.mean() * factor, rtol=1e-8)


@pytest.mark.parametrize("name", [n for n in textbook.TABLE if ld.families.get(n).contains])
def test_reduces_to_what_it_contains(name):
    family = ld.families.get(name)
    for special in family.contains:
        inner = ld.families.get(special.family)
        points = [p for n, p in CASES if n == inner.name]
        points = points or [[s.typical(2.0) * 0.9 + 0.05 for s in inner.specs.values()]]
        columns = np.array(points).T[:, :, None]
        small, large = inner.freeze(*columns), family.freeze(*special.embed(*columns))
        x = small.ppf(np.linspace(0.005, 0.995, 100) * small.cdf(np.inf))
        gap = np.abs((large.logpdf(x) - small.logpdf(x)).sum(axis=1))
        assert (gap < (1e-5 if special.edge else 1e-7)).all(), (inner.name, gap)
        assert_allclose(large.logsf(x), small.logsf(x), rtol=1e-6, err_msg=inner.name)
        assert set(special.edge) <= set(family.parameters)


@pytest.mark.parametrize(
    ("name", "params"), [c for c in CASES if ld.families.get(c[0]).about.scipy], ids=str
)
def test_agrees_with_scipy_as_the_catalogue_maps_it(name, params):
    d = frozen(name, params)
    call, _, condition = d.family.about.scipy.partition(", for ")
    if condition == "shape > 0" and params[0] < 0:
        return
    theirs = eval(call, vars(stats) | {"exp": np.exp}, d.params)
    x = d.ppf([0.01, 0.3, 0.7, 0.99])
    if condition == "1/x":
        assert_allclose(d.sf(x), theirs.cdf(1 / x), rtol=1e-9)
    else:
        assert_allclose(d.pdf(x), theirs.pdf(x), rtol=1e-9)
        assert_allclose(d.cdf(x), theirs.cdf(x), rtol=1e-9)


@pytest.mark.parametrize("name", textbook.TABLE)
def test_extreme_parameters_never_give_too_much_density(name):
    """A density that rounding has inflated would be a false maximum of the likelihood."""
    family = ld.families.get(name)
    choices = []
    for spec in family.specs.values():
        sizes = np.array([1e-200, 1e-40, 1.1e-15, 1e-7, 0.7, 1e7, 1.3e15, 1e40, 1e200])
        values = np.concatenate([sizes, -sizes, [1 - 1e-15]])
        choices.append(values[spec.contains(values)])
    grid = np.array(list(itertools.islice(itertools.product(*choices), 200_000)))
    grid = grid[np.random.default_rng(0).permutation(len(grid))[:3000]]
    x = np.array([0.013, 0.37, 0.91, 2.9, 170.0])
    x = x[x < family.upper]
    with np.errstate(all="ignore"):
        log_density = family.log_density(x, *grid.T[:, :, None])
        # On a stretch of log time where the density barely changes, it cannot hold more than 1.
        aside = [family.log_density(x * f, *grid.T[:, :, None]) for f in (0.99, 1.01)]
        log_mass = np.minimum(log_density, np.minimum(*aside)) + np.log(0.02 * x)
    assert not (log_density == np.inf).any(), grid[(log_density == np.inf).any(axis=1)][:3]
    assert not (log_mass > 0).any(), grid[(log_mass > 0).any(axis=1)][:3]


@pytest.mark.parametrize("q", [0.0, 1e-9, -1e-4, 0.7, -30.0])
def test_generalized_f_stays_at_its_limit(q):
    limit = ld.GeneralizedGamma.freeze(0.3, 0.8, q)
    x = limit.ppf([1e-7, 0.01, 0.5, 0.99, 1 - 1e-7])
    d = ld.GeneralizedF.freeze(0.3, 0.8, q, np.array([[1e-14], [1e-17], [1e-40], [1e-90]]))
    for method in ("logpdf", "logcdf", "logsf"):
        assert_allclose(getattr(d, method)(x) / getattr(limit, method)(x), 1, rtol=1e-6)


def test_draws_never_share_a_random_number():
    with pytest.raises(ValueError, match="no room"):
        ld.Weibull.freeze([1, 2, 3], 1).rvs(1)


@pytest.mark.parametrize(
    "name, params",
    [
        ("glfr", (1.2, 1.2)),
        ("glfr", (3e5, 1e-3)),
        ("xgamma", (40.0,)),
        ("inverse_gaussian", (2.0, 900.0)),
        ("mixture(weibull, weibull)", (30.0, 1.0, 30.0, 1000.0, 0.4)),
    ],
)
def test_many_quantiles_at_once_are_those_found_a_few_at_a_time(name, params):
    frozen = ld.families.get(name).freeze(*params)
    levels = np.append(np.random.default_rng(0).random(20_000), [0, 1e-200, 1 - 1e-15, 1, np.nan])
    few_at_a_time = np.concatenate([frozen.ppf(part) for part in np.array_split(levels, 5)])
    assert_allclose(frozen.ppf(levels), few_at_a_time, rtol=1e-12)
