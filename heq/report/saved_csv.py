"""Reading histograms and curves back from CSVs: heq's own, and plain tables."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from heq.core import options as rules
from heq.core.image.channels import MOST_STEPS, ColourRange
from heq.core.image.frame import Array, Calibration, Span
from heq.core.image.scale import all_levels, is_dense, limits, to_samples
from heq.core.tone.curve import Curve
from heq.core.tone.histogram import MAX_BINS, Histogram
from heq.core.tone.saved import INTEGER_TYPES, UNNAMED, SavedCurve, SavedCurves
from heq.core.tone.target import Target, as_target, weighted
from heq.report import cut_csv
from heq.report.csv_scale import are_bins, sample_type
from heq.report.spreadsheet import Table, TableError, read_tables

_Key = tuple[int | None, str]
"""A frame, or None for all, and a channel."""
_CHANNEL = re.compile(r"(gray|[yvlrgb]|band\d+)(-\d+)?")
# Words that tell which of two columns is which, in names such as "Output level" or "old_value".
_WORD = r"(?<![a-z])({})(s|val|values?|levels?)?(?![a-z])"
_INPUT = re.compile(_WORD.format("input|in|x|from|old|source|src|original|before"))
_OUTPUT = re.compile(_WORD.format("output|out|y|to|new|target|dst|dest|result|after|mapped"))
_WEIGHT = re.compile(r"count|weight|freq|pixels|prob|density|share|percent|fraction|^n$")
_OPTIONS = {
    "space": rules.choice("gray"),
    "median": rules.integer(1, 255, odd=True),
    "keep_saturation": rules.SWITCH,
    "bands": rules.BANDS,
    "nodata": rules.NODATA,
    "missing": rules.Rule("NAMES", lambda cell: tuple(cell.lower().split(","))),
}


def read_target(file: BinaryIO) -> Target:
    """Read the column `after` or `count`, a table of levels and weights, or a column of weights."""
    return as_target((name or "gray", _histogram(part)) for (_, name), part in _by_channel(file))


def read_curves(file: BinaryIO) -> SavedCurves:
    """Read the column `mapped`, or a table of two columns."""
    frames: dict[int | None, dict[str, SavedCurve]] = {}
    options: dict[str, Any] = {}
    for (frame, channel), part in _by_channel(file):
        fill = _option(part, "fill", rules.NODATA) or ()
        frames.setdefault(frame, {})[channel] = _curve(part).packed()._replace(fill=fill)
        for name, rule in _OPTIONS.items():
            if (value := _option(part, name, rule)) and options.setdefault(name, value) != value:
                raise TableError(f"{name} must be the same on every row", part.lines[0])
    return SavedCurves(frames, options)


def _by_channel(file: BinaryIO) -> Iterator[tuple[_Key, Table]]:
    """The rows of each frame and channel. A long file is read in blocks, and never held whole."""
    unfinished: dict[_Key, Table] = {}
    finished: set[_Key] = set()
    for block in read_tables(file):
        cut_csv.check_last_line(block)
        parts = _parts(block)
        for key in [key for key in unfinished if key not in parts]:
            finished.add(key)
            yield key, unfinished.pop(key)
        for key, part in parts.items():
            if key in finished:
                cause = "in a table this long, the rows of each frame and channel must be adjacent"
                raise TableError(cause, part.lines[0])
            unfinished[key] = unfinished[key] + part if key in unfinished else part
    yield from unfinished.items()
    cut_csv.check_last_channel(block, [name for _, name in (*finished, *unfinished)])


def _parts(table: Table) -> dict[_Key, Table]:
    if "channel" not in table:
        return {(None, UNNAMED): table}
    frames: list[Any] = [None] * len(table.lines)
    if "frame" in table:
        frames = table.numbers("frame").astype(int).tolist()
    rows: dict[_Key, list[int]] = defaultdict(list)
    for row, key in enumerate(zip(frames, table.columns["channel"], strict=True)):
        rows[key].append(row)
    for (_, name), own in rows.items():
        if not _CHANNEL.fullmatch(name):
            known = "gray, y, v, l, r, g, b or band1, band2..."
            raise TableError(f"{name[:40]!r} is not a channel: {known}", table.lines[own[0]])
    return {key: table.rows(own) for key, own in rows.items()}


def _stated(table: Table, name: str) -> Table | None:
    """For a column that must be constant, a row that states its value, or None if it is empty."""
    cells = table.columns.get(name, [])
    rows = [cells.index(value) for value in [*filter(None, dict.fromkeys(cells))][:2]]
    if len(rows) > 1:
        raise TableError(f"{name} must be the same on every row", table.lines[rows[1]])
    return table.rows(rows) if rows else None


def _constants(table: Table, *names: str) -> list[float] | None:
    """The numbers in columns that go together, or None if they are empty."""
    found = {name: _stated(table, name) for name in names}
    if not any(found.values()):
        return None
    if not all(found.values()):
        raise TableError(f"the columns {', '.join(names)} go together", table.lines[0])
    return [float(one.numbers(name)[0]) for name, one in found.items() if one]


def _option(table: Table, name: str, rule: rules.Rule) -> Any:
    if (one := _stated(table, name)) is None:
        return None
    (cell,) = one.columns[name]
    if rule is rules.NODATA:
        if table.delimiter == "," and re.search(r"\d,\d{3}\b", cell):
            raise TableError(f"{name} {cell[:40]} could be a decimal or thousands", one.lines[0])
        cell = cell.replace(",", ".")  # Spaces part its values, so this is a decimal comma.
    try:
        return rule.parse(re.sub(r"[.,]0+$", "", cell).replace(" ", ","))
    except ValueError as allowed:
        raise TableError(f"{name} must be {allowed}", one.lines[0]) from None


def _units(table: Table) -> Calibration | None:
    if "channel" not in table or (found := _constants(table, "scale", "offset")) is None:
        return None
    if found[0] == 0:
        raise TableError("scale must not be 0", table.lines[0])
    return Calibration(found[0], found[1])


def _as_levels(values: Array, units: Calibration | None, are_floats: bool = False) -> Array:
    """Convert physical values back to the levels that they were made from."""
    if units is None:
        return values
    levels = units.levels(values)
    error = np.abs(levels - (whole := np.rint(levels)))
    # Tiny floats all lie near 0 too, but their only other level is 1.
    are_integers = not are_floats and np.ptp(whole) > 1 and error.max() <= 1e-3
    return np.where(are_integers | (error < 1e-12), whole, levels)


def _pair(table: Table, *names: str) -> tuple[str, str]:
    """The column of levels, and the column of one of these names or the other one of two."""
    if "level" in table and (found := [name for name in names if name in table]):
        return "level", found[0]
    if len(table.columns) == 2 and "channel" not in table:
        levels, values = sorted(table.columns, key=lambda name: _rank(name, "mapped" in names))
        return levels, values
    wanted = f"the columns level and {' or '.join(names)}, or just two columns"
    raise TableError(f"the table needs {wanted}", table.lines[0])


def _rank(name: str, is_curve: bool) -> int:
    """Negative if a column's name suggests levels, and positive if what they are given."""
    if name == "level":
        return -1 if is_curve else -3
    if _WEIGHT.search(name) and not (is_curve and _INPUT.search(name)):
        return 1 if is_curve else 3
    return 2 if _OUTPUT.search(name) else -2 if _INPUT.search(name) else -("level" in name)


