"""What a single cell looks like, before any column has a meaning."""

import datetime
import numbers
import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

# Whatever a file or data frame holds: text, a number, a date, a duration, or None.
Cell: TypeAlias = object
Row: TypeAlias = Sequence[Cell]

MISSING = {"", "na", "n/a", "nan", "nat", "null", "none", "-", "*", ".", "\u2013", "\u2014"}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_NUMBER = re.compile(
    r"(\d+ days?,? )?[<>\u2264\u2265=\s]*[-+\u2212]?[.,]?\d[\d\s.,:/'_\uff0e-]*([eET][-+]?[\d:.]+)?"
    r"(\+|[^\W\d]{1,7}|\s?[°%]\s?\w{0,2})?"
)


def tidy(cell: Cell) -> str:
    """A cell as text, without outer spaces and invisible marks."""
    return "" if cell is None else str(cell).translate(_INVISIBLE).strip()


def word(cell: Cell) -> str:
    """A label in lower case, with 1.0 the same as 1."""
    return re.sub(r"^(-?\d+)[.,]0*$", r"\1", tidy(cell).casefold())


def is_blank(row: Row) -> bool:
    return not any(map(tidy, row))


def is_number(cell: Cell) -> bool:
    """Whether a cell looks like a number, date or duration, perhaps with a mark or a unit."""
    if isinstance(cell, str):
        return len(cell) < 50 and bool(_NUMBER.fullmatch(tidy(cell)))
    timed = datetime.date | datetime.time | datetime.timedelta | np.datetime64 | np.timedelta64
    return isinstance(cell, numbers.Number | timed)


def is_text(cell: Cell) -> bool:
    return isinstance(cell, str) and word(cell) not in MISSING and not is_number(cell)
