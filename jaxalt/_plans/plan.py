"""A test plan: how many units, under what stress, until when."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax

from jaxalt._errors import InputError, expect, whole
from jaxalt._numerics.precision import Array, traced
from jaxalt._numerics.trees import assign, pytree
from jaxalt._plans.numbers import Free, Midway, apportion, increasing, span
from jaxalt._plans.profiles import FailureSteps, Groups, Profile, as_profile, change_times
from jaxalt._plans.stops.stopping import Later, Progressive, StopRule, limits_of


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

    n: Any
    stress: Any = None
    stop: Any = None
    _: dataclasses.KW_ONLY
    inspections: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        if not traced(self.n):
            assign(self, n=whole("n, the number of units,", self.n))
        if self.stress is not None and not isinstance(self.stress, Groups):
            assign(self, stress=as_profile(self.stress))
        if isinstance(self.stop, list | tuple):
            assign(self, stop=tuple(self.stop))
            if len(self.stop) != len(self._profiles):
                raise InputError(
                    f"A list of stop rules needs one for each of the {len(self._profiles)} "
                    f"group(s); got {len(self.stop)}."
                )
        for rule in self._rules:
            kinds = "None, ja.AtTime, ja.AtFailures, ja.Earlier, ja.Later or ja.Progressive"
            expect("stop", rule, (StopRule, type(None)), kinds)  # type: ignore[arg-type]
        if self.inspections is not None:
            assign(self, inspections=increasing("Inspection times", self.inspections))
            self._check_inspections()
        if self._pooled and isinstance(self.stop, Progressive):
            raise InputError("With groups, give a list with one ja.Progressive rule per group.")
        for group in range(len(self._profiles)):
            self._check_group(group)

    @property
    def _profiles(self) -> tuple[Profile, ...]:
        if isinstance(self.stress, Groups):
            return self.stress.profiles
        return (as_profile({}) if self.stress is None else self.stress,)

    @property
    def _shares(self) -> Sequence[Array]:
        return self.stress.shares if isinstance(self.stress, Groups) else (1.0,)

    @property
    def _rules(self) -> tuple[StopRule | None, ...]:
        return self.stop if isinstance(self.stop, tuple) else (self.stop,) * len(self._profiles)

    @property
    def _pooled(self) -> bool:
        """Whether one count of failures runs over several groups."""
        shared = len(self._profiles) > 1 and not isinstance(self.stop, tuple)
        return shared and limits_of(self.stop).failures is not None

    @property
    def _is_open(self) -> bool:
        return any(isinstance(leaf, Free | Midway) for leaf in jax.tree.leaves(self))

    @property
    def units(self) -> list[int]:
        """Whole units in each group, by largest remainder."""
        if not all(isinstance(share, float) for share in self._shares):
            raise InputError("The plan's shares are not chosen yet. Use ja.design.optimize.")
        return apportion(self.n, self._shares)

    def _with_n(self, n: int) -> "Plan":
        """The same plan for another number of units."""
        return dataclasses.replace(self, n=n)

    def _check_inspections(self) -> None:
        counted = any(limits_of(rule).failures for rule in self._rules)
        if counted or any(isinstance(profile, FailureSteps) for profile in self._profiles):
            raise InputError(
                "With inspections, nobody sees the moment of a given failure, so the test cannot "
                "stop or change stress at one, and its information is not defined. Use times."
            )
        if not self.inspections:
            raise InputError("inspections needs at least one time.")
        end = max(span(limits_of(rule).latest)[1] for rule in self._rules)
        if (last := max(span(time)[0] for time in self.inspections)) > end:
            raise InputError(f"The inspection at {last:g} comes after the stop at {end:g}.")

    def _check_group(self, group: int) -> None:
        profile, rule = self._profiles[group], self._rules[group]
        limits = limits_of(rule)
        end = self.inspections[-1] if rule is None and self.inspections else limits.latest
        if not isinstance(profile, FailureSteps):
            last = max((span(time)[0] for time in change_times(profile)), default=-math.inf)
            if last >= span(end)[1]:
                raise InputError(
                    f"The stress change at {last:g} is not before the stop at {span(end)[1]:g}, "
                    "so no unit would feel it."
                )
        if limits.failures is None or traced(self):
            return
        known = not self._pooled and all(isinstance(share, float) for share in self._shares)
        units = self.units[group] if known else self.n
        if isinstance(rule, Progressive) and (not known or rule._units != units):
            raise InputError(
                f"{len(rule.removals)} failures and {sum(rule.removals)} removals account for "
                f"{rule._units} units, but there are {units if known else 'a free number'}."
            )
        if (limits.failures.count or 0) > units:
            raise InputError(
                f"The test cannot stop at {limits.failures.count} failures of {units} units."
            )
        if isinstance(profile, FailureSteps) and known and not isinstance(rule, Later):
            last = max((span(fraction)[0] for fraction in profile.fractions), default=0.0)
            if last >= (stop := span(limits.failures._share(units))[1]):
                raise InputError(
                    f"The stress change at a failed fraction of {last:g} is not before the stop "
                    f"at {stop:g}, so no unit would feel it."
                )


def require_plan(plan: Any) -> Plan:
    """`plan`, checked to be a Plan with every number given."""
    expect("plan", plan, Plan, "a ja.Plan")
    if plan._is_open:
        raise InputError(
            "The plan still has Free numbers. Give them values, or choose them with "
            "ja.design.optimize and use the result's `plan`."
        )
    checked: Plan = plan
    return checked
