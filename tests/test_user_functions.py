"""A user's function means what plain JAX says it means, when it was given, and works as printed."""

import concurrent.futures
import multiprocessing
import pickle

import jax
import jax.numpy as jnp
import jax.scipy.special as jsp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxalt as ja
from tests.helpers import ARRHENIUS, LINEAR, motorettes

ONE_TO_FIVE = ja.Data([1, 2, 3, 4, 5], 1)
THRESHOLD = ja.Data([520, 610, 680, 740, 800, 870, 950, 1100], 1)
k = 1


def fit(data, acceleration=None, **definition):
    return ja.fit(ja.Model(ja.Family("mine", **definition), acceleration), data)


def test_arctan():
    data = ja.Data([0.3, 0.8, 1.1, 2.5, 6, 6], [1, 1, 1, 1, 0, 0])
    found = fit(data, cdf=lambda t, scale: 2 / jnp.pi * jnp.arctan(t / scale))
    life, times = stats.halfcauchy(scale=found.params["scale"]), np.geomspace(0.01, 100, 64)
    assert found.loglik == pytest.approx(life.logpdf(data.time[:4]).sum() + 2 * life.logsf(6))
    assert_allclose(found.estimate(ja.Reliability(times)).value, life.sf(times), rtol=1e-12)


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["plain", "jit"])
def test_a_global_is_read_when_the_family_is_made(wrap, monkeypatch):
    @wrap
    def hazard(t, scale):
        return (t / scale) ** k

    first = ja.Family("mine", cumulative_hazard=hazard)
    monkeypatch.setitem(globals(), "k", 3)
    second = ja.Family("mine", cumulative_hazard=hazard)
    scales = [ja.fit(ja.Model(each), ONE_TO_FIVE).params["scale"] for each in (first, second)]
    assert scales == pytest.approx([3.0, 3.5568933])


def test_captured_arrays_are_part_of_the_identity():
    def parts(power):
        table = np.array([0.0, power])
        hazard = jax.jit(lambda t, scale: (t / scale) ** jnp.sum(table))
        family = ja.Family("mine", cumulative_hazard=hazard)
        law = ja.LifeStress({"x": jax.jit(lambda x: x * jnp.sum(table))})
        table_target = jax.jit(lambda p: p["scale"] * jnp.sum(table))
        return family, law, table_target, table

    (one, law_1, target_1, table), (three, law_3, target_3, _) = parts(1.0), parts(3.0)
    assert (one, law_1) == parts(1.0)[:2]
    assert one != three
    assert law_1 != law_3
    plain = ja.fit(ja.Model("exponential"), ONE_TO_FIVE)
    assert [plain.estimate(f).value for f in (target_1, target_3)] == pytest.approx([3, 9])
    table[1] = 7
    scales = [ja.fit(ja.Model(each), ONE_TO_FIVE).params["scale"] for each in (one, three)]
    assert scales == pytest.approx([3.0, 3.5568933])
    data = ja.Data([1, 3, 10, 30], 1, stress={"x": [0, 0, 1, 1]})
    slopes = [ja.fit(ja.Model("exponential", law), data).params["x"] for law in (law_1, law_3)]
    assert slopes == pytest.approx([np.log(10), np.log(10) / 3])


def test_workers_run_the_family_that_was_given():
    families = []
    for power in (1.5, 3.5):
        hazard = lambda t, scale: (t / scale) ** power  # noqa: B023, E731
        families.append(ja.Family("loop", cumulative_hazard=hazard))
    options = {"replicates": 400, "targets": {"b10": ja.Quantile(0.1)}}
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        study = ja.study(ja.Model(families[0]), {"scale": 1}, ja.Plan(50), executor=pool, **options)
    assert study.truth["b10"] == pytest.approx(0.2230755)
    assert_allclose(study.estimates["b10"], 0.2230755 * study.estimates["scale"], rtol=1e-6)
    assert 0.92 < study.table()["coverage_95"][1] < 0.98
    assert pickle.loads(pickle.dumps(families)) == families


