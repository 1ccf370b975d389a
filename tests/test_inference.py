import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxalt as ja
from tests.helpers import ARRHENIUS, B10, LINEAR, motorettes


@pytest.fixture(scope="module")
def fit():
    return ja.fit(ARRHENIUS, motorettes())


def test_both_kinds_of_wald_limit(fit):
    # R's survreg gives this median and standard error.
    median, value, se, z = (
        ja.Quantile(0.5, {"temp_C": 130}),
        42086.0544606,
        10056.7831763,
        2.5758293,
    )
    logged, natural = (fit.estimate(median, level=0.99, method=m) for m in ("wald", "wald_natural"))
    assert_allclose([logged.lower, logged.upper], value * np.exp(np.array([-z, z]) * se / value))
    assert_allclose([natural.lower, natural.upper], [value - z * se, value + z * se])


def test_a_function_as_a_target(fit):
    found = fit.estimate(lambda p: 1 / p["shape"])
    assert found.se == pytest.approx(fit.se["shape"] / fit.params["shape"] ** 2)


def test_profile_limits_agree_with_surpyval(fit):
    # From surpyval 0.30, with method="lr".
    for target, limits in (("shape", (1.94957825, 4.47689397)), (B10, (13317.17603, 37636.57876))):
        found = fit.estimate(target, method="profile")
        assert (found.lower, found.upper) == pytest.approx(limits, rel=1e-6)


def test_profile_limits_do_not_depend_on_the_parameterisation(fit):
    life = fit.estimate(B10, method="profile")
    found = fit.estimate(ja.Reliability([life.lower, life.upper, 0], B10.at), method="profile")
    assert_allclose([found.lower[0], found.upper[1], found.lower[2]], [0.9, 0.9, 1], rtol=1e-7)


@pytest.mark.parametrize("method", ["wald", "wald_natural", "profile", "bootstrap"])
@pytest.mark.parametrize(("target", "top"), [(B10, np.inf), (ja.Reliability(20_000, B10.at), 1)])
def test_one_sided_limits(fit, method, target, top):
    both = fit.estimate(target, method=method, level=0.9)
    lower, upper = (fit.estimate(target, method=method, side=side) for side in ("lower", "upper"))
    assert (lower.lower, lower.upper, upper.lower, upper.upper) == pytest.approx(
        (both.lower, top, 0, both.upper)
    )
    assert "one-sided lower" in lower.summary()


def test_an_open_ended_profile_limit():
    model = ja.Model("lomax")
    time = stats.lomax(4).ppf((np.arange(40) + 0.5) / 40)
    fit = ja.fit(model, ja.Data(time, 1))
    found = fit.estimate("shape", method="profile")
    assert fit.loglik - stats.expon(scale=time.mean()).logpdf(time).sum() < 1.92
    assert found.upper == np.inf
    assert "upper limit is open" in found.note
    inner = optimize.minimize_scalar(
        lambda s: -stats.lomax(found.lower, scale=np.exp(s)).logpdf(time).sum()
    )
    assert fit.loglik + inner.fun == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=1e-6)


def test_the_parametric_bootstrap_is_exact_for_a_pivot():
    model, plan = ja.Model("exponential"), ja.Plan(12, stop=ja.AtFailures(8))
    data = ja.simulate(model, {"scale": 5}, plan, seed=3)
    found = ja.fit(model, data).estimate("scale", method="bootstrap", replicates=40_000)
    assert_allclose(
        [found.lower, found.upper],
        2 * data.time.sum() / stats.chi2.ppf([0.975, 0.025], 16),
        rtol=0.02,
    )
    assert "from the plan" in found.note


def test_resampling_ignores_order_and_grouping(fit):
    data = fit.data
    rows, count = np.unique(
        np.column_stack([data.time, data.status, data.stress["temp_C"]]), axis=0, return_counts=True
    )
    grouped = ja.fit(
        ARRHENIUS, ja.Data(*rows[::-1, :2].T, count[::-1], stress={"temp_C": rows[::-1, 2]})
    )
    a, b, other = (
        f.estimate(B10, method="bootstrap", seed=s) for f, s in ((fit, 0), (grouped, 0), (fit, 1))
    )
    assert (a.lower, a.upper) == pytest.approx((b.lower, b.upper), rel=1e-6)
    assert a.lower != other.lower
    assert (a.lower, a.upper) == pytest.approx((13317, 37637), rel=0.15)


