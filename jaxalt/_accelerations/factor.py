"""The acceleration factor of a partially accelerated test."""

from collections.abc import Mapping

import jax.numpy as jnp

from jaxalt._accelerations.effect import Acceleration, Effect
from jaxalt._accelerations.laws import Law
from jaxalt._display.tables import show
from jaxalt._errors import InputError
from jaxalt._numerics.arrays import Array, Scalar
from jaxalt._numerics.links import POSITIVE


class AccelerationFactor(Acceleration):
    """The clock runs `acceleration` times faster while the 0/1 stress `accelerated` is 1."""

    def __init__(self) -> None:
        self._inner = _Factor({"accelerated": Law("linear")})

    def __repr__(self) -> str:
        return "AccelerationFactor()"


class _Factor(Effect):
    link, neutral, levels = POSITIVE, 1.0, (0.0, 1.0)

    @property
    def slopes(self) -> tuple[str, ...]:
        return ("acceleration",)

    def outside(self, stress: str, values: Array) -> tuple[Array, str]:
        return (values != 0) & (values != 1), "0 or 1"

    def check_ramp(self) -> None:
        raise InputError("AccelerationFactor has two levels, 0 and 1, so it cannot ramp.")

    def coefficient(self, slope: Scalar) -> Scalar:
        return -jnp.log(slope)

    def parameter(self, coefficient: Scalar) -> Scalar:
        return jnp.exp(-coefficient)

    def title(self) -> str:
        return ", with an acceleration factor"

    def equations(self, values: Mapping[str, float]) -> list[str]:
        return [f"Time runs {show(values['acceleration'], 6)} times as fast while accelerated"]
