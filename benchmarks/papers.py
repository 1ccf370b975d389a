"""The five papers' tests, with likelihoods written the plain way, apart from jaxalt's."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import jaxalt as ja


class Samples(NamedTuple):
    """One sample, or several along a leading axis. `before` and `after` split each time."""

    before: Any
    after: Any
    failed: Any


def lomax(xp: Any, theta: Any, before: Any, after: Any, failed: Any) -> Any:
    a, b, shape = theta
    rates = xp.exp(-a - 2 * b), xp.exp(-a - 4 * b)
    rate, exposure = xp.where(after > 0, rates[1], rates[0]), before * rates[0] + after * rates[1]
    return xp.sum(xp.log(shape * rate) - (shape + 1) * xp.log1p(exposure))


def rayleigh(xp: Any, theta: Any, before: Any, after: Any, failed: Any) -> Any:
    scale, factor = theta
    rate, z = xp.where(after > 0, factor, 1.0) / scale, (before + factor * after) / scale
    return xp.sum(xp.where(failed, xp.log(rate * z), 0.0) - z**2 / 2)


def frechet(xp: Any, theta: Any, before: Any, after: Any, failed: Any) -> Any:
    a, b, shape = theta
    rates = xp.exp(-a - b), xp.exp(-a - 2 * b)
    rate, exposure = xp.where(after > 0, rates[1], rates[0]), before * rates[0] + after * rates[1]
    u = exposure**-shape
    return xp.sum(xp.where(failed, xp.log(shape * rate * u / exposure) - u, xp.log(-xp.expm1(-u))))


def burr12(xp: Any, theta: Any, before: Any, after: Any, failed: Any) -> Any:
    c, k, factor = theta
    rate, exposure = xp.where(after > 0, factor, 1.0), before + factor * after
    z = exposure**c
    return xp.sum(
        xp.where(failed, xp.log(c * k * rate * z / exposure / (1 + z)), 0.0) - k * xp.log1p(z)
    )


def inverse_weibull(xp: Any, theta: Any, before: Any, after: Any, failed: Any) -> Any:
    lam, shape, factor = theta
    rate, exposure = xp.where(after > 0, factor, 1.0), before + factor * after
    u = lam * exposure**-shape
    return xp.sum(xp.where(failed, xp.log(shape * rate * u / exposure) - u, xp.log(-xp.expm1(-u))))


class Paper(NamedTuple):
    model: ja.Model
    params: dict[str, float]
    stress: Any
    stop: Any
    loglik: Callable[..., Any]

    def plan(self, n: int) -> ja.Plan:
        return ja.Plan(n, self.stress, self.stop)

    @property
    def positive(self) -> Any:
        """Which parameters the baselines work with as logarithms."""
        return np.array([name not in ("intercept", "x") for name in self.params])

    @property
    def start(self) -> Any:
        theta = np.array(list(self.params.values()), float)
        return np.where(self.positive, np.log(np.abs(theta)), theta)

    def natural(self, u: Any, xp: Any = np) -> Any:
        return xp.where(self.positive, xp.exp(u), u)

    def samples(self, n: int, replicates: Any) -> Samples:
        """The samples that a study with seed 0 fits as these replicates."""
        plan = self.plan(n)
        drawn = [ja.simulate(self.model, self.params, plan, replicate=int(i)) for i in replicates]
        return Samples(*map(np.array, zip(*map(split, drawn), strict=True)))


def split(data: ja.Data) -> Samples:
    if isinstance(data.stress, ja.Steps):
        before = np.minimum(data.time, data.stress.changes[0])
    else:
        before = data.time * (data.stress["accelerated"] == 0)
    return Samples(before, data.time - before, data.status == 1)


_LINEAR, _FACTOR, _LEVELS = (
    ja.LifeStress({"x": "linear"}),
    ja.AccelerationFactor(),
    {"accelerated": [0, 1]},
)
PAPERS = {
    "lomax": Paper(
        ja.Model("lomax", _LINEAR),
        {"intercept": 0.5, "x": 0.2, "shape": 1.5},
        ja.Steps({"x": [2, 4]}, [1.5]),
        None,
        lomax,
    ),
    "rayleigh": Paper(
        ja.Model("rayleigh", _FACTOR),
        {"scale": 4.6, "acceleration": 0.2},
        ja.Groups(_LEVELS, [0.5, 0.5]),
        ja.AtTime(10),
        rayleigh,
    ),
    "frechet": Paper(
        ja.Model("frechet", _LINEAR),
        {"intercept": np.log(2.5**2 / 2), "x": np.log(2 / 2.5), "shape": 1.5},
        ja.Steps({"x": [1, 2]}, [2.5]),
        ja.AtTime(5),
        frechet,
    ),
    "burr12": Paper(
        ja.Model("burr12", _FACTOR, fixed={"scale": 1}),
        {"c": 1.0, "k": 2.0, "acceleration": 1.25},
        ja.Steps(_LEVELS, [3]),
        ja.AtTime(6),
        burr12,
    ),
    "inverse_weibull": Paper(
        ja.Model("inverse_weibull", _FACTOR),
        {"lam": 2.0, "shape": 0.5, "acceleration": 1.5},
        ja.FailureSteps(_LEVELS, [0.1]),
        ja.AtFailures(fraction=0.85),
        inverse_weibull,
    ),
}
