"""Reading a CSV table of numbers, in whatever dialect a spreadsheet saved it."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from operator import itemgetter
from typing import BinaryIO, NamedTuple

import numpy as np

from heq.core.image.frame import Array
from heq.errors import HeqError
from heq.report.decoding import open_text

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.ASCII)
# Cells of only these characters can go straight to `float`: they cannot spell "nan" or "1_000".
_PLAIN = re.compile(r"[0-9.e+-]*")
# In 1,234 or 1.234, the mark may be a thousands separator or a decimal mark.
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A cell such as "nan" or "#div/0!" is bad data, and must not be skipped as a title.
_DATA = re.compile(rf"{_NUMBER.pattern}|[+-]?(nan|inf|infinity)|#.*[!?]|#?n/a")
# The delimiter and the header are found in this many characters.
_SAMPLE = 2**16
_MOST_TITLE_ROWS = 10
_LONE_HEADERS = ["weight"], ["count"]
# A table of up to _WHOLE_BLOCKS is read at once. That is about a million rows, the most that a
# spreadsheet can have reordered.
_BLOCK, _WHOLE_BLOCKS, _MOST_BLOCKS = 2**20, 32, 256


class TableError(HeqError):
    """The table cannot be understood. The caller adds the file's name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause if line is None else f"line {line}: {cause}")


@dataclass(frozen=True)
class Table:
    """Equally long columns of lower-case cells. One without a name is called "column 2"."""

    columns: dict[str, list[str]]
    lines: Sequence[int]
    """The line number of each row in the file, for error messages."""
    delimiter: str
    has_final_newline: bool

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __add__(self, more: Table) -> Table:
        columns = {n: cells + more.columns[n] for n, cells in self.columns.items() if n in more}
        return replace(self, columns=columns, lines=[*self.lines, *more.lines])

    def is_filled(self, name: str) -> bool:
        """True if there is such a column, and it has no empty cell."""
        return name in self and all(self.columns[name])

    def rows(self, rows: Sequence[int]) -> Table:
        """A table of only these rows, whose indices must ascend."""
        is_run = rows[-1] - rows[0] == len(rows) - 1
        pick = itemgetter(slice(rows[0], rows[-1] + 1)) if is_run else itemgetter(*rows)
        columns = {name: list(pick(cells)) for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=pick(self.lines))

    def numbers(self, name: str) -> Array:
        """A column as floats. Decimal commas are accepted."""
        cells, text = self.columns[name], "".join(self.columns[name])
        for mark in "," if self.delimiter == "," else ",.":
            if mark in text:
                self._refuse_grouping(cells, mark)
        if _PLAIN.fullmatch(text):
            with suppress(ValueError):
                if np.isfinite(values := np.array(cells, np.float64)).all():
                    return values
        return np.array([_number(name, *each) for each in zip(cells, self.lines, strict=True)])

    def _refuse_grouping(self, cells: list[str], mark: str) -> None:
        """Raises if the mark may separate thousands, as in a column of 987 and 1,234."""
        marked = [row for row, cell in enumerate(cells) if mark in cell]
        if len(marked) < len(cells) and all(_MAYBE_GROUPED.fullmatch(cells[n]) for n in marked):
            cause = "could be a decimal or thousands; save it without digit grouping"
            raise TableError(f"{cells[marked[0]]} {cause}", self.lines[marked[0]])


class _Layout(NamedTuple):
    delimiter: str
    header: list[str]
    """Empty if the file has none."""
    first_line: int
    width: int


def read_tables(file: BinaryIO) -> Iterator[Table]:
    """Yields the file as one table, or as consecutive blocks if it is a long one of channels."""
    blocks = _blocks(file)
    head = list(islice(blocks, _WHOLE_BLOCKS))
    layout = _layout(head[0][:_SAMPLE] if head else "")
    blocks = chain(head, blocks)
    is_streamed = len(head) == _WHOLE_BLOCKS and "channel" in layout.header
    line = 1
    for text in blocks if is_streamed else ["".join(islice(blocks, _MOST_BLOCKS))]:
        if not is_streamed and any(blocks):
            raise TableError(f"a table that heq did not write may be at most {_MOST_BLOCKS} MB")
        if (table := _table(text, line, layout)).lines:
            yield table
        line += text.count("\n")


