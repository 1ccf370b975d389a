"""A target, checked against a model and turned into arrays."""

import dataclasses
from collections.abc import Mapping
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxalt._declared import inner
from jaxalt._errors import InputError, unknown
from jaxalt._model import domain
from jaxalt._model.life_model import LifeModel
from jaxalt._model.model import life_model_of
from jaxalt._model.objective import Objective
from jaxalt._numerics.arrays import Array, Figure, Numbers, Theta
from jaxalt._numerics.formula import Formula
from jaxalt._numerics.links import REAL, Link
from jaxalt._numerics.precision import backend, floats, traced
from jaxalt._numerics.primitives import forward_only
from jaxalt._numerics.special import log1mexp
from jaxalt._numerics.trees import pytree
from jaxalt._plans.profiles import Cycle, Ramp, Schedule, Steps, schedule_of
from jaxalt._targets import curves
from jaxalt._targets.curves import TIMED, Curve
from jaxalt._targets.labels import label_of
from jaxalt._targets.targets import (
    FailureRate,
    LifeRatio,
    LifeTarget,
    Scale,
    Target,
)

# What a parameter or a function has in place of an argument.
_NONE = cast("Array", None)


@pytree("kind", "link", "shape")
@dataclasses.dataclass(frozen=True)
class Query:
    """A target checked against a model. Its numbers are data, so changing them compiles nothing.

    `base` is what a ratio divides by, or what a conditional chance is given. `shift` is added last.
    """

    kind: str | Formula | Curve
    link: Link
    shape: tuple[int, ...] = ()
    argument: Array = _NONE
    schedule: Schedule | None = None
    base: "Query | None" = None
    shift: Array | None = None

    def linked(self, model: Objective, theta: Theta) -> Array:
        """The target's elements as a vector, on the scale of its link."""
        if isinstance(self.kind, str):
            return jnp.atleast_1d(self.link.linked(model.named(theta)[self.kind]))
        if isinstance(self.kind, Formula):
            return jnp.atleast_1d(self.kind(*theta))
        assert isinstance(model, LifeModel)
        curve = self.kind

        def linked(theta: Theta, schedule: Schedule, argument: Array) -> Array:
            return curve(model.lifetime(theta), schedule, argument)

        z = (forward_only(linked) if self.kind is curves.mean else linked)(
            list(theta), cast("Schedule", self.schedule), self.argument
        )
        if self.base is None:
            return z if self.shift is None else z + self.shift
        base = self.base.linked(model, theta)
        if self.kind is not curves.chance:
            return z - base
        plain = self.certain | (base == -jnp.inf)
        share = jnp.where(plain, 0.0, log1mexp(jnp.where(plain, -1.0, base - z)))
        return jnp.where(self.certain, -jnp.inf, z + share)

    @property
    def certain(self) -> Array | bool:
        """Which elements are known whatever the parameters: survival over no time at all."""
        return self.kind is curves.chance and self.argument == (
            self.base.argument if self.base else 0
        )

    def shaped(self, elements: Array) -> Figure:
        """A figure for each element, in the target's own shape."""
        return cast("Figure", np.reshape(elements, self.shape) if self.shape else elements.item())

    def element(self, index: int) -> "Query":
        """The query for one element alone."""
        if not self.shape:
            return self
        schedule = jax.tree.map(lambda x: x[:, [min(index, x.shape[1] - 1)]], self.schedule)
        base = self.base and self.base.element(index)
        return Query(self.kind, self.link, (), self.argument[[index]], schedule, base, self.shift)


