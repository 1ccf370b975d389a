import math

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxalt as ja
from benchmarks.papers import PAPERS, split
from tests.helpers import ARRHENIUS, B10, FACTOR, cases, motorettes, power_lindley

WEIBULL_FORMS = {
    "log_survival": lambda t, scale, shape: -((t / scale) ** shape),
    "cumulative_hazard": lambda t, scale, shape: (t / scale) ** shape,
    "cdf": lambda t, scale, shape: 1 - jnp.exp(-((t / scale) ** shape)),
    "log_cdf": lambda t, scale, shape: jnp.log(-jnp.expm1(-((t / scale) ** shape))),
}


@pytest.mark.parametrize("form", cases(WEIBULL_FORMS, slow=lambda form: form != "log_cdf"))
def test_each_form_gives_the_built_in_answers(form):
    model = ja.Model(ja.Family("mine", **{form: WEIBULL_FORMS[form]}), ARRHENIUS.acceleration)
    mine, built_in = ja.fit(model, motorettes()), ja.fit(ARRHENIUS, motorettes())
    assert mine.params == pytest.approx(built_in.params, rel=1e-8)
    assert_allclose(mine.estimate(B10).upper, built_in.estimate(B10).upper, rtol=1e-7)
    plan = ja.Plan(30, ja.Groups({"temp_C": [170, 220]}))
    a, b = (ja.design.information(each, built_in, plan) for each in (model, ARRHENIUS))
    assert_allclose(a, b, rtol=1e-8)


def test_real_and_bounded_parameters():
    def mixture(t, p, mu):
        return p * (1 - jnp.exp(-t)) + (1 - p) * (1 - jnp.exp(-t * jnp.exp(mu)))

    model = ja.Model(ja.Family("mixture", cdf=mixture, bounds={"p": (0, 1), "mu": "real"}))
    fit = ja.fit(model, ja.simulate(model, {"p": 0.3, "mu": -3}, ja.Plan(1000, stop=ja.AtTime(60))))
    assert abs(fit.params["p"] - 0.3) < 3 * fit.se["p"] < 0.1
    assert abs(fit.params["mu"] + 3) < 3 * fit.se["mu"] < 0.3
    assert 0 < fit.estimate("p", level=1 - 1e-15).lower < fit.estimate("p").upper < 1


@pytest.mark.parametrize("unit", [1e-4, 1e5])
def test_a_family_without_a_scale_fits_in_any_time_unit(unit):
    model = ja.Model(ja.Family("rate", cumulative_hazard=lambda t, rate, a: rate * t**a))
    data = ja.simulate(ja.Model("weibull"), {"scale": unit, "shape": 3}, ja.Plan(60))
    assert ja.fit(model, data).loglik == pytest.approx(
        ja.fit(ja.Model("weibull"), data).loglik, abs=1e-8
    )


def test_parameter_names():
    assert ja.Model(power_lindley(), FACTOR).parameters == ("theta", "a", "acceleration")
    names = ja.Model(power_lindley(), ARRHENIUS.acceleration).parameters
    assert names == ("intercept", "temp_C", "theta", "a")


@pytest.mark.parametrize(
    ("definition", "words"),
    [
        ({"cdf": lambda t, a: 1 - np.exp(-a * t)}, "jax.numpy"),
        ({"cdf": lambda t, a: 1 - math.exp(-a * t)}, "jax.numpy"),
        ({"log_survival": lambda t, a: -t if a > 1 else -a * t}, "Python `if`"),
        ({"log_survival": lambda t, a: a * t}, "rises"),
        ({"cdf": lambda t, a: jnp.exp(-a * t)}, "rises"),
        ({"cdf": lambda t: t}, "each parameter"),
        ({"cumulative_hazard": lambda t, scale: t * scale}, "t / scale"),
        ({"cdf": WEIBULL_FORMS["cdf"], "log_cdf": WEIBULL_FORMS["log_cdf"]}, "exactly one"),
        ({"cdf": WEIBULL_FORMS["cdf"], "bounds": {"shap": "real"}}, "Did you mean 'shape'"),
    ],
)
def test_mistakes_are_named(definition, words):
    with pytest.raises(ja.InputError, match=words):
        ja.Family("mistaken", **definition)


def test_the_checker_passes_a_sound_family():
    report = ja.check_family(power_lindley())
    assert set(report.table()["result"]) == {"ok"}
    assert len(report.table()) == 9


@pytest.mark.parametrize(
    ("definition", "check"),
    [
        ({"cdf": lambda t, a: 0.9 * (1 - jnp.exp(-a * t))}, "limits"),
        ({"log_survival": lambda t, a: -a * t - 0.1}, "limits"),
        (
            {"log_survival": lambda t, a: -a * t, "log_density": lambda t, a: -a * t},
            "density integrates to 1",
        ),
        (
            {"log_survival": lambda t, a: -a * t, "inverse": lambda s, a: -s * a},
            "quantile inverts the CDF",
        ),
        (
            {"log_survival": lambda t, a: -a * t + 0 * jnp.sqrt(a * (t > 1))},
            "derivatives in the lower tail",
        ),
        ({"cumulative_hazard": lambda t, a: t + 0.9 * jnp.sin(a * t)}, "monotone"),
    ],
)
def test_the_checker_finds_faults(definition, check):
    assert check in ja.check_family(ja.Family("faulty", **definition)).wrong


def test_the_checker_warns_of_parameters_that_are_not_identified():
    with pytest.warns(UserWarning, match="not identified: a, b"):
        ja.check_family(ja.Family("twice", cumulative_hazard=lambda t, a, b, c: a * b * t**c))


def test_the_derivative_checker_catches_the_rayleigh_papers_misprints():
    paper = PAPERS["rayleigh"]
    data, theta, beta = ja.simulate(paper.model, paper.params, paper.plan(100), seed=1), 4.1, 0.3
    use, hot, failed = split(data)
    n_u, n_a, s_u, s_a = failed[use > 0].sum(), failed[hot > 0].sum(), use @ use, hot @ hot
    score = {
        "scale": -2 * (n_u - n_a) / theta + (s_u + beta**2 * s_a) / theta**3,
        "acceleration": 2 * n_a / beta - beta * s_a / theta**2,
    }
    hessian = {
        ("scale", "scale"): 2 * (n_u - n_a) / theta**2 - (s_u + beta**2 * s_a) / theta**4,
        ("scale", "acceleration"): 2 * beta * s_a / theta**3,
        ("acceleration", "acceleration"): -2 * n_a / beta**2 - s_a / theta**2,
    }
    params = {"scale": theta, "acceleration": beta}
    report = ja.check_derivatives(
        paper.model, params, data, score=lambda p, d: score, hessian=hessian
    )
    assert report.wrong == ["score[scale]", "hessian[scale, scale]"]
    assert len(report.table()) == 5


def test_the_derivative_checker_takes_arrays_and_refuses_nan():
    model, data = ja.Model("exponential"), ja.Data([1, 2, 4], [1, 1, 0])
    report = ja.check_derivatives(
        model, {"scale": 2}, data, score=lambda p, d: [-1 + 7 / 4], hessian=[[np.nan]]
    )
    assert report.wrong == ["hessian[scale, scale]"]
