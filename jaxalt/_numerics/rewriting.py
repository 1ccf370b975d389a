"""The primitives that stand in for JAX's own when a user's function is replayed.

Each has JAX's values, with derivatives that JAX lacks or loses in a tail, or with code that
vectorises. tests/test_rewriting.py compares every elementwise function with plain JAX.
"""

from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax import lax

from jaxalt._numerics import incomplete, special
from jaxalt._numerics.precision import Array


def _power(x: Array, y: Array, positive: bool) -> Array:
    # The compiler turns a small whole power into products.
    if isinstance(y, np.ndarray) and y.ndim == 0 and abs(y) < 64 and y == np.round(y):
        return lax.integer_pow(x, int(y))
    return special.positive_pow(x, y) if positive else special.pow(x, y)


_REWRITES: dict[str, Callable[..., Array]] = {
    "log": special.log,
    "log1p": special.log1p,
    "expm1": special.expm1,
    "logistic": special.sigmoid,
    "igamma": incomplete.lower_gamma,
    "igammac": incomplete.upper_gamma,
    "regularized_incomplete_beta": incomplete.beta,
}


# From positive numbers these give one. exp and pow are left out, since they often underflow.
KEEP_POSITIVE = frozenset({"add", "mul", "div", "sqrt", "convert_element_type"})


def rewritten(name: str, inputs: Sequence[Array], positive: Sequence[bool]) -> Array | None:
    """The result of the primitive `name` by its stand-in, or None if it has none."""
    if name not in (*_REWRITES, "pow") or any(jax.typeof(x).dtype != np.float64 for x in inputs):
        return None
    return _power(inputs[0], inputs[1], positive[0]) if name == "pow" else _REWRITES[name](*inputs)
