"""Elementary functions whose values and repeated derivatives hold far into the tails."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxalt._numerics.compiling import on_cpu
from jaxalt._numerics.precision import Array

LOG_2 = math.log(2)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_SMALLEST_NORMAL = 2.2250738585072014e-308


def with_slope(
    slope: Callable[[Array, Array], Array],
) -> Callable[[Callable[[Array], Array]], Callable[[Array], Array]]:
    """Give an elementwise function the derivative `slope(x, value)`."""

    def decorate(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        wrapped: Any = jax.custom_jvp(function)
        wrapped.defjvps(lambda tangent, value, x: tangent * slope(x, value))
        result: Callable[[Array], Array] = wrapped
        return result

    return decorate


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """1 / x. Its derivative never forms x**-2, which overflows long before the result does."""
    return 1 / x


reciprocal.defjvps(lambda tangent, value, x: -value * (value * tangent))


@jax.jit
def _log(x: Array, excess: Array | None = None) -> Array:
    """log(x) by a series on the mantissa, which vectorises where XLA's CPU log does not.

    `excess` is x - 1, for callers that know it to more digits than x holds.
    """
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    f = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64) - 1
    if excess is not None:
        f = jnp.where(exponent == 0, excess, f)
    s = f / (2 + f)
    square, series = s * s, 0.0
    for k in range(9, 0, -1):
        series = (series + 2 / (2 * k + 1)) * square
    value = exponent.astype(jnp.float64) * LOG_2 + (f - s * (f - series))
    edge = jnp.where(x >= 0, jnp.where(x < 1, -jnp.inf, jnp.inf), jnp.nan)
    return jnp.where((x >= _SMALLEST_NORMAL) & (x < jnp.inf), value, edge)


def _worth_a_series(x: Array) -> bool:
    return on_cpu() and jnp.result_type(x) == jnp.float64


@with_slope(lambda x, _: reciprocal(x))
def log(x: Array) -> Array:
    """The natural logarithm."""
    return _log(x) if _worth_a_series(x) else jnp.log(x)


@with_slope(lambda x, _: reciprocal(1 + x))
def log1p(x: Array) -> Array:
    """log(1 + x)."""
    return _log(1 + x, x) if _worth_a_series(x) else jnp.log1p(x)


@with_slope(lambda x, _: jnp.exp(x))
def expm1(x: Array) -> Array:
    """exp(x) - 1."""
    return jnp.expm1(x)


@with_slope(lambda x, _: jnp.exp(x) * reciprocal(expm1(x)))
def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)), for x <= 0."""
    if _worth_a_series(x):
        return _log(-jnp.expm1(x), -jnp.exp(x))
    return jnp.where(x > -LOG_2, jnp.log(-jnp.expm1(x)), jnp.log1p(-jnp.exp(x)))


def _sigmoid_slope(x: Array, _: Array) -> Array:
    tail = jnp.exp(-jnp.where(x < 0, -x, x))
    return tail * reciprocal(1 + tail) ** 2


@with_slope(_sigmoid_slope)
def sigmoid(x: Array) -> Array:
    """1 / (1 + exp(-x))."""
    tail = jnp.exp(-jnp.where(x < 0, -x, x))
    return jnp.where(x < 0, tail, 1.0) * reciprocal(1 + tail)


@with_slope(lambda x, _: sigmoid(x))
def softplus(x: Array) -> Array:
    """log(1 + exp(x))."""
    return jnp.maximum(x, 0) + log1p(jnp.exp(-jnp.where(x < 0, -x, x)))
