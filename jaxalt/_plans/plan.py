"""A test plan: how many units, under what stress, until when."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxalt._declared import inner
from jaxalt._errors import InputError, checked, expect, whole
from jaxalt._numerics.precision import traced
from jaxalt._numerics.trees import assign, pytree
from jaxalt._plans.numbers import Free, Midway, Several, increasing
from jaxalt._plans.profiles import Groups, Profile, Stress, as_profile
from jaxalt._plans.scheme import Scheme
from jaxalt._plans.stops.stopping import Stopping, StopRule


@pytree()
@dataclasses.dataclass(frozen=True)
class Plan:
    """A life test to simulate, study or optimise.

    Args:
        n: The number of units.
        stress: `Steps`, `FailureSteps`, `Ramp`, `Groups`, a mapping of constant levels, or None.
        stop: None (every unit fails), `AtTime`, `AtFailures`, `Earlier`, `Later` or
            `Progressive`. With `Groups`, one rule counts failures over the whole test, and a
            list gives each group its own.
        inspections: Times at which units are inspected, if failures are not seen as they happen.
            The stop time is also an inspection. Without one, the test ends at the last.
    """

    n: int
    stress: Profile | Groups | None = None
    stop: StopRule | tuple[StopRule | None, ...] | None = None
    _: dataclasses.KW_ONLY
    inspections: tuple[float, ...] | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            n: int | np.integer,
            stress: Stress | Groups | None = None,
            stop: StopRule | Sequence[StopRule | None] | None = None,
            *,
            inspections: Several | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        n, stress, stop, inspections = self.n, self.stress, self.stop, self.inspections
        n = n if traced(n) else whole("n, the number of units,", n)
        stress = stress if stress is None or isinstance(stress, Groups) else as_profile(stress)
        groups = len(stress.shares) if isinstance(stress, Groups) else 1
        if isinstance(stop, list | tuple) and len(stop := tuple(stop)) != groups:
            raise InputError(
                f"A list of stop rules needs one for each of the {groups} group(s); "
                f"got {len(stop)}."
            )
        kinds = "None, ja.AtTime, ja.AtFailures, ja.Earlier, ja.Later or ja.Progressive"
        for rule in stop if isinstance(stop, tuple) else [stop]:
            expect("stop", rule, (StopRule, type(None)), kinds)
        times = None if inspections is None else increasing("Inspection times", inspections)
        assign(self, n=n, stress=stress, stop=stop, inspections=times)
        scheme = self._inner
        if times is not None:
            scheme.check_inspections()
        if scheme.pooled and not scheme.stops[0].shareable:
            kind = type(stop).__name__
            raise InputError(f"With groups, give a list with one ja.{kind} rule per group.")
        for group in range(groups):
            scheme.check_group(group, not traced(self))

    @property
    def _inner(self) -> Scheme:
        if isinstance(self.stress, Groups):
            profiles, shares = self.stress.profiles, self.stress.shares
        else:
            profiles, shares = (self.stress or as_profile({}),), (1.0,)
        rules = self.stop if isinstance(self.stop, tuple) else (self.stop,) * len(profiles)
        stops = tuple(inner(rule) if rule else Stopping() for rule in rules)
        pooled = len(profiles) > 1 and not isinstance(self.stop, tuple) and stops[0].waits
        return Scheme(self.n, profiles, shares, stops, self.inspections or (), pooled)

    @property
    def units(self) -> list[int]:
        """Whole units in each group, by largest remainder."""
        return self._inner.units


def is_open(plan: Plan) -> bool:
    """Whether some number is left to choose."""
    return any(isinstance(leaf, Free | Midway) for leaf in jax.tree.leaves(plan))


def require_plan(plan: object) -> Plan:
    """`plan`, checked to be a Plan with every number given."""
    if is_open(plan := checked("plan", plan, Plan, "a ja.Plan")):
        raise InputError(
            "The plan still has Free numbers. Give them values, or choose them with "
            "ja.design.optimize and use the result's `plan`."
        )
    return plan
