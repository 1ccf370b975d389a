"""Observations from a life test."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxalt._data.account import Account, options
from jaxalt._data.units import heading_key, same_name, unit_in
from jaxalt._errors import InputError, unknown
from jaxalt._numerics.precision import Array, backend, floats, traced
from jaxalt._numerics.trees import assign, pytree
from jaxalt._plans.numbers import Free, nearest_whole
from jaxalt._plans.profiles import (
    FailureSteps,
    Groups,
    Profile,
    Schedule,
    Steps,
    as_profile,
    schedule_of,
)


@dataclasses.dataclass(frozen=True, eq=False)
class Origin:
    """What is known of the data besides its numbers. JAX treats all origins as equal."""

    lines: Any = None
    text: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    # Why a column that is not wholly numeric cannot be a stress.
    faults: Mapping[str, str] = dataclasses.field(default_factory=dict)
    plan: Any = None
    account: Account | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Origin)

    def __hash__(self) -> int:
        return 0

    def refuse(self, bad: Array, problem: str, values: Array = None) -> None:
        """Raise an error that names the first few rows where `bad` holds, if any does."""
        if traced(bad) or not bad.any():
            return
        rows = np.flatnonzero(bad)
        shown = [
            f"row {row + 1 if self.lines is None else self.lines[row]}"
            + ("" if values is None else f" ({values[row]:g})")
            for row in rows[:5]
        ]
        more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
        raise InputError(f"{problem}: see {', '.join(shown)}{more}.")


def _column(what: str, values: Any, length: int | None = None) -> Array:
    array = floats(what, values)
    if length is not None and array.ndim == 0:
        return backend(array).full(length, array)
    if array.ndim != 1 or len(array) != (length or len(array)):
        need = "a list of numbers" if length is None else f"one value for each of the {length} rows"
        raise InputError(f"{what} must be {need}; got shape {array.shape}.")
    if not len(array):
        raise InputError("The data has no rows.")
    return array


def _distinct(stress: Sequence[Any]) -> tuple[list[Profile], Array]:
    """The different profiles in a list, and which of them each entry is."""
    places: dict[Any, int] = {}
    profiles: list[Profile] = []
    known = {}
    for key, given in {id(each): each for each in stress}.items():
        leaves, structure = jax.tree.flatten(profile := as_profile(given))
        known[key] = places.setdefault(key if traced(leaves) else (structure, *leaves), len(places))
        if known[key] == len(profiles):
            profiles.append(profile)
    return profiles, np.array([known[id(each)] for each in stress])


@pytree("_has_intervals", "_origin")
@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class Data:
    """Failure and survival times. For interval-censored data, use `Data.intervals`.

    Args:
        time: The time of failure, or the last time at which the unit was seen running.
        status: 1 for a failure and 0 for a unit still running.
        count: The number of identical units in each row.
        entry: The age at which observation began (left truncation).
        stress: A mapping from name to one value per row, a profile that all units shared, or a
            list with one profile per row.
        columns: Further per-row stresses, when `stress` holds profiles.

    Attributes:
        lower, upper: Each row's failure lies in (lower, upper], or at `lower` if they are equal.
    """

    lower: Array
    upper: Array
    count: Array
    entry: Array
    _numeric: dict[str, Array]
    _profiles: tuple[Profile, ...]
    _membership: Array
    _has_intervals: bool
    _origin: Origin

    def __init__(
        self,
        time: Any,
        status: Any,
        count: Any = None,
        entry: Any = None,
        stress: Any = None,
        *,
        columns: Mapping[str, Any] | None = None,
    ) -> None:
        self._from_times(Origin(), time, status, count, entry, stress, columns)

    @classmethod
    def intervals(
        cls,
        lower: Any,
        upper: Any,
        count: Any = None,
        entry: Any = None,
        stress: Any = None,
        *,
        columns: Mapping[str, Any] | None = None,
    ) -> "Data":
        """Failures known to lie in (lower, upper].

        `lower` 0 is left-censored, `upper` inf is right-censored, and equal ends are an exact
        time. The other arguments are those of `Data`.
        """
        return object.__new__(cls)._fill(Origin(), lower, upper, count, entry, stress, columns)

    def _from_times(self, origin: Origin, time: Any, status: Any, *rest: Any) -> "Data":
        time = _column("time", time)
        status = _column("status", status, len(time))
        origin.refuse((status != 0) & (status != 1), "status must be 1 (failed) or 0", status)
        valid = (time >= 0) & (time < np.inf)
        origin.refuse(~valid, "time must not be negative, missing or infinite", time)
        self._fill(origin, time, backend(time, status).where(status == 1, time, np.inf), *rest)
        assign(self, _has_intervals=False)
        return self

    def _fill(
        self,
        origin: Origin,
        lower: Any,
        upper: Any,
        count: Any,
        entry: Any,
        stress: Any,
        columns: Mapping[str, Any] | None,
    ) -> "Data":
        lower = _column("lower", lower)
        rows = len(lower)
        upper = _column("upper", upper, rows)
        count = _column("count", 1 if count is None else count, rows)
        entry = None if entry is None else _column("entry", entry, rows)
        if entry is not None:
            # A unit that was seen running at its entry and failed by `upper` did so in between.
            left_censored = (lower == 0) & (entry > 0) & (entry < upper) & (upper < np.inf)
            lower = backend(left_censored).where(left_censored, entry, lower)
        assign(self, lower=lower, upper=upper, count=count, entry=entry, _origin=origin)
        self._check()
        between = (lower < upper) & (upper < np.inf)
        assign(self, _has_intervals=traced(between) or bool(between.any()))
        if hasattr(stress, "keys"):
            stress, columns = None, {**(columns or {}), **{key: stress[key] for key in stress}}
        self._keep_columns(columns or {})
        self._keep_profiles(stress)
        return self

    def _check(self) -> None:
        lower, upper, count, refuse = self.lower, self.upper, self.count, self._origin.refuse
        valid = (lower >= 0) & (lower < np.inf)
        refuse(~valid, "lower must not be negative, missing or infinite", lower)
        refuse(backend(upper).isnan(upper), "upper is missing (use inf for a survivor)")
        refuse(upper < lower, "The interval is reversed: upper is below lower", upper)
        refuse(upper == 0, "A failure time must be positive, not zero")
        if not traced(count):
            valid = (count >= 0) & (count < 2.0**53) & (count == np.floor(count))
            refuse(~valid, "count must be a whole number, at least 0", count)
            if not count.any():
                raise InputError("The data has no units: every count is 0.")
        if self.entry is not None:
            valid = (self.entry >= 0) & (self.entry <= lower) & (self.entry < upper)
            problem = "entry must be at least 0, and before the row's time (at most its `lower`)"
            refuse(~valid, problem, self.entry)

    def _keep_columns(self, columns: Mapping[str, Any]) -> None:
        numeric, text, faults = {}, dict(self._origin.text), dict(self._origin.faults)
        for name, values in columns.items():
            if np.shape(values) == self.lower.shape and not traced(values):
                try:
                    values = floats(f"The stress {name!r}", values)
                except InputError as error:
                    text[str(name)], faults[str(name)] = np.asarray(values), str(error)
                    continue
            numeric[str(name)] = _column(f"The stress {name!r}", values, len(self.lower))
        origin = dataclasses.replace(self._origin, text=text, faults=faults)
        assign(self, _numeric=numeric, _origin=origin)

    def _keep_profiles(self, stress: Any) -> None:
        if isinstance(stress, Groups):
            raise InputError(
                "ja.Groups describes a plan. For data, give each row its level: "
                'stress={"name": [one value per row]}.'
            )
        membership = None
        if isinstance(stress, list | tuple):
            if len(stress) != len(self.lower):
                raise InputError(f"Give one profile for each of the {len(self.lower)} rows.")
            given, membership = _distinct(stress)
        else:
            given = [] if stress is None else [stress]
        profiles = [as_profile(profile) for profile in given]
        if any(isinstance(leaf, Free) for leaf in jax.tree.leaves(profiles)):
            raise InputError("The profile of observed data cannot hold Free numbers.")
        for index, profile in enumerate(profiles):
            if isinstance(profile, FailureSteps):
                members = True if membership is None else membership == index
                profiles[index] = self._realised(profile, self.count * members)
        assign(self, _profiles=tuple(profiles), _membership=membership)

    def _realised(self, profile: FailureSteps, count: Array) -> Steps:
        """The change times that these failures triggered."""
        if self._has_intervals or traced(self.lower, self.upper, count):
            raise InputError("FailureSteps needs exact failure times; give ja.Steps instead.")
        order = np.argsort(self.upper)
        failed = np.cumsum(count[order])
        needed = [max(nearest_whole(share * failed[-1]), 1) for share in profile.fractions]
        changes = [t for t in self.upper[order][np.searchsorted(failed, needed)] if t < np.inf]
        reached = {name: levels[: len(changes) + 1] for name, levels in profile.levels.items()}
        return Steps(reached, changes)

    @property
    def time(self) -> Array:
        """The time of each failure or survivor. Data with intervals has `lower` and `upper`."""
        if self._has_intervals:
            raise AttributeError("Data with intervals has `lower` and `upper`, not `time`.")
        return self.lower

    @property
    def status(self) -> Array:
        """1 for rows that failed and 0 for survivors."""
        return (self.upper < np.inf).astype(int)

    @property
    def n(self) -> int:
        """The number of units."""
        return int(self.count.sum())

    @property
    def failures(self) -> int:
        """The number of units that failed."""
        return int(self.count @ self.status)

    @property
    def columns(self) -> dict[str, Array]:
        """Per-row stresses, and any other columns of the file."""
        return {**self._numeric, **self._origin.text}

    @property
    def stress(self) -> Any:
        """The shared profile, the list of each row's profile, or the per-row stresses."""
        if self._membership is not None:
            return [self._profiles[index] for index in self._membership]
        return self._profiles[0] if self._profiles else self.columns

    def _with(self, **known: Any) -> "Data":
        """The same data, with more known of its origin."""
        data = copy.copy(self)
        assign(data, _origin=dataclasses.replace(self._origin, **known))
        return data

    def _copy(self) -> "Data":
        """The same data in arrays of its own."""
        data: Data = jax.tree.map(lambda x: x.copy() if isinstance(x, np.ndarray) else x, self)
        return data

    def _take(self, rows: Array, count: Array = None) -> "Data":
        """Some of the rows, with their numeric stresses, and with a new `count` if given."""
        data = copy.copy(self)
        names = ("lower", "upper", "count", "entry", "_numeric", "_membership")
        assign(data, **jax.tree.map(lambda x: x[rows], {k: getattr(self, k) for k in names}))
        assign(data, count=data.count if count is None else count, _origin=Origin())
        return data

    def _heading(self, name: str) -> str:
        """The heading that a stress's name means. It may differ in case, spacing and unit."""
        if name in (headings := list(self.columns)):
            return name
        alike = [key for key in headings if heading_key(key) == heading_key(name)]
        alike = alike or [key for key in headings if same_name(key, name)]
        return alike[0] if len(alike) == 1 else name

    def _unit(self, name: str) -> str | None:
        """The unit that the data state for a stress."""
        heading, account = self._heading(name), self._origin.account
        return (account.units.get(heading) if account else None) or unit_in(heading)

    @property
    def _time_unit(self) -> str | None:
        return self._origin.account.time_unit if self._origin.account else None

    def _stress_column(self, name: str) -> Array:
        """A per-row stress."""
        headings, key = list(self.columns), self._heading(name)
        if key in self._origin.faults:
            raise InputError(self._origin.faults[key])
        if key not in self._numeric:
            roles = self._origin.account.roles if self._origin.account else {}
            if taken := [heading for heading in roles if same_name(heading, name)]:
                raise InputError(
                    f"The column {taken[0]!r} was read as {roles[taken[0]]}. To keep it for a "
                    f"stress, pass {options(unused=taken[0])}."
                )
            known = [*headings, *(stress for p in self._profiles[:1] for stress in p.levels)]
            raise InputError(
                f"The data lacks a stress of the model. {unknown('stress', name, known)}"
            )
        return self._numeric[key]

    def _profiled(self, stresses: Sequence[str]) -> list[str]:
        """The stresses that come from profiles. A profile outranks a column of the same name."""
        names = [name for name in stresses if any(name in p.levels for p in self._profiles)]
        for name in names:
            if not all(name in profile.levels for profile in self._profiles):
                raise InputError(f"Some of the data's profiles lack the stress {name!r}.")
        return names

    def _schedule(self, stresses: Sequence[str]) -> Schedule:
        """The named stresses, with shape (segments, rows), or (segments, 1) where shared."""
        profiled = self._profiled(stresses)
        schedule = Schedule(np.zeros((1, 1)), {}, None)
        if profiled:
            schedule = schedule_of(self._profiles, profiled)
            if self._membership is not None:
                schedule = jax.tree.map(backend(self).asarray, schedule).take(self._membership)
        for name in stresses:
            if name not in profiled:
                schedule.levels[name] = self._stress_column(name)[None]
                if schedule.rates is not None:
                    schedule.rates[name] = np.zeros((1, 1))
        return schedule

    def __repr__(self) -> str:
        if not isinstance(self.count, np.ndarray) or traced(self):
            return "Data(traced)"
        names = dict.fromkeys([*(k for p in self._profiles for k in p.levels), *self.columns])
        stresses = f"; columns and stresses: {', '.join(names)}" if names else ""
        if (account := self._origin.account) and account.roles:
            stresses += "; " + ", ".join(f"{k!r} is {role}" for k, role in account.roles.items())
        return f"Data({self.n} units, {self.failures} failures{stresses})"
