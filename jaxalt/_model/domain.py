"""Checks that stresses suit a model, made before anything compiles."""

import math
from collections.abc import Collection

import numpy as np

from jaxalt._accelerations.effect import Effect
from jaxalt._data.observations import Observations
from jaxalt._declared import inner
from jaxalt._errors import InputError, unknown
from jaxalt._numerics.arrays import Array, Numbers
from jaxalt._numerics.precision import traced
from jaxalt._plans.numbers import span
from jaxalt._plans.plan import Plan
from jaxalt._plans.profiles import Cycle, Profile, Ramp


def check_levels(effect: Effect, name: str, levels: Numbers) -> None:
    """Refuse levels of one stress that lie outside its law's domain."""
    values = np.ravel(np.asarray(levels, dtype=float))
    bad, need = effect.outside(name, values)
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


def check_profile(effect: Effect, history: str, profile: Profile, end: float = math.inf) -> None:
    """Refuse a profile that the model cannot follow until `end`."""
    if isinstance(profile, Ramp):
        effect.check_ramp()
        if history == "tampered_hazard":
            raise InputError("The tampered hazard model is for steps. A ramp needs the default.")
    if isinstance(profile, Cycle) and history == "tampered_hazard":
        raise InputError("The tampered hazard model is for steps. A cycle needs the default.")
    if traced(profile):
        return
    for name in set(effect.stresses) & set(profile.levels):
        if isinstance(profile, Ramp):
            levels = _ramp_levels(profile, name, end)
        else:
            levels = [x for level in profile.levels[name] for x in span(level) if math.isfinite(x)]
        check_levels(effect, name, levels)


def require_stresses(effect: Effect, where: str, given: Collection[str]) -> None:
    """Refuse a set of stress names that lacks one of the model's."""
    for name in effect.stresses:
        if name not in given:
            hint = f" {unknown('stress', name, given)}" if given else ""
            raise InputError(f"{where} gives no level for the model's stress {name!r}.{hint}")


def check_plan(effect: Effect, history: str, plan: Plan) -> None:
    """Refuse a plan whose stresses the model lacks or cannot follow."""
    for profile, end in inner(plan).spans:
        require_stresses(effect, "The plan", profile.levels)
        check_profile(effect, history, profile, end)


def check_data(effect: Effect, history: str, data: Observations) -> None:
    """Refuse data whose stresses the model lacks or cannot follow."""
    profiled = data.profiled(effect.stresses)
    if profiled and not traced(data.lower, data.upper):
        last = np.where(data.upper < np.inf, data.upper, data.lower)
        for index, profile in enumerate(data.profiles):
            own: Array = last if data.membership is None else last[data.membership == index]
            check_profile(effect, history, profile, float(own.max()))
    for name in effect.stresses:
        if name not in profiled and not traced(values := data.stress_column(name)):
            bad, need = effect.outside(name, np.asarray(values))
            data.origin.refuse(np.isnan(values), f"The stress {name!r} is missing")
            data.origin.refuse(bad, f"The stress {name!r} must be {need}", values)