@pytest.mark.parametrize("other", [lambda p: 3 / p["scale"], lambda p: (1 + 1e-12) / p["scale"]])
def test_a_checkpoint_knows_a_changed_function_however_small_its_values(tmp_path, other):
    def run(target):
        setting = ja.Model("exponential"), {"scale": 5e8}, ja.Plan(20)
        return ja.study(*setting, replicates=10, targets={"rate": target}, checkpoint=tmp_path)

    assert run(lambda p: 1 / p["scale"]).to_csv() == run(lambda q: 1 / q["scale"]).to_csv()
    with pytest.raises(ja.InputError, match="different study"):
        run(other)


def test_powers_of_zero_and_of_negative_numbers():
    family = ja.Family(
        "mine",
        cumulative_hazard=lambda t, eta, k, g: (jnp.maximum(t - g, 0) / eta) ** k,
        bounds={"g": "real"},
    )
    data = ja.Data([100, *THRESHOLD.time], [0, *THRESHOLD.status])
    found = ja.fit(ja.Model(family), data)
    eta, shape, g = found.params.values()
    assert found.loglik == pytest.approx(
        stats.weibull_min(shape, g, eta).logpdf(data.time[1:]).sum()
    )
    assert found.estimate(ja.Quantile(0.1)).value == pytest.approx(571.5897)
    plain = ja.fit(ja.Model("exponential"), ONE_TO_FIVE)
    series = plain.estimate(lambda p: jnp.sum((-p["scale"] / 2) ** jnp.arange(3.0)))
    assert (series.value, series.se) == pytest.approx((1.75, plain.se["scale"]))
    assert plain.estimate(lambda p: p["scale"] * (0 * p["scale"]) ** 0.0).value == pytest.approx(3)


@pytest.mark.parametrize("support", [None, lambda loc: (loc, None)], ids=["plain", "support"])
def test_a_threshold(support):
    found = fit(
        THRESHOLD,
        cumulative_hazard=lambda t, eta, shape, loc: ((t - loc) / eta) ** shape,
        bounds={"loc": "real"},
        support=support,
    )
    assert found.estimate(ja.Quantile(0.1)).value == pytest.approx(571.5897)


def test_a_family_that_gives_negative_lives_says_so():
    found = fit(
        ja.Data([0.2, 1, 2, 3, 5], 1),
        log_survival=lambda t, mu, sigma: jsp.log_ndtr((mu - t) / sigma),
        bounds={"mu": "real"},
    )
    assert "life of 0 or less" in found.summary()
    with pytest.warns(UserWarning, match="life of 0 or less"):
        early = found.estimate(ja.Quantile(0.001))
    assert np.isnan([early.value, early.lower, early.upper]).all()
    assert found.estimate(ja.Quantile(0.5)).value == pytest.approx(2.24)


def test_a_family_on_the_unit_interval():
    def cdf(t, a):
        return t**a

    with pytest.raises(ja.InputError, match=r"support=\(0, 1\)"):
        ja.Family("topp_leone", cdf=lambda t, a: (t * (2 - t)) ** a)
    times = np.array([0.2, 0.5, 0.7, 0.9])
    found = fit(ja.Data(times, 1), cdf=cdf, support=(0, 1))
    a = -1 / np.log(times).mean()
    assert found.params["a"] == pytest.approx(a)
    assert found.estimate(ja.Mean()).value == pytest.approx(a / (a + 1))
    assert ja.check_family(found.model.family).ok
    with pytest.raises(ja.FitError, match="support"):
        ja.fit(found.model, ja.Data([0.5, 1.2], 1))


@pytest.mark.parametrize(
    ("support", "words"),
    [((1, 0), "low < high"), (3, r"\(low, high\)"), (lambda b: (b, None), "Unknown parameter")],
)
def test_a_mistaken_support(support, words):
    with pytest.raises(ja.InputError, match=words):
        ja.Family("power", cdf=lambda t, a: t**a, support=support)


def test_a_cdf_that_rounds_past_one():
    family = ja.Family(
        "arctan", cdf=lambda t, lam, a: 4 / jnp.pi * jnp.arctan((1 - jnp.exp(-lam * t)) ** a)
    )
    assert ja.check_family(family).ok


