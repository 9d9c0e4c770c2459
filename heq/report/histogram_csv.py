"""Writing the histogram CSVs."""

import io
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any, NamedTuple

import numpy as np

from heq.core.image.colour_range import ColourRange
from heq.core.image.frame import Array, Calibration
from heq.core.image.scale import is_deep, is_dense, limits, to_samples
from heq.core.measure.describe import binned
from heq.core.tone.curve import Curve
from heq.core.tone.histogram import Histogram
from heq.core.tone.record import ChannelRecord
from heq.core.tone.saved import after_range
from heq.report.columns import lines

_CHANGES = "channel,level,before,after,mapped"
_COUNTS = "channel,level,count,cumulative"


class _Block(NamedTuple):
    """The rows of one channel, which wait in the spool until all columns are known."""

    frame: int
    start: int
    size: int
    has_corrections: bool
    constants: Mapping[str, object]


class HistogramCsv:
    """One file. A column past those of the first format is there only if some row needs it."""

    def __init__(self, *, long: bool = False) -> None:
        """A `long` one, such as that of each frame of a stack, waits on disk."""
        self._spool: IO[bytes] = io.BytesIO()
        if long:
            import tempfile

            self._spool = tempfile.TemporaryFile()  # noqa: SIM115
        self._header = _CHANGES
        self._blocks: list[_Block] = []
        self._seen: Counter[tuple[int | None, str]] = Counter()

    def add_change(self, change: ChannelRecord, frame: int | None = None) -> None:
        stage, dtype, units = _stage(change), change.before.dtype, change.units
        grid = stage.grid(dtype) if stage and _is_finer(change, stage) else None
        levels, (before, after) = _rows([change.before, change.after], grid)
        mapped = None if change.curve is None else change.curve.at(levels)
        columns = [_shown(levels, dtype, units), before, after]
        cells = [*columns, None if mapped is None else _shown(mapped, dtype, units)]
        if stage and grid is not None and mapped is not None and change.channel_curve:
            rebuilt = after_range(Curve(levels, mapped.astype(np.float64), dtype), stage)
            missing = change.channel_curve.at(rebuilt.levels) - rebuilt.values
            cells.append(np.interp(levels, rebuilt.levels, missing).round(3))
        constants: dict[str, object] = {}
        if stage:
            ends = stage.source if units is None else map(units.physical, stage.source)
            constants = dict(zip(("low", "high"), map(_number, ends), strict=True))
            constants["steps"] = stage.steps
        self._add(change.channel, frame, cells, constants, units)

    def add_counts(
        self,
        name: str,
        histogram: Histogram,
        bins: int | None,
        units: Calibration | None = None,
        frame: int | None = None,
    ) -> None:
        self._header = _COUNTS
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
        self._blocks.append(_Block(frame or 0, start, size, len(cells) > 4, constants))


def _stage(change: ChannelRecord) -> ColourRange | None:
    """The range stage that `apply` would not take by itself."""
    levels, dtype = change.levels, change.before.dtype
    if (
        change.curve is None
        or levels is None
        or (is_dense(dtype) and levels == ColourRange.plain(dtype))
    ):
        return None
    return levels if levels.result == limits(dtype) else None


def _is_finer(change: ChannelRecord, stage: ColourRange) -> bool:
    """Whether the channel has more levels after the range than the file has within it."""
    is_whole = change.before.dtype.kind != "f" and change.channel != "l"
    return is_whole and stage.steps > stage.source.high - stage.source.low


def _rows(histograms: Sequence[Histogram], more: Array | None = None) -> tuple[Array, list[Array]]:
    """All 8-bit levels, or the deep levels with a count and the two ends that tell the scale."""
    first = histograms[0]
    if not is_deep(first.dtype):
        return first.levels, [each.counts for each in histograms]
    if is_dense(first.dtype):
        listed = np.logical_or.reduce([each.counts > 0 for each in histograms])
        listed[[0, -1]] = True
        if more is not None:
            listed[more - first.levels[0]] = True
        rows = np.flatnonzero(listed)
        return first.levels[rows], [each.counts[rows] for each in histograms]
    ends = np.array([*limits(first.dtype), *(() if more is None else more)], np.float64)
    levels = np.unique(np.concatenate([ends, *(each.occupied for each in histograms)]))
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
