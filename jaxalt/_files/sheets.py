"""From a text file, workbook or data frame to rows of cells."""

import codecs
import csv
import io
import itertools
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxalt._errors import InputError, choice

MOST_ROWS = 10_000_000
MOST_BYTES = 500_000_000
# How far down a file the header may be.
_TOP = 200
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))

Row = Sequence[Any]


class Sheet(NamedTuple):
    """Columns of cells under their headings, and each row's number as its user would count it."""

    headings: list[str]
    columns: list[Sequence[Any]]
    lines: list[int]
    delimiter: str | None = None


class Options(NamedTuple):
    """How to open a file, and how to tell its header from the rows above it."""

    is_header: Callable[[list[str]], bool]
    encoding: str | None
    delimiter: str | None
    sheet: str | None


def tidy(cell: Any) -> str:
    """A cell as text, without outer spaces and invisible marks."""
    return "" if cell is None else str(cell).translate(_INVISIBLE).strip()


def _too_big(what: str) -> InputError:
    limit = f"{MOST_ROWS:,} rows or {MOST_BYTES // 10**6} MB"
    return InputError(f"{what} is beyond the limit of {limit}. Group equal rows with a count.")


def _decode(raw: bytes, encoding: str | None) -> str:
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


def _find_header(rows: Sequence[Row], options: Options) -> int | None:
    top = enumerate(rows[:_TOP])
    return next((i for i, row in top if options.is_header([tidy(cell) for cell in row])), None)


def _is_blank(row: Row) -> bool:
    return not any(map(tidy, row))


def _sheet(rows: Sequence[Row], options: Options, delimiter: str | None = None) -> Sheet:
    """Split rows at their header. Failing one, the widest early row serves to word the error."""
    header = _find_header(rows, options)
    if header is None:
        widths = [sum(bool(tidy(cell)) for cell in row) for row in rows[:_TOP]]
        if not any(widths):
            raise InputError("The file is empty.")
        return Sheet([tidy(cell) for cell in rows[widths.index(max(widths))]], [], [])
    headings = [tidy(cell) for cell in rows[header]]
    width, body, lines = len(headings), [], []
    for line, row in enumerate(rows[header + 1 :], header + 2):
        if (row and tidy(row[0])) or not _is_blank(row):
            if len(row) > width and not _is_blank(row[width:]):
                raise InputError(
                    f"Row {line} has {len(row)} cells under {width} headings. If a number holds "
                    "the delimiter, as in 1,5 or 1,234, put it in quotes or save with semicolons."
                )
            body.append(row if len(row) == width else [*row, *[None] * width][:width])
            lines.append(line)
    return Sheet(headings, [[row[k] for row in body] for k in range(width)], lines, delimiter)


def _split(text: str, delimiter: str, most: int) -> list[Row]:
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


def _from_text(raw: bytes, options: Options) -> Sheet:
    if raw.count(b"\n") > MOST_ROWS:
        raise _too_big("The file")
    text = _decode(raw, options.encoding)
    declared = re.match(r'"?sep=(.)"?\s*[\r\n]', text)
    given = {"\\t": "\t", "tab": "\t"}.get(options.delimiter or "", options.delimiter)
    if given is not None and len(given) != 1:
        raise InputError(f"delimiter must be one character; got {given!r}.")
    candidates = given or (declared and declared[1]) or ",;\t| "
    tops = {each: _split(text[:100_000], each, _TOP) for each in candidates}
    headers = {each: _find_header(rows, options) for each, rows in tops.items()}
    found = [each for each in candidates if headers[each] is not None]
    fallback = max(candidates[:4], key=text[:2000].count)
    rows = _split(text, delimiter := next(iter(found), fallback), MOST_ROWS + 1 if found else _TOP)
    if len(rows) > MOST_ROWS:
        raise _too_big("The file")
    if '"' in text and found:
        _refuse_swallowed_rows(rows, delimiter, len(rows[headers[delimiter] or 0]))
    return _sheet(rows, options, delimiter)


def _refuse_swallowed_rows(rows: Sequence[Row], delimiter: str, width: int) -> None:
    """A quotation mark that is never closed makes later rows part of one cell."""
    for line, row in enumerate(rows, 1):
        for cell in row:
            later = cell.splitlines()[1:]
            if later and all(part.count(delimiter) >= width - 1 for part in later if part.strip()):
                raise InputError(f"A quotation mark in row {line} encloses the rows after it.")


def _from_workbook(raw: bytes, options: Options) -> Sheet:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise _too_big("The unpacked workbook")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles, not values.
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            names = [choice("sheet", options.sheet, pages)] if options.sheet else list(pages)
            for name in names:
                pages[name].reset_dimensions()  # A wrong stored size would cut rows off.
            tops = {k: list(itertools.islice(pages[k].values, _TOP)) for k in names}
            found = [k for k in names if _find_header(tops[k], options) is not None]
            if len(found) > 1:
                raise InputError(f"The sheets {found} all hold data. Choose one with `sheet`.")
            return _sheet(list(pages[(found or names)[0]].values), options)
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, OSError, ValueError, SyntaxError) as error:
        raise InputError(f"The file is not a readable .xlsx workbook ({error}).") from None


def _from_frame(frame: Any) -> Sheet:
    names = list(frame.keys() if isinstance(frame, dict) else frame.columns)
    if hasattr(frame, "iloc"):
        parts = [frame.iloc[:, k] for k in range(len(names))]
        columns = [part.astype(object).where(part.notna(), None).tolist() for part in parts]
    else:
        columns = [list(frame[name]) for name in names]
    if len(set(map(len, columns))) > 1:
        raise InputError("The columns have unequal lengths.")
    rows = enumerate(zip(*columns, strict=True))
    kept = [index for index, row in rows if tidy(row[0]) or not _is_blank(row)]
    body: list[Sequence[Any]] = [[column[index] for index in kept] for column in columns]
    return Sheet([tidy(name) for name in names], body, [index + 1 for index in kept])


def _contents(stream: Any, encoding: str | None) -> bytes:
    """All of a stream, in pieces, since a pipe has no size to check beforehand."""
    raw = bytearray()
    while piece := stream.read(2**20):
        raw += piece.encode(encoding or "utf-8") if isinstance(piece, str) else piece
        if len(raw) > MOST_BYTES:
            raise _too_big("The file")
    return bytes(raw)


def open_sheet(source: Any, options: Options) -> Sheet:
    """The table in a file or data frame, without its title rows and blank rows."""
    if isinstance(source, dict) or hasattr(source, "columns"):
        if len(source) > MOST_ROWS:
            raise _too_big("The data frame")
        return _from_frame(source)
    if hasattr(source, "read"):
        raw = _contents(source, options.encoding)
    elif isinstance(source, str | os.PathLike):
        try:
            if Path(source).stat().st_size > MOST_BYTES:
                raise _too_big(str(source))
            with Path(source).open("rb") as stream:
                raw = _contents(stream, None)
        except OSError as error:
            raise InputError(f"Cannot read {source}: {error.strerror}.") from None
    else:
        raise InputError(f"Expected a path or a data frame; got {type(source).__name__}.")
    if raw.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")):
        raise InputError(
            "This is an old .xls, a compressed or a PDF file. Save it as .xlsx or CSV."
        )
    return _from_workbook(raw, options) if raw.startswith(b"PK\3\4") else _from_text(raw, options)
