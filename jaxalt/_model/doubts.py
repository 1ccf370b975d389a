"""Reasons to distrust what a model gives at some parameter values. Each is a sentence for users."""

from collections.abc import Sequence

from jaxalt._model.model import Model
from jaxalt._model.objective import Objective
from jaxalt._model.ramps import doubt_in_data, ramp_doubt
from jaxalt._numerics.precision import Array
from jaxalt._parts.data import Data
from jaxalt._parts.numbers import span
from jaxalt._parts.plan import Plan
from jaxalt._parts.stops import limits_of


def about_plan(model: Objective, theta: Sequence[Array], plan: Plan) -> list[str]:
    """Doubts about simulating or planning a test."""
    if not isinstance(model, Model):
        return []
    ends = [span(limits_of(rule).latest)[1] for rule in plan._rules]
    ramps = ramp_doubt(model, theta, zip(plan._profiles, ends, strict=True))
    return list(filter(None, [model._fault(theta), model._dead_at_zero(theta), ramps]))


def about_data(model: Objective, theta: Sequence[Array], data: Data) -> list[str]:
    """Doubts about the likelihood of observed data."""
    if not isinstance(model, Model):
        return []
    return list(filter(None, [model._fault(theta), doubt_in_data(model, theta, data)]))
