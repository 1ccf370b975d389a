"""The information beyond the last cumulative hazard at which a family still has its digits."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxalt._numerics.arrays import Array

# An integrand that falls more slowly than this, per unit of its scale, has no integral.
_LEAST_RATE = 0.01


class Tail(NamedTuple):
    """A tail's information, and for each parameter its error and whether it is infinite."""

    information: Array
    error: Array
    infinite: Array


def tail(scores: Array, density: Array, spacing: Array, length: Array, total: Array) -> Tail:
    """Extend each score outward for `length`, as an exponential through three probes.

    `scores` is (parameters, groups, 3) and `density` is (groups, 3), outermost first and `spacing`
    apart. `total` is each parameter's information without the tail.
    """
    terms = lax.stop_gradient(scores**2 * density)
    rates = jnp.diff(jnp.log(terms), axis=2) / spacing[:, None]
    matters = (terms[..., 0] > 1e-11 * total[:, None]) & (length > 0)
    rates = jnp.where(matters[..., None] & jnp.isfinite(rates), rates, 1.0)
    endless = matters & (rates[..., 0] < _LEAST_RATE) & (length == jnp.inf)

    def extent(rate: Array) -> Array:
        rate = jnp.where(jnp.abs(rate) < 1e-9, 1e-9, rate)
        bounded = -jnp.expm1(-rate * jnp.where(length < jnp.inf, length, 0.0)) / rate
        return jnp.where(length < jnp.inf, bounded, 1 / jnp.maximum(rate, _LEAST_RATE))

    edge, rate = jnp.where(length > 0, scores[..., 0], 0.0), rates[..., 0]
    products = edge[:, None] * edge * density[:, 0] * extent((rate[:, None] + rate) / 2)
    errors = terms[..., 0] * jnp.abs(extent(rate) - extent(rates[..., 1]))
    return Tail(products.sum(axis=2), jnp.where(matters, errors, 0.0).sum(1), endless.any(axis=1))
