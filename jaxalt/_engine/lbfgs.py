"""L-BFGS from optax, with a backtracking line search that evaluates once per iteration."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from jaxalt._numerics.arrays import Array, Scalar, Tree

T = TypeVar("T")


class Descent(NamedTuple):
    """Where a descent stands. `settled` means that no further step could lower the value."""

    x: Array
    value: Array
    step: Array
    slope: Array
    memory: Tree
    iteration: Array | int
    settled: Array | bool


def _value_and_gradient(
    function: Callable[[Array], Array], x: Array, forward: bool
) -> tuple[Array, Array]:
    if len(x) == 1:
        # For one number, forward mode gives the same and compiles sooner.
        value, slope = jax.jvp(function, (x,), (jnp.ones(1),))
        return value, slope[None]
    if not forward:
        return jax.value_and_grad(function)(x)
    gradient, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(x)
    return value, gradient


def minimise(
    function: Callable[[Array], Array],
    start: Array,
    limit: Scalar,
    reach: float,
    *,
    forward: bool = False,
) -> Descent:
    """Minimise `function` in at most `limit` evaluations, by steps no longer than `reach`.

    With `forward`, the gradient is taken in forward mode, which can pass through any loop.
    """
    import optax

    directions = optax.scale_by_lbfgs(memory_size=10)
    empty = directions.init(start)

    def choose(condition: Array, yes: T, no: T) -> T:
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)

    def iterate(old: Descent) -> Descent:
        x = old.x + old.step
        value, gradient = _value_and_gradient(function, x, forward)
        accept = jnp.isfinite(value + gradient.sum()) & (value < old.value + 1e-4 * old.slope)
        direction, memory = directions.update(gradient, old.memory, x)
        # Where the function is not convex the memory misleads, so drop it and lengthen the step.
        downhill = direction @ gradient > 0
        stride = 2 * jnp.max(jnp.abs(old.step)) / (jnp.max(jnp.abs(gradient)) + 1e-300)
        step = -jnp.where(downhill, direction, stride * gradient)
        step *= jnp.minimum(1.0, reach / jnp.max(jnp.abs(step)))
        moved = Descent(x, value, step, step @ gradient, choose(downhill, memory, empty), 0, False)
        new = choose(accept, moved, old._replace(step=old.step / 4, slope=old.slope / 4))
        settled = ~(-new.slope > 1e-15 * (1 + jnp.abs(new.value)))
        return new._replace(iteration=old.iteration + 1, settled=settled)

    zero = jnp.zeros(())
    first = Descent(start, zero + jnp.inf, 0 * start, zero, empty, jnp.zeros((), int), zero != 0)
    end: Descent = lax.while_loop(lambda s: ~s.settled & (s.iteration < limit), iterate, first)
    return end
