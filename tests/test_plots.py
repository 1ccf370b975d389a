import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import jaxalt as ja
from benchmarks import planning
from benchmarks.papers import PAPERS
from jaxalt._fitting.nonparametric import product_limit
from tests.helpers import ARRHENIUS, B10, motorettes


def drawn(plot, *args, **options):
    """The plot's lines by label, once it has rendered."""
    ax = Figure().subplots()
    assert plot(*args, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    return ax, {line.get_label(): line.get_xydata() for line in ax.lines}


def test_kaplan_meier_and_turnbull_agree_with_scipy_and_by_hand():
    time = np.array([1, 2, 2, 3, 4, 4, 6.0])
    running = np.array([0, 0, 1, 1, 0, 0, 1], bool)
    times, failed = product_limit(time, np.where(running, np.inf, time), np.ones(7), 0 * time)
    assert_allclose(
        failed, stats.ecdf(stats.CensoredData.right_censored(time, running)).cdf.evaluate(times)
    )
    # The masses p, 1 - p on (0, 1] and (1, 2] maximise p**2 (1 - p); (0, 2] adds nothing.
    found = product_limit(
        np.array([0, 1, 0.0]), np.array([1, 2, 2.0]), np.array([2, 1, 5.0]), np.zeros(3)
    )
    assert_allclose(found, [[1, 2], [2 / 3, 1]], atol=1e-7)
    # The late unit is not at risk at time 1.
    time = np.array([1, 3, 4.0])
    assert_allclose(
        product_limit(time, time, np.ones(3), np.array([0, 0, 2.0]))[1], [1 / 2, 3 / 4, 1]
    )


def test_the_probability_plot():
    ax, lines = drawn(ja.plot.probability, ja.fit(ARRHENIUS, motorettes()), at={"temp_C": 130})
    assert_allclose(lines["temp_C=170"][:2], [[1764, 0.05], [2772, 0.15]])
    assert len(lines["temp_C=150 (no failures)"]) == 0
    on_page = ax.transData.transform(lines["fit at temp_C=130"])
    assert np.corrcoef(on_page.T)[0, 1] > 0.999999


def test_step_data_are_shown_at_their_equivalent_time():
    data = ja.example_data("step_light_bulbs")
    fit = ja.fit(ja.Model("weibull", ja.LifeStress({"voltage_V": "linear"})), data)
    ax, lines = drawn(ja.plot.probability, fit, at={"voltage_V": 2})
    last, slope = data.time[data.status == 1].max(), fit.params["voltage_V"]
    assert lines["voltage_V=2"][-1, 0] == pytest.approx(
        96 * np.exp(-0.25 * slope) + (last - 96) * np.exp(-0.44 * slope)
    )
    assert "equivalent" in ax.get_xlabel()
    assert set(drawn(ja.plot.life_stress, fit, at={"voltage_V": 2})[1]["failed"][:, 0]) == {
        2.25,
        2.44,
    }


def test_the_life_stress_and_profile_plots():
    fit = ja.fit(ARRHENIUS, motorettes())
    ax, lines = drawn(ja.plot.life_stress, fit, at={"temp_C": 130})
    assert_allclose(lines["10% failed"][0], [130, fit.estimate(B10).value])
    assert_allclose(np.sort(lines["failed"][:, 1]), np.sort(fit.data.time[fit.data.status == 1]))
    assert (
        ax.transData.transform([120, 1e3])[0] < ax.transData.transform([ax.get_xlim()[0], 1e3])[0]
    )
    curve = drawn(ja.plot.profile, fit, B10)[1]["profile"]
    assert np.interp(13317.176, *curve.T) == pytest.approx(np.exp(-3.841459 / 2), abs=2e-3)


def test_intervals_counts_and_a_legend_that_covers_nothing():
    levels = {"temp_C": [150, 150, 190, 190], "volts": [1, 2, 1, 2]}
    model = ja.Model("weibull", ja.LifeStress({"temp_C": "arrhenius_celsius", "volts": "power"}))
    plan = ja.Plan(200, ja.Groups(levels), inspections=[500, 2000, 8000])
    params = {"intercept": -13, "temp_C": 0.8, "volts": -1, "shape": 2}
    fit, at = ja.fit(model, ja.simulate(model, params, plan)), {"temp_C": 130, "volts": 1}
    ax, lines = drawn(ja.plot.life_stress, fit, at=at)
    assert sum(int(note.get_text()) for note in ax.texts) >= 195
    assert (len(ax.containers), "failed" in lines) == (2, False)
    for plot, options in (
        (ja.plot.probability, {"at": at}),
        (ja.plot.residuals, {}),
        (ja.plot.reliability, {"at": at}),
    ):
        ax, lines = drawn(plot, fit, **options)
        assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())
    assert lines["estimate"][[0, -1], 1] == pytest.approx([1, 0.1])


def test_residuals_are_the_fitted_hazard_against_the_observed():
    fit = ja.fit(ARRHENIUS, motorettes())
    first = drawn(ja.plot.residuals, fit)[1]["temp_C=170"][0]
    assert_allclose(
        np.exp(-first), [fit.estimate(ja.Reliability(1764, {"temp_C": 170})).value, 0.95]
    )


def test_study_plots_keep_text_as_text():
    paper, name = PAPERS["frechet"], r"_$\broken{$"
    study = ja.study(
        paper.model, paper.params, paper.plan(100), n=[60, 100], targets={name: "shape"}
    )
    ax, lines = drawn(ja.plot.sampling, study, name)
    assert (lines["true value"][0, 0], len(ax.patches)) == (1.5, 2)
    ax, _ = drawn(ja.plot.coverage, study)
    assert_allclose(ax.containers[0].lines[0].get_ydata(), study.table()["coverage_95"][::4])
    assert len(ax.get_legend().get_texts()) == 4


def test_design_plots():
    problem = (
        planning.MODEL,
        planning.planning_values(0.9, 0.4),
        planning.PLAN,
        planning.CRITERIA["I"],
    )
    curve, optimum = drawn(ja.plot.criterion, ja.design.optimize(*problem))[1].values()
    assert_allclose(optimum, [[0.848073, 12.12727]], rtol=1e-6)
    assert np.interp(0.7, *curve.T) == pytest.approx(17.258385, rel=1e-4)
    ax, _ = drawn(ja.plot.sensitivity, ja.design.sensitivity(*problem, {"shape": [3, 2]}))
    assert_allclose(ax.lines[0].get_xydata()[0], [2, 0.848073], rtol=1e-6)
