"""How far a unit's clock has run: the integral of its rate over a stress schedule."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp

from jaxalt._numerics.precision import Array
from jaxalt._numerics.quadrature import unit_rule
from jaxalt._parts.acceleration import Acceleration
from jaxalt._parts.profiles import Schedule


class Coefficients(NamedTuple):
    """A model's parameters in the form that the likelihood uses.

    `slopes` pairs with the acceleration's features, and `values` are the family's parameters
    with its scale set to 1.
    """

    intercept: Array
    slopes: Sequence[Array]
    values: Sequence[Array]

    def log_rate(self, features: Sequence[Array]) -> Array:
        terms = (slope * x for slope, x in zip(self.slopes, features, strict=True))
        return -sum(terms, self.intercept)


class Clock(NamedTuple):
    """The past of each row, in pieces of constant stress. It holds no parameter.

    A piece is a step, or a quadrature node of a ramp. `current` is the features at `time`.
    """

    time: Array
    widths: list[Array]
    features: list[list[Array]]
    current: list[Array]

    def exposure(self, coefficients: Coefficients) -> Array:
        pieces = zip(self.widths, self.features, strict=True)
        parts = [width * jnp.exp(coefficients.log_rate(features)) for width, features in pieces]
        # A ramp's nodes lie along a leading axis.
        parts = [part.sum(0) if part.ndim > self.time.ndim else part for part in parts]
        return sum(parts[1:], parts[0])

    def centred(self, centres: Sequence[Array]) -> "Clock":
        """The same clock with features measured from `centres`."""

        def shift(features: Sequence[Array]) -> list[Array]:
            return [x - centre for x, centre in zip(features, centres, strict=True)]

        return self._replace(features=list(map(shift, self.features)), current=shift(self.current))


def segment_levels(schedule: Schedule, segment: int, elapsed: Array = None) -> dict[str, Array]:
    """The stresses `elapsed` into a segment. A stress with one level keeps it throughout."""

    def pick(array: Array) -> Array:
        return array[min(segment, len(array) - 1)]

    levels = {name: pick(level) for name, level in schedule.levels.items()}
    if schedule.rates is None or elapsed is None:
        return levels
    return {name: level + pick(schedule.rates[name]) * elapsed for name, level in levels.items()}


def clock_at(acceleration: Acceleration, schedule: Schedule, time: Array) -> Clock:
    """The clock of units that have followed `schedule` up to a positive `time`."""
    widths, features = [], []
    current: list[Array] = []
    for segment, start in enumerate(schedule.starts):
        end = time
        if segment + 1 < len(schedule.starts):
            following = schedule.starts[segment + 1]
            end = jnp.where(time <= following, time, following)
        entered = time > start
        width = jnp.where(entered, end - start, 0.0) if segment else end
        latest = acceleration._features(segment_levels(schedule, segment, width))
        if schedule.rates is None:
            widths.append(width)
            features.append(latest)
        else:
            nodes, _, weights = (x.reshape(-1, *[1] * width.ndim) for x in unit_rule(10))
            widths.append(weights * width)
            features.append(
                acceleration._features(segment_levels(schedule, segment, nodes * width))
            )
        if segment:
            latest = [
                jnp.where(entered, new, old) for new, old in zip(latest, current, strict=True)
            ]
        current = latest
    return Clock(time, widths, features, current)
