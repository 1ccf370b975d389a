"""Hand-derived scores and Hessians of the five papers' models, in NumPy.

Each takes parameters and samples with any leading batch axes, and returns each unit's score and
the upper triangle of its Hessian. `derivatives` sums and assembles them.
"""

from typing import Any

import numpy as np


def _log_linear(a: Any, b: Any, levels: Any, before: Any, after: Any) -> Any:
    """The exposure, the last stress, and the mean and variance of stress over the exposure."""
    low, high = levels
    first, second = before * np.exp(-a - b * low), after * np.exp(-a - b * high)
    exposure = first + second
    share = second / exposure
    x = np.where(after > 0, high, low)
    return exposure, x, low + (high - low) * share, (high - low) ** 2 * share * (1 - share)


def _inverse_extreme(u: Any, d: Any) -> Any:
    """Two derivatives by log u: of log u - u for a failure, and log(1 - exp(-u)) otherwise."""
    k = u * np.exp(-u) / -np.expm1(-u)
    return np.where(d, 1 - u, k), np.where(d, -u, k * (1 - u - k))


def lomax(a: Any, b: Any, alpha: Any, before: Any, after: Any, d: Any) -> Any:
    exposure, x, mean, variance = _log_linear(a, b, (2, 4), before, after)
    q = exposure / (1 + exposure)
    bend = -(alpha + 1) * q * (1 - q)
    score = [(alpha + 1) * q - 1, (alpha + 1) * q * mean - x, 1 / alpha - np.log1p(exposure)]
    bb = bend * mean**2 - (alpha + 1) * q * variance
    return score, [bend, bend * mean, q, bb, q * mean, -1.0 * d / alpha**2]


def rayleigh(theta: Any, beta: Any, before: Any, after: Any, d: Any) -> Any:
    squares, d, late = before**2 + (beta * after) ** 2, 1.0 * d, 1.0 * (d & (after > 0))
    score = [squares / theta**3 - 2 * d / theta, 2 * late / beta - beta * after**2 / theta**2]
    return score, [
        2 * d / theta**2 - 3 * squares / theta**4,
        2 * beta * after**2 / theta**3,
        -2 * late / beta**2 - after**2 / theta**2,
    ]


def frechet(a: Any, b: Any, alpha: Any, before: Any, after: Any, d: Any) -> Any:
    exposure, x, mean, variance = _log_linear(a, b, (1, 2), before, after)
    y = np.log(exposure)
    g, h = _inverse_extreme(np.exp(-alpha * y), d)
    score = [g * alpha, g * alpha * mean + d * (mean - x), d / alpha - g * y]
    return score, [
        h * alpha**2,
        h * alpha**2 * mean,
        g - h * alpha * y,
        h * (alpha * mean) ** 2 - (g * alpha + d) * variance,
        (g - h * alpha * y) * mean,
        h * y**2 - d / alpha**2,
    ]


def burr12(c: Any, k: Any, beta: Any, before: Any, after: Any, d: Any) -> Any:
    exposure, late = before + beta * after, after > 0
    y, m = np.log(exposure), after / exposure
    z = np.exp(c * y)
    q = z / (1 + z)
    g, h = (k + d) * q, (k + d) * q * (1 - q)
    score = [
        d * (1 / c + y) - g * y,
        d / k - np.log1p(z),
        d * ((c - 1) * m + late / beta) - g * c * m,
    ]
    return score, [
        -h * y**2 - d / c**2,
        -q * y,
        (d - g - h * c * y) * m,
        -1.0 * d / k**2,
        -q * c * m,
        (g * c - h * c**2 - d * (c - 1)) * m**2 - d * late / beta**2,
    ]


def inverse_weibull(lam: Any, alpha: Any, beta: Any, before: Any, after: Any, d: Any) -> Any:
    exposure, late = before + beta * after, after > 0
    y, m = np.log(exposure), after / exposure
    g, h = _inverse_extreme(lam * np.exp(-alpha * y), d)
    score = [g / lam, d / alpha - g * y, d * (late / beta - m) - g * alpha * m]
    return score, [
        (h - g) / lam**2,
        -h * y / lam,
        -h * alpha * m / lam,
        h * y**2 - d / alpha**2,
        (h * alpha * y - g) * m,
        (h * alpha**2 + g * alpha + d) * m**2 - d * late / beta**2,
    ]


FORMULAS = {each.__name__: each for each in (lomax, rayleigh, frechet, burr12, inverse_weibull)}
HELPERS = {
    "lomax": [_log_linear],
    "frechet": [_log_linear, _inverse_extreme],
    "inverse_weibull": [_inverse_extreme],
}


def derivatives(name: str, theta: Any, samples: Any) -> tuple[Any, Any]:
    """The score and the Hessian of each sample."""
    score, upper = FORMULAS[name](*np.moveaxis(theta, -1, 0)[..., None], *samples)
    hessian = np.empty((*theta.shape, theta.shape[-1]))
    for i, j, entry in zip(*np.triu_indices(len(score)), upper, strict=True):
        hessian[..., i, j] = hessian[..., j, i] = entry.sum(-1)
    return np.stack([entry.sum(-1) for entry in score], -1), hessian
