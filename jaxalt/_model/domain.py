"""Checks that stresses suit a model, made before anything compiles."""

import math
from typing import Any

import numpy as np

from jaxalt._accelerations.effect import Acceleration, AccelerationFactor
from jaxalt._data.data import Data
from jaxalt._errors import InputError, unknown
from jaxalt._numerics.precision import Array, traced
from jaxalt._plans.numbers import span
from jaxalt._plans.plan import Plan
from jaxalt._plans.profiles import Cycle, Profile, Ramp
from jaxalt._plans.stops.stopping import limits_of


def check_levels(acceleration: Acceleration, name: str, levels: Any) -> None:
    """Refuse levels of one stress that lie outside its law's domain."""
    values = np.ravel(np.asarray(levels, dtype=float))
    bad, need = acceleration._outside(name, values)
    if bad.any():
        raise InputError(f"The stress {name!r} must be {need}; got {values[bad][0]:g}.")


def _ramp_levels(ramp: Ramp, name: str, end: float) -> list[float]:
    """The extremes of a ramp. It may start on the edge of a domain, as a power law does at 0."""
    end = min(end, span(ramp.until)[1])
    rates = [rate for rate in span(ramp.rates.get(name, 0.0)) if math.isfinite(rate)]
    return [
        level + rate * time
        for level in span(ramp.levels[name])
        for rate in rates
        for time in (1e-9 * min(end, 1e6), min(end, 1e100))
        if math.isfinite(level)
    ]


def check_profile(
    acceleration: Acceleration, history: str, profile: Profile, end: float = math.inf
) -> None:
    """Refuse a profile that the model cannot follow until `end`."""
    if isinstance(profile, Ramp):
        if isinstance(acceleration, AccelerationFactor):
            raise InputError("AccelerationFactor has two levels, 0 and 1, so it cannot ramp.")
        if history == "tampered_hazard":
            raise InputError("The tampered hazard model is for steps. A ramp needs the default.")
    if isinstance(profile, Cycle) and history == "tampered_hazard":
        raise InputError("The tampered hazard model is for steps. A cycle needs the default.")
    if traced(profile):
        return
    for name in set(acceleration.stresses) & set(profile.levels):
        if isinstance(profile, Ramp):
            levels = _ramp_levels(profile, name, end)
        else:
            levels = [x for level in profile.levels[name] for x in span(level) if math.isfinite(x)]
        check_levels(acceleration, name, levels)


def require_stresses(acceleration: Acceleration, where: str, given: Any) -> None:
    """Refuse a set of stress names that lacks one of the model's."""
    for name in acceleration.stresses:
        if name not in given:
            hint = f" {unknown('stress', name, given)}" if given else ""
            raise InputError(f"{where} gives no level for the model's stress {name!r}.{hint}")


def check_plan(acceleration: Acceleration, history: str, plan: Plan) -> None:
    """Refuse a plan whose stresses the model lacks or cannot follow."""
    for profile, rule in zip(plan._profiles, plan._rules, strict=True):
        require_stresses(acceleration, "The plan", profile.levels)
        check_profile(acceleration, history, profile, span(limits_of(rule).latest)[1])


def check_data(acceleration: Acceleration, history: str, data: Data) -> None:
    """Refuse data whose stresses the model lacks or cannot follow."""
    profiled = data._profiled(acceleration.stresses)
    if profiled and not traced(data.lower, data.upper):
        last = np.where(data.upper < np.inf, data.upper, data.lower)
        for index, profile in enumerate(data._profiles):
            own: Array = last if data._membership is None else last[data._membership == index]
            check_profile(acceleration, history, profile, float(own.max()))
    for name in acceleration.stresses:
        if name not in profiled and not traced(values := data._stress_column(name)):
            bad, need = acceleration._outside(name, np.asarray(values))
            data._origin.refuse(np.isnan(values), f"The stress {name!r} is missing")
            data._origin.refuse(bad, f"The stress {name!r} must be {need}", values)
