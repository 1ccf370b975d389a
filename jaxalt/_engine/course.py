"""How a test unfolds in large samples.

A rule that counts failures then acts at the matching quantile. Those times are constants to the
score, yet move with the plan and the parameters from outside.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxalt._engine.simulator import triggered
from jaxalt._model.lifetime import Lifetime
from jaxalt._model.model import Model
from jaxalt._numerics.precision import Array
from jaxalt._numerics.roots import increasing_root
from jaxalt._numerics.special import expm1, log, log1p
from jaxalt._plans.plan import Plan
from jaxalt._plans.profiles import FailureSteps, Schedule, schedule_of
from jaxalt._plans.stops.stopping import Progressive, StopRule, limits_of

LEAST_HAZARD = 1e-100
# Beyond this hazard nothing is left to add, and a family written as a CDF has no digits left.
MOST_HAZARD = 30.0


class _Runs(NamedTuple):
    """Runs of failures between progressive removals, as shares, with shape (groups, runs).

    Units are taken as a fluid, which is the limit of ever larger tests with the same pattern.
    """

    hazard: Array
    failed: Array
    at_risk: Array

    def hazard_when(self, failed: Array) -> Array:
        """The cumulative hazard at which a share of each group has failed."""
        run = jnp.maximum(jnp.sum(self.failed < failed, axis=1, keepdims=True) - 1, 0)
        hazard, before, at_risk = (jnp.take_along_axis(jnp.asarray(x), run, axis=1) for x in self)
        spent = (failed - before) / at_risk
        some_left = spent < 1 - 1e-12
        return jnp.where(some_left, hazard - log1p(-jnp.where(some_left, spent, 0.0)), jnp.inf)


def _runs(rules: tuple[StopRule | None, ...]) -> _Runs:
    tables = []
    for rule in rules:
        table = [(0.0, 0.0, 1.0)]
        for failure, removed in enumerate(
            rule.removals[:-1] if isinstance(rule, Progressive) else (), 1
        ):
            if removed and isinstance(rule, Progressive):
                hazard, failed, at_risk = table[-1]
                left = at_risk - (failure / rule._units - failed)
                entry = hazard + math.log(at_risk / left), failure / rule._units
                table.append((*entry, left - removed / rule._units))
        tables.append(table)
    length = max(map(len, tables))
    padded = [table + [(100.0, 2.0, 1.0)] * (length - len(table)) for table in tables]
    return _Runs(*np.array(padded).transpose(2, 0, 1))


def _column(values: list[Array]) -> Array:
    return jnp.asarray(values, float)[:, None]


class Course:
    """A plan as it unfolds in large samples. Arrays have one row per group."""

    def __init__(self, model: Model, theta: Array, plan: Plan) -> None:
        self.model, self.theta, self.plan = model, theta, plan
        self.life = life = model._lifetime(list(theta))
        self.units = plan.n * _column(list(plan._shares))
        self.runs = _runs(plan._rules)
        self.schedule = self._with_triggers()
        limits = [limits_of(rule) for rule in plan._rules]
        last = plan.inspections[-1] if plan.inspections else math.inf
        self.latest = _column(
            [last if r is None else x.latest for r, x in zip(plan._rules, limits, strict=True)]
        )
        marks = life.time_at(
            self.schedule, jnp.tile(jnp.array([0.5, MOST_HAZARD]), self.units.shape)
        )
        typical, self.horizon = jnp.split(lax.stop_gradient(marks), 2, axis=1)
        self.typical = lax.stop_gradient(jnp.minimum(typical, self.latest))

    def _with_triggers(self) -> Schedule:
        profiles = self.plan._profiles
        schedule = schedule_of(profiles, self.model._acceleration.stresses).take((..., None))
        fractions = [p.fractions if isinstance(p, FailureSteps) else () for p in profiles]
        if not (steps := range(max(map(len, fractions)))):
            return schedule
        applies = np.array([[[step < len(own)] for own in fractions] for step in steps])
        failed = [
            _column([x[step] if step < len(x) else 1e-3 for x in fractions]) for step in steps
        ]
        hazards = jax.vmap(self.runs.hazard_when)(jnp.stack(failed))
        return triggered(self.life, schedule, applies, jnp.minimum(hazards, MOST_HAZARD))

    def hazard(self, time: Array) -> Array:
        time = jnp.where(time > self.horizon, jnp.inf, time)
        return jnp.minimum(self.life.hazard_at(self.schedule, time, self.typical), MOST_HAZARD)

    def stop(self) -> Array:
        """The cumulative hazard at which each group stops."""
        limits = [limits_of(rule) for rule in self.plan._rules]
        if not any(limit.failures for limit in limits):
            return self.hazard(self.latest)
        among = (
            self.units * 0 + self.plan.n if self.plan._pooled else jnp.maximum(self.units, 1e-100)
        )
        shares = [
            x.failures._share(n) if x.failures else 1.0
            for x, n in zip(limits, among[:, 0], strict=True)
        ]
        counted = (
            self._pooled(shares[0]) if self.plan._pooled else self.runs.hazard_when(_column(shares))
        )
        earliest = self.hazard(_column([limit.earliest for limit in limits]))
        return jnp.minimum(jnp.maximum(counted, earliest), self.hazard(self.latest))

    def _pooled(self, failed: Array) -> Array:
        some_left = failed < 1 - 1e-12
        wanted = log(-log1p(-jnp.where(some_left, failed, 0.5)))

        def excess(y: Array) -> Array:
            share = jnp.sum(self.units * -expm1(-self.hazard(jnp.exp(y)))) / self.plan.n
            return log(-log1p(-share)) - wanted

        time = jnp.exp(increasing_root(excess, log(self.typical.min())))
        return jnp.where(some_left, self.hazard(time), jnp.inf)

    def gradients(self, term: Callable[[Lifetime], Array]) -> list[Array]:
        """A term's derivative by each parameter."""

        def by(index: int) -> Array:
            def varied(x: Array) -> Array:
                return term(
                    self.model._lifetime([*self.theta[:index], x, *self.theta[index + 1 :]])
                )

            return jax.jvp(varied, (self.theta[index],), (jnp.ones(()),))[1]

        return [by(index) for index in range(len(self.theta))]