@pytest.mark.parametrize("name", ["lam", "theta"])
def test_a_name_changes_no_result(name):
    def family(formula):
        return ja.Family("mine", log_cdf=eval(f"lambda t, {name}, a: {formula}", {"jnp": jnp}))

    model = ja.Model(family(f"a * jnp.log1p(-jnp.exp(-{name} * t))"))
    times = -100 * np.log1p(-(((np.arange(30) + 0.5) / 30) ** (1 / 5000)))
    assert [*ja.fit(model, ja.Data(times, 1)).params.values()] == pytest.approx(
        [0.01023165, 6104.47]
    )
    stressed = ja.fit(ja.Model(model.family, ARRHENIUS.acceleration), motorettes())
    built_in = ja.fit(ja.Model("generalized_exponential", ARRHENIUS.acceleration), motorettes())
    assert [*stressed.params.values()] == pytest.approx([*built_in.params.values()])


def test_a_rate_may_still_be_fixed_or_given_beside_the_intercept():
    family = ja.Family("mine", cumulative_hazard=lambda t, theta: theta * t)
    data = ja.Data([1, 3, 10, 30], 1, stress={"x": [0, 0, 1, 1]})
    held = ja.fit(ja.Model(family, LINEAR, fixed={"theta": 2}), data)
    assert held.params["intercept"] == pytest.approx(np.log(4))
    given = {**held.params, "theta": 2}
    assert ja.Model(family, LINEAR).log_likelihood(given, data) == pytest.approx(held.loglik)


def test_parameters_that_together_rescale_time_are_named():
    family = ja.Family("linear", cumulative_hazard=lambda t, a, b: a * t + b * t**2)
    with pytest.raises(ja.FitError, match=r"a, b together rescale time.*fixed="):
        ja.fit(ja.Model(family, ARRHENIUS.acceleration), motorettes())


def test_a_removable_singularity_at_the_default_start():
    times = stats.gamma(2).ppf((np.arange(40) + 0.5) / 40)
    found = fit(
        ja.Data(times, 1),
        cdf=lambda t, alpha, lam: (alpha ** (1 - jnp.exp(-lam * t)) - 1) / (alpha - 1),
    )
    alpha, lam = found.params.values()
    density = np.log(alpha) / (alpha - 1) * lam * np.exp(-lam * times)
    assert found.loglik == pytest.approx(np.log(density * alpha ** -np.expm1(-lam * times)).sum())


def test_incomplete_gamma_and_beta_with_free_shapes():
    data = ja.Data([0.1, 0.25, 0.3, 0.45, 0.5, 0.7, 0.7], [1, 1, 1, 1, 1, 0, 0])
    gamma = fit(data, cdf=lambda t, scale, shape: jsp.gammainc(shape, t / scale))
    assert gamma.se == pytest.approx(ja.fit(ja.Model("gamma"), data).se)
    beta = fit(data, cdf=lambda t, a, b: jsp.betainc(a, b, t), support=(0, 1))
    censored = stats.CensoredData.right_censored(data.time, data.status == 0)
    wanted = stats.beta.fit(censored, floc=0, fscale=1)[:2]
    assert [*beta.params.values()] == pytest.approx(wanted, rel=1e-3)


def test_a_function_without_derivatives_is_explained():
    with pytest.raises(ja.InputError, match="cannot differentiate"):
        fit(
            ONE_TO_FIVE,
            cumulative_hazard=lambda t, a: (
                t ** jax.pure_callback(abs, a, a, vmap_method="sequential")
            ),
        )


def test_a_fit_keeps_its_data_and_a_custom_model_its_variables():
    y, weight = np.array([4.1, 5.3, 3.8, 6.0]), np.ones(1)
    model = ja.CustomModel(
        lambda p, y: -weight[0] / 2 * jnp.sum((y - p["mu"]) ** 2), start={"mu": 1}
    )
    weight *= 9
    found = ja.fit(model, y)
    y += 0.2
    limits = found.estimate("mu", method="profile")
    assert (limits.lower, limits.upper) == pytest.approx(stats.norm(4.8, 0.5).interval(0.95))

    data = ja.Data(np.arange(1.0, 6), 1)
    found = ja.fit(ja.Model("exponential"), data)
    before = found.estimate("scale", method="profile").lower
    data.lower[:] = data.upper[:] = 50
    assert found.estimate("scale", method="profile").lower == before
