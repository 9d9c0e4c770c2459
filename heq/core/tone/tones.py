"""Running a formula on a channel of any depth.

The formulas know only levels 0..L-1. This module spreads a channel's range over such levels,
runs a formula on them, and returns the result as a curve on the channel's own scale.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heq.core.image.frame import Array, Calibration, Span
from heq.core.image.scale import from_unit, is_deep, is_dense, limits, round_half_up, to_unit
from heq.core.tone.curve import Curve, Plateau, linear, of_table
from heq.core.tone.histogram import Histogram, regroup
from heq.errors import ImageError

Formula = Callable[[Array], Curve]

# Clipping needs dense bins, so those formulas see 256 at every depth.
_COARSE_TOP = 255


@dataclass(frozen=True, eq=False)
class ChannelHistogram:
    """All that a global method may know about a channel."""

    name: str
    histogram: Histogram
    span: Span
    """The levels of the channel that become black and white."""
    source_span: Span
    """The same in the file's levels. It differs for colour, which is spread earlier."""
    clamps: bool = True
    """Whether levels beyond the span merge even for a formula that needs no range."""
    units: Calibration | None = None
    """Set if levels in options are physical values."""

    @property
    def top(self) -> int:
        """The highest level that a formula works with."""
        return 65535 if is_deep(self.histogram.dtype) else 255

    def linear(self) -> Curve:
        return linear(self.histogram, self.span)

    def curve(self, formula: Formula) -> Curve:
        """Run a formula on the range, at full precision."""
        counts, index = self._on_grid(self.top)
        table = _run(formula, counts)
        return self._on_own_scale(table.values[index], table, self.top)

    def coarse_curve(self, formula: Formula) -> Curve:
        """Run a formula on 256 bins of the range, and interpolate between their centres."""
        if self.top == _COARSE_TOP:
            return self.curve(formula)
        table = _run(formula, self._on_grid(_COARSE_TOP)[0])
        positions = to_unit(self.histogram.levels, *self.span) * _COARSE_TOP
        values = np.interp(positions, np.arange(_COARSE_TOP + 1), table.values)
        return self._on_own_scale(values, table, _COARSE_TOP)

    def rank_curve(self, formula: Callable[[Array, int], Curve]) -> Curve:
        """Run a formula that depends on the order of levels alone, and so needs no range."""
        counts, index = self.ranks()
        table = _run(lambda counts: formula(counts, self.top), counts)
        return self._on_own_scale(table.values[index], table, self.top)

    def ranks(self) -> tuple[Array, Array | slice]:
        """Counts in level order, clamped only if a range was asked for, and each level's entry."""
        if not self.clamps:
            return self.histogram.counts, slice(None)
        return self._on_grid(self.top)

    def position(self, level: float) -> int:
        """Where a level of the input file falls among the levels that `curve` gives a formula."""
        dtype = self.histogram.dtype
        if self.units is not None:
            level = round(self.units.levels(level), 6)
        if dtype.kind != "f":
            black, white = limits(dtype)
            if not black <= level <= white:
                raise ImageError(f"level {level:g} lies outside this image's {black}..{white}")
            level = math.floor(level)
        return int(round_half_up(to_unit(np.array(level), *self.source_span) * self.top))

    def _on_grid(self, top: int) -> tuple[Array, Array | slice]:
        histogram, span = self.histogram, self.span
        if is_dense(histogram.dtype) and top == self.top and span == limits(histogram.dtype):
            return histogram.counts, slice(None)
        index = round_half_up(to_unit(histogram.levels, *span) * top).astype(np.intp)
        return regroup(index, histogram.counts, top + 1), index

    def _on_own_scale(self, values: Array, table: Curve, top: int) -> Curve:
        dtype, (low, high) = self.histogram.dtype, self.span

        def level(position: float) -> float:
            return low + position * (high - low) / top

        return Curve(
            self.histogram.levels,
            values if dtype == np.uint8 else from_unit(values / top, dtype),
            dtype,
            tuple(map(level, table.cuts)),
            tuple(Plateau(level(a), level(b), height) for a, b, height in table.plateaus),
        )


def _run(formula: Formula, counts: Array) -> Curve:
    """A range can squeeze a channel into one bin, which no formula can spread."""
    if np.count_nonzero(counts) < 2:
        return of_table(np.arange(len(counts), dtype=np.float64))
    return formula(counts)
