"""Progressive type II censoring."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxalt._errors import InputError, whole
from jaxalt._numerics.arrays import HostArray
from jaxalt._numerics.trees import assign, pytree
from jaxalt._plans.numbers import is_sequence
from jaxalt._plans.stops.at_failures import Counted
from jaxalt._plans.stops.stopping import Stopping, StopRule


@pytree("removals")
@dataclasses.dataclass(frozen=True)
class Progressive(StopRule):
    """Progressive type II censoring: `removals[i]` survivors are withdrawn at failure `i`.

    The failures and the removals together account for every unit.
    """

    removals: tuple[int, ...]

    if TYPE_CHECKING:

        def __init__(self, removals: Sequence[int] | HostArray) -> None: ...

    def __post_init__(self) -> None:
        removals = self.removals
        if not is_sequence(removals) or not len(removals):
            raise InputError("Progressive takes a list with the number removed at each failure.")
        assign(self, removals=tuple(whole("A removal", count, 0) for count in removals))

    @property
    def _inner(self) -> Stopping:
        return _Removing(count=len(self.removals), pattern=self.removals)


@dataclasses.dataclass(frozen=True)
class _Removing(Counted):
    pattern: tuple[int, ...] = ()

    shareable = False
    caveat = (
        "One list of removals has no large-sample limit of its own. These figures are for "
        "ever larger tests with the same pattern, scaled to n; check them by simulation."
    )

    @property
    def units(self) -> int:
        return len(self.pattern) + sum(self.pattern)

    def check(self, units: int, known: bool) -> None:
        if not known or self.units != units:
            raise InputError(
                f"{self.count} failures and {sum(self.pattern)} removals account for "
                f"{self.units} units, but there are {units if known else 'a free number'}."
            )

    def removals(self) -> Sequence[int]:
        return self.pattern

    def runs(self) -> list[tuple[float, float, float]]:
        table, units = super().runs(), self.units
        for failure, removed in enumerate(self.pattern[:-1], 1):
            if removed:
                hazard, failed, at_risk = table[-1]
                left = at_risk - (failure / units - failed)
                hazard += math.log(at_risk / left)
                table.append((hazard, failure / units, left - removed / units))
        return table

    def words(self, units: int) -> str:
        return f"{super().words(units)}, with progressive removals"