def _blocks(file: BinaryIO) -> Iterator[str]:
    """Blocks of whole lines, in lower case and with plain digits and signs."""
    with open_text(file) as text:
        while block := text.read(_BLOCK) + text.readline(_BLOCK):
            if "\0" in block:
                raise TableError("it is not a text file; save it as CSV")
            block = unicodedata.normalize("NFKC", block).lower()
            yield block.lstrip("\ufeff").replace("\u2212", "-")


def _rows(text: str, delimiter: str, first_line: int = 1) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with its line number and without empty cells at its end."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                yield first_line - 1 + reader.line_num, cells
    except csv.Error as error:
        raise TableError(str(error), first_line - 1 + reader.line_num) from None


def _layout(sample: str) -> _Layout:
    # Titles stand at the top, so the last lines tell the delimiter. One of three may be cut short.
    last = [line.strip(" ") for line in sample.split("\n") if re.search(r"\w", line)][-3:]
    delimiter = next((d for d in "\t;|, " if 2 * sum(d in line for line in last) > len(last)), ",")
    rows = [(line, [cell.strip() for cell in cells]) for line, cells in _rows(sample, delimiter)]
    start = _first_data_row([cells for _, cells in rows])
    above, (first_line, first) = rows[start - 1][1] if start else [], rows[start]
    is_narrow = len(above) < 2 and np.median([len(cells) for _, cells in rows[start:]]) == 1
    is_one_column = is_narrow or above in _LONE_HEADERS
    if is_one_column and delimiter in ", " and not "".join(last).endswith(","):
        # With nothing to separate, a comma can only be a decimal comma.
        return _Layout(";", above, first_line, 1)
    # A row above the data that is narrower than it is a title, unless it names "level".
    header = above if "level" in above or len(above) >= len(first) else []
    header = [re.sub("[ -]", "_", name) for name in header]
    if len(set(named := list(filter(None, header)))) < len(named):
        raise TableError("the header names a column twice", rows[start - 1][0])
    return _Layout(delimiter, header, first_line, len(header or first))


def _first_data_row(rows: list[list[str]]) -> int:
    """The row after a header that names "level", or else the first that starts with a number."""
    for index, cells in enumerate(rows[:-1][:_MOST_TITLE_ROWS]):
        if "level" in cells:
            return index + 1
    numeric = (n for n, cells in enumerate(rows) if _DATA.fullmatch(next(filter(None, cells))))
    if (start := next(numeric, None)) is None:
        raise TableError("it has no rows of numbers")
    above, row = [[], [], *rows[:start]][-2:]
    return start - 1 if len(row) == len(rows[start]) and _is_bad_data(row, above) else start


def _is_bad_data(row: list[str], above: list[str]) -> bool:
    """Tells a row such as "about 5,0", or "none,0" under a row of names, from a header."""
    has_number = any(map(_NUMBER.fullmatch, row))
    if all(re.search(r"\d", cell) for cell in row):
        return has_number or above in _LONE_HEADERS
    return has_number and len(above) == len(row) and not any(map(_NUMBER.fullmatch, above))


def _table(text: str, text_line: int, layout: _Layout) -> Table:
    """The data in a text that starts at this line of the file. A header allows short rows."""
    delimiter, header, first_line, width = layout
    cells, lines = [], []
    for line, row in _rows(text, delimiter, text_line):
        if line < first_line:
            continue
        if len(row) > width or (len(row) < width and not header):
            cause = f"it has {len(row)} cells where the table has {width}"
            raise TableError(f"{cause}; with decimal commas, separate cells by semicolons", line)
        cells += row + [""] * (width - len(row))
        lines.append(line)
    columns = {}
    for index, name in enumerate(header or [""] * width):
        if any(column := list(map(str.strip, cells[index::width]))) or name:
            columns[name or f"column {index + 1}"] = column
    return Table(columns, lines, delimiter, text.endswith("\n"))


def _number(name: str, cell: str, line: int) -> float:
    if _NUMBER.fullmatch(cell) and math.isfinite(value := float(cell.replace(",", "."))):
        return value
    found = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
    raise TableError(f"in {name}, {found}", line)