def _levels(table: Table, column: str) -> tuple[Array, Array]:
    """The levels in ascending order, and the rows in that order."""
    levels = _as_levels(table.numbers(column), units := _units(table))
    order = np.argsort(levels, kind="stable")
    repeats = np.diff(levels[order]) == 0
    if repeats.any() and units and table.is_filled("mapped"):
        # Floats that differ only in their last digits can have the same physical value.
        repeats &= np.abs(np.diff(units.levels(table.numbers("mapped"))[order])) > 1e-6
    if len(twice := order[1:][repeats]):
        cause = f"level {levels[twice.min()]:g} appears twice"
        if table.delimiter == "," and "column 1" in table:
            cause += "; if the commas are decimal commas, add the header weight"
        raise TableError(cause, table.lines[int(twice.min())])
    cut_csv.check_last_level(table, levels[order], order, partial(_as_levels, units=units))
    return levels[order], order


def _weights(table: Table, column: str) -> Array:
    weights = table.numbers(column)
    if (weights < 0).any():
        raise TableError("a weight is negative", table.lines[int(np.argmax(weights < 0))])
    return weights


def _histogram(table: Table) -> Histogram:
    if len(table.columns) == 1:
        (column,) = table.columns
        if _rank(column, is_curve=False) < 0:
            raise TableError("it lists only levels; add a column of their weights", table.lines[0])
        weights = _weights(table, column)
        if len(weights) > 1 << 16:
            raise TableError("a column of weights has at most 65536 rows", table.lines[1 << 16])
        dtype = INTEGER_TYPES[0 if len(weights) <= 256 else 1]
        firsts = -(-np.arange(len(weights)) * len(all_levels(dtype)) // len(weights))
        samples, weights = _across_bins(firsts, weights, dtype)
    else:
        level_column, weight_column = _pair(table, "after", "count", "weight")
        levels, order = _levels(table, level_column)
        weights, dtype = _weights(table, weight_column)[order], sample_type(table, levels)
        samples = to_samples(levels, dtype)
        if "cumulative" in table and are_bins(levels, dtype):
            samples, weights = _across_bins(levels, weights, dtype)
    if not weights.any():
        raise TableError("every weight is zero")
    return weighted(samples, weights)


def _across_bins(firsts: Array, weights: Array, dtype: np.dtype[Any]) -> tuple[Array, Array]:
    """Levels all through the bins, with each bin's weight shared among its own."""
    if is_dense(dtype):
        levels = all_levels(dtype)
    else:
        end = firsts[-1] + firsts[1] - firsts[0] if dtype.kind == "f" else limits(dtype)[1]
        levels = np.linspace(firsts[0], end, MAX_BINS, endpoint=False)
    bins = np.searchsorted(firsts, levels, side="right") - 1
    return to_samples(levels, dtype), weights[bins] / np.bincount(bins)[bins]


def _curve(table: Table) -> SavedCurve:
    level_column, mapped_column = _pair(table, "mapped")
    if not any(table.columns[mapped_column]):
        raise TableError("the column mapped is empty: the method that wrote it has no single curve")
    levels, order = _levels(table, level_column)
    units, dtype = _units(table), sample_type(table, levels)
    values = _as_levels(table.numbers(mapped_column), units)[order]
    if len(levels) < 2:
        raise TableError("a curve needs at least two rows", table.lines[0])
    counts = _weights(table, "before")[order] if table.is_filled("before") else None
    is_corrected = any(table.columns.get("correction", ()))
    corrections = table.numbers("correction")[order] if is_corrected else None
    curve = Curve(levels, values, dtype)
    return SavedCurve(curve, counts, _colour_range(table, dtype, units), corrections, units)


def _colour_range(
    table: Table, dtype: np.dtype[Any], units: Calibration | None
) -> ColourRange | None:
    if "channel" not in table or not (found := _constants(table, "low", "high", "steps")):
        return None

    def span(ends: list[float]) -> Span:
        return Span(*_as_levels(np.array(ends), units, dtype.kind == "f").tolist())

    (low, high), steps = span(found[:2]), int(found[2])
    if low >= high or not 1 <= steps <= MOST_STEPS:
        cause = f"low must be below high, and steps from 1 to {MOST_STEPS}"
        raise TableError(cause, table.lines[0])
    result = span(ends) if (ends := _constants(table, "black", "white")) else limits(dtype)
    if result.low >= result.high:
        raise TableError("black must be below white", table.lines[0])
    return ColourRange(Span(low, high), result, steps)
