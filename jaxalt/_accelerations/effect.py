"""How stress sets the speed of a unit's clock.

Every acceleration has one form: log(scale) = intercept + sum of slope * feature + offset.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import ClassVar, cast

import numpy as np

from jaxalt._accelerations.laws import Law
from jaxalt._declared import inner
from jaxalt._numerics.arrays import Array, Scalar, Tree
from jaxalt._numerics.links import REAL, Link


@dataclasses.dataclass(frozen=True)
class Effect:
    """The form that all accelerations share. As it stands, stress has no effect."""

    laws: Mapping[str, Law] = dataclasses.field(default_factory=dict, hash=False)
    interactions: tuple[tuple[str, ...], ...] = ()

    # Whether an intercept takes the place of the family's scale.
    has_intercept: ClassVar[bool] = False
    # The range of a slope, and its value when stress has no effect.
    link: ClassVar[Link] = REAL
    neutral: ClassVar[float] = 0.0
    # The only levels that there are, if stress is not continuous.
    levels: ClassVar[tuple[float, ...]] = ()

    @property
    def stresses(self) -> tuple[str, ...]:
        return tuple(self.laws)

    @property
    def slopes(self) -> tuple[str, ...]:
        return (*self.laws, *(":".join(names) for names in self.interactions))

    @property
    def has_offset(self) -> bool:
        return any(law.name.startswith("eyring") for law in self.laws.values())

    def features(self, levels: Mapping[str, Array]) -> list[Array]:
        """One array per slope, and then the offset if there is one."""
        main = {name: law(levels[name]) for name, law in self.laws.items()}
        products: list[Tree] = [
            math.prod(main[name] for name in names) for names in self.interactions
        ]
        offsets = [law.offset(levels[name]) for name, law in self.laws.items()]
        known = [offset for offset in offsets if offset is not None]
        return [*main.values(), *products, *([sum(known[1:], known[0])] if known else [])]

    def outside(self, stress: str, values: Array) -> tuple[Array, str]:
        """Which concrete values lie outside the law's domain, and what it needs."""
        law = self.laws[stress]
        if law.formula:
            return ~np.isfinite(law(values)), "a value at which its law is finite"
        need = f"above {law.floor:g} for the law {law.name}" if law.floor > -math.inf else "finite"
        return ~((values > law.floor) & np.isfinite(values)), need

    def check_ramp(self) -> None:
        """Refuse stress that changes continuously, if that has no meaning."""

    def coefficient(self, slope: Scalar) -> Scalar:
        """What a feature adds to log(scale) at this value of its parameter."""
        return slope

    def parameter(self, coefficient: Scalar) -> Scalar:
        """The inverse of `coefficient`."""
        return coefficient

    def title(self) -> str:
        """Its part of the model's title."""
        return ""

    def slope_title(self, name: str) -> str:
        """A parameter's name, with what it means where the name does not say."""
        return name

    def equations(self, values: Mapping[str, float]) -> list[str]:
        """The effect at these parameter values."""
        return []

    def arguments(self) -> dict[str, object]:
        """What declared it, for specs and saved files."""
        return {}


class Acceleration:
    """How stress acts."""

    _inner: Effect

    @property
    def stresses(self) -> tuple[str, ...]:
        """The names of the stresses that it takes from data and plans."""
        return self._inner.stresses

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, Acceleration) and self._inner == inner(other)
        return same and self.stresses == cast("Acceleration", other).stresses

    def __hash__(self) -> int:
        return hash(self.stresses)
