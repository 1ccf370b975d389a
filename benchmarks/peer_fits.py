"""Fit Weibull-Arrhenius samples with another Python package: peer_fits PACKAGE FILE COUNT.

It imports nothing of jaxalt, so it can run in an environment of its own. It prints the seconds
per fit, and each fit's (intercept, slope, shape).
"""

import contextlib
import importlib.metadata
import json
import math
import sys
import time
import warnings
from typing import Any

import numpy as np

BOLTZMANN = 8.617333262e-5


def surpyval(t: Any, failed: Any, kelvin: Any) -> Any:
    import surpyval

    fitter = surpyval.AcceleratedLife(surpyval.Weibull, surpyval.life_models.Arrhenius)
    _, shape, a, b = fitter.fit(x=t, Z=kelvin, c=1 - failed.astype(int)).params
    return math.log(b), a * BOLTZMANN, shape


def lifelines(t: Any, failed: Any, kelvin: Any) -> Any:
    import pandas as pd
    from lifelines import WeibullAFTFitter

    frame = pd.DataFrame({"t": t, "failed": failed, "x": 1 / (BOLTZMANN * kelvin)})
    found = WeibullAFTFitter().fit(frame, "t", "failed").params_
    return (
        found["lambda_", "Intercept"],
        found["lambda_", "x"],
        math.exp(found["rho_", "Intercept"]),
    )


def reliability(t: Any, failed: Any, kelvin: Any) -> Any:
    from reliability.ALT_fitters import Fit_Weibull_Exponential

    quiet = {"print_results": False, "show_probability_plot": False, "show_life_stress_plot": False}
    failed = failed == 1
    found = Fit_Weibull_Exponential(t[failed], kelvin[failed], t[~failed], kelvin[~failed], **quiet)
    return math.log(found.b), found.a * BOLTZMANN, found.beta


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    package, path, count = sys.argv[1:]
    samples = np.loadtxt(path, delimiter=",", skiprows=1).reshape(-1, 165, 3)[: int(count)]
    seconds, estimates = [], []
    for t, failed, celsius in samples.transpose(0, 2, 1):
        start, found = time.perf_counter(), (math.nan,) * 3
        # A package that raises has not reached the maximum, and is counted so.
        with contextlib.suppress(ArithmeticError, ValueError, RuntimeError):
            found = globals()[package](t, failed, celsius + 273.15)
        seconds.append(time.perf_counter() - start)
        estimates.append([float(x) for x in found])
    version = importlib.metadata.version(package)
    print(json.dumps({"version": version, "seconds": seconds, "estimates": estimates}))
