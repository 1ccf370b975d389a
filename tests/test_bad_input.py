import numpy as np
import pytest

import jaxalt as ja
from tests.helpers import FACTOR, LINEAR

MODEL, PARAMS = ja.Model("weibull", LINEAR), {"intercept": 1, "x": -1, "shape": 2}
STEPS = ja.Steps({"x": [1, 2]}, [3])
PLAN = ja.Plan(10, STEPS)
FIT = ja.Fit(MODEL, None, PARAMS, np.eye(3), 0.0)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ja.Model("weibul"), "Did you mean 'weibull'"),
        (
            lambda: ja.LifeStress({"T": "arrhenius"}),
            "arrhenius_celsius, arrhenius_kelvin, arrhenius_fahrenheit",
        ),
        (lambda: ja.Model("weibull", fixed={"shap": 2}), "Did you mean 'shape'"),
        (lambda: ja.Model("weibull", fixed={"shape": -2}), "positive"),
        (lambda: ja.Model("weibull", ja.LifeStress({"shape": "linear"})), "Two parameters"),
        (lambda: ja.Steps({"x": [1, 2, 3]}, [2, 1]), "increasing"),
        (lambda: ja.Steps({"x": [1, 2]}, [1, 2]), "need 1 change"),
        (lambda: ja.Groups({"x": [1, 2]}, [0.5, 0.6]), "sum to 1"),
        (lambda: ja.Plan(10, STEPS, ja.AtTime(2)), "not before the stop"),
        (lambda: ja.Plan(10, stop=ja.AtFailures(11)), "11 failures of 10"),
        (lambda: ja.Plan(10, stop=ja.AtFailures(0.8)), "fraction="),
        (
            lambda: ja.Plan(
                10, ja.FailureSteps({"x": [1, 2]}, [0.9]), ja.AtFailures(fraction=0.85)
            ),
            "not before the stop",
        ),
        (lambda: ja.Plan(10, stop=ja.Progressive([1, 1])), "account for 4"),
        (lambda: ja.Plan(10, stop=ja.AtFailures(5), inspections=[1]), "information is not defined"),
        (lambda: ja.Plan(2.5), "whole number"),
        (lambda: ja.Data([1, 2], [1, 2]), "row 2"),
        (lambda: ja.Data([1, 2], [1]), "each of the 2 rows"),
        (lambda: ja.Data([0], [1]), "positive"),
        (lambda: ja.Data([1], [1], entry=[2]), "entry"),
        (lambda: ja.fit(MODEL, ja.Data([1, 2], [1, 1])), "lacks a stress"),
        (lambda: ja.fit(MODEL, "file.csv"), r"ja\.read"),
        (
            lambda: ja.fit(
                ja.Model("weibull", FACTOR), ja.Data([1], [1], stress={"accelerated": [2]})
            ),
            "0 or 1",
        ),
        (lambda: ja.simulate(MODEL, {"intercept": 1}, PLAN), "lacks x, shape"),
        (lambda: ja.simulate(MODEL, {**PARAMS, "shape": np.nan}, PLAN), "finite"),
        (lambda: ja.simulate(MODEL, PARAMS, ja.Plan(10)), "no level for the model's stress"),
        (lambda: ja.simulate(MODEL, PARAMS, PLAN, seed=-1), "seed"),
        (
            lambda: ja.simulate(MODEL, PARAMS, ja.Plan(10, ja.Groups({"x": [1, 2]}, [0.99, 0.01]))),
            "no unit at all",
        ),
        (lambda: ja.study(MODEL, PARAMS, PLAN, replicates=0), "replicates"),
        (lambda: ja.study(MODEL, PARAMS, PLAN, targets={"x": "shape"}), "no parameter's"),
        (lambda: ja.Quantile(10), "between 0 and 1"),
        (lambda: FIT.estimate(ja.Quantile(0.1)), "no level"),
        (lambda: FIT.estimate(ja.Quantile(0.1, {"x": 1, "y": 2})), "Unknown stress"),
        (lambda: FIT.estimate("shape", level=95), "between 0 and 1"),
        (lambda: FIT.estimate("shape", method="profil"), "Did you mean 'profile'"),
        (lambda: FIT.estimate(lambda p: p["scale"]), "'scale'"),
    ],
)
def test_the_error_names_the_cause(call, words):
    with pytest.raises(ja.InputError, match=words):
        call()
