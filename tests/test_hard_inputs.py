"""Small inputs of the kinds on which other packages have gone wrong."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxalt as ja
from tests.helpers import ARRHENIUS, FACTOR, LINEAR, derivatives, motorettes

WEIBULL = ja.Model("weibull")
KELVIN = ja.Model("weibull", ja.LifeStress({"T": "arrhenius_kelvin"}))
A_TIME, A_STATUS = [300, 500, 700, 900, 1500, 2400, 3000, 3000], [1] * 6 + [0] * 2
A_KELVIN = np.repeat([423.15, 373.15], 4)


def heavy(unit=1.0):
    return ja.Data(np.arange(1, 7) * unit, [1] * 5 + [0], count=[1] * 5 + [100])


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_heavy_censoring_in_any_time_unit(unit):
    fit = ja.fit(WEIBULL, heavy(unit))
    assert fit.params == pytest.approx({"scale": 71.832225 * unit, "shape": 1.2155449}, rel=1e-7)
    assert fit.loglik + 5 * np.log(unit) == pytest.approx(-28.97033838, abs=1e-8)


def test_counts_equal_expanded_rows():
    rows = ja.Data([1, 2, 3, 4, 5] + [6] * 100, [1] * 5 + [0] * 100)
    grouped, expanded = ja.fit(WEIBULL, heavy()), ja.fit(WEIBULL, rows)
    assert grouped.summary() == expanded.summary()
    assert grouped.bic == pytest.approx(2 * np.log(105) + 2 * 28.97033838)
    assert_allclose(grouped.cov, expanded.cov, rtol=1e-10)


def test_limits_stay_in_range():
    found = ja.fit(WEIBULL, heavy()).estimate(ja.Reliability(50))
    assert_allclose(
        [found.value, found.lower, found.upper], [0.525305, 0.00072, 0.944334], atol=1e-6
    )


def test_ill_conditioned_slope_and_offset_stress():
    fit = ja.fit(KELVIN, ja.Data(A_TIME, A_STATUS, stress={"T": A_KELVIN}))
    assert fit.params == pytest.approx({"intercept": -5.389649, "T": 0.4338805, "shape": 2.91433})
    x = 1 / (8.617333262e-5 * A_KELVIN) + 20000
    offset = ja.fit(ja.Model("weibull", LINEAR), ja.Data(A_TIME, A_STATUS, stress={"x": x}))
    for each, slope in ((fit, "T"), (offset, "x")):
        found = each.params[slope], each.se[slope], each.params["shape"]
        assert found == pytest.approx((0.4338805, 0.0859054, 2.91433))
        assert each.loglik == pytest.approx(-45.41570206, abs=1e-8)


def test_interval_from_zero():
    fit = ja.fit(WEIBULL, ja.Data.intervals([0, 28, 56, 84], [28, 56, 84, np.inf], [3, 2, 2, 3]))
    assert fit.params == pytest.approx({"scale": 72.349704, "shape": 1.1290718}, rel=1e-7)
    assert fit.loglik == pytest.approx(-13.72587722, abs=1e-8)


def test_far_tail():
    value, score, hessian = derivatives(
        WEIBULL, {"scale": 1, "shape": 2}, ja.Data.intervals([30], [31])
    )
    assert value == pytest.approx(-900, abs=1e-9)
    assert_allclose(score, [1800, -900 * np.log(30)])
    assert hessian[0, 0] == pytest.approx(-5400)


def test_near_certain_event():
    hessian = derivatives(WEIBULL, {"scale": 150, "shape": 4}, ja.Data.intervals([0], [1000]))[2]
    assert_allclose(hessian, 0)


def test_censoring_within_truncation():
    value = ja.Model("exponential").log_likelihood(
        {"scale": 1}, ja.Data.intervals([1], [2], entry=[1])
    )
    assert value == pytest.approx(-0.45867515, abs=1e-8)


def test_failed_by_a_time_after_late_entry():
    late = ja.Data.intervals([0], [2], entry=[1])
    assert ja.Model("exponential").log_likelihood({"scale": 1}, late) == pytest.approx(-0.45867515)


def test_gamma_tail():
    value, _, hessian = derivatives(
        ja.Model("gamma"), {"scale": 1, "shape": 2}, ja.Data([800], [0])
    )
    assert value == pytest.approx(-793.314139, abs=1e-6)
    assert np.isfinite(hessian).all()


def test_a_level_without_failures_can_be_harmless():
    assert ja.fit(ARRHENIUS, motorettes()).loglik == pytest.approx(-146.2543, abs=1e-4)


NO_MAXIMUM, NOT_IDENTIFIED = ja.Status.NO_FINITE_MAXIMUM, ja.Status.NOT_IDENTIFIED
SEPARATED = ja.Data(
    [300, 500, 700, 900] + [1000] * 5, [1] * 4 + [0] * 5, stress={"T": [423.15] * 4 + [373.15] * 5}
)
NO_LATE_FAILURE = ja.Data(
    [1, 2, 2.5, 6, 6], [1, 1, 1, 0, 0], stress=ja.Steps({"accelerated": [0, 1]}, [3])
)


@pytest.mark.parametrize(
    ("model", "data", "status", "words"),
    [
        (WEIBULL, ja.Data([1, 2, 3, 4], [0, 0, 0, 1]), NO_MAXIMUM, "fixed shape"),
        (WEIBULL, ja.Data([5, 5, 5], [1, 1, 1]), NO_MAXIMUM, "shape goes to infinity"),
        (ja.Model("lognormal"), ja.Data([1, 2, 4], [0, 0, 1]), NO_MAXIMUM, "sigma goes to 0"),
        (KELVIN, SEPARATED, NO_MAXIMUM, "no unit failed at T=373.15"),
        (ja.Model("weibull", FACTOR), NO_LATE_FAILURE, NO_MAXIMUM, "accelerated=1"),
        (WEIBULL, ja.Data([1, 2, 3], [0, 0, 0]), NO_MAXIMUM, "every unit survived"),
        (WEIBULL, ja.Data.intervals([0, 0], [1, 2]), NO_MAXIMUM, "no finite maximum"),
        (WEIBULL, ja.Data.intervals([0, 5], [5, np.inf], [3, 4]), NOT_IDENTIFIED, "not identified"),
        (
            KELVIN,
            ja.Data(A_TIME, A_STATUS, stress={"T": 400}),
            NOT_IDENTIFIED,
            "only one stress level",
        ),
        (
            ja.Model("weibull", FACTOR),
            ja.Data(A_TIME, A_STATUS, stress={"accelerated": 1}),
            NOT_IDENTIFIED,
            "one stress level",
        ),
        (
            ja.Model("weibull", ja.LifeStress({"x": "linear", "y": "linear"})),
            ja.Data(A_TIME, A_STATUS, stress={"x": A_KELVIN, "y": 2 * A_KELVIN + 1}),
            NOT_IDENTIFIED,
            "confounded",
        ),
    ],
)
def test_no_valid_maximum_is_explained(model, data, status, words):
    with pytest.raises(ja.FitError, match=words) as caught:
        ja.fit(model, data)
    assert caught.value.status == status


def test_a_fixed_shape_is_a_remedy():
    fit = ja.fit(ja.Model("weibull", fixed={"shape": 2}), ja.Data([1, 2, 3, 4], [0, 0, 0, 1]))
    assert fit.params["scale"] == pytest.approx(30**0.5)
