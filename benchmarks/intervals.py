"""The coverage of each interval method in a small test."""

import collections
import warnings
from typing import Any

import jaxalt as ja
from benchmarks.measuring import table

MODEL = ja.Model("weibull", ja.LifeStress({"temp_C": "arrhenius_celsius"}))
PARAMS = {"intercept": -13.35, "temp_C": 0.838, "shape": 3.0}
PLAN = ja.Plan(30, ja.Groups({"temp_C": [170, 190, 220]}), ja.AtTime(5448))
TARGETS = {"temp_C": "temp_C", "shape": "shape", "B10 at 130 C": ja.Quantile(0.1, {"temp_C": 130})}


def coverage(tests: int) -> list[dict[str, Any]]:
    """The share of simulated tests whose 95% limits hold the true value."""
    truth = list(
        ja.study(
            MODEL, PARAMS, PLAN, replicates=1, targets={"b": TARGETS["B10 at 130 C"]}
        ).truth.values()
    )[1:]
    hits: Any = collections.defaultdict(lambda: collections.defaultdict(list))
    for replicate in range(tests):
        data = ja.simulate(MODEL, PARAMS, PLAN, replicate=replicate)
        planned = ja.fit(MODEL, data)
        unplanned = ja.fit(MODEL, ja.Data(data.time, data.status, stress=data.stress))
        ways = {method: (planned, method) for method in ("wald_natural", "wald", "profile")}
        ways["bootstrap, from the plan"] = planned, "bootstrap"
        ways["bootstrap, resampled"] = unplanned, "bootstrap"
        for way, (fit, method) in ways.items():
            for (name, each), true in zip(TARGETS.items(), truth, strict=True):
                limits = fit.estimate(each, method=method, replicates=999, seed=replicate + 1)
                hits[way][name].append(limits.lower <= true <= limits.upper)
    return [
        {"method": way, **{k: sum(x) / len(x) for k, x in row.items()}} for way, row in hits.items()
    ]


def run(options: Any) -> list[Any]:
    tests = 50 if options.quick else 2000
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*replicates had no estimate")
        table(f"Coverage of 95% limits at n = 30, over {tests:,} tests", coverage(tests))
    return []