def test_a_bootstrap_that_loses_many_replicates_warns():
    fit = ja.fit(ja.Model("exponential"), ja.Data([1, 9], [1, 0], [1, 9]))
    with pytest.warns(UserWarning, match="had no estimate"):
        fit.estimate("scale", method="bootstrap")


def test_ranking(fit):
    ranking = ja.rank(["lomax", "lognormal", "weibull"], fit.data, ARRHENIUS.acceleration)
    assert list(ranking.fits) == ["weibull", "lognormal"]
    assert ranking.best.aic == pytest.approx(6 - 2 * fit.loglik)
    assert ranking.errors["lomax"].status == ja.Status.NO_FINITE_MAXIMUM
    assert list(ranking.table()["model"]) == ["weibull", "lognormal", "lomax"]


def weibull_maximum(groups):
    """The log-likelihood with a free scale per group and one shape, the scales in closed form."""

    def loss(shape):
        total = 0
        for time, failed in groups:
            r = failed.sum()
            total += (
                r * np.log(shape * r / np.sum(time**shape))
                + (shape - 1) * np.log(time) @ failed
                - r
            )
        return -total

    return -optimize.minimize_scalar(loss, bounds=(0.1, 30), options={"xatol": 1e-9}).fun


def test_likelihood_ratio_tests(fit):
    data = fit.data
    groups = [
        (data.time[own], data.status[own])
        for level in (170, 190, 220)
        for own in [data.stress["temp_C"] == level]
    ]
    common, separate = weibull_maximum(groups), sum(weibull_maximum([group]) for group in groups)
    law, shape = fit.test_life_stress(), fit.test_common_shape()
    assert (law.statistic, law.df) == pytest.approx((2 * (common - fit.loglik), 2), abs=1e-6)
    assert (shape.statistic, shape.df) == pytest.approx((2 * (separate - common), 2), abs=1e-6)
    assert shape.p_value == pytest.approx(stats.chi2.sf(shape.statistic, 2))
    assert "temp_C=150" in law.note


def test_the_law_can_be_tested_under_steps():
    model, steps = ja.Model("exponential", LINEAR), ja.Steps({"x": [0, 1, 2]}, [1, 2])
    data = ja.simulate(model, {"intercept": 1.5, "x": -0.5}, ja.Plan(60, steps, ja.AtTime(3)))
    fit = ja.fit(model, data)
    failures = np.histogram(data.time[data.status == 1], [0, 1, 2, 3])[0]
    exposures = [np.clip(data.time - start, 0, 1).sum() for start in range(3)]
    saturated = np.sum(failures * (np.log(failures / exposures) - 1))
    assert fit.test_life_stress().statistic == pytest.approx(2 * (saturated - fit.loglik), abs=1e-8)
    with pytest.raises(ja.InputError, match="change level"):
        fit.test_common_shape()


def test_residuals(fit):
    residuals, p = fit.residuals(), fit.params
    scale = np.exp(
        p["intercept"] + p["temp_C"] / 8.617333262e-5 / (fit.data.stress["temp_C"] + 273.15)
    )
    assert_allclose(residuals["cox_snell"], (fit.data.time / scale) ** p["shape"])
    # For a Weibull, their sum is the score of the log scale.
    assert residuals["martingale"].sum() == pytest.approx(0, abs=1e-8)
    mixed = ja.Data.intervals(
        [0, 28, 56, 84, 40], [28, 56, 84, np.inf, 40], [3, 2, 2, 3, 1], [0, 9, 0, 20, 0]
    )
    residuals = ja.fit(ja.Model("weibull"), mixed).residuals()
    assert residuals["martingale"] @ residuals["count"] == pytest.approx(0, abs=1e-8)
