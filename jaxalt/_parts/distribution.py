"""Everything about a lifetime distribution that follows from the one function defining it."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxalt._numerics.precision import Array
from jaxalt._numerics.rewriting import Formula
from jaxalt._numerics.roots import increasing_root
from jaxalt._numerics.special import LOG_2, expm1, log, log1mexp, log1p

FORMS = ("log_survival", "log_cdf", "cdf", "cumulative_hazard")

Values = Sequence[Array]


def log_difference(larger: Array, smaller: Array, empty: Array) -> Array:
    """log(exp(larger) - exp(smaller)), taking exp(smaller) as 0 where `empty`."""
    return larger + jnp.where(empty, 0.0, log1mexp(jnp.where(empty, -1.0, smaller - larger)))


@dataclasses.dataclass(frozen=True)
class Distribution:
    """Functions of an array of times and the family's parameter values, in signature order."""

    form: str
    defining: Formula
    complement: Formula | None
    density: Formula | None
    inverse: Formula | None

    @property
    def from_cdf(self) -> bool:
        return self.form in ("log_cdf", "cdf")

    def log_survival(self, t: Array, values: Values) -> Array:
        if self.from_cdf and self.complement:
            return self.complement(t, *values)
        given = self.defining(t, *values)
        if self.from_cdf:
            return log1p(-given) if self.form == "cdf" else log1mexp(given)
        return given if self.form == "log_survival" else -given

    def log_cdf(self, t: Array, values: Values) -> Array:
        if self.from_cdf:
            given = self.defining(t, *values)
            return log(given) if self.form == "cdf" else given
        if self.complement:
            return self.complement(t, *values)
        return log1mexp(self.log_survival(t, values))

    def log_density(self, t: Array, values: Values) -> Array:
        if self.density:
            return self.density(t, *values)
        given, slope = jax.jvp(lambda x: self.defining(x, *values), (t,), (jnp.ones_like(t),))
        if self.form == "cdf":
            return log(slope)
        if self.form == "cumulative_hazard":
            return log(slope) - given
        return log(slope if self.from_cdf else -slope) + given

    def log_between(self, lower: Array, upper: Array, from_zero: Array, values: Values) -> Array:
        """The log probability of (lower, upper], subtracted on the tail that keeps the digits."""
        if self.from_cdf or self.complement:
            early = self.log_cdf(upper, values), self.log_cdf(lower, values), from_zero
        if not self.from_cdf or self.complement:
            alive = jnp.where(from_zero, 0.0, self.log_survival(lower, values))
            late = alive, self.log_survival(upper, values), jnp.zeros_like(from_zero)
        if not self.complement:
            return log_difference(*(early if self.from_cdf else late))
        left = late[1] > -LOG_2
        return log_difference(*(jnp.where(left, a, b) for a, b in zip(early, late, strict=True)))

    def time_at(self, hazard: Array, values: Values) -> Array:
        """The time at which the cumulative hazard reaches `hazard`."""
        if self.inverse:
            if self.from_cdf:
                given = -expm1(-hazard) if self.form == "cdf" else log1mexp(-hazard)
            else:
                given = -hazard if self.form == "log_survival" else hazard
            return self.inverse(given, *values)
        # On log-log axes most cumulative hazards are nearly straight, which suits Newton's method.
        wanted = log(hazard)
        return jnp.exp(
            increasing_root(
                lambda y: log(-self.log_survival(jnp.exp(y), values)) - wanted,
                jnp.zeros_like(wanted),
            )
        )
