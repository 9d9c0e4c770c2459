"""Writing the histogram CSVs."""

import math
import tempfile
import weakref
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from heq.core.image.channels import ColourRange
from heq.core.image.frame import Array, Calibration
from heq.core.image.scale import all_levels, is_deep, is_dense, limits, to_samples
from heq.core.measure.describe import binned
from heq.core.tone.curve import Curve
from heq.core.tone.histogram import Histogram
from heq.core.tone.record import ChannelRecord
from heq.core.tone.saved import on_spread_levels
from heq.report.columns import lines

_RECORD_COLUMNS = "channel,level,before,after,mapped"
_COUNT_COLUMNS = "channel,level,count,cumulative"
# Beyond this many bytes, as with many bands or frames, the rows wait on disk.
_MOST_IN_MEMORY = 8 * 2**20


class _ChannelRows(NamedTuple):
    """The rows of one channel, which wait in the spool until all columns are known."""

    frame: int
    start: int
    size: int
    has_corrections: bool
    constants: Mapping[str, object]


class HistogramCsv:
    """One CSV. The columns beyond the first five are written only if some row needs them."""

    def __init__(self) -> None:
        self._spool = tempfile.SpooledTemporaryFile(_MOST_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._spool.close)  # A job that fails never asks for the text.
        self._header = _RECORD_COLUMNS
        self._blocks: list[_ChannelRows] = []
        self._seen: Counter[tuple[int | None, str]] = Counter()

    def add_record(
        self, record: ChannelRecord, frame: int | None = None, *, whole_curve: bool = False
    ) -> None:
        """Add a channel's rows. With `whole_curve`, each level where its curve bends gets one."""
        stated, dtype, units = _saved_range(record), record.before.dtype, record.units
        grid = stated.grid(dtype) if stated and _falls_between(record, stated) else None
        bends = _bends(record.curve) if whole_curve and record.curve else None
        levels, (before, after) = _rows([record.before, record.after], grid, bends)
        mapped = None if record.curve is None else record.curve.at(levels)
        columns = [_shown(levels, dtype, units), before, after]
        cells = [*columns, None if mapped is None else _shown(mapped, dtype, units)]
        if stated and grid is not None and mapped is not None and record.spread_curve:
            # The column `correction` holds what `apply` could not rebuild from `mapped` alone.
            rebuilt = on_spread_levels(Curve(levels, mapped.astype(np.float64), dtype), stated)
            missing = record.spread_curve.at(rebuilt.levels) - rebuilt.values
            cells.append(np.interp(levels, rebuilt.levels, missing).round(3))
        constants: dict[str, object] = {}
        if stated:
            low, high = stated.source if units is None else map(units.physical, stated.source)
            constants = {"low": _number(low), "high": _number(high), "steps": stated.steps}
        if stated and stated.result != limits(dtype):
            ends = stated.result if units is None else map(units.physical, stated.result)
            constants |= zip(("black", "white"), map(_number, ends), strict=True)
        if record.fill:
            constants["fill"] = " ".join(str(level).removesuffix(".0") for level in record.fill)
        self._add(record.channel, frame, cells, constants, units)

    def add_counts(
        self,
        name: str,
        histogram: Histogram,
        bins: int | None,
        units: Calibration | None = None,
        frame: int | None = None,
    ) -> None:
        self._header = _COUNT_COLUMNS
        if bins is None:
            levels, (counts,) = _rows([histogram])
        else:
            levels, counts = binned(histogram, bins)
        cells = [_shown(levels, histogram.dtype, units), counts, np.cumsum(counts)]
        self._add(name, frame, cells, {}, units)

    def text(self, options: Mapping[str, object] | None = None) -> Iterator[bytes]:
        """The file, in parts. `options` are those of the run that `apply` must know too."""
        blocks, options = sorted(self._blocks, key=lambda block: block.frame), options or {}
        corrected = any(block.has_corrections for block in blocks)
        names = list(dict.fromkeys(name for each in blocks for name in (*each.constants, *options)))
        yield ",".join([self._header, *["correction"] * corrected, *names]).encode() + b"\n"
        with self._spool as spool:
            for _, start, size, has_corrections, constants in blocks:
                values = {**constants, **options}
                ending = "," * (corrected and not has_corrections)
                ending += "".join(f",{values.get(name, '')}" for name in names)
                spool.seek(start)
                text = spool.read(size)
                yield text.replace(b"\n", f"{ending}\n".encode()) if ending else text

    def _add(
        self,
        name: str,
        frame: int | None,
        cells: Sequence[Array | None],
        constants: dict[str, object],
        units: Calibration | None,
    ) -> None:
        # A file whose pages differ in depth has a channel more than once: gray, gray-2.
        self._seen[frame, name] += 1
        name = name if self._seen[frame, name] == 1 else f"{name}-{self._seen[frame, name]}"
        if frame is not None:
            constants = {"frame": frame, **constants}
        if units is not None:
            constants |= {"scale": _number(units.scale), "offset": _number(units.offset)}
        start, size = self._spool.tell(), self._spool.write(lines(name, cells))
        self._blocks.append(_ChannelRows(frame or 0, start, size, len(cells) > 4, constants))


