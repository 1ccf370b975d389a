"""The likelihood and the targets against separately written scalar formulas."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxalt as ja
from tests.helpers import ARRHENIUS, FACTOR, LINEAR, motorettes, python

PARAMS = {"intercept": 1.2, "x": -0.5, "shape": 1.7}
LOWER = [0.5, 1.0, 2.2, 3.0, 0.0, 0.8, 1.5, 0.4]
UPPER = [0.5, 1.0, 2.2, np.inf, 1.4, 2.5, np.inf, 0.9]
COUNT, ENTRY = [1, 2, 1, 4, 2, 1, 3, 0], [0, 0.2, 1.1, 0, 0, 0.5, 1.2, 0]
STEPS = ja.Steps({"x": [0, 1, 2.5]}, [1, 2])


def rate(t, profile):
    if isinstance(profile, ja.Ramp):
        x = profile.levels["x"] + profile.rates["x"] * min(t, profile.until or np.inf)
    else:
        x = profile.levels["x"][sum(t > change for change in profile.changes)]
    return math.exp(-1.2 + 0.5 * x)


def integral(function, end):
    return integrate.quad(function, 0, end, points=[x for x in (1, 2) if x < end], epsabs=1e-13)[0]


def hazard(t, profile, history, shape):
    age = (
        t * rate(t, profile)
        if history == "tampered_hazard"
        else integral(lambda v: rate(v, profile), t)
    )
    return shape * age ** (shape - 1) * rate(t, profile)


def survival(t, profile, history="cumulative_exposure", shape=1.7):
    if t in (0, np.inf):
        return float(t == 0)
    if history == "tampered_hazard":
        return math.exp(-integral(lambda v: hazard(v, profile, history, shape), t))
    return math.exp(-(integral(lambda v: rate(v, profile), t) ** shape))


def by_hand(profiles, history, shape=1.7):
    total = 0
    for low, high, count, entry, profile in zip(LOWER, UPPER, COUNT, ENTRY, profiles, strict=True):
        at = [survival(t, profile, history, shape) for t in (low, high, entry)]
        chance = hazard(low, profile, history, shape) * at[0] if low == high else at[0] - at[1]
        total += count * math.log(chance / at[2])
    return total


RAMP = ja.Ramp({"x": 0.2}, rates={"x": 0.7}, until=2)
PROFILES = {
    "shared": [STEPS] * 8,
    "each its own": [STEPS, ja.Steps({"x": [2, 0]}, [1]), ja.Steps({"x": [1]}), STEPS] * 2,
    "ramps and steps": [RAMP, STEPS, ja.Ramp({"x": 1}, rates={"x": -0.2}), RAMP] * 2,
}


@pytest.mark.parametrize(
    ("kind", "history"),
    [
        *((kind, "cumulative_exposure") for kind in PROFILES),
        ("shared", "tampered_hazard"),
        ("each its own", "tampered_hazard"),
    ],
)
def test_every_kind_of_row_under_every_profile(kind, history):
    data = ja.Data.intervals(
        LOWER, UPPER, COUNT, ENTRY, STEPS if kind == "shared" else PROFILES[kind]
    )
    value = ja.Model("weibull", LINEAR, history=history).log_likelihood(PARAMS, data)
    assert value == pytest.approx(by_hand(PROFILES[kind], history), abs=1e-8)


def test_the_histories_agree_for_the_exponential_only():
    data, histories = (
        ja.Data.intervals(LOWER, UPPER, COUNT, ENTRY, STEPS),
        ("cumulative_exposure", "tampered_hazard"),
    )
    params = {"intercept": 1.2, "x": -0.5}
    a, b = (
        ja.Model("exponential", LINEAR, history=h).log_likelihood(params, data) for h in histories
    )
    assert a == pytest.approx(b, abs=1e-12)
    assert a == pytest.approx(by_hand([STEPS] * 8, histories[0], shape=1))
    a, b = (ja.Model("weibull", LINEAR, history=h).log_likelihood(PARAMS, data) for h in histories)
    assert abs(a - b) > 0.5


def test_a_power_law_ramp_from_zero_has_its_closed_form():
    model = ja.Model("weibull", ja.LifeStress({"v": "power"}))
    data = ja.Data([2.0], [0], stress=ja.Ramp({"v": 0}, rates={"v": 3}))
    exposure = math.exp(-9) * 3**4.5 * 2**5.5 / 5.5
    value = model.log_likelihood({"intercept": 9, "v": -4.5, "shape": 2}, data)
    assert value == pytest.approx(-(exposure**2), rel=1e-11)


# Written so that it has no digits left where 1e-16 survive.
PLAIN_LOMAX = ja.Family(
    "plain", log_cdf=lambda t, scale, shape: jnp.log(1 - (1 + t / scale) ** -shape)
)
K = 8.617333262e-5


@pytest.mark.parametrize(
    ("law", "level", "log_scale"),
    [
        ("power", 20, 0.3 * math.log(20)),
        ("arrhenius_celsius", 100, 0.3 / K / 373.15),
        ("arrhenius_fahrenheit", 212, 0.3 / K / 373.15),
        ("eyring_kelvin", 373.15, 0.3 / K / 373.15 - math.log(373.15)),
        ("eyring_celsius", 100, 0.3 / K / 373.15 - math.log(373.15)),
        (lambda x: x**2, -3, 2.7),
    ],
)
def test_laws(law, level, log_scale):
    model = ja.Model("exponential", ja.LifeStress({"s": law}))
    value = model.log_likelihood(
        {"intercept": 1, "s": 0.3}, ja.Data([5], [0], stress={"s": [level]})
    )
    assert value == pytest.approx(-5 / math.exp(1 + log_scale))


def test_an_eyring_fit_is_a_maximum_of_the_public_likelihood():
    model = ja.Model("weibull", ja.LifeStress({"temp_C": "eyring_celsius"}))
    fit = ja.fit(model, motorettes())
    assert model.log_likelihood(fit.params, fit.data) == pytest.approx(fit.loglik, abs=1e-9)
    assert fit.params["temp_C"] == pytest.approx(0.8379 - K * 467, abs=1e-3)


@pytest.mark.parametrize("history", ["cumulative_exposure", "tampered_hazard"])
def test_targets_along_a_profile(history):
    fit = ja.Fit(ja.Model("weibull", LINEAR, history=history), None, PARAMS, np.eye(3), 0.0)
    times = [0.5, 1, 1.5, 3]
    alive = [survival(t, STEPS, history) for t in times]
    assert_allclose(fit.estimate(ja.Reliability(times, STEPS)).value, alive)
    assert_allclose(fit.estimate(ja.Quantile(1 - np.array(alive), STEPS)).value, times)
    hazards = [hazard(t, STEPS, history, 1.7) for t in times]
    assert_allclose(fit.estimate(ja.Hazard(times, STEPS)).value, hazards)
    mean = integral(lambda t: survival(t, STEPS, history), 15)
    assert fit.estimate(ja.Mean(STEPS)).value == pytest.approx(mean, rel=1e-7)


@pytest.mark.parametrize(
    ("family", "params", "mean"),
    [
        ("weibull", {"scale": 3, "shape": 0.4}, 3 * special.gamma(3.5)),
        ("lognormal", {"scale": 3, "sigma": 4}, 3 * math.exp(8)),
        ("lomax", {"scale": 3, "shape": 1.02}, 150),
        (PLAIN_LOMAX, {"scale": 3, "shape": 1.5}, 6),
        ("frechet", {"scale": 3, "shape": 1.1}, stats.invweibull(1.1, scale=3).mean()),
    ],
)
def test_means_of_heavy_tails(family, params, mean):
    fit = ja.Fit(ja.Model(family), None, params, np.eye(2), 0.0)
    assert fit.estimate(ja.Mean()).value == pytest.approx(mean, rel=1e-8)


def test_an_infinite_mean_is_said_to_be_so():
    fit = ja.Fit(ja.Model("lomax"), None, {"scale": 3, "shape": 0.9}, np.eye(2), 0.0)
    with pytest.warns(UserWarning, match="infinite"):
        assert fit.estimate(ja.Mean()).value == np.inf


def test_vmap_and_jit_over_data():
    model, params = ja.Model("weibull", FACTOR), {"scale": 2, "shape": 1.5, "acceleration": 3}
    times, status = np.array([[0.5, 2, 3], [1, 1.5, 2.5]]), np.array([[1, 1, 1], [0, 1, 0]])
    steps = ja.Steps({"accelerated": [0, 1]}, [1.2])

    def loglik(time, status):
        return model.log_likelihood(params, ja.Data(time, status, stress=steps))

    with jax.enable_x64(True):
        batched = np.asarray(jax.jit(jax.vmap(loglik))(times, status))
        whole = float(
            jax.jit(model.log_likelihood)(params, ja.Data(times[1], status[1], stress=steps))
        )
    assert_allclose(batched, list(map(loglik, times, status)))
    assert whole == pytest.approx(batched[1])


def test_tracing_in_float32_is_refused():
    with pytest.raises(ja.InputError, match="jax_enable_x64"):
        jax.grad(ja.Model("exponential").log_likelihood)({"scale": 1.0}, ja.Data([1], [1]))


def test_results_are_numpy_or_python_and_settings_are_untouched():
    fit = ja.fit(ARRHENIUS, motorettes())
    assert (
        type(fit.loglik)
        is type(fit.params["shape"])
        is type(ARRHENIUS.log_likelihood(fit, fit.data))
        is float
    )
    assert type(fit.cov) is np.ndarray
    assert not jax.enable_x64.value


def test_importing_changes_nothing():
    code = """
import jax
before = dict(jax.config.values)
from jaxalt import *
print(all(jax.config.values[k] == v for k, v in before.items()), len(jax.live_arrays()))
"""
    assert python(code).split() == ["True", "0"]
