"""Stop rules. Each stops at max(min(time of a given failure, latest), earliest)."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxalt._errors import InputError, whole
from jaxalt._numerics.precision import Array, traced
from jaxalt._numerics.trees import assign, pytree
from jaxalt._plans.numbers import increasing, is_sequence, number, span


@pytree()
@dataclasses.dataclass(frozen=True)
class AtTime:
    """Type I censoring: the test stops at `time`."""

    time: Any

    def __post_init__(self) -> None:
        assign(self, time=increasing("The stop time", [self.time])[0])


@pytree()
@dataclasses.dataclass(frozen=True)
class AtFailures:
    """Type II censoring: stop when `count` units, or a `fraction` of them, have failed."""

    count: Any = None
    _: dataclasses.KW_ONLY
    fraction: Any = None

    def __post_init__(self) -> None:
        if (self.count is None) == (self.fraction is None):
            raise InputError("AtFailures takes either a count or `fraction=`.")
        if self.count is not None:
            if not traced(self.count):
                what = "A count of failures (use `fraction=` for a share)"
                assign(self, count=whole(what, self.count))
            return
        assign(self, fraction=number("The fraction of failures", self.fraction))
        low, high = span(self.fraction)
        if high <= 0 or low > 1:
            raise InputError(f"The fraction of failures must lie in (0, 1]; got {self.fraction}.")

    def _share(self, units: Array) -> Array:
        return self.fraction if self.count is None else self.count / units


@dataclasses.dataclass(frozen=True)
class _Hybrid:
    time: AtTime
    failures: AtFailures

    def __post_init__(self) -> None:
        if isinstance(self.time, AtFailures):
            assign(self, time=self.failures, failures=self.time)
        if not (isinstance(self.time, AtTime) and isinstance(self.failures, AtFailures)):
            raise InputError(f"{type(self).__name__} takes one ja.AtTime and one ja.AtFailures.")


@pytree()
class Earlier(_Hybrid):
    """Type I hybrid censoring: stop at an `AtTime` or an `AtFailures`, whichever comes first."""


@pytree()
class Later(_Hybrid):
    """Type II hybrid censoring: stop at an `AtTime` or an `AtFailures`, whichever comes last."""


@pytree("removals")
@dataclasses.dataclass(frozen=True)
class Progressive:
    """Progressive type II censoring: `removals[i]` survivors are withdrawn at failure `i`.

    The failures and the removals together account for every unit.
    """

    removals: Sequence[int]

    def __post_init__(self) -> None:
        if not is_sequence(self.removals) or not len(self.removals):
            raise InputError("Progressive takes a list with the number removed at each failure.")
        assign(self, removals=tuple(whole("A removal", count, 0) for count in self.removals))

    @property
    def _units(self) -> int:
        return len(self.removals) + sum(self.removals)


StopRule = AtTime | AtFailures | Earlier | Later | Progressive


class Limits(NamedTuple):
    """A stop rule in the one form that covers them all."""

    earliest: Array = 0.0
    latest: Array = math.inf
    failures: AtFailures | None = None


def limits_of(rule: StopRule | None) -> Limits:
    """The rule's bounds on time, and the failure that it waits for."""
    if isinstance(rule, AtTime):
        return Limits(latest=rule.time)
    if isinstance(rule, Earlier):
        return Limits(latest=rule.time.time, failures=rule.failures)
    if isinstance(rule, Later):
        return Limits(earliest=rule.time.time, failures=rule.failures)
    if isinstance(rule, Progressive):
        return Limits(failures=AtFailures(len(rule.removals)))
    return Limits(failures=rule)
