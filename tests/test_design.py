import math

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxalt as ja
from benchmarks import planning
from benchmarks.papers import PAPERS
from jaxalt._model.life_model import LifeModel
from jaxalt.design import GAV, Variance, evaluate
from jaxalt.design import optimize as best_plan
from tests.helpers import ARRHENIUS, LINEAR, model_of, motorettes, plan_of, reference

FREE, LEVELS = ja.Free(), {"accelerated": [0, 1]}
MEDIAN = Variance(ja.Quantile(0.5, {"x": 0}), log=True)
FRECHET, VALUES = planning.MODEL, planning.planning_values(900, 400)
EXPONENTIAL, LOG_MEAN = ja.Model("exponential", LINEAR), Variance("intercept")
MEANS = {"intercept": math.log(1300) + 1.5 * math.log(1300 / 150), "x": math.log(150 / 1300)}
ADHESIVE = ARRHENIUS, {"intercept": -16.71810248, "temp_C": 0.726, "shape": 1.667}
LOG_B10, HOT = (
    Variance(ja.Quantile(0.1, {"temp_C": 50}), log=True),
    {"temp_C": [ja.Free(50, 120), 120]},
)


def steps(tau=FREE, levels=(1, 2), stop=1000, n=1):
    return ja.Plan(n, ja.Steps({"x": levels}, [tau]), stop and ja.AtTime(stop))


def simple(tau=FREE, stop=1000, n=1):
    return steps(tau, (1.5, 2.5), stop, n)


def closed_form(tau, first=1300):
    early = 1 - math.exp(-tau / first)
    return 2.5**2 / early + 1.5**2 / ((1 - early) * (1 - math.exp(-(1000 - tau) / 150)))


def means(first):
    return {"intercept": math.log(first) + 1.5 * math.log(first / 150), "x": math.log(150 / first)}


def least(function):
    return optimize.minimize_scalar(function, bounds=(1, 999), options={"xatol": 1e-9}).x


@pytest.mark.parametrize("entry", reference("information.json"), ids=lambda entry: entry["name"])
def test_the_reference_information(entry):
    found = ja.design.information(model_of(entry), entry["params"], plan_of(entry, 50))
    assert_allclose(found / 50, entry["information_per_unit"], rtol=1e-8)


def failure_step(*values):
    params = dict(zip(("lam", "shape", "acceleration"), values, strict=True))
    return (
        PAPERS["inverse_weibull"].model,
        params,
        ja.Plan(1, ja.FailureSteps(LEVELS, [FREE]), ja.AtFailures(fraction=0.85)),
        GAV(),
    )


def burr(*values):
    params = dict(zip(("c", "k", "acceleration"), values, strict=True))
    return PAPERS["burr12"].model, params, ja.Plan(1, ja.Steps(LEVELS, [FREE]), ja.AtTime(6)), GAV()


LOMAX = *PAPERS["lomax"][:2], steps(levels=(2, 4), stop=None)
RAYLEIGH = *PAPERS["rayleigh"][:2], ja.Plan(1, ja.Groups(LEVELS, FREE), ja.AtTime(10)), GAV()


@pytest.mark.parametrize(
    ("problem", "optimum", "value", "other"),
    [
        ((*LOMAX, MEDIAN), 1.326080, 17.89634, None),
        ((*LOMAX, Variance(ja.Quantile(0.9, {"x": 1}), log=True)), 0.991016, 19.14218, 6.18),
        (RAYLEIGH, 0.5, 2.590025, None),
        ((FRECHET, VALUES, steps(), MEDIAN), 848.073, 12.12727, None),
        (
            (FRECHET, VALUES, steps(), Variance(ja.Reliability(10_000, {"x": 0}))),
            891.761,
            0.151777,
            None,
        ),
        (burr(1, 2, 1.25), 0.119619, 41.66018, None),
        (burr(1.5, 0.5, 2), 0.195979, 35.07166, 1.9685),
        (failure_step(2, 0.5, 1.5), 0.397564, 23.69795, None),
        (failure_step(1.5, 1, 1.3), 0.450031, 25.21520, None),
        (failure_step(3, 1.5, 1.1), 0.451007, 128.2237, None),
        (failure_step(2.5, 1.7, 1.2), 0.448799, 127.5306, None),
        ((EXPONENTIAL, MEANS, simple(), LOG_MEAN), 768.6784, 19.171522, None),
        ((EXPONENTIAL, MEANS, simple(stop=None), LOG_MEAN), 1300 * math.log(4 / 1.5), 16, None),
    ],
)
def test_the_reference_plans(problem, optimum, value, other):
    best = best_plan(*problem)
    assert (next(iter(best.chosen.values())), best.value) == pytest.approx(
        (optimum, value), rel=1e-5
    )
    assert best.at_boundary == []
    if other:
        assert best.other_optima[0][0]["changes[0]"] == pytest.approx(other, rel=1e-3)


