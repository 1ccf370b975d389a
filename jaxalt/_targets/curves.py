"""Each kind of target on the scale of its link, as a function of a lifetime."""

from collections.abc import Callable
from typing import TypeAlias

import jax.numpy as jnp
from jax import lax

from jaxalt._model.lifetime import Lifetime
from jaxalt._numerics.arrays import Array
from jaxalt._numerics.special import log, log1p
from jaxalt._plans.profiles import Schedule
from jaxalt._targets.mean import log_mean

Curve: TypeAlias = Callable[[Lifetime, Schedule, Array], Array]


def quantile(life: Lifetime, schedule: Schedule, argument: Array) -> Array:
    time = life.time_at(schedule, -log1p(-argument))
    exact = jnp.where(time > 0, log(time), jnp.nan)
    if schedule.period is None:
        return exact
    # The slope within one step of a cycle says nothing of the slope over many.
    even = even_quantile(life, schedule, argument)
    many = time > schedule.cycle
    return jnp.where(many, even + lax.stop_gradient(exact - even), exact)


def even_quantile(life: Lifetime, schedule: Schedule, argument: Array) -> Array:
    """A quantile at the mean rate of ageing over a cycle, which is smooth in the parameters."""
    return log(life.even_time_at(schedule, -log1p(-argument)))


def chance(life: Lifetime, schedule: Schedule, argument: Array) -> Array:
    clock = life.clock(schedule, jnp.where(argument > 0, argument, 1.0))
    return jnp.where(argument > 0, life.log_cumulative_hazard(clock), -jnp.inf)


def failure_rate(life: Lifetime, schedule: Schedule, argument: Array) -> Array:
    return life.log_cumulative_hazard(life.clock(schedule, argument)) - log(argument / 1e9)


def hazard(life: Lifetime, schedule: Schedule, argument: Array) -> Array:
    return life.log_hazard(life.clock(schedule, argument))


def scale(life: Lifetime, schedule: Schedule, argument: Array) -> Array:
    ones = jnp.ones_like(argument)
    return -life.coefficients.log_rate(life.clock(schedule, ones).current) * ones


def mean(life: Lifetime, schedule: Schedule, argument: Array) -> Array:
    return log_mean(life, schedule, argument)


# Those whose argument is a time.
TIMED = (chance, hazard, failure_rate)
