"""A table of text cells, and its columns as numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from heq.core.image.frame import Array
from heq.errors import HeqError

NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
# Python's own `float` takes nothing but numbers from these characters.
_PLAIN = re.compile(r"[0-9.e+-]*")
# 1,234 or 1.234: a thousand and more, or a little over one.
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


class TableError(HeqError):
    """The table cannot be understood. The caller adds the file's name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause if line is None else f"line {line}: {cause}")


@dataclass(frozen=True)
class Table:
    """Columns of equal length, in lower case, under the header if there is one."""

    header: list[str]
    columns: list[list[str]]
    lines: Sequence[int]
    """Where each row stands in the file."""
    delimiter: str

    def __add__(self, more: Table) -> Table:
        columns = [a + b for a, b in zip(self.columns, more.columns, strict=True)]
        return replace(self, columns=columns, lines=[*self.lines, *more.lines])

    def column(self, *names: str) -> int | None:
        """The column of the first of these names that the header has."""
        return next((self.header.index(name) for name in names if name in self.header), None)

    def rows(self, rows: Sequence[int]) -> Table:
        """The table of these ascending rows."""
        if rows[-1] - rows[0] == len(rows) - 1:
            run = slice(rows[0], rows[-1] + 1)
            return replace(self, columns=[c[run] for c in self.columns], lines=self.lines[run])
        columns = [[cells[row] for row in rows] for cells in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def numbers(self, column: int) -> Array:
        """A column as floats. A decimal comma is as good as a point."""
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
        if NUMBER.fullmatch(cell) and math.isfinite(value := float(cell.replace(",", "."))):
            return value
        name = self.header[column] if self.header else f"column {column + 1}"
        found = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
        raise TableError(f"in {name}, {found}", self.lines[row])

    def _refuse_grouping(self, cells: list[str], mark: str) -> None:
        """A mark before three digits is a decimal mark only if the column shows that it is."""
        marked = [row for row, cell in enumerate(cells) if mark in cell]
        if len(marked) < len(cells) and all(_MAYBE_GROUPED.fullmatch(cells[n]) for n in marked):
            cause = "may be a decimal or thousands; save it without digit grouping"
            raise TableError(f"{cells[marked[0]]} {cause}", self.lines[marked[0]])
