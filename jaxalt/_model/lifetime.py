"""The distribution of life under a stress schedule: S(t) = S0(exposure(t))."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxalt._model.exposure import Clock, Coefficients, clock_at, segment_levels
from jaxalt._numerics.precision import Array
from jaxalt._numerics.roots import increasing_root
from jaxalt._numerics.special import log
from jaxalt._parts.acceleration import Acceleration
from jaxalt._parts.distribution import Distribution, log_difference
from jaxalt._parts.profiles import Schedule

HISTORIES = ("cumulative_exposure", "tampered_hazard")


class _Segment(NamedTuple):
    start: Array
    end: Array
    rate: Array


@dataclasses.dataclass(frozen=True)
class Lifetime:
    """A family and an acceleration at given parameter values."""

    distribution: Distribution
    acceleration: Acceleration
    history: str
    coefficients: Coefficients

    def clock(self, schedule: Schedule, time: Array) -> Clock:
        return clock_at(self.acceleration, schedule, time)

    def _tampered(self, segments: int) -> bool:
        # The histories differ only once stress has changed.
        return self.history == "tampered_hazard" and segments > 1

    def _base_log_survival(self, exposure: Array) -> Array:
        return self.distribution.log_survival(exposure, self.coefficients.values)

    def _hazard_gained(self, rate: Array, start: Array, width: Array) -> Array:
        """The cumulative hazard over (start, start + width] of a unit always at `rate`."""
        aged = start > 0
        before = self._base_log_survival(rate * jnp.where(aged, start, width))
        return jnp.where(aged, before, 0.0) - self._base_log_survival(rate * (start + width))

    def log_survival(self, clock: Clock) -> Array:
        if not self._tampered(len(clock.widths)):
            return self._base_log_survival(clock.exposure(self.coefficients))
        total, start = 0.0, jnp.zeros_like(clock.time)
        for width, features in zip(clock.widths, clock.features, strict=True):
            rate = jnp.exp(self.coefficients.log_rate(features))
            total, start = total - self._hazard_gained(rate, start, width), start + width
        return total

    def log_density(self, clock: Clock) -> Array:
        log_rate, values = self.coefficients.log_rate(clock.current), self.coefficients.values
        if not self._tampered(len(clock.widths)):
            return (
                self.distribution.log_density(clock.exposure(self.coefficients), values) + log_rate
            )
        age = clock.time * jnp.exp(log_rate)
        log_hazard = self.distribution.log_density(age, values) - self._base_log_survival(age)
        return log_hazard + log_rate + self.log_survival(clock)

    def log_hazard(self, clock: Clock) -> Array:
        return self.log_density(clock) - self.log_survival(clock)

    def log_between(self, lower: Clock, upper: Clock, from_zero: Array) -> Array:
        """The log probability of failing in (lower, upper], or by `upper` where `from_zero`."""
        if self._tampered(len(upper.widths)):
            alive = jnp.where(from_zero, 0.0, self.log_survival(lower))
            return log_difference(alive, self.log_survival(upper), jnp.zeros_like(from_zero))
        ends = (clock.exposure(self.coefficients) for clock in (lower, upper))
        return self.distribution.log_between(*ends, from_zero, self.coefficients.values)  # type: ignore[call-arg]

    def hazard_at(self, schedule: Schedule, time: Array, stand_in: Array) -> Array:
        """The cumulative hazard at any time from 0 to inf. `stand_in` is an unextreme time."""
        inside = (time > 0) & (time < jnp.inf)
        hazard = -self.log_survival(self.clock(schedule, jnp.where(inside, time, stand_in)))
        return jnp.where(inside, hazard, jnp.where(time > 0, jnp.inf, 0.0))

    def furthest_hazard(self) -> Array:
        """A cumulative hazard far out, yet within the digits of the family as it is written."""
        values, far = lax.stop_gradient(list(self.coefficients.values)), jnp.asarray(200.0)
        back = self.distribution.log_survival(self.distribution.time_at(far, values), values)
        return jnp.where(jnp.abs(far + back) < 1e-6, far, 22.0)

    def _segments(self, schedule: Schedule) -> list[_Segment]:
        ends = [*schedule.starts[1:], jnp.inf]
        features = (
            self.acceleration._features(segment_levels(schedule, k)) for k in range(len(ends))
        )
        rates = [jnp.exp(self.coefficients.log_rate(x)) for x in features]
        return list(map(_Segment, schedule.starts, ends, rates))

    def time_at(self, schedule: Schedule, hazard: Array) -> Array:
        """The time at which the cumulative hazard reaches a positive, finite `hazard`."""
        if self._tampered(len(schedule.starts)):
            return self._tampered_time_at(schedule, hazard)
        exposure = self.distribution.time_at(hazard, self.coefficients.values)
        if schedule.rates is not None:
            return self._ramp_time_at(schedule, exposure)
        first, *later = segments = self._segments(schedule)
        time, used = exposure / first.rate, 0.0
        for previous, segment in zip(segments, later, strict=False):
            comes = segment.start < jnp.inf
            start = jnp.where(comes, segment.start, 0.0)
            used = used + jnp.where(comes, start - previous.start, 0.0) * previous.rate
            time = jnp.where(time > segment.start, start + (exposure - used) / segment.rate, time)
        return time

    def _ramp_time_at(self, schedule: Schedule, exposure: Array) -> Array:
        def excess(y: Array) -> Array:
            return log(self.clock(schedule, jnp.exp(y)).exposure(self.coefficients) / exposure)

        shape = jnp.broadcast_shapes(exposure.shape, schedule.starts.shape[1:])
        return jnp.exp(increasing_root(excess, jnp.zeros(shape)))

    def _tampered_time_at(self, schedule: Schedule, hazard: Array) -> Array:
        # Within a segment, the hazard differs by a constant from that of a unit always there.
        first, *later = self._segments(schedule)
        rate, previous = first.rate, first.rate
        lead, own = 0.0, hazard
        for segment in later:
            comes = segment.start < jnp.inf
            start = jnp.where(comes, segment.start, 1 / first.rate)
            reached = -self._base_log_survival(previous * start) - lead
            lead = -self._base_log_survival(segment.rate * start) - reached
            inside = comes & (hazard > reached)
            rate, own = jnp.where(inside, segment.rate, rate), jnp.where(inside, hazard + lead, own)
            previous = segment.rate
        return self.distribution.time_at(own, self.coefficients.values) / rate
