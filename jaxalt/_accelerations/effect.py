"""How stress sets the speed of a unit's clock.

Every acceleration has one form: log(scale) = intercept + sum of slope * feature + offset.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxalt._errors import InputError, choice, expect
from jaxalt._numerics.formula import Formula
from jaxalt._numerics.precision import Array, backend, concrete

BOLTZMANN = 8.617333262e-5  # eV per kelvin

# Absolute zero, and kelvins per degree.
_TEMPERATURES = {"celsius": (-273.15, 1.0), "kelvin": (0.0, 1.0), "fahrenheit": (-459.67, 5 / 9)}


@dataclasses.dataclass(frozen=True)
class Law:
    """The transform of one stress, defined above `floor`."""

    name: str
    formula: Formula | None = None

    @property
    def scale(self) -> str | None:
        """The scale of temperature, if it is a law of one."""
        return self.name.partition("_")[2] or None

    @property
    def floor(self) -> float:
        if self.scale:
            return _TEMPERATURES[self.scale][0]
        return 0.0 if self.name == "power" else -math.inf

    def _kelvin(self, x: Array) -> Array:
        zero, degree = _TEMPERATURES[str(self.scale)]
        return (x - zero) * degree

    def __call__(self, x: Array) -> Array:
        if self.formula:
            return concrete(self.formula(x))
        if self.name == "linear":
            return x
        return backend(x).log(x) if self.name == "power" else 1 / (BOLTZMANN * self._kelvin(x))

    def offset(self, x: Array) -> Array | None:
        """The part of log(scale) that has no slope."""
        return -backend(x).log(self._kelvin(x)) if self.name.startswith("eyring") else None


LAWS = (
    "linear",
    "power",
    *(f"{kind}_{unit}" for kind in ("arrhenius", "eyring") for unit in _TEMPERATURES),
)


def _law(stress: str, given: str | Callable[[Any], Any]) -> Law:
    if callable(given):
        return Law("function", Formula(f"The law of stress {stress!r}", given, 1))
    given = given.lower() if isinstance(given, str) else given
    if given in ("arrhenius", "eyring"):
        options = ", ".join(f"{given}_{unit}" for unit in _TEMPERATURES)
        raise InputError(f"Say which unit the temperature {stress!r} is in: use one of {options}.")
    return Law(choice("life-stress law", given, LAWS))


class Acceleration:
    """The form that all accelerations share. On its own it means that stress has no effect."""

    _laws: Mapping[str, Law] = {}
    _interactions: tuple[tuple[str, ...], ...] = ()

    @property
    def stresses(self) -> tuple[str, ...]:
        """The names of the stresses that it takes from data and plans."""
        return tuple(self._laws)

    @property
    def _slopes(self) -> tuple[str, ...]:
        return (*self._laws, *(":".join(names) for names in self._interactions))

    @property
    def _has_offset(self) -> bool:
        return any(law.name.startswith("eyring") for law in self._laws.values())

    def _features(self, levels: Mapping[str, Array]) -> list[Array]:
        """One array per slope, and then the offset if there is one."""
        main = {name: law(levels[name]) for name, law in self._laws.items()}
        products = [math.prod(main[name] for name in names) for names in self._interactions]
        offsets = [law.offset(levels[name]) for name, law in self._laws.items()]
        known = [offset for offset in offsets if offset is not None]
        return [*main.values(), *products, *([sum(known)] if known else [])]

    def _outside(self, stress: str, values: Array) -> tuple[Array, str]:
        """Which concrete values lie outside the law's domain, and what it needs."""
        law = self._laws[stress]
        if law.formula:
            return ~np.isfinite(law(values)), "a value at which its law is finite"
        need = f"above {law.floor:g} for the law {law.name}" if law.floor > -math.inf else "finite"
        return ~((values > law.floor) & np.isfinite(values)), need

    def _key(self) -> tuple[Any, ...]:
        return type(self).__name__, tuple(self._laws.items()), self._interactions

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Acceleration) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


class LifeStress(Acceleration):
    """A life-stress law: log(scale) = intercept + sum of slope * g(stress).

    Args:
        laws: `g` for each stress, as a JAX function or a name: `linear`, `power` (ln x),
            `arrhenius_celsius`, `arrhenius_kelvin`, `arrhenius_fahrenheit` (1/(kT), so that the
            slope is in eV), or `eyring_*` (Arrhenius with the scale also divided by T).
            Each slope is named after its stress.
        interactions: Pairs of stresses whose transforms are multiplied. The slope of
            `("x1", "x2")` is named `x1:x2`.
    """

    def __init__(
        self,
        laws: Mapping[str, str | Callable[[Any], Any]],
        *,
        interactions: Sequence[Sequence[str]] = (),
    ) -> None:
        expect("laws", laws, Mapping, 'a mapping such as {"temp_C": "arrhenius_celsius"}')
        if not laws or not all(isinstance(name, str) for name in laws):
            raise InputError("LifeStress needs at least one stress, named by a string.")
        self._laws = {name: _law(name, law) for name, law in laws.items()}
        expect("interactions", interactions, (list, tuple), "a list of pairs")
        for names in interactions:
            if not isinstance(names, list | tuple) or len(names) != 2:
                raise InputError('interactions must be a list of pairs, such as [("x1", "x2")].')
            for name in names:
                choice("stress in interactions", name, laws)
        self._interactions = tuple(tuple(names) for names in interactions)
        if len({frozenset(names) for names in self._interactions}) < len(self._interactions):
            raise InputError("interactions lists the same pair twice.")

    def __repr__(self) -> str:
        pairs = f", interactions={list(self._interactions)}" if self._interactions else ""
        return f"LifeStress({ {name: law.name for name, law in self._laws.items()} }{pairs})"


class AccelerationFactor(Acceleration):
    """The clock runs `acceleration` times faster while the 0/1 stress `accelerated` is 1."""

    def __init__(self) -> None:
        self._laws = {"accelerated": Law("linear")}

    @property
    def _slopes(self) -> tuple[str, ...]:
        return ("acceleration",)

    def _outside(self, stress: str, values: Array) -> tuple[Array, str]:
        return (values != 0) & (values != 1), "0 or 1"

    def __repr__(self) -> str:
        return "AccelerationFactor()"
