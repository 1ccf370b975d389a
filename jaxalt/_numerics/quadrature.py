"""Tanh-sinh quadrature, whose nodes crowd toward singular ends."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxalt._numerics.arrays import Array
from jaxalt._numerics.special import expm1, log, log1p

_MOST_DEPTH, _MOST_PANELS = 64, 1000


@functools.cache
def unit_rule(density: int = 16) -> tuple[Array, Array, Array]:
    """Nodes x on (0, 1), their complements 1 - x to full precision, and weights."""
    reach = int(3.4 * density)
    s = np.arange(-reach, reach + 1) / density
    odds = np.exp(np.pi * np.sinh(s))
    x, complement = odds / (1 + odds), 1 / (1 + odds)
    return x, complement, np.pi * np.cosh(s) * x * complement / density


def error_signs(density: int) -> Array:
    """The signs that turn a rule into its difference from the rule with half the nodes."""
    reach = len(unit_rule(density)[0]) // 2
    return np.where(np.arange(-reach, reach + 1) % 2, 1.0, -1.0)


def exponential_rule(low: Array, high: Array, density: int) -> tuple[Array, Array]:
    """Nodes and weights, on a new last axis, for the integral of f(h) exp(-h) from low to high.

    The nodes are spread over probability, so the rule suits any width of range.
    """
    x, complement, weight = unit_rule(density)
    width = (high - low)[..., None]
    mass = -expm1(-width)
    early = mass * x < 0.5
    beyond = jnp.where(
        early,
        -log1p(-jnp.where(early, mass * x, 0.0)),
        -log(jnp.exp(-width) + mass * complement),
    )
    return low[..., None] + beyond, jnp.exp(-low)[..., None] * mass * weight


class Integral(NamedTuple):
    """An integral, and an estimate of its error that is seldom too small."""

    value: Array
    error: Array


class _State(NamedTuple):
    cuts: Array
    depth: Array
    passes: Array
    scale: Array
    total: Integral


def refine(
    panel: Callable[[Array, Array], Integral],
    ends: tuple[float, float],
    middle: Callable[[Array, Array], Array],
    size: Callable[[Array], Array],
    tolerance: float,
    shape: tuple[int, ...],
) -> Integral:
    """Split panels at their `middle` until each one's error is `tolerance` of the whole's `size`.

    What could not be met remains in the error. The cuts are constants to autodiff, which must be
    in forward mode. `panel` is traced once, and a smooth integrand needs one pass.
    """

    # The panels still to do lie between the first `depth` + 1 cuts, which fall from right to left.
    def step(state: _State) -> _State:
        cuts, depth, passes, scale, total = state
        low, high = cuts[depth], cuts[depth - 1]
        part = panel(low, high)
        error, cut = lax.stop_gradient((part.error, middle(low, high)))
        scale = jnp.maximum(scale, lax.stop_gradient(size(total.value + part.value)))
        room = (depth < _MOST_DEPTH) & (passes < _MOST_PANELS) & (cut - low > 1e-14 * cut)
        split = room & (cut < high) & jnp.any(error > tolerance * scale)
        value, error = (jnp.where(split, 0.0, x) for x in (part.value, error))
        kept = Integral(total.value + value, total.error + error)
        slots = jnp.arange(len(cuts))
        cuts = jnp.where(slots == depth, cut, jnp.where(slots == depth + 1, low, cuts))
        return _State(cuts, jnp.where(split, depth + 1, depth - 1), passes + 1, scale, kept)

    zero, one = jnp.zeros(shape), jnp.ones((), int)
    cuts = jnp.asarray(np.r_[ends[::-1], np.zeros(_MOST_DEPTH)])
    first = _State(cuts, one, one, zero, Integral(zero, zero))
    return lax.while_loop(lambda state: state.depth > 0, step, first).total
