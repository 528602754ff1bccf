"""Simulated data sets are recorded as the real one was."""

import numpy as np
import pytest
from scipy import stats
from support import fit

import lifedist_pymc as ld
from lifedist_pymc.data.censoring import censor_like

TIMES = 12 * np.random.default_rng(0).weibull(2, 300)


def two_digits(x):
    return np.array([float(f"{v:.2g}") for v in x])


def test_the_predictive_check_accepts_the_true_model_with_delayed_entry():
    rng = np.random.default_rng(0)
    entry, truth = rng.uniform(50, 90, 3000), stats.gompertz(2e-4, scale=10)
    times = truth.isf(truth.sf(entry) * rng.random(3000))
    data = ld.LifetimeData(np.minimum(times, entry + 10), times < entry + 10, entry=entry)
    result = fit("gompertz", data, method="quadrature", tolerance=0.01)
    check = result.predictive_check(lambda d: d.n_failures, 400, rows=True)
    shape, rate = result.summary()["median"]
    fitted = stats.gompertz(rate / shape, scale=1 / shape)
    expected = (1 - fitted.sf(entry + 10) / fitted.sf(entry)).sum()
    assert check.replicated.mean() == pytest.approx(expected, abs=4 * check.replicated.std() / 20)
    assert 0.25 < check.p_value < 0.75


@pytest.mark.parametrize(
    "ends",
    [
        lambda entry, rng: entry + 0.3,
        lambda entry, rng: entry + rng.uniform(0.1, 0.9, len(entry)),
        lambda entry, rng: 2.5 + 0 * entry,
        lambda entry, rng: rng.uniform(entry, 3),
    ],
    ids=["fixed span", "random span", "fixed age", "random age"],
)
def test_follow_up_ends_on_the_scale_that_it_did(ends):
    rng = np.random.default_rng(1)
    entry = rng.uniform(0, 2, 20_000)
    stop, life = ends(entry, rng), entry + rng.exponential(0.8, len(entry))
    data = ld.LifetimeData(np.minimum(life, stop), life < stop, entry=entry)
    again = censor_like(data, entry + rng.exponential(0.8, len(entry)), rng)
    for part in (entry < 0.5, entry > 1.5):
        assert again.event[part].mean() == pytest.approx(data.event[part].mean(), abs=0.03)


def test_the_bootstrap_accepts_the_true_model_on_rounded_times():
    p_value = ld.mle("weibull", np.round(TIMES).clip(1)).gof(1999)["ks_p_bootstrap"]
    # The reference has a standard error of 0.01, and so has this.
    assert p_value == pytest.approx(0.27, abs=3 * np.hypot(0.01, 0.01))


@pytest.mark.parametrize(
    ("write", "error"),
    [
        (lambda x: np.round(x).clip(1), 0),
        (lambda x: 7 * np.round(x / 2).clip(1) / 365.25, 1e-12),
        (lambda x: np.floor(x) + 0.5, 0),
        (lambda x: np.round(x, 1).clip(0.1), 1e-12),
        (lambda x: two_digits(50 * x), 0),
        (lambda x: np.round(np.round(x).clip(1) / 30.44, 3), 1e-3),
    ],
    ids=["whole", "weeks in years", "midpoints", "tenths", "significant digits", "converted"],
)
def test_replicates_are_written_down_in_the_same_way(write, error):
    data, rng = ld.LifetimeData(write(TIMES)), np.random.default_rng(2)
    written = write(12 * rng.weibull(2, 300))
    nudged = written * (1 + rng.uniform(-1e-3, 1e-3, 300))
    np.testing.assert_allclose(censor_like(data, nudged, rng).time, written, atol=error, rtol=0)


def test_times_without_ties_or_a_grid_are_not_rounded():
    for data in (ld.LifetimeData(TIMES), ld.LifetimeData(TIMES[:150], count=2)):
        assert censor_like(data, TIMES / 3, 0).time.tolist() == (TIMES / 3).tolist()


def test_a_rounded_failure_stays_beyond_its_entry():
    data = ld.LifetimeData([3, 3, 4, 5, 7], entry=[2, 2, 2, 0, 0])
    assert censor_like(data, [2.1, 3.2, 8.9, 0.2, 5.6], 0).time.tolist() == [3, 3, 9, 1, 6]


def test_a_test_that_stopped_at_a_failure_does_so_again():
    data = ld.LifetimeData([1.5, 2.5, 2.5], [1, 1, 0], [1, 1, 2])
    assert censor_like(data, [9, 7, 8, 6], 0).time.tolist() == [7, 7, 7, 6]
    assert censor_like(data, np.full(4, np.inf), 0) == ld.LifetimeData([2.5] * 4, [0] * 4)
