"""The incomplete gamma functions in log space, differentiable to any order in both arguments."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero

from jaxalt._numerics.precision import Array
from jaxalt._numerics.special import log, log1mexp

# Shapes above 300,000 would need more terms than this, and give NaN.
_MOST_TERMS = 5000


def _forward_only(function: Callable[..., Array]) -> Callable[..., Array]:
    """Let an elementwise loop of unknown length be differentiated in reverse mode too."""
    wrapped: Any = jax.custom_jvp(function)

    def partial(index: int, *args: Array) -> Array:
        def varied(x: Array) -> Array:
            return function(*args[:index], x, *args[index + 1 :])

        return jax.jvp(varied, (args[index],), (jnp.ones_like(args[index]),))[1]

    def rule(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        return wrapped(*primals), sum(
            _forward_only(functools.partial(partial, index))(*primals) * tangent
            for index, tangent in enumerate(tangents)
            if not isinstance(tangent, SymbolicZero)
        )

    wrapped.defjvp(rule, symbolic_zeros=True)
    result: Callable[..., Array] = wrapped
    return result


@_forward_only
def _tail_ratio(a: Array, x: Array) -> Array:
    """The tail on x's side of the mode, over x**a exp(-x) / Gamma(a).

    A series gives the lower tail and a continued fraction the upper. Both are summed from a
    depth fixed in advance: a test of convergence would stop before the derivatives had.
    """
    lower = x < a + 4
    terms = 40 + 9 * jnp.sqrt(lax.stop_gradient(a))
    usable = terms <= _MOST_TERMS
    depth = jnp.max(jnp.where(usable, terms, 0)).astype(int)

    def level(index: Array, below: Array) -> Array:
        k = (depth - index).astype(float)
        top = jnp.where(lower, x * (1 + below), k * (a - k))
        return top / jnp.where(lower, a + k, x + 2 * k + 1 - a + below)

    rest = lax.fori_loop(0, depth, level, jnp.zeros_like(a * x))
    ratio = jnp.where(lower, 1 + rest, 1.0) / jnp.where(lower, a, x + 1 - a + rest)
    return jnp.where(usable, ratio, jnp.nan)


def log_gamma_tails(a: Array, log_x: Array) -> tuple[Array, Array]:
    """log P(a, x) and log Q(a, x), the regularised lower and upper incomplete gamma functions."""
    x = jnp.exp(log_x)
    near = a * log_x - x - lax.lgamma(a) + log(_tail_ratio(a, x))
    lower = x < a + 4
    return jnp.where(lower, near, log1mexp(near)), jnp.where(lower, log1mexp(near), near)
