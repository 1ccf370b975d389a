"""The information and precision of a plan whose numbers are all given."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxalt._engine.delta import critical_value
from jaxalt._engine.information import Expectation, expect
from jaxalt._errors import InputError, probability
from jaxalt._model import domain
from jaxalt._model.model import Model, require_life_model
from jaxalt._model.objective import Params, require_model
from jaxalt._model.targets import Target
from jaxalt._numerics.precision import Array, backend, concrete, float64, scalar, traced
from jaxalt._parts.plan import Plan, require_plan
from jaxalt._parts.profiles import Ramp
from jaxalt._parts.stops import limits_of
from jaxalt.design._criteria import Criterion, Goal, Variance, goal_of

_OUT_OF_RANGE = (
    "The expected information cannot be computed: at these planning values either no unit fails "
    "in time, some never fail, or lives lie beyond the range of floats."
)


class Verdict(NamedTuple):
    """A plan under one set of planning values: the log criterion, and each term of it."""

    log_value: Array
    values: Array
    variances: Array
    expected: Expectation


def verdict_of(model: Model, goal: Goal, theta: Array, plan: Plan) -> Verdict:
    """Judge a plan. It is pure."""
    expected = expect(model, theta, plan)
    return Verdict(*goal.judge(model, theta, expected.information), expected)


_expect = jax.jit(expect, static_argnums=0)
_verdict = jax.jit(verdict_of, static_argnums=0)


def checked_model(model: Any, plan: Plan) -> Model:
    """`model`, checked to be one that can follow `plan`."""
    life = require_life_model("Design, which works out the expected information,", model)
    require_model(life)
    domain.check_plan(life._acceleration, life.history, plan)
    return life


def vector(model: Model, params: Params) -> Array:
    """The planning values as one array."""
    values = model._vector(params)
    return backend(values).asarray(values)


def unusable(model: Model, plan: Plan, verdict: Verdict) -> InputError:
    """Why a plan has no finite criterion."""
    information, failures, _ = verdict.expected
    if np.isnan(information).any():
        return InputError(_OUT_OF_RANGE)
    if np.isnan(verdict.log_value):
        return InputError(
            "At these planning values the criterion's target is infinite, does not depend on the "
            "parameters, or with log=True is not positive."
        )
    start = "This plan cannot identify the model."
    stresses, profiles = model._acceleration.stresses, plan._profiles
    if stresses and not any(isinstance(profile, Ramp) for profile in profiles):
        levels = {k: np.concatenate([p.levels[k] for p in profiles]) for k in stresses}
        if problem := model._confounded(levels):
            return InputError(f"{start} {problem} Add a level, or hold it with fixed=.")
        expected = np.concatenate(
            [failures[: len(p.levels[stresses[0]]), g] for g, p in enumerate(profiles)]
        )
        empty = expected <= 1e-9 * expected.sum()
        if model._confounded({name: values[~empty] for name, values in levels.items()}):
            where = ", ".join(f"{name}={values[empty][0]:g}" for name, values in levels.items())
            return InputError(f"{start} Next to no failures are expected at {where}.")
    scales = np.sqrt(np.maximum(np.diag(information), 1e-300))
    direction = np.abs(np.linalg.eigh(information / scales / scales[:, None])[1][:, 0])
    names = ", ".join(k for k, part in zip(model.parameters, direction, strict=True) if part > 0.05)
    return InputError(
        f"{start} Its information is singular in {names}: what it observes cannot tell their "
        "values apart. Add inspections or levels, or hold one with fixed=."
    )


@float64
def information(model: Model, params: Params, plan: Plan) -> Any:
    """The expected information of all the plan's units, in the order of `model.parameters`."""
    model = checked_model(model, require_plan(plan))
    matrix = concrete(_expect(model, vector(model, params), plan).information)
    if not traced(matrix) and np.isnan(matrix).any():
        raise InputError(_OUT_OF_RANGE)
    return matrix


@float64
def evaluate(model: Model, params: Params, plan: Plan, criterion: Criterion) -> Any:
    """The criterion's value for the plan's `n` units. `jax.grad` passes through any number.

    A plan that cannot identify the model raises `InputError`, or gives inf if it is traced.
    """
    model = checked_model(model, require_plan(plan))
    verdict = concrete(_verdict(model, goal_of(model, criterion), vector(model, params), plan))
    if traced(verdict):
        return jnp.exp(verdict.log_value)
    if not math.isfinite(verdict.log_value):
        raise unusable(model, plan, verdict)
    return math.exp(verdict.log_value)


def sample_size(
    model: Model,
    params: Params,
    plan: Plan,
    target: Target,
    *,
    se: float | None = None,
    factor: float | None = None,
    level: float = 0.95,
) -> int:
    """The fewest units with which `plan` estimates `target` to a wanted precision.

    Args:
        se: The wanted standard error of the target.
        factor: In place of `se`, the wanted ratio of the upper limit to the estimate, and of the
            estimate to the lower limit.
        level: The confidence level of those limits.
    """
    if (se is None) == (factor is None):
        raise InputError("Give the wanted precision as either se= or factor=.")
    if any((stop := limits_of(rule).failures) and stop.count for rule in require_plan(plan)._rules):
        raise InputError(
            "A plan with a fixed count of failures does not scale with n, so it has no sample "
            "size formula. Use ja.AtFailures(fraction=...)."
        )
    if factor is None:
        wanted = scalar("se", se)
    else:
        wanted = math.log(max(scalar("factor", factor), 1)) / critical_value(
            probability("level", level)
        )
    if wanted <= 0:
        raise InputError("se must be positive, and factor above 1.")
    variance = evaluate(model, params, plan, Variance(target, log=factor is not None))
    return math.ceil(plan.n * variance / wanted**2 * (1 - 1e-12))
