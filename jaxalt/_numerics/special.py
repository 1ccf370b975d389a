"""Elementary functions whose values and repeated derivatives hold far into the tails."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from jaxalt._numerics.precision import Array

LOG_2 = math.log(2)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_SMALLEST_NORMAL = 2.2250738585072014e-308
# On fewer elements, a series costs more to compile than it saves.
_SERIES_SIZE = 2048

Unary = Callable[[Array], Array]


def with_tangent(
    rule: Callable[[Array, Array, Array], Array], *, series: Unary | None = None
) -> Callable[[Unary], Unary]:
    """Make an elementwise function a JAX primitive whose tangent is `rule(dx, value, x)`.

    A primitive traces in one step, and chooses its code last, when it knows the platform and
    the size of the whole batch: on a CPU, large float64 arrays go to `series`.
    """

    def decorate(function: Unary) -> Unary:
        def on_cpu(x: Array) -> Array:
            large = x.size >= _SERIES_SIZE and x.dtype == jnp.float64
            return series(x) if series and large else function(x)

        primitive: Any = core.Primitive(f"jaxalt_{function.__name__}")
        primitive.def_impl(jax.jit(function))
        primitive.def_abstract_eval(lambda x: x.update(weak_type=False))
        mlir.register_lowering(primitive, mlir.lower_fun(function, multiple_results=False))
        mlir.register_lowering(primitive, mlir.lower_fun(on_cpu, multiple_results=False), "cpu")
        ad.defjvp2(primitive, rule)
        batching.defvectorized(primitive)
        return lambda x: primitive.bind(jnp.asarray(x, dtype=float))

    return decorate


def _log_series(x: Array, excess: Array = None) -> Array:
    """log(x) by a series on the mantissa, which vectorises where XLA's CPU log does not.

    `excess` is x - 1, for callers that know it to more digits than x holds.
    """
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    f = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64) - 1
    if excess is not None:
        f = jnp.where(exponent == 0, excess, f)
    s = f / (2 + f)
    square = s * s
    series: Array = 0.0
    for k in range(9, 0, -1):
        series = (series + 2 / (2 * k + 1)) * square
    value = exponent.astype(jnp.float64) * LOG_2 + (f - s * (f - series))
    edge = jnp.where(x >= 0, jnp.where(x < 1, -jnp.inf, jnp.inf), jnp.nan)
    value = jnp.where((x >= _SMALLEST_NORMAL) & (x < jnp.inf), value, edge)
    # XLA would repeat a cheap-looking series inside each consumer. It keeps a quotient instead.
    return value / jnp.where(x == x, 1.0, x)


# In this order the rule never forms x**-2, which overflows long before the result does.
@with_tangent(lambda dx, value, x: -value * (value * dx))
def reciprocal(x: Array) -> Array:
    """1 / x."""
    return 1 / x


@with_tangent(lambda dx, value, x: dx * reciprocal(x), series=_log_series)
def log(x: Array) -> Array:
    """The natural logarithm."""
    return lax.log(x)


@with_tangent(lambda dx, value, x: dx * reciprocal(1 + x), series=lambda x: _log_series(1 + x, x))
def log1p(x: Array) -> Array:
    """log(1 + x)."""
    return lax.log1p(x)


@with_tangent(lambda dx, value, x: dx * jnp.exp(x))
def expm1(x: Array) -> Array:
    """exp(x) - 1."""
    return lax.expm1(x)


@with_tangent(
    lambda dx, value, x: dx * jnp.exp(x) * reciprocal(expm1(x)),
    series=lambda x: _log_series(-lax.expm1(x), -lax.exp(x)),
)
def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)), for x <= 0."""
    return jnp.where(x > -LOG_2, lax.log(-lax.expm1(x)), lax.log1p(-lax.exp(x)))


@with_tangent(lambda dx, value, x: dx * value * sigmoid(-x))
def sigmoid(x: Array) -> Array:
    """1 / (1 + exp(-x))."""
    tail = lax.exp(-lax.abs(x))
    return jnp.where(x < 0, tail, 1.0) * (1 / (1 + tail))


@with_tangent(lambda dx, value, x: dx * sigmoid(x))
def softplus(x: Array) -> Array:
    """log(1 + exp(x))."""
    return jnp.maximum(x, 0) + log1p(lax.exp(-lax.abs(x)))
