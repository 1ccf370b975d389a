"""What a test without failures shows."""

import math

import numpy as np

from jaxalt._data.data import Data
from jaxalt._engine.delta import delta_once
from jaxalt._errors import InputError, expect, probability
from jaxalt._fitting.estimate import Estimate
from jaxalt._fitting.limits import in_hours
from jaxalt._fitting.provenance import require_answers
from jaxalt._model.model import Model, require_life_model
from jaxalt._numerics.links import FAILURE
from jaxalt._numerics.precision import Array, float64
from jaxalt._numerics.roots import LOG_RANGE
from jaxalt._targets.labels import label_of, title_of
from jaxalt._targets.queries import query_of
from jaxalt._targets.targets import Target


def require_only_scale(what: str, model: object) -> Model:
    """`model`, checked to have nothing free but its scale of life."""
    life = require_life_model(what, model)
    if life._locator not in life.parameters:
        raise InputError(f"{what} needs a model whose scale or intercept is free.")
    if others := [name for name in life.parameters if name != life._locator]:
        raise InputError(
            f"{what} takes all but the scale of life as known. Give {', '.join(others)} in the "
            f"model, as in fixed={{{others[0]!r}: ...}} (--fixed {others[0]}=...)."
        )
    return life


def _theta(model: Model, log_scale: float) -> Array:
    if model._has_law:
        return np.array([log_scale])
    return np.exp(
        np.clip([log_scale / float(model.family._power(model.fixed))], -LOG_RANGE, LOG_RANGE)
    )


@float64
def zero_failure_bound(model: Model, data: Data, target: Target, *, level: float = 0.9) -> Estimate:
    """The one-sided limit on a target that a test without failures shows.

    It is the target at the scale of life under which all would survive with a chance of
    1 - `level`. The result has no `value` or `se`.

    Args:
        model: A model in which everything but the scale or intercept is `fixed`.
        data: Survivors, at any times and stresses.
        target: Any target. Life and reliability get a lower limit, and hazards an upper one.
        level: The confidence level.
    """
    model, level = require_only_scale("A zero-failure bound", model), probability("level", level)
    expect("data", data, Data, "a ja.Data")
    require_answers(model, data)
    if data.failures or not np.any(data.lower * data.count > 0):
        raise InputError("A zero-failure bound is for units that all ran and survived. Use ja.fit.")
    query, low, high = query_of(model, target := in_hours(target, data)), -LOG_RANGE, LOG_RANGE

    def excess(log_scale: float) -> float:
        params = model._named(list(_theta(model, log_scale)))
        return model.log_likelihood(params, data) - math.log1p(-level)

    for _ in range(62):
        middle = (low + high) / 2
        low, high = (low, middle) if excess(middle) > 0 else (middle, high)
    if not abs(excess(high)) < 1e-6:
        raise InputError(
            f"No scale of life gives these units a chance of {1 - level:g} to survive."
        )
    allowed = np.minimum(high + np.r_[0, np.geomspace(0.01, 30, 60)], LOG_RANGE)
    z, *longer = (delta_once(model, query, _theta(model, x), np.eye(1)).z for x in allowed)
    rises, falls = (bool(np.any(sign * np.array(longer) > sign * z + 1e-9)) for sign in (1, -1))
    if not (rises or falls or np.isnan(z).any()):
        value = query.link.natural(z)
        numbers = [
            x.reshape(query.shape) if query.shape else x.item()
            for x in (value, 0 * z, value, value)
        ]
        note = "It follows from the values that are fixed."
        return Estimate(
            label_of(target),
            *numbers,
            level,
            "zero failures",
            "both",
            note,
            target,
            title_of(target),
        )  # type: ignore[call-arg]
    if np.isnan(z).any() or rises == falls:
        raise InputError(
            f"{label_of(target)} does not only rise or only fall as life grows, so it has no bound."
        )
    below = rises != query.link.falls
    bound, unknown = query.link.natural(z), np.nan * z
    ends = (bound, 0 * bound + query.link.high) if below else (0 * bound + query.link.low, bound)
    numbers = [
        x.reshape(query.shape) if query.shape else x.item() for x in (unknown, unknown, *ends)
    ]
    rests = (unknown, FAILURE.natural(z), 0 * bound) if query.link.falls else None
    note = "No unit failed, so there is no estimate. The limit rests on the values that are fixed."
    how = level, "zero failures", "lower" if below else "upper"
    return Estimate(label_of(target), *numbers, *how, note, target, title_of(target), rests)  # type: ignore[call-arg]
