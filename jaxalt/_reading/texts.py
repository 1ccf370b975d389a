"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Sequence

from jaxalt._errors import InputError
from jaxalt._reading.kinds import Row, is_number

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(raw: bytes, encoding: str | None) -> str:
    """The text, in the given encoding or the one that its bytes show."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if not (encoding or marked) and 5 * raw[:1000].count(0) > len(raw[:1000]):
        # Without a mark, the zero bytes of ASCII characters give wide encodings away.
        width = 32 if b"\0\0\0" in raw[:1000] else 16
        marked = f"utf-{width}-{'be' if raw[:1000:2].count(0) > raw[1:1000:2].count(0) else 'le'}"
    try:
        return raw.decode(encoding or marked or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}.") from None
    except UnicodeError as error:
        if encoding or marked:
            raise InputError(f"The file is not {encoding or marked} text ({error}).") from None
    # Legacy code pages agree on digits and on ASCII headings, so no number depends on this guess.
    return raw.decode("cp1252", errors="backslashreplace")


def delimiters(text: str, given: str | None) -> str:
    """The delimiters to try, the likeliest first."""
    given = {"\\t": "\t", "tab": "\t"}.get(given or "", given)
    if given is not None and len(given) != 1:
        raise InputError(f"delimiter must be one character; got {given!r}.")
    declared = re.match(r'"?sep=(.)"?\s*[\r\n]', text)
    return given or (declared[1] if declared else ",;\t| ")


def split(text: str, delimiter: str, most: int) -> list[Row]:
    """The first `most` rows."""
    if delimiter == " ":
        text = re.sub(r"[ \t]+", " ", text)
    lines = io.StringIO(text, newline="")
    if delimiter == " ":
        lines = io.StringIO("\n".join(line.strip() for line in lines), newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        rows: list[Row] = list(itertools.islice(reader, most))
    except csv.Error as error:
        raise InputError(f"Cannot read row {reader.line_num}: {error}.") from None
    return rows


def refuse_swallowed_rows(rows: Sequence[Row], delimiter: str, width: int) -> None:
    """A stray quotation mark makes later rows part of one cell. They still look like rows."""
    for line, row in enumerate(rows, 1):
        if len(lines := delimiter.join(map(str, row)).splitlines()) < 2:
            continue
        numeric = [k for k, cell in enumerate(row) if is_number(cell)]
        for cells in (later.split(delimiter) for later in lines[1:]):
            alike = [k < len(cells) and is_number(cells[k]) for k in numeric]
            if (len(cells) >= width and (len(row) < width or any(alike))) or (alike and all(alike)):
                raise InputError(
                    f"A quotation mark in row {line} encloses the rows after it. Remove it, or if "
                    "it is meant, the line break in that cell."
                )
