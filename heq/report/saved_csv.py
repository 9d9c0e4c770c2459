"""Reading histograms and curves back from CSVs: heq's own, and plain tables."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import Any, BinaryIO

import numpy as np

from heq.core import options as rules
from heq.core.image.channels import MOST_STEPS, ColourRange
from heq.core.image.frame import Array, Calibration, Span
from heq.core.image.scale import all_levels, is_dense, limits, to_samples
from heq.core.tone.curve import Curve
from heq.core.tone.histogram import MAX_BINS, Histogram
from heq.core.tone.saved import INTEGER_TYPES, UNNAMED, SavedCurve, SavedCurves, scale_of
from heq.core.tone.target import Target, as_target, weighted
from heq.report.spreadsheet import Table, TableError, read_tables

_Key = tuple[int | None, str]
"""A frame, or None for all, and a channel."""
_CHANNEL = re.compile(r"(gray|[yvlrgb]|band\d+)(-\d+)?")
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
        frames.setdefault(frame, {})[channel] = _curve(part).packed()
        for name in _OPTIONS:
            if (value := _option(part, name)) and options.setdefault(name, value) != value:
                raise TableError(f"{name} must be the same on every row", part.lines[0])
    return SavedCurves(frames, options)


def _by_channel(file: BinaryIO) -> Iterator[tuple[_Key, Table]]:
    """The rows of each frame and channel. A long file is read in blocks, and never held whole."""
    unfinished: dict[_Key, Table] = {}
    finished: set[_Key] = set()
    for block in read_tables(file):
        parts = _parts(block)
        for key in [key for key in unfinished if key not in parts]:
            finished.add(key)
            yield key, unfinished.pop(key)
        for key, part in parts.items():
            if key in finished:
                cause = "in a table this long, the rows of a frame and channel must stand together"
                raise TableError(cause, part.lines[0])
            unfinished[key] = unfinished[key] + part if key in unfinished else part
    yield from unfinished.items()


def _parts(table: Table) -> dict[_Key, Table]:
    if len(set(named := [name for name in table.header if name])) < len(named):
        raise TableError("the header names a column twice", table.lines[0] - 1)
    if (channel := table.column("channel")) is None:
        return {(None, UNNAMED): table}
    frames: list[Any] = [None] * len(table.lines)
    if (column := table.column("frame")) is not None:
        frames = table.numbers(column).astype(int).tolist()
    rows: dict[_Key, list[int]] = defaultdict(list)
    for row, key in enumerate(zip(frames, table.columns[channel], strict=True)):
        rows[key].append(row)
    for (_, name), own in rows.items():
        if not _CHANNEL.fullmatch(name):
            known = "gray, y, v, l, r, g, b or band1, band2..."
            raise TableError(f"{name[:40]!r} is not a channel: {known}", table.lines[own[0]])
    return {key: table.rows(own) for key, own in rows.items()}


def _stated(table: Table, name: str) -> Table | None:
    """For a column that must be constant, a row that states its value, or None if it is empty."""
    if (column := table.column(name)) is None:
        return None
    cells = table.columns[column]
    rows = [cells.index(value) for value in islice(filter(None, dict.fromkeys(cells)), 2)]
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
    return [float(one.numbers(one.header.index(name))[0]) for name, one in found.items() if one]


def _option(table: Table, name: str) -> Any:
    if (one := _stated(table, name)) is None:
        return None
    (cell,) = one.columns[one.header.index(name)]
    if name == "nodata":
        cell = cell.replace(
            ",", "."
        )  # Its values are parted by spaces, so this is a decimal comma.
    try:
        return _OPTIONS[name].parse(re.sub(r"[.,]0+$", "", cell).replace(" ", ","))
    except ValueError as allowed:
        raise TableError(f"{name} must be {allowed}", one.lines[0]) from None


def _units(table: Table) -> Calibration | None:
    if "channel" not in table.header or (found := _constants(table, "scale", "offset")) is None:
        return None
    if found[0] == 0:
        raise TableError("scale must not be 0", table.lines[0])
    return Calibration(found[0], found[1])


def _as_levels(values: Array, units: Calibration | None) -> Array:
    """Convert physical values back to the levels that they were made from."""
    if units is None:
        return values
    levels = units.levels(values)
    whole = np.rint(levels)
    return whole if np.allclose(levels, whole, 0, 1e-3) else levels.round(12)


def _pair(table: Table, *names: str) -> tuple[int, int]:
    """The column of levels, and the column of one of these names or the other one of two."""
    levels, values = table.column("level"), table.column(*names)
    if levels is not None and values is not None:
        return levels, values
    if len(table.columns) == 2 and "channel" not in table.header:
        return (1, 0) if levels == 1 or values == 0 else (0, 1)
    wanted = f"the columns level and {' or '.join(names)}, or just two columns"
    raise TableError(f"the table needs {wanted}", table.lines[0])


def _levels(table: Table, column: int) -> tuple[Array, Array]:
    """The levels in ascending order, and the rows in that order."""
    levels = _as_levels(table.numbers(column), _units(table))
    order = np.argsort(levels, kind="stable")
    if len(twice := order[1:][np.diff(levels[order]) == 0]):
        cause = f"level {levels[twice.min()]:g} appears twice"
        if table.delimiter == "," and not table.header:
            cause += "; if the commas are decimal commas, add the header weight"
        raise TableError(cause, table.lines[int(twice.min())])
    return levels[order], order


def _weights(table: Table, column: int) -> Array:
    weights = table.numbers(column)
    if (weights < 0).any():
        raise TableError("a weight is negative", table.lines[int(np.argmax(weights < 0))])
    return weights


def _scale(table: Table, column: int, levels: Array) -> np.dtype[Any]:
    """The sample type that the levels belong to."""
    low, high, whole = levels[0], levels[-1], bool((levels == np.rint(levels)).all())
    if "channel" in table.header:
        # heq's own files list both ends of their scale, and those of floats are 0 and 1.
        exact = [dtype for dtype in INTEGER_TYPES if np.allclose(limits(dtype), (low, high), 1e-9)]
        pointed = all("." in cell or "," in cell for cell in table.columns[column])
        pointed = pointed and "scale" not in table.header
        if exact and whole and not (pointed and _maps_onto_unit(table)):
            return exact[0]
        counts = "cumulative" in table.header
        if counts and whole and _are_bins(levels, scale_of(levels)):
            return scale_of(levels)
        has_ends = counts or (0 in levels and 1 in levels)
        if has_ends and (pointed or not whole or high == 1):
            return np.dtype(np.float64)
    is_unit = not whole and low >= 0 and high <= 1
    return np.dtype(np.float64) if is_unit else scale_of(levels)


def _maps_onto_unit(table: Table) -> bool:
    """Tells floats that happen to be whole from integers that a spreadsheet gave decimals."""
    mapped = table.column("mapped")
    return mapped is not None and all(table.columns[mapped]) and table.numbers(mapped).max() <= 1


def _histogram(table: Table) -> Histogram:
    if len(table.columns) == 1:
        weights = _weights(table, 0)
        if len(weights) > 1 << 16:
            raise TableError("a column of weights has at most 65536 rows", table.lines[1 << 16])
        dtype = INTEGER_TYPES[0 if len(weights) <= 256 else 1]
        firsts = -(-np.arange(len(weights)) * len(all_levels(dtype)) // len(weights))
        samples, weights = _across_bins(firsts, weights, dtype)
    else:
        level_column, weight_column = _pair(table, "after", "count", "weight")
        levels, order = _levels(table, level_column)
        weights, dtype = _weights(table, weight_column)[order], _scale(table, level_column, levels)
        samples = to_samples(levels, dtype)
        if "cumulative" in table.header and _are_bins(levels, dtype):
            samples, weights = _across_bins(levels, weights, dtype)
    if not weights.any():
        raise TableError("every weight is zero")
    return weighted(samples, weights)


def _are_bins(levels: Array, dtype: np.dtype[Any]) -> bool:
    """True if these are the first levels of equal bins, as `hist --bins` writes them."""
    if dtype.kind == "f":
        steps = np.diff(levels)
        return len(steps) > 0 and 1 not in levels and bool(np.allclose(steps, steps[0], 1e-3, 0))
    black, white = limits(dtype)
    return bool(levels[0] == black and np.ptp(np.diff(levels, append=float(white + 1))) <= 1)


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
        raise TableError("mapped is empty, as it is for methods without a single curve")
    levels, order = _levels(table, level_column)
    units, dtype = _units(table), _scale(table, level_column, levels)
    values = _as_levels(table.numbers(mapped_column), units)[order]
    if len(levels) < 2:
        raise TableError("a curve needs at least two rows", table.lines[0])
    before = table.column("before")
    counted = before is not None and all(table.columns[before])
    counts = _weights(table, before)[order] if before is not None and counted else None
    column = table.column("correction")
    corrections = table.numbers(column)[order] if column and any(table.columns[column]) else None
    curve = Curve(levels, values, dtype)
    return SavedCurve(curve, counts, _colour_range(table, dtype, units), corrections, units)


def _colour_range(
    table: Table, dtype: np.dtype[Any], units: Calibration | None
) -> ColourRange | None:
    if "channel" not in table.header or not (found := _constants(table, "low", "high", "steps")):
        return None

    def span(ends: list[float]) -> Span:
        if dtype.kind == "f" and units is not None:
            return Span(*units.levels(np.array(ends)).round(12).tolist())
        return Span(*_as_levels(np.array(ends), units).tolist())

    (low, high), steps = span(found[:2]), int(found[2])
    if low >= high or not 1 <= steps <= MOST_STEPS:
        cause = f"low must be below high, and steps from 1 to {MOST_STEPS}"
        raise TableError(cause, table.lines[0])
    result = span(ends) if (ends := _constants(table, "black", "white")) else limits(dtype)
    if result.low >= result.high:
        raise TableError("black must be below white", table.lines[0])
    return ColourRange(Span(low, high), result, steps)
