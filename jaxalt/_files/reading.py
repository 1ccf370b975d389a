"""Reading life-test data from the files that people keep it in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxalt._errors import InputError, unknown
from jaxalt._files.cells import Cells, word
from jaxalt._files.sheets import Options, Sheet, open_sheet, tidy
from jaxalt._numerics.precision import Array
from jaxalt._parts.data import Data, Origin, heading_key
from jaxalt._parts.profiles import Steps

_ROLES = ("time", "status", "censored", "lower", "upper", "count", "entry", "profile")
# Headings that probably change what a row means. They are never taken as mere columns.
_LIKELY = {
    "count": ("counts", "n", "qty", "quantity", "freq", "frequency", "number of units", "weight"),
    "entry": ("entry time", "entry age", "truncation", "left truncation"),
}


def _locate(headings: Sequence[str], wanted: str) -> int | None:
    """The column with this heading, whatever its case and spacing."""
    found = [k for k, heading in enumerate(headings) if heading_key(heading) == heading_key(wanted)]
    if len(found) > 1:
        raise InputError(f"More than one column is named {wanted!r}. Rename all but one.")
    return found[0] if found else None


def _roles(headings: Sequence[str], named: Mapping[str, Any]) -> dict[str, int]:
    """The column of each role. Naming one form of time or status rules out the other."""
    roles = {}
    for role, name in named.items():
        if isinstance(name, str):
            if (column := _locate(headings, name)) is None:
                raise unknown(f"column for {role}:", name, filter(None, headings))
            roles[role] = column
        elif name is not None and name is not False:
            raise InputError(f"{role}= takes the heading of a column; got {name!r}.")
    skipped = {role for role, name in named.items() if name is not None}
    if roles.keys() & {"status", "censored"}:
        skipped |= {"status", "censored"}
    if "time" in roles:
        skipped |= {"lower", "upper"}
    elif roles.keys() & {"lower", "upper"}:
        skipped |= {"time", "status", "censored"}
    for role in (role for role in _ROLES if role not in skipped):
        if (column := _locate(headings, role)) is not None and column not in roles.values():
            roles[role] = column
    _check_roles(headings, roles, skipped)
    return roles


def _check_roles(headings: Sequence[str], roles: Mapping[str, int], skipped: set[str]) -> None:
    found = f"The columns are: {', '.join(map(repr, filter(None, headings[:30])))}."
    intervals = {"lower", "upper"} <= roles.keys()
    if intervals and "time" in roles:
        raise InputError("There are both `time` and `lower`/`upper` columns. Name the one to use.")
    if not intervals and "time" not in roles:
        raise InputError(
            f"There is no `time` column, and no `lower` and `upper`. {found} Name yours with the "
            "option `time`, or `lower` and `upper`."
        )
    if not intervals and not roles.keys() & {"status", "censored"} and "status" not in skipped:
        raise InputError(
            f"There is no `status` or `censored` column. {found} Name yours with the option "
            "`status` or `censored`. If every unit failed, pass status=False (--status none)."
        )
    for role, likely in _LIKELY.items():
        for column, heading in enumerate(headings):
            unclaimed = role not in {*roles, *skipped} and column not in roles.values()
            if unclaimed and heading_key(heading) in likely:
                raise InputError(
                    f"Is the column {heading!r} each row's {role}? If so, pass {role}={heading!r} "
                    f"(--{role} {heading}). If not, pass {role}=False (--{role} none)."
                )


def _status(cells: Cells, roles: Mapping[str, int], failed: Any) -> Array | None:
    names = [role for role in ("status", "censored") if role in roles]
    readings = [cells.failures(roles[role], role == "censored", failed) for role in names]
    if len(readings) == 2 and (differ := np.flatnonzero(readings[0] != readings[1])).size:
        raise cells.error(roles["censored"], differ[0], "contradicts the row's status.")
    return readings[0] if readings else None


def _interval_ends(cells: Cells, roles: Mapping[str, int], status: Array, origin: Origin) -> Any:
    """An empty `lower` is 0, and an empty `upper` is a survivor."""
    lower, upper = cells.numbers(roles["lower"]), cells.numbers(roles["upper"])
    origin.refuse(np.isnan(lower) & ~(upper < np.inf), "lower is missing, and so is a finite upper")
    lower, upper = np.where(np.isnan(lower), 0.0, lower), np.where(np.isnan(upper), np.inf, upper)
    if status is None:
        return lower, upper
    upper = np.where((status == 0) & (lower == upper), np.inf, upper)
    origin.refuse((status == 1) != (upper < np.inf), "The status contradicts the interval")
    return lower, upper


def _other_columns(cells: Cells, taken: Sequence[int]) -> tuple[dict[str, Array], Origin]:
    """Columns that a model may use as stresses. Those that cannot be keep the reason why."""
    sheet, numeric, text, faults = cells.sheet, {}, {}, {}
    for column, heading in enumerate(sheet.headings):
        name = heading or f"column {column + 1}"
        if column in taken or not (heading or any(map(tidy, sheet.columns[column]))):
            continue
        try:
            if name in numeric or name in text:
                raise InputError(f"More than one column is named {name!r}. Rename all but one.")
            numeric[name] = cells.numbers(column)
        except InputError as error:
            numeric.pop(name, None)
            text[name] = np.array([tidy(cell) for cell in sheet.columns[column]], object)
            faults[name] = str(error)
    return numeric, Origin(sheet.lines, text, faults)


def _profile_table(source: Any, options: Options, decimal: str | None) -> dict[str, Steps]:
    """Step profiles from rows of `profile`, `start` and a column per stress."""

    def is_header(row: list[str]) -> bool:
        return {"profile", "start"} <= set(map(heading_key, row))

    sheet = open_sheet(source, options._replace(is_header=is_header, sheet=None))
    label, start = (_locate(sheet.headings, name) for name in ("profile", "start"))
    if label is None or start is None:
        raise InputError("A profile table needs the columns `profile`, `start` and one per stress.")
    cells = Cells(sheet, decimal)
    labels, starts = np.array(cells.words(label)), cells.numbers(start)
    levels, _ = _other_columns(cells, [label, start])
    profiles = {}
    for name in dict.fromkeys(labels.tolist()):
        rows = np.flatnonzero(labels == name)
        rows = rows[np.argsort(starts[rows])]
        try:
            if starts[rows[0]] != 0:
                raise InputError("Its first step must have `start` 0.")
            profiles[name] = Steps({k: v[rows] for k, v in levels.items()}, starts[rows[1:]])
        except InputError as error:
            raise InputError(f"In the profile table, profile {name!r}: {error}") from None
    return profiles


def _each_profile(cells: Cells, column: int | None, profiles: Mapping[Any, Any]) -> list[Any]:
    if column is None:
        raise InputError(
            "With `profiles`, the data need a `profile` column. Name it with `profile`."
        )
    known, labels = {word(name): each for name, each in profiles.items()}, cells.words(column)
    for label in dict.fromkeys(labels):
        if label not in known:
            raise cells.error(
                column, labels.index(label), f"is none of the profiles {list(known)}."
            )
    return [known[label] for label in labels]


def read(
    source: Any,
    stress: Any = None,
    *,
    time: str | None = None,
    status: str | bool | None = None,
    censored: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    count: str | bool | None = None,
    entry: str | bool | None = None,
    profile: str | None = None,
    profiles: Any = None,
    failed: Any = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Data:
    """Read `Data` from a CSV, TSV or xlsx file, or from a pandas or polars data frame.

    The file has `time` with `status` or `censored`, or else `lower` and `upper`. It may have
    `count` and `entry`. Its other columns are kept, and a model takes its stresses from them.

    Args:
        source: A path, an open file or a data frame.
        stress: A profile that all units shared, or further stresses by name.
        time, status, censored, lower, upper, count, entry, profile: The heading of that column,
            where it has another name. False means that there is none, so `status=False` says
            that every unit failed.
        profiles: The profile of each label in the `profile` column: a dict, or a table with the
            columns `profile`, `start` and one per stress.
        failed: The status code, or list of codes, that means a failure, if it is an unusual one.
        decimal: `"."` or `","`, where the numbers do not show which.
        delimiter, encoding: For text files. They are detected by default.
        sheet: The name of the worksheet, if several hold data.
    """
    names = (time, status, censored, lower, upper, count, entry, profile)
    named = dict(zip(_ROLES, names, strict=True))
    times = [[time or "time"], [lower or "lower", upper or "upper"]]

    def is_header(row: list[str]) -> bool:
        keys = set(map(heading_key, row))
        # A title such as "Time to failure" has the word too, but no status beside it.
        states = {heading_key(str(name)) for name in (status or "status", censored or "censored")}
        timed, bracketed = ({heading_key(str(name)) for name in each} <= keys for each in times)
        return bracketed or (timed and (status is False or bool(states & keys)))

    options = Options(is_header, encoding, delimiter, sheet)
    table: Sheet = open_sheet(source, options)
    roles, cells = _roles(table.headings, named), Cells(table, decimal)
    if not table.lines:
        raise InputError("The data has no rows.")
    labels = roles.pop("profile", None)
    columns, origin = _other_columns(cells, list(roles.values()))
    if profiles is not None:
        if stress is not None:
            raise InputError("Give either `stress` or `profiles`, not both.")
        if not isinstance(profiles, Mapping):
            profiles = _profile_table(profiles, options, decimal)
        stress = _each_profile(cells, labels, profiles)
    counts, entries = (cells.numbers(roles[k]) if k in roles else None for k in ("count", "entry"))
    states, data = _status(cells, roles, failed), object.__new__(Data)
    rest = counts, entries, stress, columns
    if "time" in roles:
        states = 1 if states is None else states
        return data._from_times(origin, cells.numbers(roles["time"]), states, *rest)
    start, end = _interval_ends(cells, roles, states, origin)
    return data._fill(origin, start, end, *rest)
