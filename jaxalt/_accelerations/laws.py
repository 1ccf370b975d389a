"""The transforms of single stresses."""

import dataclasses
import math
from collections.abc import Callable
from typing import TypeAlias

import jax

from jaxalt._errors import InputError, choice
from jaxalt._numerics.arrays import Array, Scalar
from jaxalt._numerics.formula import Formula
from jaxalt._numerics.precision import backend, concrete

BOLTZMANN = 8.617333262e-5  # eV per kelvin

# Absolute zero, and kelvins per degree.
_TEMPERATURES = {"celsius": (-273.15, 1.0), "kelvin": (0.0, 1.0), "fahrenheit": (-459.67, 5 / 9)}
_KELVINS = {"celsius": "({} + 273.15)", "kelvin": "{}", "fahrenheit": "(({} + 459.67) * 5/9)"}

Transform: TypeAlias = Callable[[jax.Array], Scalar]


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

    def title(self, stress: str) -> str:
        kind, _, unit = self.name.partition("_")
        if unit:
            return f"{kind.capitalize()} in {stress} ({unit if unit == 'kelvin' else unit.title()})"
        words = {"linear": "log-linear in", "power": "a power of"}
        return f"{words.get(kind, 'your function of')} {stress}"

    def kelvins(self, stress: str) -> str:
        return _KELVINS[str(self.scale)].format(stress)

    def factor(self, stress: str) -> str:
        """What its slope is multiplied by, in an equation."""
        if self.scale:
            return f" / (k * {self.kelvins(stress)})"
        return {"linear": " * {}", "power": " * ln({})"}.get(self.name, " * g({})").format(stress)


LAWS = (
    "linear",
    "power",
    *(f"{kind}_{unit}" for kind in ("arrhenius", "eyring") for unit in _TEMPERATURES),
)


def law_of(stress: str, given: str | Transform) -> Law:
    if callable(given):
        return Law("function", Formula(f"The law of stress {stress!r}", given, 1))
    given = given.lower() if isinstance(given, str) else given
    if given in ("arrhenius", "eyring"):
        options = ", ".join(f"{given}_{unit}" for unit in _TEMPERATURES)
        raise InputError(f"Say which unit the temperature {stress!r} is in: use one of {options}.")
    return Law(choice("life-stress law", given, LAWS))
