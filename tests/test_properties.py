"""Changes to the data that must change nothing else."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxalt as ja
from tests.helpers import LINEAR

MODEL = ja.Model("weibull", LINEAR)
STEPS = ja.Steps({"x": [1, 2]}, [1.0])
seeds = st.integers(0, 2**32)


def sample(seed):
    params = {"intercept": 1, "x": -0.6, "shape": 1.8}
    return ja.simulate(MODEL, params, ja.Plan(50, STEPS, ja.AtTime(1.8)), seed=seed)


def assert_same(a, b):
    assert a.loglik == pytest.approx(b.loglik, abs=1e-9)
    assert a.bic == pytest.approx(b.bic, abs=1e-8)
    assert a.params == pytest.approx(b.params, rel=1e-7, abs=1e-9)
    assert a.se == pytest.approx(b.se, rel=1e-7)


@given(seeds, st.floats(-40, 40))
def test_the_time_unit(seed, log_unit):
    data, unit = sample(seed), math.exp(log_unit)
    scaled = ja.Data(data.time * unit, data.status, stress=ja.Steps(STEPS.levels, [unit]))
    a, b = ja.fit(MODEL, data), ja.fit(MODEL, scaled)
    assert b.params == pytest.approx(
        {**a.params, "intercept": a.params["intercept"] + log_unit}, abs=1e-8
    )
    assert b.se == pytest.approx(a.se, rel=1e-7)
    assert b.loglik == pytest.approx(a.loglik - data.failures * log_unit, abs=1e-8)


@given(seeds, st.permutations(range(50)))
def test_the_order_of_rows(seed, order):
    data = sample(seed)
    assert_same(
        ja.fit(MODEL, data),
        ja.fit(MODEL, ja.Data(data.time[order], data.status[order], stress=STEPS)),
    )


@given(seeds)
def test_grouping_into_counts(seed):
    data = sample(seed)
    table = np.column_stack([np.ceil(data.time * 10) / 10, data.status])
    rows, count = np.unique(table, axis=0, return_counts=True)
    assert_same(
        ja.fit(MODEL, ja.Data(*table.T, stress=STEPS)),
        ja.fit(MODEL, ja.Data(*rows.T, count, stress=STEPS)),
    )


@given(
    seeds,
    st.floats(0.01, 1.79).filter(lambda t: t != 1),
    st.sampled_from(["cumulative_exposure", "tampered_hazard"]),
)
def test_splitting_a_step_into_equal_levels(seed, time, history):
    data, model = sample(seed), ja.Model("weibull", LINEAR, history=history)
    split = ja.Steps({"x": [1, 1 if time < 1 else 2, 2]}, sorted([1.0, time]))
    assert_same(ja.fit(model, data), ja.fit(model, ja.Data(data.time, data.status, stress=split)))


@given(seeds, st.floats(0.05, 0.95))
def test_cutting_each_life_into_a_survivor_and_a_late_entry(seed, share):
    data = sample(seed)
    cut = data.time * share
    pieces = ja.Data(
        np.r_[cut, data.time], np.r_[0 * cut, data.status], entry=np.r_[0 * cut, cut], stress=STEPS
    )
    assert ja.fit(MODEL, pieces).params == pytest.approx(ja.fit(MODEL, data).params, abs=1e-7)
