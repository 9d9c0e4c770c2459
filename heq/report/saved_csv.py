"""Reading histograms and curves back from CSVs: heq's own, and plain tables."""

import re
from collections import Counter, defaultdict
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
        _check_last_line(block)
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
    if _is_own(block):
        _check_last_channel([*finished, *unfinished], block.lines[-1])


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
        if table.delimiter == "," and re.search(r"\d,\d{3}\b", cell):
            raise TableError(f"nodata {cell[:40]} may be a decimal or thousands", one.lines[0])
        cell = cell.replace(",", ".")  # Spaces part its values, so this is a decimal comma.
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


def _as_levels(values: Array, units: Calibration | None, are_floats: bool = False) -> Array:
    """Convert physical values back to the levels that they were made from."""
    if units is None:
        return values
    levels = units.levels(values)
    error = np.abs(levels - (whole := np.rint(levels)))
    # Tiny floats all lie near 0 too, but their only other level is 1.
    are_integers = not are_floats and np.ptp(whole) > 1 and error.max() <= 1e-3
    return np.where(are_integers | (error < 1e-12), whole, levels)


def _pair(table: Table, *names: str) -> tuple[int, int]:
    """The column of levels, and the column of one of these names or the other one of two."""
    levels, values = table.column("level"), table.column(*names)
    if levels is not None and values is not None:
        return levels, values
    if len(table.columns) == 2 and "channel" not in table.header:
        first, second = (_rank(name, "mapped" in names) for name in table.header or ("", ""))
        return (1, 0) if first > second else (0, 1)
    wanted = f"the columns level and {' or '.join(names)}, or just two columns"
    raise TableError(f"the table needs {wanted}", table.lines[0])


def _rank(name: str, is_curve: bool) -> int:
    """Negative if a column's name suggests levels, and positive if what they are given."""
    if name == "level":
        return -1 if is_curve else -3
    if _WEIGHT.search(name) and not (is_curve and _INPUT.search(name)):
        return 1 if is_curve else 3
    return 2 if _OUTPUT.search(name) else -2 if _INPUT.search(name) else -("level" in name)


def _levels(table: Table, column: int) -> tuple[Array, Array]:
    """The levels in ascending order, and the rows in that order."""
    levels = _as_levels(table.numbers(column), units := _units(table))
    order = np.argsort(levels, kind="stable")
    repeats = np.diff(levels[order]) == 0
    if repeats.any() and units and (mapped := _filled(table, "mapped")) is not None:
        # Floats that differ only in their last digits can have the same physical value.
        repeats &= np.abs(np.diff(units.levels(table.numbers(mapped))[order])) > 1e-6
    if len(twice := order[1:][repeats]):
        cause = f"level {levels[twice.min()]:g} appears twice"
        if table.delimiter == "," and not table.header:
            cause += "; if the commas are decimal commas, add the header weight"
        raise TableError(cause, table.lines[int(twice.min())])
    _check_last_level(table, levels[order], order)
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
        exact = _type_with_ends(levels)
        pointed = all("." in cell or "," in cell for cell in table.columns[column])
        pointed = pointed and "scale" not in table.header
        if exact is not None and whole and not (pointed and _maps_onto_unit(table)):
            return exact
        counts = "cumulative" in table.header
        if counts and whole and (binned := _type_with_bins(levels)) is not None:
            return binned
        has_ends = counts or (0 in levels and 1 in levels)
        if has_ends and (pointed or not whole or high == 1):
            return np.dtype(np.float64)
    is_unit = not whole and low >= 0 and high <= 1
    return np.dtype(np.float64) if is_unit else scale_of(levels)


def _maps_onto_unit(table: Table) -> bool:
    """Tells floats that happen to be whole from integers that a spreadsheet gave decimals."""
    mapped = _filled(table, "mapped")
    return mapped is not None and table.numbers(mapped).max() <= 1


def _filled(table: Table, name: str) -> int | None:
    """The column of this name, unless it has an empty cell."""
    column = table.column(name)
    return column if column is not None and all(table.columns[column]) else None


def _type_with_ends(levels: Array) -> np.dtype[Any] | None:
    ends = levels[[0, -1]]
    return next((each for each in INTEGER_TYPES if np.allclose(limits(each), ends, 1e-9)), None)


def _type_with_bins(levels: Array) -> np.dtype[Any] | None:
    return next((each for each in INTEGER_TYPES if _are_bins(levels, each)), None)


def _histogram(table: Table) -> Histogram:
    if len(table.columns) == 1:
        if table.header and _rank(table.header[0], is_curve=False) < 0:
            raise TableError("it lists only levels; add a column of their weights", table.lines[0])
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
    before = _filled(table, "before")
    counts = None if before is None else _weights(table, before)[order]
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
        return Span(*_as_levels(np.array(ends), units, dtype.kind == "f").tolist())

    (low, high), steps = span(found[:2]), int(found[2])
    if low >= high or not 1 <= steps <= MOST_STEPS:
        cause = f"low must be below high, and steps from 1 to {MOST_STEPS}"
        raise TableError(cause, table.lines[0])
    result = span(ends) if (ends := _constants(table, "black", "white")) else limits(dtype)
    if result.low >= result.high:
        raise TableError("black must be below white", table.lines[0])
    return ColourRange(Span(low, high), result, steps)


