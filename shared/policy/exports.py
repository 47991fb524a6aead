"""The SUPIs in an export from a spreadsheet or a database, taken as it comes."""

import csv
import json
import re
from codecs import getincrementaldecoder
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TextIO

from shared.config.causes import describe
from shared.config.errors import MOST_FAULTS, DocumentError, Fault, suggest
from shared.contents.fields import fold
from shared.policy.supi_list import MOST_SUPIS, SupiList

_SEPARATORS = ",;\t| "
_SAMPLE_OCTETS = 2**16
_SAMPLE_ROWS = 50
_SHORTEST_BARE = 14  # A test network's 001… has 13 digits once its zeros are lost.

_HEADINGS = ("imsi", "supi")
_PADDING = re.compile(r"""^['=]+|["\s\u200b-\u200f\u202a-\u202e\ufeff]""")
_IMSI = re.compile(r"(imsi-?)?([0-9]{6,15})(?:[.,]0{1,2})?", re.IGNORECASE)
_OTHER = re.compile(r"(nai|gci|gli)-(\S+)", re.IGNORECASE)
_ROUNDED = re.compile(r"[0-9](?:[.,][0-9]+)?E\+?[0-9]+", re.IGNORECASE)
# An IMSI with a slip in it must be reported, and not passed over as a title.
_NEARLY = re.compile(r"imsi-?[0-9]\w*|\w?[0-9][\w.]{9,}", re.IGNORECASE)

_Rows = list[list[str]]


class _Layout(NamedTuple):
    column: int
    first_row: int
    heading: str | None = None


def read_export(path: Path, column: str | None, serves: Callable[[str], bool]) -> SupiList:
    """`column` is a heading, or a number from 1. `serves` tells IMSIs from other numbers.

    Raises DocumentError for a fault on some line, and ValueError or OSError for the whole file.
    """
    with path.open(encoding=_encoding(path), errors="replace", newline="") as file:
        lines = list(islice(file, _SAMPLE_ROWS))
        separator = max(_SEPARATORS, key=lambda each: _fit(_sample(lines, each), column))
        layout = _layout(_sample(lines, separator), column, serves)
        file.seek(0)
        return SupiList.of(_supis(file, str(path), separator, layout))


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(_SAMPLE_OCTETS)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("this is a workbook or an archive; save it as CSV")
    encoding = json.detect_encoding(head)
    try:
        getincrementaldecoder(encoding)().decode(head)
    except UnicodeDecodeError:
        return "cp1252" if encoding == "utf-8" else encoding  # Digits are alike in all code pages.
    return encoding


def _sample(lines: list[str], separator: str) -> _Rows:
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []
    return [[] if _is_skipped(row) else row for row in rows]


def _is_skipped(row: list[str]) -> bool:
    """A blank row, a comment, or the rule under a database's headings."""
    text = "".join(row)
    return not text.strip(" \t\xa0-+=\x1a") or (text[0] == "#" and len(row[0]) > 1)


def _fit(rows: _Rows, column: str | None) -> int:
    """How many rows show a SUPI or its heading, when they are cut in this way."""
    return sum(
        any(_resembles_supi(cell) or _is_heading(cell, column) for cell in row) for row in rows
    )


def _is_heading(cell: str, column: str | None) -> bool:
    return fold(cell.strip()) in ((fold(column),) if column else _HEADINGS)


def _resembles_supi(cell: str) -> bool:
    text = _PADDING.sub("", cell)
    return any(pattern.fullmatch(text) for pattern in (_IMSI, _OTHER, _ROUNDED, _NEARLY))


def _layout(rows: _Rows, column: str | None, serves: Callable[[str], bool]) -> _Layout:
    number = int(column) if column and column.isdecimal() else None
    for place, row in enumerate(rows if number is None else ()):
        if named := [index for index, cell in enumerate(row) if _is_heading(cell, column)]:
            if len({fold(row[index]) for index in named}) < len(named):
                raise ValueError("two columns have the heading; give `column` as a number")
            return _Layout(named[0], place + 1, row[named[0]])
    first = next((place for place, row in enumerate(rows) if any(map(_resembles_supi, row))), None)
    if first is None:
        raise ValueError("there is no SUPI here; an empty list is the heading IMSI alone")
    if number is not None:
        if not 0 < number <= len(rows[first]):
            raise ValueError(f"`column` counts from 1, and there are {len(rows[first])}")
        return _Layout(number - 1, first)
    headings = next(filter(None, reversed(rows[:first])), [])
    if column:
        raise ValueError(f"no column is headed {describe(column)}; {suggest(column, headings)}")
    return _Layout(_guess(rows[first:], headings, serves), first)


def _guess(rows: _Rows, headings: list[str], serves: Callable[[str], bool]) -> int:
    """An MSISDN or an IMEI looks like an IMSI, but does not begin with our PLMN."""
    cells = [(index, cell) for row in rows for index, cell in enumerate(row)]
    alike = {index for index, cell in cells if _resembles_supi(cell)}
    headed = {index for index in alike if re.search("(?i)imsi|supi", "".join(headings[index:][:1]))}
    served = {index for index, cell in cells if index in alike and _is_served(cell, serves)}
    for columns in (headed if len(headings) > 1 else set(), served, alike):
        if len(columns) == 1:
            return min(columns)
    numbers = " and ".join(str(index + 1) for index in sorted(alike))
    raise ValueError(f"columns {numbers} could each hold the SUPIs; choose one with `column`")


def _is_served(cell: str, serves: Callable[[str], bool]) -> bool:
    try:
        return serves(_supi(cell))
    except ValueError:
        return False


def _supis(file: TextIO, name: str, separator: str, layout: _Layout) -> Iterator[str]:
    faults: list[Fault] = []
    rows = csv.reader(file, delimiter=separator, skipinitialspace=True, strict=True)
    line = 0  # The last of the row before.
    try:
        for place, row in enumerate(rows):
            cell = row[layout.column] if layout.column < len(row) else ""
            if place >= layout.first_row and cell != layout.heading and not _is_skipped(row):
                try:
                    yield _supi(cell)
                except ValueError as error:
                    faults.append(Fault(name, line + 1, (), str(error)))
            line = rows.line_num
            if len(faults) >= MOST_FAULTS:
                break
            if place > MOST_SUPIS:
                raise ValueError(f"a list has at most {MOST_SUPIS:,} rows")
    except csv.Error as error:
        faults.append(Fault(name, line + 1, (), f"check the quotes in this row: {error}"))
    if faults:
        raise DocumentError(*faults)


def _supi(cell: str) -> str:
    if len(cell) == 15 and cell.isascii() and cell.isdigit():  # Nearly all, so it must be quick.
        return "imsi-" + cell
    text = _PADDING.sub("", cell)
    remedy = "export the column as text"
    if imsi := _IMSI.fullmatch(text):
        if imsi[1] or len(imsi[2]) >= _SHORTEST_BARE:
            return "imsi-" + imsi[2]
        raise ValueError(
            f"{describe(cell)} has only {len(imsi[2])} digits; if a spreadsheet has dropped its "
            f"leading zeros, {remedy}, and else write imsi- before it"
        )
    if other := _OTHER.fullmatch(text):
        return f"{other[1].lower()}-{other[2]}"
    if _ROUNDED.fullmatch(text):
        raise ValueError(f"a spreadsheet has rounded this IMSI to {describe(cell)}; {remedy}")
    found = describe(cell) if text else "nothing"
    raise ValueError(f"expected an IMSI such as 001010000000001, found {found}")
