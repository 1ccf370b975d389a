"""Trace a user's scalar function once, and replay it with faster and steadier primitives.

`x**y` becomes `exp(y log x)`, and logs and `expm1` become those of `special`. So a family
written the obvious way runs like one that was tuned by hand.
"""

import contextlib
import hashlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxalt._errors import InputError
from jaxalt._numerics import special
from jaxalt._numerics.precision import Array, settings

_UNARY = {
    "log": special.log,
    "log1p": special.log1p,
    "expm1": special.expm1,
    "logistic": special.sigmoid,
}


@contextlib.contextmanager
def explained(what: str) -> Iterator[None]:
    """Turn JAX's complaints about a user's function into an error that names the mistake."""
    try:
        with settings():
            yield
    except jax.errors.TracerBoolConversionError:
        raise InputError(
            f"{what} branches on a traced value with a Python `if`, `and`, `or`, `min` or `max`. "
            "Use jnp.where(condition, a, b), jnp.minimum or jnp.maximum from jax.numpy."
        ) from None
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError):
        raise InputError(
            f"{what} passes a traced value to NumPy, SciPy, `math` or `float`, which JAX cannot "
            "differentiate. Use jax.numpy (import jax.numpy as jnp) and jax.scipy instead."
        ) from None
    except KeyError as error:
        raise InputError(f"{what} looks up {error}, which is not among its inputs.") from error


def trace(what: str, function: Callable[..., Any], *args: Any) -> Any:
    """The jaxpr of a user's function that returns one number."""
    with explained(what):
        jaxpr = jax.make_jaxpr(function)(*args)
    if [getattr(out, "shape", None) for out in jaxpr.out_avals] != [()]:
        raise InputError(f"{what} must return one number; it returns {jaxpr.out_avals}.")
    return jaxpr


def _is_power(equation: Any) -> bool:
    if equation.primitive.name != "pow" or equation.invars[1].aval.dtype != np.float64:
        return False
    exponent = equation.invars[1]
    # A literal whole exponent is valid on a negative base, where the logarithm is not.
    return not (isinstance(exponent, core.Literal) and exponent.val % 1 == 0)


def _replay(closed: Any, args: Sequence[Array]) -> list[Array]:
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *args], strict=True))

    def read(atom: Any) -> Array:
        return atom.val if isinstance(atom, core.Literal) else values[atom]

    for equation in jaxpr.eqns:
        inputs, name = [read(atom) for atom in equation.invars], equation.primitive.name
        if name in _UNARY:
            outputs = [_UNARY[name](inputs[0])]
        elif _is_power(equation):
            outputs = [jnp.exp(inputs[1] * special.log(inputs[0]))]
        elif name in ("jit", "pjit"):
            outputs = _replay(equation.params["jaxpr"], inputs)
        else:
            free = list(dict.fromkeys(a for a in equation.invars if isinstance(a, core.Var)))
            alone = jaxpr.replace(
                constvars=[],
                invars=free,
                outvars=equation.outvars,
                eqns=[equation],
                debug_info=jaxpr.debug_info.with_unknown_names(),
            )
            outputs = core.jaxpr_as_fun(core.ClosedJaxpr(alone, []))(*map(read, free))
        values.update(zip(equation.outvars, outputs, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


class Formula:
    """A function of scalars, frozen as it was when traced. Equal code compares equal."""

    def __init__(self, what: str, function: Callable[..., Any], arity: int) -> None:
        self._source = what, function, arity
        self._jaxpr = trace(what, function, *[np.float64(1)] * arity)
        self._digest: str | None = None

    def __call__(self, first: Array, *rest: Array) -> Array:
        """Evaluate at every element of `first`, with the other arguments as scalars."""
        others = [jnp.asarray(value, dtype=float) for value in rest]

        def at(x: Array) -> Array:
            return jnp.asarray(_replay(self._jaxpr, [x, *others])[0], dtype=float)

        mapped: Callable[[Array], Array] = at
        for _ in range(jnp.ndim(first)):
            mapped = jax.vmap(mapped)
        return mapped(jnp.asarray(first, dtype=float))

    @property
    def digest(self) -> str:
        """A fingerprint of the computation, constants included."""
        if self._digest is None:
            constants = b"".join(np.asarray(value).tobytes() for value in self._jaxpr.consts)
            self._digest = hashlib.sha256(str(self._jaxpr).encode() + constants).hexdigest()
        return self._digest

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Formula) and self.digest == other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, self._source
