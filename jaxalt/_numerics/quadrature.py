"""Tanh-sinh quadrature, whose nodes crowd toward singular ends."""

import functools

import jax.numpy as jnp
import numpy as np

from jaxalt._numerics.precision import Array
from jaxalt._numerics.special import expm1, log, log1p


@functools.cache
def unit_rule(density: int = 16) -> tuple[Array, Array, Array]:
    """Nodes x on (0, 1), their complements 1 - x to full precision, and weights."""
    reach = int(3.4 * density)
    s = np.arange(-reach, reach + 1) / density
    odds = np.exp(np.pi * np.sinh(s))
    x, complement = odds / (1 + odds), 1 / (1 + odds)
    return x, complement, np.pi * np.cosh(s) * x * complement / density


def exponential_rule(low: Array, high: Array) -> tuple[Array, Array]:
    """Nodes and weights, on a new last axis, for the integral of f(h) exp(-h) from low to high.

    The nodes are spread over probability, so the rule suits any width of range.
    """
    x, complement, weight = unit_rule(10)
    width = (high - low)[..., None]
    mass = -expm1(-width)
    early = mass * x < 0.5
    beyond = jnp.where(
        early,
        -log1p(-jnp.where(early, mass * x, 0.0)),
        -log(jnp.exp(-width) + mass * complement),
    )
    return low[..., None] + beyond, jnp.exp(-low)[..., None] * mass * weight
