"""The unit of time that a rate in FIT needs."""

import dataclasses

from jaxalt._data.data import unwrapped
from jaxalt._data.observations import Observations
from jaxalt._data.units import HOURS
from jaxalt._errors import InputError
from jaxalt._targets.targets import FailureRate, Target


def in_hours(target: Target, source: object) -> Target:
    """A `FailureRate` with the length of the unit of time in some data, or in a pilot fit's."""
    data = unwrapped(getattr(source, "data", source))
    unit = data.time_unit if isinstance(data, Observations) else None
    if not isinstance(target, FailureRate) or target.hours is not None or unit is None:
        return target
    if unit not in HOURS:
        raise InputError(
            f"FIT counts hours, but time is in {unit}. Give the hours in one unit of time, as in "
            "ja.FailureRate(t, hours=2) (--hours 2)."
        )
    return dataclasses.replace(target, hours=HOURS[unit])