def test_the_frechet_grid():
    cells = pd.read_csv(planning.GRID)
    assert_allclose(planning.jaxalt_grid(cells), cells[["tau", "n_av"]], rtol=1e-5)


@pytest.mark.parametrize(
    ("stress", "level", "share", "se"),
    [
        (ja.Groups(HOT, FREE), 94.6516, 0.706118, 0.37972575),
        (ja.design.compromise(HOT, middle_share=0.2), 91.3852, 0.531119, 0.39569284),
        (ja.design.compromise(HOT), 89.2985, 4 / 7, 0.41909204),
    ],
)
@pytest.mark.slow
def test_the_adhesive_bond(stress, level, share, se):
    best = best_plan(*ADHESIVE, ja.Plan(300, stress, ja.AtTime(183)), LOG_B10)
    found = best.plan.stress.levels["temp_C"][0], best.plan.stress.shares[0], *best.se.values()
    assert found == pytest.approx((level, share, se), rel=1e-5)
    published = ja.Plan(
        300, ja.Groups({"temp_C": [95, 120]}, [212 / 300, 88 / 300]), ja.AtTime(183)
    )
    assert best.efficiency(published) == pytest.approx((se / 0.37979132) ** 2)
    assert best.table()["units"].sum() == 300


@pytest.mark.slow
def test_two_stresses():
    model = ja.Model(
        "exponential", ja.LifeStress({"x1": "linear", "x2": "linear"}, interactions=[("x1", "x2")])
    )
    groups = ja.Groups({"x1": [ja.Free(0, 1)] * 4, "x2": [ja.Free(0, 1)] * 4}, FREE)
    params = {"intercept": 0, "x1": 4.086, "x2": 1.476, "x1:x2": -0.01}
    best = best_plan(model, params, ja.Plan(100, groups, ja.AtTime(30)), GAV())
    assert 1 / best.value == pytest.approx(27752.484, rel=1e-7)
    points = sorted(zip(*best.plan.stress.levels.values(), strict=True))
    assert_allclose(points, [(0, 0), (0, 1), (0.639013, 1), (0.835307, 0)], rtol=1e-5)
    assert len(best.at_boundary) == 6


@pytest.mark.parametrize(
    ("problem", "plan", "at"),
    [
        ((FRECHET, VALUES, MEDIAN), steps, 700.0),
        (
            (*failure_step(2, 0.5, 1.5)[:2], GAV()),
            lambda x: ja.Plan(1, ja.FailureSteps(LEVELS, [x]), ja.AtFailures(fraction=0.85)),
            0.2,
        ),
        (
            (*RAYLEIGH[:2], GAV()),
            lambda x: ja.Plan(1, ja.Groups(LEVELS, [1 - x, x]), ja.AtFailures(fraction=0.6)),
            0.3,
        ),
        (
            (*ADHESIVE, LOG_B10),
            lambda x: ja.Plan(300, ja.Groups({"temp_C": [x, 120]}), ja.AtTime(183)),
            80.0,
        ),
    ],
    ids=["tau", "pi", "r", "level"],
)
@pytest.mark.slow
def test_gradients_match_finite_differences(problem, plan, at):
    def value(x):
        return evaluate(*problem[:2], plan(x), problem[2])

    with jax.enable_x64(True):
        gradient = float(jax.grad(value)(at))
    assert gradient == pytest.approx(
        (value(at * 1.00001) - value(at * 0.99999)) / (2e-5 * at), rel=1e-6
    )
    if at == 700:
        assert (value(at), gradient) == pytest.approx((17.258385, -0.07567644))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("stop", [1000, None])
@pytest.mark.slow
def test_any_time_unit(unit, stop):
    params = {**MEANS, "intercept": MEANS["intercept"] + math.log(unit)}
    best = best_plan(EXPONENTIAL, params, simple(stop=stop and stop * unit), LOG_MEAN)
    assert best.plan.stress.changes[0] / unit == pytest.approx(768.6784 if stop else 1275.078)


def test_a_boundary_is_reported():
    best = best_plan(EXPONENTIAL, MEANS, simple(ja.Free(100, 500)), LOG_MEAN)
    assert (best.plan.stress.changes, best.at_boundary) == ((500,), ["changes[0]"])
    assert "on a boundary" in best.summary()
    assert best.derivatives()["changes[0]"] == pytest.approx({"intercept": 0, "x": 0})