def _is_own(table: Table) -> bool:
    names = set(table.header)
    return {"channel", "level"} <= names and not names.isdisjoint({"after", "cumulative"})


def _check_last_line(table: Table) -> None:
    """Fail if one of heq's own files ends within a line. An editor may drop just the newline."""
    if table.has_final_newline or not _is_own(table) or len(table.lines) < 2:
        return
    cells = next(each for each in reversed(table.columns) if each[-2] or each[-1])
    first, above, last = (len(cells[row].partition(".")[0]) for row in (0, -2, -1))
    has_lost_digits = cells[-1].isdigit() and cells[-1] != "0" and last < above >= first
    if has_lost_digits or (cells[-1] != cells[-2] and cells[-2].startswith(cells[-1])):
        cause = "the file is cut short within this line; if it is whole, end it with a line break"
        raise TableError(cause, table.lines[-1])


def _check_last_channel(keys: list[_Key], line: int) -> None:
    """Fail if one of heq's own files ends between two channels."""
    counts = Counter(name.partition("-")[0] for _, name in keys)
    lacking = [b for a, b in (("r", "g"), ("r", "b"), ("band1", "band2")) if counts[a] > counts[b]]
    # Pages may differ in their number of bands, but hardly only the last of several.
    lacking += [
        name for name in counts if "band" in name and counts[name] == counts["band1"] - 1 > 1
    ]
    if lacking:
        cause = f"the file is cut short before the channel {lacking[0]}"
        raise TableError(f"{cause}; to use one channel for all, name it gray", line)


def _check_last_level(table: Table, levels: Array, order: Array) -> None:
    """Fail if a channel of heq's own stops before its end, unless it was thinned out all along."""
    if not _is_own(table) or _type_with_ends(levels) is not None:
        return
    names = (
        ("count", "cumulative") if "cumulative" in table.header else ("before", "after", "mapped")
    )
    found = {name: _filled(table, name) for name in names}
    rows = {name: table.numbers(n)[order] for name, n in found.items() if n is not None}
    if not rows.keys() >= set(names[:2]):
        return
    if "mapped" in rows:
        rows["mapped"] = _as_levels(rows["mapped"], _units(table))
    cells = table.columns[table.header.index("level")]
    # Physical values have decimals even where the levels are integers.
    is_pointed = ("scale" not in table.header or 1 in levels) and re.search("[.,]", "".join(cells))
    stops_short = _floats_stop_short if is_pointed or (levels % 1).any() else _integers_stop_short
    if stops_short(levels, rows):
        cause = f"the file is cut short at level {cells[order[-1]]}"
        way_out = "if you took rows out, keep the last one of each channel"
        raise TableError(f"{cause}; {way_out}", table.lines[order[-1]])


def _floats_stop_short(levels: Array, rows: dict[str, Array]) -> bool:
    """Floats have rows for 0.0 and 1.0, and may go on beyond them. Their bins may lie anywhere."""
    if "count" not in rows:
        has_lost_counts = "mapped" in rows and rows["before"].sum() != rows["after"].sum()
        is_short = levels[-1] < 1 or (levels[-1] > 1 and has_lost_counts)
    elif _are_bins(levels, levels.dtype):
        bins = 1 / (levels[1] - levels[0])
        is_short = levels[0] == 0 and np.isclose(bins, round(bins)) and len(levels) < round(bins)
    else:
        is_short = len(levels) > 1 and levels[-1] < 0.999
    return bool(levels[0] <= 0 and is_short and not _is_thinned(levels, rows))


def _integers_stop_short(levels: Array, rows: dict[str, Array]) -> bool:
    """Integers have a row for each end of their type, or bins that reach from end to end."""
    is_hist, steps = "count" in rows, np.diff(levels)
    if not any(limits(dtype)[0] == levels[0] for dtype in INTEGER_TYPES):
        return False
    if is_hist and _type_with_bins(levels) is not None and set(steps) != {1}:
        return False
    if (steps == 1).all():
        return True
    is_counted = (rows["count"] if is_hist else rows["before"] + rows["after"]) > 0
    is_deep = levels[0] < -128 or levels[-1] > 255 or rows.get("mapped", levels).max() > 2 * 255
    # A choice of 8-bit rows looks much like the first rows of deep data, which all have a count.
    is_deep |= not is_counted[0] and is_counted[1:].all() and np.ptp(steps) > 0
    are_first_bins = is_hist and (np.ptp(steps) == 0 or not is_counted.all())
    is_short = are_first_bins or (is_deep and (is_hist or is_counted.any()))
    return bool(is_short and not _is_thinned(levels, rows))


def _is_thinned(levels: Array, rows: dict[str, Array]) -> bool:
    """As written, the counts add up, and each level that pixels are mapped to has a row."""
    if "count" in rows:
        return not np.array_equal(rows["count"].cumsum()[:-1], rows["cumulative"][:-1])
    # The last row is left out, since its last number may have lost digits.
    reached = rows.get("mapped", levels)[:-1][rows["before"][:-1] > 0]
    return not np.isin(reached[reached <= levels[-1]], levels).all()
