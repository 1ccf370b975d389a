"""What the simulator, the information and the reports need to know of a stop rule."""

import abc
import dataclasses
import math
from collections.abc import Sequence
from typing import ClassVar

from jaxalt._plans.numbers import nearest_whole


@dataclasses.dataclass(frozen=True)
class Stopping:
    """A stop at max(min(time of a given failure, latest), earliest). As it stands, none at all.

    The failure is given by its `count`, or by a `fraction` of the units.
    """

    earliest: float = 0.0
    latest: float = math.inf
    count: int | None = None
    fraction: float | None = None

    # Whether the test may run on past that failure, and whether several groups can share the rule.
    outlasts: ClassVar[bool] = False
    shareable: ClassVar[bool] = True
    # What a plan's report must say about its large-sample figures.
    caveat: ClassVar[str | None] = None

    @property
    def waits(self) -> bool:
        """Whether it counts failures."""
        return self.count is not None or self.fraction is not None

    def share(self, units: float) -> float:
        """The share of the units that it waits for."""
        if self.count is not None:
            return self.count / units
        return 1.0 if self.fraction is None else self.fraction

    def failure(self, units: int) -> int:
        """The failure that it waits for, with whole units."""
        return nearest_whole(self.share(max(units, 1)) * units)

    def check(self, units: int, known: bool) -> None:
        """Refuse a group of `units`, or of at most that many if they are not `known`."""

    def removals(self) -> Sequence[int]:
        """For the simulator: the survivors withdrawn at each failure."""
        return ()

    def runs(self) -> list[tuple[float, float, float]]:
        """For the information: the hazard, share failed and share at risk after each removal."""
        return [(0.0, 0.0, 1.0)]

    def words(self, units: int) -> str | None:
        """When it stops, for a report."""
        return None


class StopRule(abc.ABC):
    """When a test ends."""

    @property
    @abc.abstractmethod
    def _inner(self) -> Stopping: ...
