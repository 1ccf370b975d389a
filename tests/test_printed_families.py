"""Fit, study and design with each printed family, against NumPy on the same formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxalt as ja
from tests.helpers import FACTOR
from tests.printed_families import JAX, NUMPY, families

UNITS, SPEED = 3000, 1.7


class Reference:
    """A test that speeds up at `change` and stops at `stop`, by finite differences of the CDF."""

    def __init__(self, printed):
        self.base, self.theta = printed.cdf, np.array([*printed.params.values(), SPEED], float)
        support = printed.options.get("support", (0, None))
        self.low, self.high = (
            (lambda x: x[2], 50) if callable(support) else (lambda x: 0, support[1] or 1e4)
        )
        self.change, last = self.quantile(0.45), self.quantile(0.97)
        self.stop = self.change + (last - self.change) / SPEED

    def quantile(self, p):
        with np.errstate(all="ignore"):
            start = self.low(self.theta) + 1e-40
            return optimize.brentq(
                lambda t: self.base(np.float64(t), *self.theta[:-1]) - p,
                start,
                self.high,
                xtol=1e-40,
            )

    def cdf(self, t, theta, change):
        exposure = np.minimum(t, change) + theta[-1] * np.maximum(t - change, 0)
        with np.errstate(all="ignore"):
            return np.where(exposure > self.low(theta), self.base(exposure, *theta[:-1]), 0.0)

    def loglik(self, theta, data):
        t, survivors = data.time[data.status == 1], data.n - data.failures
        step = 1e-4 * np.minimum(t - self.low(theta), np.abs(t - self.change) * 1e3)
        near, far = (
            self.cdf(t + h, theta, self.change) - self.cdf(t - h, theta, self.change)
            for h in (step, 2 * step)
        )
        left = 1 - self.cdf(self.stop, theta, self.change)
        return np.log((8 * near - far) / (12 * step)).sum() + survivors * np.log(left)

    def information(self, change):
        """That of counts in ever so many intervals, which is nearly that of exact times."""
        low, part = self.low(self.theta), special.expit(np.linspace(-30, 8, 40_000))
        edges = np.r_[low + (change - low) * part, np.linspace(change, self.stop, 4000)]
        edges = edges[self.cdf(edges, self.theta, change) > 1e-9]

        def cells(theta):
            return np.diff(np.r_[0, self.cdf(edges, theta, change), 1])

        steps = 1e-5 * np.diag(self.theta)
        slopes = [(cells(self.theta + h) - cells(self.theta - h)) / (2 * h.sum()) for h in steps]
        return UNITS * (slopes / cells(self.theta)) @ np.transpose(slopes)

    def plan(self, change):
        return ja.Plan(UNITS, ja.Steps({"accelerated": [0, 1]}, [change]), ja.AtTime(self.stop))


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(name, marks=() if name == "kumaraswamy" else pytest.mark.slow)
        for name in families(JAX)
    ],
)
def setting(request):
    printed = families(JAX)[request.param]
    model = ja.Model(ja.Family(request.param, cdf=printed.cdf, **printed.options), FACTOR)
    reference = Reference(families(NUMPY)[request.param])
    return model, {**printed.params, "acceleration": SPEED}, reference


def check_fit(model, params, reference):
    data = ja.simulate(model, params, reference.plan(reference.change))
    last = reference.cdf(reference.stop, reference.theta, reference.change)
    shares = reference.cdf(data.time[data.status == 1], reference.theta, reference.change) / last
    assert stats.kstest(shares, "uniform").pvalue > 1e-3
    fit = ja.fit(model, data)
    theta, root = np.array([*fit.params.values()]), np.linalg.cholesky(fit.cov)
    assert fit.loglik == pytest.approx(reference.loglik(theta, data), abs=1e-4)
    assert fit.loglik > reference.loglik(reference.theta, data)
    # In these directions the log-likelihood must be level, with a curvature of 1.
    for direction in 0.02 * root.T:
        up, down = (reference.loglik(theta + sign * direction, data) for sign in (1, -1))
        assert abs(up - down) / 0.04 < 5e-3
        assert (2 * reference.loglik(theta, data) - up - down) / 0.02**2 == pytest.approx(
            1, abs=0.03
        )


def check_study(model, params, reference):
    median = ja.Quantile(0.5, at={"accelerated": 0})
    plan = reference.plan(reference.change)
    study = ja.study(model, params, plan, replicates=200, targets={"median": median})
    assert study.truth["median"] == pytest.approx(reference.quantile(0.5), rel=1e-9)
    assert study.ok.mean() > 0.95
    errors = np.sqrt(np.diag(np.linalg.inv(reference.information(reference.change))))
    for name, true, error in zip(model.parameters, reference.theta, errors, strict=True):
        estimates = study.estimates[name][study.ok]
        assert abs(np.median(estimates) - true) < 0.4 * error
        assert stats.iqr(estimates, scale="normal") == pytest.approx(error, rel=0.35)


def check_design(model, params, reference):
    found = ja.design.information(model, params, reference.plan(reference.change))
    wanted = reference.information(reference.change)
    scales = np.sqrt(np.outer(np.diag(wanted), np.diag(wanted)))
    assert_allclose(found / scales, wanted / scales, atol=2e-3 if "g" in params else 1e-5)
    ends = reference.quantile(0.4), reference.quantile(0.9)
    free = ja.Free(ends[0], min(ends[1], 0.95 * reference.stop))
    best = ja.design.optimize(model, params, reference.plan(free), ja.design.GAV())

    def gav(change):
        return 1 / np.linalg.det(reference.information(change))

    assert best.value == pytest.approx(gav(best.chosen["changes[0]"]), rel=0.02)
    assert gav(best.chosen["changes[0]"]) < 1.001 * min(
        map(gav, np.linspace(free.low, free.high, 9))
    )


def test_fit_study_and_design(setting):
    for check in (check_fit, check_study, check_design):
        check(*setting)
