"""How a test unfolds in large samples.

A rule that counts failures then acts at the matching quantile. Those times are constants to the
score, yet move with the plan and the parameters from outside.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxalt._engine.simulator import triggered
from jaxalt._model.life_model import LifeModel
from jaxalt._model.lifetime import Lifetime
from jaxalt._numerics.arrays import Array, Scalar
from jaxalt._numerics.roots import increasing_root
from jaxalt._numerics.special import expm1, log, log1p
from jaxalt._plans.profiles import FailureSteps, Schedule, schedule_of
from jaxalt._plans.scheme import Scheme
from jaxalt._plans.stops.stopping import Stopping

T = TypeVar("T")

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


def _runs(stops: Sequence[Stopping]) -> _Runs:
    tables = [stop.runs() for stop in stops]
    length = max(map(len, tables))
    padded = [table + [(100.0, 2.0, 1.0)] * (length - len(table)) for table in tables]
    return _Runs(*np.array(padded).transpose(2, 0, 1))


def _column(values: Sequence[Scalar]) -> Array:
    return jnp.asarray(values, float)[:, None]


class Course:
    """A plan as it unfolds in large samples. Arrays have one row per group."""

    def __init__(self, model: LifeModel, theta: Array, plan: Scheme) -> None:
        self.model, self.theta, self.plan = model, theta, plan
        self.life = life = model.lifetime(list(theta))
        self.units = plan.n * _column(plan.shares)
        self.runs = _runs(plan.stops)
        self.schedule = self._with_triggers()
        self.latest = _column(plan.ends)
        marks = life.time_at(
            self.schedule, jnp.tile(jnp.array([0.5, MOST_HAZARD]), self.units.shape)
        )
        typical, self.horizon = jnp.split(lax.stop_gradient(marks), 2, axis=1)
        self.typical = lax.stop_gradient(jnp.minimum(typical, self.latest))

    def _with_triggers(self) -> Schedule:
        profiles = self.plan.profiles
        schedule = schedule_of(profiles, self.model.effect.stresses).take((..., None))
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
        stops = self.plan.stops
        if not any(stop.waits for stop in stops):
            return self.hazard(self.latest)
        among = (
            self.units * 0 + self.plan.n if self.plan.pooled else jnp.maximum(self.units, 1e-100)
        )
        shares = [stop.share(n) for stop, n in zip(stops, among[:, 0], strict=True)]
        counted = (
            self._pooled(shares[0]) if self.plan.pooled else self.runs.hazard_when(_column(shares))
        )
        earliest = self.hazard(_column([stop.earliest for stop in stops]))
        return jnp.minimum(jnp.maximum(counted, earliest), self.hazard(self.latest))

    def _pooled(self, failed: Scalar) -> Array:
        some_left = failed < 1 - 1e-12
        wanted = log(-log1p(-jnp.where(some_left, failed, 0.5)))

        def excess(y: Array) -> Array:
            share = jnp.sum(self.units * -expm1(-self.hazard(jnp.exp(y)))) / self.plan.n
            return log(-log1p(-share)) - wanted

        time = jnp.exp(increasing_root(excess, log(self.typical.min())))
        return jnp.where(some_left, self.hazard(time), jnp.inf)

    def gradients(self, term: Callable[[Lifetime], T]) -> list[T]:
        """A term's derivative by each parameter."""

        def by(index: int) -> T:
            def varied(x: Array) -> T:
                return term(self.model.lifetime([*self.theta[:index], x, *self.theta[index + 1 :]]))

            return jax.jvp(varied, (self.theta[index],), (jnp.ones(()),))[1]

        return [by(index) for index in range(len(self.theta))]
