"""Reading a CSV table of numbers, in whatever encoding and dialect a spreadsheet saved it."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import BinaryIO, NamedTuple

import numpy as np

from heq.core.image.frame import Array
from heq.errors import HeqError

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
# Cells of only these characters can go straight to `float`: they cannot spell "nan" or "1_000".
_PLAIN = re.compile(r"[0-9.e+-]*")
# In 1,234 or 1.234, the mark may be a thousands separator or a decimal mark.
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_HEADER_DELIMITER = re.compile(r'(?m)^[ "]*level[ "]*([\t;|,])|([\t;|,])[ "]*level[ "]*(?:\2|\r?$)')
# A cell such as "nan" or "#div/0!" is bad data, and must not be skipped as a title.
_NON_FINITE_OR_ERROR = re.compile(r"[+-]?(nan|inf|infinity)|#.*[!?]|#n/a")
_MOST_TITLE_ROWS = 10
# One of heq's own files is read in blocks if it is over _WHOLE_BYTES. That is about a million rows,
# the most that a spreadsheet can have reordered.
_WHOLE_BYTES, _BLOCK_BYTES = 32 * 2**20, 2 * 2**20
_MOST_BYTES = 256 * 2**20
_OWN_HEADER = re.compile(rb'(\xef\xbb\xbf)?"?channel"?[,;\t]"?level[^\r\n]*\r?\n')


class TableError(HeqError):
    """The table cannot be understood. The caller adds the file's name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause if line is None else f"line {line}: {cause}")


