"""Reading a table of numbers, in whatever form a spreadsheet left it."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from heq.report.table import NUMBER, Table, TableError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_HEADER_DELIMITER = re.compile(r'(?m)^[ "]*level[ "]*([\t;|,])|([\t;|,])[ "]*level[ "]*(?:\2|\r?$)')
_NOT_A_TITLE = re.compile(r"[+-]?(nan|inf|infinity)|#.*[!?]|#n/a")
_MOST_TITLE_ROWS = 10
# A longer file is read in blocks. This is about the million rows that a spreadsheet can sort.
_WHOLE_BYTES, _BLOCK_BYTES = 32 * 2**20, 2 * 2**20
_MOST_BYTES = 256 * 2**20
_OWN_HEADER = re.compile(rb'(\xef\xbb\xbf)?"?channel"?[,;\t]"?level[^\r\n]*\r?\n')


class Row(NamedTuple):
    line: int
    cells: list[str]


def decode_text(data: bytes) -> str | None:
    """The text of a UTF-16 or UTF-32 file, or None if it is neither."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) >= 4 and len(data) % 2 == 0:
        # Without a mark, the zero half of each Latin character gives UTF-16 away.
        even, odd = (data[start:4096:2].count(0) for start in (0, 1))
        if max(even, odd) > min(len(data), 4096) / 4 > 4 * min(even, odd):
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    return None if encoding is None else data.decode(encoding, "replace")


def read_tables(file: BinaryIO) -> Iterator[Table]:
    """The file as one table, or as several in a row if it is a long one of heq's own."""
    data = file.read(_WHOLE_BYTES)
    if len(data) == _WHOLE_BYTES and (header := _OWN_HEADER.match(data)):
        yield from _in_blocks(header[0], io.BytesIO(data[header.end() :] + file.readline()), file)
        return
    data += file.read(_MOST_BYTES + 1 - len(data))
    if len(data) > _MOST_BYTES:
        raise TableError(f"a table that heq did not write may be at most {_MOST_BYTES // 2**20} MB")
    yield _table(data)


def _in_blocks(header: bytes, *files: BinaryIO) -> Iterator[Table]:
    skipped = 0
    for file in files:
        while block := file.read(_BLOCK_BYTES) + file.readline(_BLOCK_BYTES):
            if block.strip():
                yield _table(header + block, skipped)
            skipped += block.count(b"\n")


def _table(data: bytes, skipped: int = 0) -> Table:
    """`skipped` lines of the file lie between the header and the rest."""
    text = decode_text(data) or data.decode("utf-8-sig", "replace")
    if "\0" in text:
        raise TableError("it is not a text file; save it as CSV")
    text = unicodedata.normalize("NFKC", text).lstrip("\ufeff").replace("\u2212", "-").lower()
    return _as_written(text, skipped) or _in_any_form(text, skipped)


def _as_written(text: str, skipped: int) -> Table | None:
    """The fast way, for a file that is still in heq's own form."""
    is_own = text.startswith("channel,level,") and text.endswith("\n")
    if not is_own or any(odd in text for odd in ('"', "\r", "\t", ", ", " ,", " \n", "\n ", "\n,")):
        return None
    cells, count = text.replace("\n", ",\n,").split(",")[:-1], text.count("\n")
    header = cells[: cells.index("\n")]
    step = len(header) + 1
    is_square = len(cells) == count * step and set(cells[step - 1 :: step]) == {"\n"}
    if count < 2 or not is_square or not all(header):
        return None
    columns = [cells[step + column :: step] for column in range(len(header))]
    return Table(header, columns, range(skipped + 2, skipped + count + 1), ",")


def _in_any_form(text: str, skipped: int) -> Table:
    delimiter = _delimiter(text)
    rows = list(_rows(text, delimiter, skipped))
    start = _first_data_row(rows)
    if start is None:
        raise TableError("it has no rows of numbers")
    above, body = rows[start - 1].cells if start else [], rows[start:]
    if delimiter == "," and above in (["weight"], ["count"]):
        # Under a header of one column, a comma can only be a decimal comma.
        body = [Row(line, [",".join(cells)]) for line, cells in body]
    # A title is narrower than the table. A header is not, and may be wider where cells are empty.
    header = above if "level" in above or len(above) >= len(body[0].cells) else []
    body = _squared(body, len(header))
    columns = [list(column) for column in zip(*(row.cells for row in body), strict=True)]
    used = [n for n, column in enumerate(columns) if (header and header[n]) or any(column)]
    names, lines = header and [header[n] for n in used], [row.line for row in body]
    return Table(names, [columns[n] for n in used], lines, delimiter)


def _delimiter(text: str) -> str:
    """The separator in the header, or else in most lines. A comma may be a decimal mark."""
    if header := _HEADER_DELIMITER.search(text[: 1 << 16]):
        return header[1] or header[2]
    lines = [line.strip(" ") for line in text[: 1 << 16].splitlines() if re.search(r"\d", line)]
    for candidate in "\t;|,":
        if 2 * sum(candidate in line for line in lines) > len(lines):
            return candidate
    return " " if 2 * sum(" " in line for line in lines) > len(lines) else ";"


def _rows(text: str, delimiter: str, skipped: int) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(skipped + reader.line_num, cells)
    except csv.Error as error:
        raise TableError(str(error), skipped + reader.line_num) from None


def _first_data_row(rows: list[Row]) -> int | None:
    """The row after a header that heq knows, or else the first that starts with a number."""
    for index, (_, cells) in enumerate(rows[:_MOST_TITLE_ROWS]):
        if "level" in cells:
            return index + 1 if index + 1 < len(rows) else None
    for index, (_, cells) in enumerate(rows):
        first = next(filter(None, cells))
        if NUMBER.fullmatch(first) or _NOT_A_TITLE.fullmatch(first):
            return index
    return None


def _squared(body: list[Row], named: int) -> list[Row]:
    width = named or len(body[0].cells)
    rows = []
    for line, cells in body:
        if len(cells) > width or (len(cells) < width and not named):
            cause = f"it has {len(cells)} cells where the table has {width}"
            raise TableError(f"{cause}; with decimal commas, separate cells by semicolons", line)
        rows.append(Row(line, cells + [""] * (width - len(cells))))
    return rows
