"""The nonparametric estimate of a life distribution, for probability plots."""

import numpy as np

from jaxalt._numerics.arrays import Array

_MOST_STEPS = 5000


def _support(lower: Array, upper: Array, entry: Array) -> Array:
    """The upper ends that can hold probability: those of Turnbull's innermost intervals."""
    ends = np.unique(upper[upper < np.inf])
    following = np.searchsorted(ends, np.concatenate([lower[lower < upper], entry]), side="right")
    return np.union1d(ends[following[following < len(ends)]], upper[lower == upper])


def product_limit(lower: Array, upper: Array, count: Array, entry: Array) -> tuple[Array, Array]:
    """Times, and the share failed by each, given survival to the first entry.

    This is the Kaplan-Meier estimate. With intervals it is Turnbull's, by EM on the hazards.
    """
    times = _support(lower, upper, entry)
    size, between = len(times), (lower < upper) & (upper < np.inf)
    exact, running = lower == upper, upper == np.inf

    def tally(moments: Array, weights: Array) -> Array:
        """Weight by the number of support times at or before each moment."""
        return np.bincount(np.searchsorted(times, moments, side="right"), weights, size + 1)

    seen = tally(upper[exact], count[exact])[1:]
    present = np.cumsum(tally(entry, count) - tally(lower[running], count[running]))[:-1]
    first, last = (np.searchsorted(times, x[between], side="right") for x in (lower, upper))
    alive = np.linspace(1, 0.5, size + 1)
    for _ in range(_MOST_STEPS):
        density = count[between] / np.maximum(alive[first] - alive[last], 1e-300)
        covering = np.bincount(first, density, size + 1) - np.bincount(last, density, size + 1)
        failed = seen + np.maximum(np.cumsum(covering)[:-1], 0) * -np.diff(alive)
        at_risk = present - (np.cumsum(failed) - failed)
        hazard = np.clip(failed / np.maximum(at_risk, 1e-300), 0, 1 - 1e-9 * between.any())
        previous, alive = alive, np.r_[1, np.cumprod(1 - hazard)]
        if np.abs(alive - previous).max() < 1e-10:
            break
    return times, 1 - alive[1:]
