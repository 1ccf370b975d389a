"""Hybrid censoring: the first or the last of a time and a failure."""

import dataclasses
import math
from typing import TYPE_CHECKING, cast

from jaxalt._display.tables import show
from jaxalt._errors import InputError
from jaxalt._numerics.trees import assign, pytree
from jaxalt._plans.stops.at_failures import AtFailures, Counted
from jaxalt._plans.stops.at_time import AtTime
from jaxalt._plans.stops.stopping import Stopping, StopRule


@dataclasses.dataclass(frozen=True)
class _Hybrid(StopRule):
    time: AtTime
    failures: AtFailures

    if TYPE_CHECKING:

        def __init__(self, time: AtTime | AtFailures, failures: AtFailures | AtTime) -> None: ...

    def __post_init__(self) -> None:
        time, failures = cast("tuple[object, object]", (self.time, self.failures))
        if isinstance(time, AtFailures):
            time, failures = failures, time
        if not (isinstance(time, AtTime) and isinstance(failures, AtFailures)):
            raise InputError(f"{type(self).__name__} takes one ja.AtTime and one ja.AtFailures.")
        assign(self, time=time, failures=failures)


@pytree()
class Earlier(_Hybrid):
    """Type I hybrid censoring: stop at an `AtTime` or an `AtFailures`, whichever comes first."""

    @property
    def _inner(self) -> Stopping:
        return _First(0.0, self.time.time, self.failures.count, self.failures.fraction)


@pytree()
class Later(_Hybrid):
    """Type II hybrid censoring: stop at an `AtTime` or an `AtFailures`, whichever comes last."""

    @property
    def _inner(self) -> Stopping:
        return _Last(self.time.time, math.inf, self.failures.count, self.failures.fraction)


class _First(Counted):
    def words(self, units: int) -> str:
        return f"at time {show(self.latest, 6)} or {super().words(units)}, whichever is first"


class _Last(Counted):
    outlasts = True

    def words(self, units: int) -> str:
        return f"at time {show(self.earliest, 6)} or {super().words(units)}, whichever is last"
