"""Targets: the quantities that fits estimate, studies track and designs make precise."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxalt._errors import InputError, unknown
from jaxalt._model import domain
from jaxalt._model.lifetime import Lifetime
from jaxalt._model.mean import log_mean
from jaxalt._model.model import Model, require_life_model
from jaxalt._model.objective import Objective
from jaxalt._numerics.formula import Formula
from jaxalt._numerics.links import POSITIVE, REAL, RELIABILITY, Link
from jaxalt._numerics.precision import Array, backend, floats, traced
from jaxalt._numerics.primitives import forward_only
from jaxalt._numerics.special import log, log1p
from jaxalt._parts.numbers import assign, pytree
from jaxalt._parts.profiles import Ramp, Schedule, Steps, schedule_of


class LifeTarget:
    """A property of life at the stress `at`: a mapping of levels, `Steps` or a `Ramp`."""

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
        return jnp.where(time > 0, log(time), jnp.nan)


@dataclasses.dataclass(frozen=True)
class Reliability(LifeTarget):
    """The probability of surviving beyond time `t` at the stress `at`."""

    t: Any
    at: Any = None
    _link: ClassVar[Link] = RELIABILITY

    def __post_init__(self) -> None:
        self._check("t", lambda t: (t >= 0) & (t < np.inf), "finite and at least 0")

    @property
    def _argument(self) -> Array:
        return self.t

    @staticmethod
    def _linked(life: Lifetime, schedule: Schedule, argument: Array) -> Array:
        clock = life.clock(schedule, jnp.where(argument > 0, argument, 1.0))
        return jnp.where(argument > 0, life.log_cumulative_hazard(clock), -jnp.inf)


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


Target = str | LifeTarget | Callable[[Any], Any]


@pytree("kind", "link", "shape")
@dataclasses.dataclass(frozen=True)
class Query:
    """A target checked against a model. Its numbers are data, so changing them compiles nothing."""

    kind: Any
    link: Link
    shape: tuple[int, ...] = ()
    argument: Array = None
    schedule: Schedule | None = None

    def linked(self, model: Objective, theta: Sequence[Array]) -> Array:
        """The target's elements as a vector, on the scale of its link."""
        if isinstance(self.kind, str):
            return jnp.atleast_1d(self.link.linked(model._named(theta)[self.kind]))
        if isinstance(self.kind, Formula):
            return jnp.atleast_1d(self.kind(*theta))
        assert isinstance(model, Model)

        def linked(theta: Sequence[Array], schedule: Schedule | None, argument: Array) -> Array:
            return self.kind._linked(model._lifetime(theta), schedule, argument)

        return (forward_only(linked) if self.kind is Mean else linked)(
            list(theta), self.schedule, self.argument
        )

    @property
    def certain(self) -> Array:
        """Which elements are known whatever the parameters: a reliability at time 0."""
        return self.kind is Reliability and self.argument == 0

    def element(self, index: int) -> "Query":
        """The query for one element alone."""
        if not self.shape:
            return self
        schedule = jax.tree.map(lambda x: x[:, [min(index, x.shape[1] - 1)]], self.schedule)
        return Query(self.kind, self.link, (), self.argument[[index]], schedule)


def _at_schedule(model: Model, target: LifeTarget) -> tuple[Schedule, list[Array]]:
    """The schedule of `target.at`, and any levels in it that vary by element."""
    acceleration, at = model._acceleration, {} if target.at is None else target.at
    where = f"`at` of {type(target).__name__}"
    if not isinstance(at, Mapping | Steps | Ramp):
        raise InputError(f'{where} must be like {{"temp_C": 50}}, or Steps or a Ramp; got {at!r}.')
    names = at if isinstance(at, Mapping) else at.levels
    for name in names:
        if name not in acceleration.stresses:
            raise unknown(f"stress in {where}:", name, acceleration.stresses)
    domain.require_stresses(acceleration, where, names)
    if not isinstance(at, Mapping):
        if isinstance(target, Scale):
            raise InputError("A Scale is at a constant stress, not along a profile.")
        end = float(np.max(target.t)) if isinstance(target, Reliability | Hazard) else np.inf
        domain.check_profile(acceleration, model.history, at, end)
        return schedule_of([at], acceleration.stresses), []
    levels = {name: floats(f"The level of {name!r}", level) for name, level in at.items()}
    for name, level in levels.items():
        if not traced(level):
            domain.check_levels(acceleration, name, level)
    return Schedule(np.zeros((1, 1)), levels, None), list(levels.values())


def query_of(model: Objective, target: Target) -> Query:
    """`target`, checked against `model`."""
    if isinstance(target, str):
        if target in model._constants:
            raise InputError(f"{target!r} is fixed, so it has no estimate.")
        if target not in model._links:
            raise unknown("parameter", target, model.parameters)
        return Query(target, model._links[target])
    if isinstance(target, LifeTarget):
        life_model = require_life_model(type(target).__name__, model)
        if isinstance(target, Scale) and life_model._locator is None:
            raise InputError(f"The family {life_model.family.name!r} has no scale parameter.")
        schedule, varying = _at_schedule(life_model, target)
        xp = backend(target._argument, varying)
        try:
            argument, *varying = xp.broadcast_arrays(xp.asarray(target._argument), *varying)
        except ValueError:
            raise InputError(f"The arrays in {target!r} have unequal lengths.") from None
        for name, level in zip(list(schedule.levels), varying, strict=False):
            schedule.levels[name] = level.reshape(1, -1)
        return Query(type(target), target._link, argument.shape, argument.ravel(), schedule)
    if callable(target) and not isinstance(target, type):
        size = len(model.parameters)
        return Query(Formula("The target", lambda *theta: target(model._named(theta)), size), REAL)
    raise InputError(
        "A target is a parameter's name, a ja.Quantile, Reliability, Hazard, Mean or Scale, or a "
        f"JAX function of the parameter dict; got {target!r}."
    )


def scalar_query(model: Objective, target: Target) -> Query:
    """`query_of`, for uses that need a single number."""
    query = query_of(model, target)
    if query.shape:
        raise InputError(f"Here a target must be a single number; {label_of(target)} has several.")
    return query


def label_of(target: Target) -> str:
    """A short name for tables and axes."""
    if not isinstance(target, LifeTarget):
        return target if isinstance(target, str) else getattr(target, "__name__", "function")

    def show(value: Any) -> str:
        return f"{value:g}" if np.ndim(value) == 0 and not traced(value) else "..."

    name = type(target).__name__.lower()
    if not isinstance(target, Scale | Mean):
        name += f"({show(target._argument)})"
    if isinstance(target.at, Mapping) and target.at:
        return f"{name} at {', '.join(f'{k}={show(v)}' for k, v in target.at.items())}"
    return f"{name} along a profile" if target.at else name
