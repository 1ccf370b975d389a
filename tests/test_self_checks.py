"""Each approximation meets its error or says that it does not, and certainty is never assumed."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxalt as ja
from jaxalt._cli.main import main
from jaxalt._numerics.roots import increasing_root
from tests.helpers import ARRHENIUS, FACTOR, LINEAR

INF = np.inf
POWER = ja.LifeStress({"x": "power"})


def mixture():
    def log_survival(t, scale, p, r, b, c):
        return jnp.log(
            p * jnp.exp(-((t / scale / r) ** b)) + (1 - p) * jnp.exp(-((t / scale) ** c))
        )

    return ja.Model(ja.Family("mixture", log_survival=log_survival, bounds={"p": (0, 1)}))


def at(model, params):
    """A stand-in fit with given parameters, to evaluate targets there."""
    return ja.Fit(model, ja.Data([1.0], 1, stress={"x": [1]}), params, np.eye(len(params)), 0.0)


def test_underflow_is_no_certainty():
    times = [310, 420, 560, 900, 1000, 1000, 95, 130, 170, 260, 480, 1000]
    data = ja.Data(
        times, [1] * 4 + [0] * 2 + [1] * 5 + [0], stress={"temp_C": [150] * 6 + [170] * 6}
    )
    fit = ja.fit(ja.Model("frechet", ARRHENIUS.acceleration), data)
    target = ja.Reliability([1000, 2000], at={"temp_C": 80})
    profile = fit.estimate(target, method="profile")
    assert_allclose(profile.lower, [0.7143506, 0.4213472], rtol=1e-6)
    assert_allclose(profile.upper, 1)
    assert np.all(fit.estimate(target).lower < 0.5)


def test_a_hazard_far_in_the_tail():
    fit = ja.fit(ja.Model("weibull", fixed={"shape": 20}), ja.Data([1, 2, 3, 4, 5], 1))
    assert fit.estimate(ja.Hazard(50)).value == pytest.approx(1.977133e20)


@given(st.floats(0.3, 30), st.floats(-6, 6))
def test_the_weibull_hazard_and_mean_anywhere(shape, log_time):
    fit, t = at(ja.Model("weibull"), {"scale": 1, "shape": shape}), np.exp(log_time)
    assert fit.estimate(ja.Hazard(t)).value == pytest.approx(
        shape * t ** (shape - 1), rel=1e-9, abs=0
    )
    assert fit.estimate(ja.Mean()).value == pytest.approx(stats.weibull_min(shape).mean(), rel=1e-8)


def test_a_mixture_with_a_narrow_component():
    model, params = mixture(), {"scale": 1000, "p": 0.2, "r": 0.02, "b": 1.5, "c": 4}
    errors = np.sqrt(np.diag(np.linalg.inv(ja.design.information(model, params, ja.Plan(200)))))
    assert_allclose(errors, [20.8189, 0.0282893, 0.00226242, 0.186933, 0.247093], rtol=1e-5)
    assert at(model, params).estimate(ja.Mean()).value == pytest.approx(728.73296)


@pytest.mark.parametrize(
    "exponential",
    [lambda z: 1 - jnp.exp(-z), pytest.param(lambda z: 1 - 1 / jnp.exp(z), marks=pytest.mark.slow)],
)
@pytest.mark.filterwarnings("ignore:The expected information is accurate only to about .e-0[56]")
def test_information_where_a_printed_form_rounds_to_0(exponential):
    family = ja.Family("printed", cdf=lambda t, scale, shape: exponential(t / scale) ** shape)
    setting = {"scale": 1, "shape": 0.6}, ja.Plan(1)
    found = ja.design.information(ja.Model(family), *setting)
    assert found[1, 1] == pytest.approx(0.6**-2, rel=1e-4)
    assert_allclose(
        found, ja.design.information(ja.Model("generalized_exponential"), *setting), 1e-4
    )


def test_the_root_finder_ends_on_a_plateau_of_rounding():
    wanted = np.linspace(2e-7, 9e-7, 8)
    with jax.enable_x64(True):
        found = increasing_root(lambda y: y - lax.stop_gradient(y % 1e-3) - wanted, 0 * wanted)
    assert_allclose(found, wanted, atol=1e-3)


def test_a_hazard_with_a_jump():
    family = ja.Family(
        "jump", cumulative_hazard=lambda t, a, b: jnp.where(t < 1, a * t, a + b * (t - 1))
    )
    found = ja.design.information(ja.Model(family), {"a": 0.7, "b": 2}, ja.Plan(1))
    assert_allclose(found, np.diag([1.0273769, 0.1241463]), atol=1e-7)


def test_infinite_information_is_said():
    family = ja.Family("kumaraswamy", cdf=lambda t, a, b: 1 - (1 - t**a) ** b, support=(0, 1))
    plan, params = ja.Plan(100, ja.Groups({"accelerated": [0, 1]})), {"a": 2, "acceleration": 2}
    with pytest.raises(ja.InputError, match="about acceleration is infinite"):
        ja.design.information(ja.Model(family, FACTOR), {**params, "b": 2}, plan)
    assert np.isfinite(
        ja.design.information(ja.Model(family, FACTOR), {**params, "b": 5}, plan)
    ).all()


def test_a_jump_that_a_parameter_moves_has_no_information():
    family = ja.Family(
        "jump", cumulative_hazard=lambda t, a, c: jnp.where(t < c, t, c + a * (t - c))
    )
    with pytest.raises(ja.InputError, match="about c is infinite"):
        ja.design.information(ja.Model(family), {"a": 3, "c": 1}, ja.Plan(1))


def test_degrees_of_freedom_count_what_the_data_identify():
    steps = ja.Steps({"x": range(1, 7)}, [5, 10, 15, 20, 25])
    data = ja.Data.intervals([0, 10, 20, 30], [10, 20, 30, INF], [30, 45, 95, 30], stress=steps)
    test = ja.fit(ja.Model("exponential", LINEAR), data).test_life_stress()
    assert (test.statistic, test.df, test.p_value) == pytest.approx(
        (6.16236, 1, 0.0130497), rel=1e-5
    )


def one_shot(*rows):
    """Rows of (stress, time, failed, survived)."""
    x, t, failed, survived = np.array(rows, float).T
    return ja.Data.intervals(
        np.r_[0 * t, t], np.r_[t, t + INF], np.r_[failed, survived], stress={"x": np.r_[x, x]}
    )


def test_a_level_seen_once_has_no_shape_of_its_own():
    rows = [(1, 10, 5, 45), (1, 20, 15, 35), (2, 10, 12, 38), (3, 10, 20, 30)]
    model = ja.Model("weibull", LINEAR)
    with pytest.raises(ja.InputError, match="cannot be compared"):
        ja.fit(model, one_shot(*rows)).test_common_shape()
    assert ja.fit(model, one_shot(*rows, (3, 20, 45, 5))).test_common_shape().df == 1


def test_a_law_through_two_levels_with_failures_cannot_be_checked():
    data = ja.Data(
        [50, 50, 40, 60, 90, 4, 7, 9], [0, 0] + [1] * 6, stress={"x": [1, 1, 2, 2, 2, 3, 3, 3]}
    )
    with pytest.raises(ja.InputError, match="law cannot be checked"):
        ja.fit(ja.Model("weibull", LINEAR), data).test_life_stress()


@pytest.mark.filterwarnings("default:No result")
def test_a_test_that_fails_leaves_the_fit(tmp_path, capsys):
    rows = "time,status,x\n30,1,1\n20,0,1\n9,1,2\n14,1,2\n20,1,2\n3,1,3\n5,1,3\n9,1,3\n"
    (path := tmp_path / "data.csv").write_text(rows)
    assert main(["fit", str(path), "--stress", "x=linear", "--test-common-shape", "--json"]) == 0
    printed = capsys.readouterr()
    assert set(json.loads(printed.out)["params"]) == {"intercept", "x", "shape"}
    assert "the fit at x=1 alone fails" in printed.err


def test_equal_profiles_are_one_group():
    def steps():
        return ja.FailureSteps({"x": [1, 2]}, [0.5])

    times = [1, 3, 6, 7, 7.5, 9]
    assert (
        ja.Data(times, 1, stress=[steps() for _ in times]).stress
        == [ja.Steps({"x": [1, 2]}, [6])] * 6
    )


def test_ramps_from_zero_with_and_without_an_end():
    ramps = [ja.Ramp({"x": 0}, rates={"x": 1}, until=1), ja.Ramp({"x": 0}, rates={"x": 2})]
    model, params = ja.Model("exponential", POWER), {"intercept": 0, "x": -2}
    data = ja.simulate(model, params, plan := ja.Plan(2000, ja.Groups(ramps)))
    fit = ja.fit(model, data)
    (a, b), (held, free) = fit.params.values(), np.split(data.time, 2)
    levels = np.r_[np.minimum(held, 1), 2 * free]
    exposure = levels ** (1 - b) / (1 - b) / np.repeat([1, 2], 1000)
    exposure[:1000] += np.maximum(held - 1, 0)
    assert fit.loglik == pytest.approx(np.sum(-a - b * np.log(levels) - np.exp(-a) * exposure))
    assert_allclose(ja.design.information(model, fit, plan), fit.information, rtol=0.15, atol=40)


def test_a_ramp_whose_quadrature_falls_short_says_so():
    model = ja.Model("exponential", ja.LifeStress({"x": lambda x: jnp.abs(x - 1)}))
    with pytest.warns(UserWarning, match="along a ramp has a relative error"):
        ja.simulate(
            model,
            {"intercept": 0, "x": 3},
            ja.Plan(5, ja.Ramp({"x": 0}, rates={"x": 1}), ja.AtTime(3)),
        )


@pytest.mark.parametrize("history", ["cumulative_exposure", "tampered_hazard"])
def test_a_cycle_of_many_steps(history):
    levels, changes = np.tile([0.0, 1.0], 365), np.arange(1.0, 730)
    fit = at(ja.Model("weibull", LINEAR, history=history), {"intercept": 7, "x": -1, "shape": 2})
    rates, cycle = np.exp(levels - 7), ja.Steps({"x": levels}, changes)
    gains = rates**2 * np.diff(np.arange(731.0) ** 2)
    hazard = np.cumsum(gains) if history == "tampered_hazard" else np.cumsum(rates) ** 2
    found = fit.estimate(ja.Reliability([3, 400, 730], cycle)).value
    assert_allclose(found, np.exp(-hazard[[2, 399, 729]]), rtol=1e-12)
    assert fit.estimate(ja.Quantile(1 - found[1], cycle)).value == pytest.approx(400)


def test_many_changes_at_failures():
    levels, params = np.linspace(0, 1, 41), {"intercept": 1, "x": -1}
    plan = ja.Plan(410, ja.FailureSteps({"x": levels}, np.arange(1, 41) / 41))
    model, rows = ja.Model("exponential", LINEAR), np.array([levels**0, levels])
    data = ja.simulate(model, params, plan)
    assert_allclose(data.stress.changes, np.sort(data.time)[9:400:10], rtol=1e-11)
    # Each level sees ten failures, and each of those has an information of 1 about its log scale.
    assert_allclose(ja.design.information(model, params, plan), 10 * rows @ rows.T, rtol=1e-7)


def test_a_mean_along_steps():
    fit = at(ja.Model("lomax", LINEAR), {"intercept": 0, "x": -1, "shape": 1.3})
    first = integrate.quad(stats.lomax(1.3).sf, 0, 2)[0]
    wanted = first + (1 / 0.3 - first) / np.e
    assert fit.estimate(ja.Mean(ja.Steps({"x": [0, 1]}, [2]))).value == pytest.approx(wanted)


def test_each_term_of_a_sum_has_its_own_row():
    terms = [ja.design.Variance(ja.Quantile(0.1, ja.Steps({"x": [0, 1]}, [t]))) for t in (0.1, 5)]
    setting = ja.Model("weibull", LINEAR), {"intercept": 2, "x": -1, "shape": 2}
    plan = ja.Plan(50, ja.Groups({"x": [1, 2]}))
    errors = ja.design.assess(*setting, plan, ja.design.WeightedSum(terms)).se.values()
    assert [*errors] == pytest.approx([ja.design.evaluate(*setting, plan, x) ** 0.5 for x in terms])


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_inspections_run_to_the_latest_stop(order):
    stops = [ja.AtTime(10), ja.AtTime(80)][::order]
    plan = ja.Plan(
        100, ja.Groups({"x": [2, 1][::order]}), stops, inspections=[ja.Free(), ja.Free()]
    )
    criterion = ja.design.Variance(ja.Quantile(0.1, {"x": 0}), log=True)
    params = {"intercept": 6, "x": -2, "shape": 2}
    best = ja.design.optimize(ja.Model("weibull", LINEAR), params, plan, criterion)
    assert (*best.plan.inspections, best.value) == pytest.approx(
        (2.74552, 35.0025, 0.0518004), rel=1e-5
    )


@pytest.mark.slow
def test_a_plan_that_cannot_be_fitted_says_so():
    model = ja.Model("weibull", ja.LifeStress({"T": "arrhenius_celsius", "V": "power"}))
    hot, volts = ja.Free(40, 125), ja.Free(3, 6)
    groups = ja.Groups({"T": [hot, 125, hot], "V": [volts, 3, 6]}, ja.Free())
    criterion = ja.design.Variance(ja.Quantile(0.1, {"T": 40, "V": 3}), log=True)
    params = {"intercept": -10, "T": 0.6, "V": -1.5, "shape": 2}
    with pytest.warns(UserWarning, match="cannot be fitted"):
        best = ja.design.optimize(
            model, params, ja.Plan(100, groups, inspections=[168, 500, 1000]), criterion
        )
    assert "cannot be fitted" in best.summary()
    assert all(value > best.value * (1 + 1e-6) for _, value in best.other_optima)


def test_a_function_is_true_at_the_true_models_values():
    def b10(p):
        return p["scale"] * (-np.log(0.9)) ** (1 / p["shape"])

    wrong, params = ja.Model("weibull", fixed={"shape": 1}), {"scale": 2, "shape": 3}
    study = ja.study(
        ja.Model("weibull"),
        params,
        ja.Plan(30),
        fit_model=wrong,
        targets={"b10": b10},
        replicates=5,
    )
    assert study.truth["b10"] == pytest.approx(0.9446174)


BURR = ja.Model("burr12"), {"scale": 1, "c": 2, "k": 1.5}, ja.Plan(30, stop=ja.AtFailures(24))


def test_a_fit_that_a_limiting_family_beats():
    with pytest.raises(ja.FitError, match=r"no finite maximum.*beaten by") as caught:
        ja.fit(BURR[0], ja.simulate(*BURR, replicate=88))
    assert caught.value.local.loglik == pytest.approx(-20.963, abs=1e-3)
    assert "not the maximum" in caught.value.local.summary()


def test_a_study_that_depends_on_starting_at_the_truth(tmp_path):
    with pytest.warns(UserWarning, match="depends on starting"):
        ja.study(BURR[0], BURR[1], ja.Plan(12, stop=ja.AtFailures(10)), replicates=100)
    study = ja.study(*BURR, replicates=100)
    searched = ja.study(*BURR, replicates=100, multistart=True)
    assert not searched.notes
    assert f"In {np.sum(study.ok & ~searched.ok)} of the first 100" in study.summary()
    study.save(tmp_path / "study")
    assert ja.load(tmp_path / "study").notes == study.notes
    # As c grows and k shrinks, the family tends to a Pareto that starts at the first failure.
    for replicate in np.flatnonzero(searched.ok):
        data = ja.simulate(*BURR, replicate=replicate)
        logs = np.log(data.time / data.time.min())
        pareto = 24 * np.log(24 / logs.sum()) - 24 - np.log(data.time[:24]).sum()
        assert searched.loglik[replicate] > pareto


def test_sensitivity_with_life_held():
    params = {"intercept": -16.718, "temp_C": 0.726, "shape": 1.667}
    plan = ja.Plan(300, ja.Groups({"temp_C": [ja.Free(50, 120), 120]}, ja.Free()), ja.AtTime(183))
    criterion = ja.design.Variance(ja.Quantile(0.1, {"temp_C": 50}), log=True)
    setting = ARRHENIUS, params, plan, criterion, {"temp_C": [0.65, 0.8]}
    held = ja.design.sensitivity(*setting, hold={"temp_C": 120})
    assert [*held.table()["efficiency"]] == pytest.approx([0.979, 0.985], abs=1e-3)
    with pytest.warns(UserWarning, match="swings 8.*hold="):
        ja.design.sensitivity(*setting)