@dataclass(frozen=True)
class Table:
    """Equally long columns of lower-case text cells. `header` is empty if the file has none."""

    header: list[str]
    columns: list[list[str]]
    lines: Sequence[int]
    """The line number of each row in the file, for error messages."""
    delimiter: str
    has_final_newline: bool = True

    def __add__(self, more: Table) -> Table:
        columns = [a + b for a, b in zip(self.columns, more.columns, strict=True)]
        return replace(self, columns=columns, lines=[*self.lines, *more.lines])

    def column(self, *names: str) -> int | None:
        """The column of the first of these names that the header has."""
        return next((self.header.index(name) for name in names if name in self.header), None)

    def rows(self, rows: Sequence[int]) -> Table:
        """A table of only these rows, whose indices must ascend."""
        if rows[-1] - rows[0] == len(rows) - 1:
            run = slice(rows[0], rows[-1] + 1)
            return replace(self, columns=[c[run] for c in self.columns], lines=self.lines[run])
        columns = [[cells[row] for row in rows] for cells in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def numbers(self, column: int) -> Array:
        """A column as floats. Decimal commas are accepted."""
        cells, text = self.columns[column], "".join(self.columns[column])
        for mark in "," if self.delimiter == "," else ",.":
            if mark in text:
                self._refuse_grouping(cells, mark)
        if _PLAIN.fullmatch(text):
            with suppress(ValueError):
                if np.isfinite(values := np.array(cells, np.float64)).all():
                    return values
        return np.array([self._number(row, column) for row in range(len(cells))])

    def _number(self, row: int, column: int) -> float:
        cell = self.columns[column][row]
        if _NUMBER.fullmatch(cell) and math.isfinite(value := float(cell.replace(",", "."))):
            return value
        name = self.header[column] if self.header else f"column {column + 1}"
        found = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
        raise TableError(f"in {name}, {found}", self.lines[row])

    def _refuse_grouping(self, cells: list[str], mark: str) -> None:
        """Raises if the mark may separate thousands, as in a column of 987 and 1,234."""
        marked = [row for row, cell in enumerate(cells) if mark in cell]
        if len(marked) < len(cells) and all(_MAYBE_GROUPED.fullmatch(cells[n]) for n in marked):
            cause = "may be a decimal or thousands; save it without digit grouping"
            raise TableError(f"{cells[marked[0]]} {cause}", self.lines[marked[0]])


class _CsvRow(NamedTuple):
    line: int
    cells: list[str]


def decode_text(data: bytes) -> str | None:
    """The text of a UTF-16 or UTF-32 file, or None if it is neither."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) >= 4 and len(data) % 2 == 0:
        # UTF-16 without a byte-order mark shows in the zero byte of each Latin character.
        even, odd = (data[start:4096:2].count(0) for start in (0, 1))
        if max(even, odd) > min(len(data), 4096) / 4 > 4 * min(even, odd):
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    return None if encoding is None else data.decode(encoding, "replace")


def read_tables(file: BinaryIO) -> Iterator[Table]:
    """Yields the file as one table, or as consecutive blocks if it is a long one that heq wrote."""
    data = file.read(_WHOLE_BYTES)
    if len(data) == _WHOLE_BYTES and (header := _OWN_HEADER.match(data)):
        yield from _in_blocks(header[0], io.BytesIO(data[header.end() :] + file.readline()), file)
        return
    data += file.read(_MOST_BYTES + 1 - len(data))
    if len(data) > _MOST_BYTES:
        raise TableError(f"a table that heq did not write may be at most {_MOST_BYTES // 2**20} MB")
    yield _parse(data)


def _in_blocks(header: bytes, *files: BinaryIO) -> Iterator[Table]:
    skipped = 0
    for file in files:
        while block := file.read(_BLOCK_BYTES) + file.readline(_BLOCK_BYTES):
            if block.strip():
                yield _parse(header + block, skipped)
            skipped += block.count(b"\n")


def _parse(data: bytes, skipped: int = 0) -> Table:
    """`skipped` counts the file's lines between the header and this block, for line numbers."""
    text = decode_text(data) or data.decode("utf-8-sig", "replace")
    if "\0" in text:
        raise TableError("it is not a text file; save it as CSV")
    text = unicodedata.normalize("NFKC", text).lstrip("\ufeff").replace("\u2212", "-").lower()
    return _parse_own_form(text, skipped) or _parse_any_form(text, skipped)


def _parse_own_form(text: str, skipped: int) -> Table | None:
    """The fast path, for a file that is exactly as heq writes it. Returns None for any other."""
    is_own = text.startswith("channel,level,") and text.endswith("\n")
    if not is_own or any(odd in text for odd in ('"', "\r", "\t", ", ", " ,", " \n", "\n ", "\n,")):
        return None
    cells, count = text.replace("\n", ",\n,").split(",")[:-1], text.count("\n")
    header = cells[: cells.index("\n")]
    step = len(header) + 1
    is_rectangular = len(cells) == count * step and set(cells[step - 1 :: step]) == {"\n"}
    if count < 2 or not is_rectangular or not all(header):
        return None
    columns = [cells[step + column :: step] for column in range(len(header))]
    return Table(header, columns, range(skipped + 2, skipped + count + 1), ",")


def _parse_any_form(text: str, skipped: int) -> Table:
    delimiter = _delimiter(text)
    rows = list(_rows(text, delimiter, skipped))
    start = _first_data_row(rows)
    if start is None:
        raise TableError("it has no rows of numbers")
    above, body = rows[start - 1].cells if start else [], rows[start:]
    if delimiter == "," and above in (["weight"], ["count"]):
        # Under a header of one column, a comma can only be a decimal comma.
        body = [_CsvRow(line, [",".join(cells)]) for line, cells in body]
    # The row above the data is a header if it names "level" or is at least as wide as the data. A
    # narrower row is a title.
    header = above if "level" in above or len(above) >= len(body[0].cells) else []
    body = _pad_rows(body, len(header))
    columns = [list(column) for column in zip(*(row.cells for row in body), strict=True)]
    used = [n for n, column in enumerate(columns) if (header and header[n]) or any(column)]
    names, lines = header and [header[n] for n in used], [row.line for row in body]
    return Table(names, [columns[n] for n in used], lines, delimiter, text.endswith(("\n", "\r")))


def _delimiter(text: str) -> str:
    """The separator in the header, or else in most lines. A comma may be a decimal mark."""
    if header := _HEADER_DELIMITER.search(text[: 1 << 16]):
        return header[1] or header[2]
    lines = [line.strip(" ") for line in text[: 1 << 16].splitlines() if re.search(r"\d", line)]
    for candidate in "\t;|,":
        if 2 * sum(candidate in line for line in lines) > len(lines):
            return candidate
    return " " if 2 * sum(" " in line for line in lines) > len(lines) else ";"


def _rows(text: str, delimiter: str, skipped: int) -> Iterator[_CsvRow]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield _CsvRow(skipped + reader.line_num, cells)
    except csv.Error as error:
        raise TableError(str(error), skipped + reader.line_num) from None


def _first_data_row(rows: list[_CsvRow]) -> int | None:
    """The row after a header that heq knows, or else the first that starts with a number."""
    for index, (_, cells) in enumerate(rows[:_MOST_TITLE_ROWS]):
        if "level" in cells:
            return index + 1 if index + 1 < len(rows) else None
    for index, (_, cells) in enumerate(rows):
        first = next(filter(None, cells))
        if _NUMBER.fullmatch(first) or _NON_FINITE_OR_ERROR.fullmatch(first):
            # A row such as "n/a,0" under a row of names is bad data, and must not hide the header.
            above = [[bool(_NUMBER.fullmatch(c)) for c in row.cells] for row in rows[:index][-2:]]
            is_data = len(above) == 2 and above[0] == [False] * len(cells) and any(above[1][1:])
            return index - 1 if is_data and len(above[1]) == len(cells) > 1 else index
    return None


def _pad_rows(body: list[_CsvRow], header_width: int) -> list[_CsvRow]:
    """Pads short rows to the header's width. Any other difference in width is an error."""
    width = header_width or len(body[0].cells)
    rows = []
    for line, cells in body:
        if len(cells) > width or (len(cells) < width and not header_width):
            cause = f"it has {len(cells)} cells where the table has {width}"
            raise TableError(f"{cause}; with decimal commas, separate cells by semicolons", line)
        rows.append(_CsvRow(line, cells + [""] * (width - len(cells))))
    return rows
