"""The standard normal distribution, with derivatives that hold in both tails."""

import math
from typing import cast

import jax.numpy as jnp
from jax import lax

from jaxalt._numerics.arrays import Array
from jaxalt._numerics.primitives import with_tangent
from jaxalt._numerics.special import expm1, log, log1p

# Below this erfc is about to underflow, and the asymptotic series is exact to rounding.
_FAR = -30.0


def log_phi(x: Array) -> Array:
    """The log density."""
    return -0.5 * x * x - 0.5 * math.log(2 * math.pi)


def _far_tail(x: Array) -> tuple[Array, Array]:
    """`(a, q)` with a = -x and Phi(x) = phi(x) (1 - q) / a, for x below `_FAR`."""
    a = -jnp.where(x < _FAR, x, _FAR)
    z = (1 / a) ** 2
    q = cast("Array", 0.0)
    for odd in range(17, 0, -2):
        q = odd * z * (1 - q)
    return a, q


def _log_mills_slope(x: Array, value: Array) -> Array:
    a, q = _far_tail(x)
    return -jnp.where(x < _FAR, a * q / (1 - q), x + jnp.exp(value))


@with_tangent(lambda dx, value, x: dx * _log_mills_slope(x, value))
def log_mills(x: Array) -> Array:
    """log(phi(x) / Phi(x))."""
    a, q = _far_tail(x)
    return jnp.where(x < _FAR, log(a / (1 - q)), log_phi(x) - log_ndtr(x))


@with_tangent(lambda dx, value, x: dx * jnp.exp(log_mills(x)))
def log_ndtr(x: Array) -> Array:
    """log Phi(x)."""
    a, q = _far_tail(x)
    tail = 0.5 * lax.erfc(jnp.abs(x) / math.sqrt(2))
    lower = log(jnp.where(x < _FAR, (1 - q) / a, tail)) + jnp.where(x < _FAR, log_phi(x), 0.0)
    return jnp.where(x < 0, lower, log1p(-tail))


def ndtri_exp(log_p: Array) -> Array:
    """The x with log Phi(x) = `log_p`, from whichever tail keeps the digits."""
    from jax.scipy.special import ndtri

    lower = log_p < -math.log(2)
    x = ndtri(jnp.where(lower, jnp.exp(log_p), -expm1(log_p)))
    return jnp.where(lower, x, -x)
