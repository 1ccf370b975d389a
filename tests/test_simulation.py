"""Each scheme's simulator against a plain one that follows units in NumPy."""

import jax.extend.random
import numpy as np
import pytest
from scipy import stats

import jaxalt as ja
from jaxalt._numerics.sampling import threefry
from tests.helpers import LINEAR

PARAMS, SHAPE, N, TESTS = {"intercept": 0.5, "x": -0.7, "shape": 1.6}, 1.6, 12, 1200
STEPS, GROUPS = ja.Steps({"x": [0, 1, 2]}, [0.6, 1.0]), ja.Groups({"x": [0, 1.5]})
FAILURE_STEPS = ja.FailureSteps({"x": [0, 1, 2]}, [0.25, 0.5])
PLANS = {
    "type I": ja.Plan(N, STEPS, ja.AtTime(1.2)),
    "type II": ja.Plan(N, STEPS, ja.AtFailures(7)),
    "earlier": ja.Plan(N, STEPS, ja.Earlier(ja.AtTime(1.1), ja.AtFailures(7))),
    "later": ja.Plan(N, STEPS, ja.Later(ja.AtTime(1.1), ja.AtFailures(7))),
    "progressive": ja.Plan(N, STEPS, ja.Progressive([2, 0, 3, 0, 0, 1])),
    "inspections": ja.Plan(N, STEPS, ja.AtTime(1.3), inspections=[0.4, 0.8, 1.1]),
    "failure steps": ja.Plan(N, FAILURE_STEPS, ja.AtTime(1.3)),
    "failure steps, progressive": ja.Plan(
        N, FAILURE_STEPS, ja.Progressive([2, 0, 0, 1, 0, 0, 0, 1])
    ),
    "pooled count": ja.Plan(N, GROUPS, ja.AtFailures(7)),
    "a rule per group": ja.Plan(N, GROUPS, [ja.AtTime(1.5), ja.AtFailures(3)]),
    "a profile per group": ja.Plan(
        N, ja.Groups([STEPS, ja.Steps({"x": [2, 0]}, [0.2])]), ja.AtTime(1.2)
    ),
    "ramp": ja.Plan(N, ja.Ramp({"x": 0}, rates={"x": 1.5}), ja.AtTime(1.2)),
    "tampered hazard": ja.Plan(N, STEPS, ja.AtTime(1.2)),
}


def rate(x):
    return np.exp(-0.5 + 0.7 * x)


def life(hazard, levels, changes, tampered):
    """Walk one unit through its steps until its budget of exposure or hazard is spent."""
    left, power = (hazard, SHAPE) if tampered else (hazard ** (1 / SHAPE), 1)
    for x, start, end in zip(levels, [0, *changes], [*changes, np.inf], strict=False):
        time = (left / rate(x) ** power + start**power) ** (1 / power)
        if time <= end:
            return time
        left -= rate(x) ** power * (end**power - start**power)
    raise AssertionError


def run_group(generator, n, profile, rule, tampered):
    """(time, failed) of each unit, with failures handled one at a time."""
    hazards, rows, changes = (
        list(generator.exponential(size=n)),
        [],
        list(getattr(profile, "changes", [])),
    )
    while hazards:
        if isinstance(profile, ja.Ramp):
            times = [np.log1p(1.05 * h ** (1 / SHAPE) / rate(0)) / 1.05 for h in hazards]
        else:
            times = [life(h, profile.levels["x"], changes, tampered) for h in hazards]
        hazards.pop(np.argmin(times))
        rows.append((now := min(times), 1))
        failures = sum(failed for _, failed in rows)
        if failures in [round(f * n) for f in getattr(profile, "fractions", [])]:
            changes.append(now)
        for _ in range(rule.removals[failures - 1] if isinstance(rule, ja.Progressive) else 0):
            hazards.pop(generator.integers(len(hazards)))
            rows.append((now, 0))
    return np.array(rows)


def censor(rows, rule):
    order = np.sort(rows[:, 0])
    if isinstance(rule, ja.Progressive):
        return rows
    if isinstance(rule, ja.Earlier | ja.Later):
        end = (min if isinstance(rule, ja.Earlier) else max)(
            rule.time.time, order[rule.failures.count - 1]
        )
    else:
        end = rule.time if isinstance(rule, ja.AtTime) else order[rule.count - 1]
    return np.column_stack([np.minimum(rows[:, 0], end), rows[:, 0] <= end])


def plain_test(generator, plan, tampered):
    profiles = plan.stress.profiles if isinstance(plan.stress, ja.Groups) else [plan.stress]
    groups = [
        run_group(generator, N // len(profiles), each, plan.stop, tampered) for each in profiles
    ]
    if isinstance(plan.stop, tuple):
        rows = np.vstack(list(map(censor, groups, plan.stop)))
    else:
        rows = censor(np.vstack(groups), plan.stop)
    if plan.inspections:
        marks = np.array([*plan.inspections, plan.stop.time])
        rows[:, 0] = marks[np.searchsorted(marks, rows[:, 0])]
    return rows


def summaries(time, failed):
    first_half = time[: N // 2].sum(), failed[: N // 2].sum()
    return [
        failed.sum(),
        time.sum(),
        time.min(),
        time.max(),
        np.median(time),
        time @ failed,
        *first_half,
    ]


@pytest.mark.parametrize("name", PLANS)
def test_against_a_unit_by_unit_simulation(name):
    plan, tampered, generator = PLANS[name], name == "tampered hazard", np.random.default_rng(0)
    model = ja.Model(
        "weibull", LINEAR, history="tampered_hazard" if tampered else "cumulative_exposure"
    )
    ours, plain = [], [summaries(*plain_test(generator, plan, tampered).T) for _ in range(TESTS)]
    for replicate in range(TESTS):
        data = ja.simulate(model, PARAMS, plan, replicate=replicate)
        rows = np.array([np.where(data.status, data.upper, data.lower), data.status])
        ours.append(summaries(*np.repeat(rows, data.count.astype(int), axis=1)))
    used = 8 if isinstance(plan.stress, ja.Groups) else 6
    for a, b in zip(np.round(ours, 9).T[:used], np.round(plain, 9).T, strict=False):
        assert stats.ks_2samp(a, b, method="asymp").pvalue > 1e-4


def test_the_triggering_failure_stays_in_the_earlier_step():
    model = ja.Model("weibull", LINEAR)
    data = ja.simulate(model, PARAMS, ja.Plan(N, FAILURE_STEPS, ja.AtTime(50)))
    assert data.stress.changes == (data.time[2], data.time[5])
    assert ja.Data(data.time, data.status, stress=FAILURE_STEPS).stress == data.stress


def test_the_generator_is_jaxs_threefry():
    words = np.random.default_rng(0).integers(2**32, size=(4, 50), dtype=np.uint32)
    expected = jax.extend.random.threefry2x32_p.bind(*words)
    np.testing.assert_array_equal(threefry(tuple(words[:2]), tuple(words[2:])), expected)