@pytest.mark.slow
def test_a_middle_step_shrinks_to_nothing_and_the_plan_stays_valid():
    plan = ja.Plan(1, ja.Steps({"x": [1.5, 2, 2.5]}, [FREE, FREE]))
    best = best_plan(EXPONENTIAL, MEANS, plan, LOG_MEAN)
    first, second = best.plan.stress.changes
    assert first < second == pytest.approx(1275.078)
    assert best.at_boundary == ["changes[1]"]


@pytest.mark.slow
def test_free_inspections_and_stop():
    model = ja.Model("exponential")
    best = best_plan(model, {"scale": 2}, ja.Plan(1, inspections=[FREE, FREE]), GAV())
    # Kulldorff's optimum for two inspections of an exponential life.
    assert_allclose(best.plan.inspections, [2 * 1.0176, 2 * 2.6112], rtol=1e-4)
    best = best_plan(model, {"scale": 2}, ja.Plan(1, stop=ja.AtTime(ja.Free(1, 3))), GAV())
    assert (best.plan.stop.time, best.value) == pytest.approx((3, 4 / (1 - math.exp(-1.5))))


@pytest.mark.slow
def test_free_shares_leave_room_for_each_groups_failures():
    plan = ja.Plan(20, ja.Groups({"x": [1.5, 2.5]}, FREE), [ja.AtTime(1000), ja.AtFailures(12)])
    best = best_plan(EXPONENTIAL, MEANS, plan, LOG_MEAN)
    assert best.plan.units == [8, 12]
    assert best.value == pytest.approx(2.5**2 / (8 * (1 - math.exp(-1 / 1.3))) + 1.5**2 / 12)


def test_what_an_engineer_needs():
    best = best_plan(EXPONENTIAL, MEANS, simple(n=12), LOG_MEAN)
    early = 1 - math.exp(-768.6784 / 1300)
    late = (1 - early) * (1 - math.exp(-231.3216 / 150))
    assert best.expected_failures == pytest.approx([12 * early, 12 * late])
    empty = (1 - early) ** 12 + (1 - late) ** 12 - (1 - early - late) ** 12
    assert best.chance_of_empty_stage == pytest.approx(empty, rel=1e-5)
    assert best.efficiency(simple(300, n=50)) == pytest.approx(19.171522 / closed_form(300))
    assert ja.design.sample_size(EXPONENTIAL, MEANS, best.plan, "intercept", se=0.5) == 77
    needed = ja.design.sample_size(EXPONENTIAL, MEANS, best.plan, ja.Scale({"x": 0}), factor=2)
    assert needed == math.ceil(19.171522 * (1.959964 / math.log(2)) ** 2)


def test_the_chance_of_an_empty_stage_under_a_failure_count():
    plan = ja.Plan(10, ja.Steps({"x": [1.5, 2.5]}, [500]), ja.AtFailures(5))
    early = stats.binom(10, 1 - math.exp(-500 / 1300))
    found = ja.design.assess(EXPONENTIAL, MEANS, plan, LOG_MEAN).chance_of_empty_stage
    assert found == pytest.approx(early.pmf(0) + early.sf(4), abs=0.011)


def test_a_floor_on_failures():
    best = best_plan(EXPONENTIAL, MEANS, simple(n=20), LOG_MEAN, min_failures=8.8)
    assert min(best.expected_failures) == pytest.approx(8.8, rel=1e-6)
    assert min(best.expected_failures) >= 8.8
    with pytest.raises(ja.InputError, match="No plan of this form"):
        best_plan(EXPONENTIAL, MEANS, simple(n=20), LOG_MEAN, min_failures=10)


@pytest.mark.parametrize("floor", [0, 8.8])
def test_implicit_derivatives(floor):
    def best(shift):
        return best_plan(
            EXPONENTIAL,
            {**MEANS, "x": MEANS["x"] + shift},
            simple(n=20),
            LOG_MEAN,
            min_failures=floor,
        )

    found, above, below = best(0).derivatives(), best(1e-3), best(-1e-3)
    moved = (above.plan.stress.changes[0] - below.plan.stress.changes[0]) / 2e-3
    assert found["changes[0]"]["x"] == pytest.approx(moved, rel=1e-3)
    assert found["value"]["x"] == pytest.approx((above.value - below.value) / 2e-3, rel=1e-3)


