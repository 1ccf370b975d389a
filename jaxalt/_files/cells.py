"""From cells to numbers and statuses, refusing to guess where a cell could mean two things."""

import numbers
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxalt._errors import InputError
from jaxalt._files.sheets import Sheet, tidy
from jaxalt._numerics.precision import Array

_MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "*", "."}
_MARK = re.compile("[.,\uff0c\uff0e]")
_GROUPED = {
    ".": re.compile(r"[+-]?(\d+|[1-9]\d{0,2}([, '_]\d{3})+)?(\.\d*)?(e[+-]?\d+)?", re.I),
    ",": re.compile(r"[+-]?(\d+|[1-9]\d{0,2}([. '_]\d{3})+)?(,\d*)?(e[+-]?\d+)?", re.I),
}
_SYMBOLS = str.maketrans(
    {"\u2212": "-", "\u2019": "'", "\u221e": "inf", **dict.fromkeys("\u00a0\u202f\u2009", " ")}
)
_SYMBOLS |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # Full-width forms.
_FAILED = {"f", "failed", "failure", "fail", "event", "dead", "exact"}
_RUNNING = {
    *("s", "c", "censored", "suspended", "suspension", "survived", "survivor", "running"),
    *("alive", "right", "right censored", "right-censored"),
}
_TRUE, _FALSE = {"1", "true", "t", "yes", "y"}, {"0", "false", "no", "n"}


def _parse(text: str, decimal: str) -> float | None:
    """The number written with this decimal mark, correctly rounded, or None if it is not one."""
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(r"[^\deE+-]", lambda mark: "." * (mark[0] == decimal), text)
    elif text.lower().lstrip("+-") not in ("inf", "infinity"):
        return None
    try:
        return float(text)
    except ValueError:
        return None


def _marked(cells: Sequence[Any]) -> Iterator[str]:
    texts = (cell for cell in cells if isinstance(cell, str) and _MARK.search(cell))
    return (tidy(text).translate(_SYMBOLS) for text in texts)


def _decimal_shown(cells: Sequence[Any]) -> str | None:
    """The decimal mark, if some cell can be read with only one of them."""
    for text in _marked(cells):
        readable = [mark for mark in ".," if _parse(text, mark) is not None]
        if len(readable) == 1:
            return readable[0]
    return None


class Cells:
    """The columns of a sheet as values. Errors name the row, the column and the remedy."""

    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ','; got {decimal!r}.")
        self.sheet, self._decimal = sheet, decimal

    def error(self, column: int, row: int, problem: str) -> InputError:
        cell = tidy(self.sheet.columns[column][row])[:60]
        where = f"row {self.sheet.lines[row]}, column {self.sheet.headings[column]!r}"
        return InputError(f"In {where}, {cell!r} {problem}")

    def _decimal_of(self, column: int) -> str:
        """Evidence in the column comes first, then that of the other columns."""
        cells = self.sheet.columns[column]
        if self._decimal or next(_marked(cells), None) is None:
            return self._decimal or "."
        if own := _decimal_shown(cells):
            return own
        if len(shown := {_decimal_shown(other) for other in self.sheet.columns} - {None}) == 1:
            return str(shown.pop())
        for row, cell in enumerate(cells):
            text = next(_marked([cell]), "")
            # 1.234 is a decimal, unless semicolons suggest a country that groups with points.
            doubtful = "," in text or (text and self.sheet.delimiter == ";")
            if doubtful and None not in (readings := [_parse(text, mark) for mark in ".,"]):
                raise self.error(
                    column,
                    row,
                    f"could be {readings[0]:g} or {readings[1]:g}. Say which with the option "
                    "`decimal`: '.' for the first, ',' for the second.",
                )
        return "."

    def numbers(self, column: int) -> Array:
        """A column of numbers, with NaN where a cell is empty."""
        cells, decimal = self.sheet.columns[column], self._decimal_of(column)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            if isinstance(cell, str):
                # Python's own parser is exact, and takes nearly every cell.
                try:
                    if decimal == "." and "_" not in cell:
                        values[row] = float(cell)
                        continue
                except ValueError:
                    pass
            elif isinstance(cell, numbers.Real | np.bool_):
                values[row] = cell
                continue
            text = tidy(cell).translate(_SYMBOLS)
            value = np.nan if text.lower() in _MISSING else _parse(text, decimal)
            if value is None:
                hint = (
                    f" with the decimal mark {decimal!r}" if re.fullmatch(r"[\d.,]+", text) else ""
                )
                raise self.error(column, row, f"is not a number{hint}.")
            values[row] = value
        return values

    def words(self, column: int) -> list[str]:
        """A column of labels."""
        cells = self.sheet.columns[column]
        known = {cell: word(cell) for cell in set(cells)}
        return [known[cell] for cell in cells]

    def failures(self, column: int, opposite: bool, failed: Any) -> Array:
        """Which rows failed. An `opposite` column says which were censored."""
        words = self.words(column)
        seen = list(dict.fromkeys(words))
        if blank := [each for each in seen if each in _MISSING]:
            raise self.error(column, words.index(blank[0]), "is missing: did this unit fail?")
        if failed is not None:
            codes = {
                word(each) for each in (failed if isinstance(failed, list | tuple) else [failed])
            }
            if not codes & set(seen) or len(set(seen) - codes) > 1:
                raise InputError(
                    f"The column {self.sheet.headings[column]!r} holds {seen[:8]}. The option "
                    f"`failed` gave {sorted(codes)}, but must leave one code, for survivors."
                )
            return np.array([each in codes for each in words], float)
        meanings = dict.fromkeys(_FAILED, True) | dict.fromkeys(_RUNNING, False)
        meanings |= dict.fromkeys(_TRUE, not opposite) | dict.fromkeys(_FALSE, opposite)
        if "t" in seen:
            meanings["f"] = opposite  # Beside T it means false, not failed.
        for each in seen:
            if each not in meanings:
                raise self.error(
                    column,
                    words.index(each),
                    f"is not a known status, and the column holds {seen[:8]}. Give the code that "
                    "means a failure with the option `failed`.",
                )
        return np.array([meanings[each] for each in words], float)


def word(cell: Any) -> str:
    """A label in lower case, with 1.0 the same as 1."""
    return re.sub(r"^(\d+)[.,]0*$", r"\1", tidy(cell).casefold())
