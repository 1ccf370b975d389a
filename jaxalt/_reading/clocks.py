"""Dates and durations, which have no unit of their own until one is chosen."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from jaxalt._reading.kinds import MISSING, Cell, tidy, word

_EPOCH = datetime.datetime(1970, 1, 1)
_CLOCK = r"(?:[ T,]+\d{1,2}:\d\d.*)?"
_ISO = re.compile(rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?{_CLOCK}")
_LOCAL = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](?:\d\d){{1,2}}{_CLOCK}")
_NAMED = re.compile(
    rf"(?:\d\d?[- ][a-z]{{3,9}}[-, ]+(?:\d\d){{1,2}}|[a-z]{{3,9}} \d\d?,? \d{{4}}){_CLOCK}", re.I
)
_TIME_OF_DAY = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?(?: ?([AaPp])[Mm])?")
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")


def duration_hours(cell: Cell) -> float | None:
    """The hours in a duration, or None if the cell is not one."""
    if isinstance(cell, np.timedelta64):
        return float(cell / np.timedelta64(1, "h"))
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds() / 3600
    if isinstance(cell, str | datetime.time) and (match := _DURATION.fullmatch(tidy(cell))):
        parts = (float(part or 0) for part in match.groups())
        return sum(x * size for x, size in zip(parts, (86400, 3600, 60, 1), strict=True)) / 3600
    return None


def day_hours(cell: Cell) -> float | None:
    """The hours since midnight in a time of day, or None if the cell is not one."""
    match = _TIME_OF_DAY.fullmatch(tidy(cell)) if isinstance(cell, str | datetime.time) else None
    if not match or int(match[1]) > 23:
        return None
    hour = int(match[1]) % 12 + 12 * (match[4] in "Pp") if match[4] else int(match[1])
    return hour + int(match[2]) / 60 + float(match[3] or 0) / 3600


def is_date(cell: Cell) -> bool:
    if isinstance(cell, str):
        return any(form.fullmatch(tidy(cell)) for form in (_ISO, _LOCAL, _NAMED))
    return isinstance(cell, datetime.date | np.datetime64)


def any_local(cells: Sequence[Cell]) -> bool:
    """Whether some date is written with the year last."""
    return any(isinstance(cell, str) and _LOCAL.fullmatch(tidy(cell)) for cell in cells)


def orders_possible(cells: Sequence[Cell]) -> set[str]:
    """Which of day-first and month-first these dates allow."""
    found = (_LOCAL.fullmatch(tidy(cell)) for cell in set(cells) if isinstance(cell, str))
    pairs = [(int(match[1]), int(match[2])) for match in found if match]
    return {order for k, order in enumerate(("mdy", "dmy")) if all(x[k] <= 12 for x in pairs)}


def date_seconds(cell: Cell, order: str) -> float | None:
    """Seconds since 1970: NaN if the cell is empty, and None if it is no date."""
    from dateutil import parser

    if word(cell) in MISSING:
        return np.nan
    if not is_date(cell):
        return None
    try:
        local = bool(_LOCAL.fullmatch(text := tidy(cell)))
        moment = parser.parse(text, dayfirst=local and order == "dmy")
    except (ValueError, OverflowError):
        return None
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()