def test_sensitivity():
    table = ja.design.sensitivity(
        EXPONENTIAL, MEANS, simple(), LOG_MEAN, [means(400), means(5000)]
    ).table()
    for first, row in zip((400, 5000), table.to_dict("records"), strict=True):
        tau = least(lambda t, first=first: closed_form(t, first))
        assert row["changes[0]"] == pytest.approx(tau)
        assert row["efficiency"] == pytest.approx(
            closed_form(tau, first) / closed_form(768.6784, first)
        )


@pytest.mark.parametrize(
    ("options", "blend"),
    [
        ({"weights": [3, 1]}, lambda v, best: np.average(v, weights=[3, 1])),
        ({"over": "worst"}, lambda v, best: max(v)),
        ({"over": "worst", "relative": True}, lambda v, best: max(v / best)),
    ],
)
def test_uncertain_planning_values(options, blend):
    firsts = (300, 1300)
    own = np.array([closed_form(least(lambda t, f=f: closed_form(t, f)), f) for f in firsts])

    def criterion(tau):
        return blend(np.array([closed_form(tau, first) for first in firsts]), own)

    best, tau = (
        best_plan(EXPONENTIAL, list(map(means, firsts)), simple(), LOG_MEAN, **options),
        least(criterion),
    )
    assert (best.plan.stress.changes[0], best.value) == pytest.approx(
        (tau, criterion(tau)), rel=1e-5
    )


def test_criteria_and_a_pilot_fit():
    fit, plan = (
        ja.fit(ARRHENIUS, motorettes()),
        ja.Plan(40, ja.Groups({"temp_C": [170, 220]}), ja.AtTime(5000)),
    )
    cov = np.linalg.inv(ja.design.information(ARRHENIUS, fit, plan))
    mixed = ja.design.WeightedSum(
        [Variance("shape", log=True), Variance(lambda p: 2 * p["temp_C"])], [3, 5]
    )
    assert evaluate(ARRHENIUS, fit, plan, ja.design.Trace()) == pytest.approx(np.trace(cov))
    assert evaluate(ARRHENIUS, fit, plan, mixed) == pytest.approx(
        3 * cov[2, 2] / fit.params["shape"] ** 2 + 20 * cov[1, 1]
    )


def test_checking_by_simulation():
    [row] = (
        best_plan(FRECHET, VALUES, steps(n=500), MEDIAN)
        .check(replicates=4000)
        .table()
        .to_dict("records")
    )
    assert row["asymptotic"] == pytest.approx(12.12727 / 500)
    assert abs(row["simulated"] - row["asymptotic"]) < 4 * row["simulated_mcse"]


def test_progressive_information_is_exact_for_the_exponential():
    plan = ja.Plan(20, stop=ja.Progressive([3, 0, 0, 5, 1, 0, 4]))
    assert ja.design.information(ja.Model("exponential"), {"scale": 2}, plan) == pytest.approx(
        7 / 4
    )


def test_other_planning_values_trace_nothing(monkeypatch):
    best_plan(FRECHET, VALUES, steps(), MEDIAN)
    monkeypatch.setattr(LifeModel, "lifetime", None)
    other = Variance(ja.Quantile(0.2, {"x": 0.3}), log=True)
    assert (
        0
        < best_plan(FRECHET, {**VALUES, "shape": 3}, steps(stop=800, n=9), other).chosen[
            "changes[0]"
        ]
        < 800
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: best_plan(EXPONENTIAL, MEANS, steps(levels=(2, 2)), LOG_MEAN),
            "only one stress level",
        ),
        (
            lambda: evaluate(EXPONENTIAL, MEANS, simple(1e6, 2e6), LOG_MEAN),
            r"no failures are expected at x=2\.5",
        ),
        (
            lambda: evaluate(
                ja.Model("weibull"), {"scale": 1, "shape": 2}, ja.Plan(9, inspections=[2]), GAV()
            ),
            "singular in scale, shape",
        ),
        (
            lambda: evaluate(
                LOMAX[0], {**LOMAX[1], "shape": 0.8}, steps(1), Variance(ja.Mean({"x": 0}))
            ),
            "infinite",
        ),
        (
            lambda: ja.design.information(
                ja.Model("lomax"), {"scale": 1, "shape": 0.01}, ja.Plan(1)
            ),
            "range of floats",
        ),
        (lambda: best_plan(EXPONENTIAL, MEANS, steps(5, (FREE, 2)), LOG_MEAN), "needs bounds"),
        (lambda: best_plan(EXPONENTIAL, MEANS, simple(5), LOG_MEAN), r"no ja\.Free"),
        (lambda: evaluate(EXPONENTIAL, MEANS, simple(), LOG_MEAN), "still has Free"),
    ],
)
def test_plans_that_cannot_be_judged_say_why(call, words):
    with pytest.raises(ja.InputError, match=words):
        call()
