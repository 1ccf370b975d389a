"""Targets: the quantities that fits estimate, studies track and designs make precise."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxalt._errors import InputError
from jaxalt._model.lifetime import Lifetime
from jaxalt._numerics.links import FAILURE, POSITIVE, RELIABILITY, Link
from jaxalt._numerics.precision import Array, floats, traced
from jaxalt._numerics.special import log, log1p
from jaxalt._numerics.trees import assign
from jaxalt._plans.profiles import Schedule
from jaxalt._targets.mean import log_mean


class LifeTarget:
    """A property of life at the stress `at`: a mapping of levels, or a profile."""

    at: Any
    _link: ClassVar[Link] = POSITIVE

    @property
    def _argument(self) -> Array:
        return 0.0

    @staticmethod
    def _linked(life: Lifetime, schedule: Schedule, argument: Array) -> Array:
        """The target on the scale of its link."""
        raise NotImplementedError

    def _check(self, name: str, valid: Callable[[Array], Array], need: str) -> None:
        what = f"{name} of {type(self).__name__}"
        value = floats(what, getattr(self, name))
        if not traced(value):
            if not value.size or not np.all(valid(value)):
                raise InputError(f"{what} must be {need}; got {getattr(self, name)!r}.")
            value = value if value.ndim else float(value)
        assign(self, **{name: value})


@dataclasses.dataclass(frozen=True)
class Quantile(LifeTarget):
    """The time by which a share `p` has failed at the stress `at`. B10 life has p = 0.1."""

    p: Any
    at: Any = None

    def __post_init__(self) -> None:
        self._check("p", lambda p: (p > 0) & (p < 1), "strictly between 0 and 1")

    @property
    def _argument(self) -> Array:
        return self.p

    @staticmethod
    def _linked(life: Lifetime, schedule: Schedule, argument: Array) -> Array:
        time = life.time_at(schedule, -log1p(-argument))
        exact = jnp.where(time > 0, log(time), jnp.nan)
        if schedule.period is None:
            return exact
        # The slope within one step of a cycle says nothing of the slope over many.
        even = EvenQuantile._linked(life, schedule, argument)
        many = time > schedule.period[0]
        return jnp.where(many, even + lax.stop_gradient(exact - even), exact)


class EvenQuantile(Quantile):
    """A quantile at the mean rate of ageing over a cycle, which is smooth in the parameters."""

    @staticmethod
    def _linked(life: Lifetime, schedule: Schedule, argument: Array) -> Array:
        return log(life.even_time_at(schedule, -log1p(-argument)))


@dataclasses.dataclass(frozen=True)
class Chance(LifeTarget):
    """What a reliability and its complement share."""

    t: Any
    at: Any = None
    _: dataclasses.KW_ONLY
    given: Any = None

    def __post_init__(self) -> None:
        for name in ("t",) if self.given is None else ("t", "given"):
            self._check(name, lambda t: (t >= 0) & (t < np.inf), "finite and at least 0")

    @property
    def _argument(self) -> Array:
        return self.t

    @staticmethod
    def _linked(life: Lifetime, schedule: Schedule, argument: Array) -> Array:
        clock = life.clock(schedule, jnp.where(argument > 0, argument, 1.0))
        return jnp.where(argument > 0, life.log_cumulative_hazard(clock), -jnp.inf)


@dataclasses.dataclass(frozen=True)
class Reliability(Chance):
    """The probability of surviving beyond time `t` at the stress `at`.

    With `given`, it is that of a unit that has reached this age. `t` still counts from age 0.
    """

    _link: ClassVar[Link] = RELIABILITY


@dataclasses.dataclass(frozen=True)
class FailureProbability(Chance):
    """The probability of failing by time `t`: 1 less the `Reliability`, with all its digits."""

    _link: ClassVar[Link] = FAILURE


@dataclasses.dataclass(frozen=True)
class FailureRate(LifeTarget):
    """The mean hazard up to time `t` at the stress `at`, in FIT: failures per 1e9 unit-hours.

    `hours` is the length of one unit of time. By default it follows the unit that the data's file
    states, and is otherwise 1.
    """

    t: Any
    at: Any = None
    _: dataclasses.KW_ONLY
    hours: float | None = None

    def __post_init__(self) -> None:
        for name in ("t",) if self.hours is None else ("t", "hours"):
            self._check(name, lambda t: (t > 0) & (t < np.inf), "finite and positive")

    @property
    def _argument(self) -> Array:
        return self.t

    @staticmethod
    def _linked(life: Lifetime, schedule: Schedule, argument: Array) -> Array:
        return life.log_cumulative_hazard(life.clock(schedule, argument)) - log(argument / 1e9)


@dataclasses.dataclass(frozen=True)
class Hazard(LifeTarget):
    """The hazard rate at time `t` at the stress `at`."""

    t: Any
    at: Any = None

    def __post_init__(self) -> None:
        self._check("t", lambda t: (t > 0) & (t < np.inf), "finite and positive")

    @property
    def _argument(self) -> Array:
        return self.t

    @staticmethod
    def _linked(life: Lifetime, schedule: Schedule, argument: Array) -> Array:
        return life.log_hazard(life.clock(schedule, argument))


@dataclasses.dataclass(frozen=True)
class Scale(LifeTarget):
    """The scale of life at the constant stress `at`."""

    at: Any = None

    @staticmethod
    def _linked(life: Lifetime, schedule: Schedule, argument: Array) -> Array:
        ones = jnp.ones_like(argument)
        return -life.coefficients.log_rate(life.clock(schedule, ones).current) * ones


@dataclasses.dataclass(frozen=True)
class Mean(LifeTarget):
    """The mean life at the stress `at`. It is inf where the tail is too heavy to have one."""

    at: Any = None

    @staticmethod
    def _linked(life: Lifetime, schedule: Schedule, argument: Array) -> Array:
        return log_mean(life, schedule, argument)


@dataclasses.dataclass(frozen=True)
class LifeRatio(LifeTarget):
    """The acceleration factor: life at the stress `at` over life at the stress `versus`.

    Between constant stresses it is the same at every age. Along a profile it is the ratio of the
    times by which a share `p` has failed.
    """

    at: Any
    versus: Any
    _: dataclasses.KW_ONLY
    p: Any = 0.5

    def __post_init__(self) -> None:
        self._check("p", lambda p: (p > 0) & (p < 1), "strictly between 0 and 1")

    @property
    def _argument(self) -> Array:
        return self.p


Target = str | LifeTarget | Callable[[Any], Any]