def _saved_range(record: ChannelRecord) -> ColourRange | None:
    """The colour range that the CSV must state, or None if `apply` would find it by itself."""
    colour_range, dtype = record.colour_range, record.before.dtype
    if record.curve is None or colour_range is None:
        return None
    return None if is_dense(dtype) and colour_range == ColourRange.plain(dtype) else colour_range


def _falls_between(record: ChannelRecord, colour_range: ColourRange) -> bool:
    """True if the spread channel has levels between the whole numbers of the file."""
    dtype, (low, high) = record.before.dtype, colour_range.source
    if dtype.kind == "f" or record.channel == "l":
        return False
    return colour_range.steps > high - low or (is_dense(dtype) and bool(low % 1 or high % 1))


def _bends(curve: Curve) -> Array:
    """The levels between which the curve is straight, so that interpolating rebuilds it."""
    if not is_dense(curve.dtype):
        return to_samples(curve.levels, curve.dtype).astype(np.float64)
    return all_levels(curve.dtype)[1:-1][np.diff(curve.table.astype(np.int64), 2) != 0]


def _rows(histograms: Sequence[Histogram], *more: Array | None) -> tuple[Array, list[Array]]:
    """The levels that get a row, and each histogram's count at them.

    Those are all levels of 8-bit data. Of deep data they are the ones with a count, the two ends
    that tell the scale, and any that are given as `more`.
    """
    first, extra = histograms[0], [each for each in more if each is not None]
    if not is_deep(first.dtype):
        return first.levels, [each.counts for each in histograms]
    if is_dense(first.dtype):
        scale, counts = all_levels(first.dtype), [h.on_whole_scale().counts for h in histograms]
        listed = np.logical_or.reduce([each > 0 for each in counts])
        listed[[0, -1]] = True
        for levels in extra:
            listed[levels - scale[0]] = True
        rows = np.flatnonzero(listed)
        return scale[rows], [each[rows] for each in counts]
    ends = np.array(limits(first.dtype), np.float64)
    levels = np.unique(np.concatenate([ends, *extra, *(each.occupied for each in histograms)]))
    columns = [np.zeros(len(levels), np.int64) for _ in histograms]
    for column, each in zip(columns, histograms, strict=True):
        column[np.searchsorted(levels, each.occupied)] = each.counts[each.counts > 0]
    return levels, columns


def _shown(levels: Array, dtype: np.dtype[Any], units: Calibration | None) -> Array:
    """Levels in the type that they are written in, or as physical values."""
    if dtype.kind == "f":
        levels = levels.astype(np.promote_types(dtype, np.float32))
    elif levels.dtype.kind == "f":
        levels = to_samples(levels, dtype)
    if units is None:
        return levels
    physical = units.physical(levels.astype(np.float64))
    if dtype.kind == "f":
        return physical
    if units.scale % 1 == units.offset % 1 == 0 and is_dense(dtype):
        return physical.astype(np.int64)
    # Six digits finer than one level: enough to read back, without the noise of binary fractions.
    return physical.round(6 - math.floor(math.log10(abs(units.scale))))


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")