def _schedule(model: LifeModel, target: LifeTarget, field: str) -> tuple[Schedule, list[Array]]:
    """The schedule of a target's stress, and any levels in it that vary by element."""
    effect, at = model.effect, getattr(target, field)
    at, where = {} if at is None else at, f"`{field}` of {type(target).__name__}"
    if not isinstance(at, Mapping | Steps | Ramp | Cycle):
        raise InputError(
            f'{where} must be like {{"temp_C": 50}}, or Steps, a Ramp or a Cycle; got {at!r}.'
        )
    names = at if isinstance(at, Mapping) else at.levels
    for name in names:
        if name not in effect.stresses:
            raise unknown(f"stress in {where}:", name, effect.stresses)
    domain.require_stresses(effect, where, names)
    if not isinstance(at, Mapping):
        if isinstance(target, Scale):
            raise InputError("A Scale is at a constant stress, not along a profile.")
        end = float(np.max(inner(target).argument)) if inner(target).curve in TIMED else np.inf
        domain.check_profile(effect, model.history, at, end)
        return schedule_of([at], effect.stresses), []
    levels = {name: floats(f"The level of {name!r}", level) for name, level in at.items()}
    for name, level in levels.items():
        if not traced(level):
            domain.check_levels(effect, name, level)
    return Schedule(np.zeros((1, 1)), levels, None), list(levels.values())


def _life_query(model: LifeModel, target: LifeTarget) -> Query:
    if isinstance(target, Scale) and model.locator is None:
        raise InputError(f"The family {model.family.name!r} has no scale parameter.")
    fields = ("at", "versus") if isinstance(target, LifeRatio) else ("at",)
    stresses, given = [_schedule(model, target, k) for k in fields], getattr(target, "given", None)
    arrays: list[Numbers] = [
        inner(target).argument,
        0.0 if given is None else given,
        *(x for _, own in stresses for x in own),
    ]
    xp = backend(arrays)
    try:
        shape = np.broadcast_shapes(*map(xp.shape, arrays))
    except ValueError:
        raise InputError(f"The arrays in {target!r} have unequal lengths.") from None

    def query(kind: Curve, argument: Numbers, schedule: Schedule, varying: list[Array]) -> Query:
        levels = (xp.broadcast_to(level, shape).reshape(1, -1) for level in varying)
        schedule = schedule._replace(
            levels=schedule.levels | dict(zip(schedule.levels, levels, strict=False))
        )
        return Query(
            kind, inner(target).link, shape, xp.broadcast_to(argument, shape).ravel(), schedule
        )

    if isinstance(target, LifeRatio):
        steady = not any(isinstance(getattr(target, k), Steps | Ramp | Cycle) for k in fields)
        top, base = (
            query(curves.scale if steady else curves.quantile, target.p, *each) for each in stresses
        )
        return dataclasses.replace(top, base=base)
    own = query(inner(target).curve, arrays[0], *stresses[0])
    if isinstance(target, FailureRate):
        return dataclasses.replace(own, shift=-np.log(target.hours or 1.0))
    if given is None:
        return own
    if not traced(arrays) and np.any(given > arrays[0]):
        raise InputError(
            f"t counts from age 0, so it must be at least the `given` age; got {target!r}. For a "
            "further mission, add its length to the age."
        )
    return dataclasses.replace(own, base=query(curves.chance, given, *stresses[0]))


def query_of(model: Objective, target: Target) -> Query:
    """`target`, checked against `model`."""
    if isinstance(target, str):
        if target in model.fixed:
            raise InputError(f"{target!r} is fixed, so it has no estimate.")
        if target not in model.links:
            raise unknown("parameter", target, model.parameters)
        return Query(target, model.links[target])
    if isinstance(target, LifeTarget):
        return _life_query(life_model_of(type(target).__name__, model.declared), target)
    if callable(target) and not isinstance(target, type):
        size = len(model.parameters)
        return Query(Formula("The target", lambda *theta: target(model.named(theta)), size), REAL)
    raise InputError(
        "A target is a parameter's name, one of life such as ja.Quantile or ja.Reliability, or a "
        f"JAX function of the parameter dict; got {target!r}."
    )


def scalar_query(model: Objective, target: Target) -> Query:
    """`query_of`, for uses that need a single number."""
    query = query_of(model, target)
    if query.shape:
        raise InputError(f"Here a target must be a single number; {label_of(target)} has several.")
    return query
