"""Objects that lie far beyond most of a frame's levels, as against hot and dead pixels or lines."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

import cv2
import numpy as np

from heq.core.image.frame import CHUNK_ROWS, Array, Mask, Span
from heq.core.image.stack import Chunk
from heq.core.tone.histogram import Histogram
from heq.core.tone.scene.fill import lone_levels

# The bulk of a frame lies between these percentiles. A level is far if it lies more than the
# bulk's own width beyond it.
_BULK = Fraction(5), Fraction(95)
# Among fewer pixels, no level is rare enough to be a defect.
_FEWEST_PIXELS = 500
# An object has at least this many pixels that touch. Hot pixels do not form such groups by chance.
_OBJECT_PIXELS = 9
# Only those count that rise from the bulk by this share of what the object's peak does.
_PEAK_SHARE = 1 / 3
_SQUARE, _LINE = np.ones((3, 3), np.uint8), np.ones((1, _OBJECT_PIXELS), np.uint8)


def bulk_of(histogram: Histogram) -> Span:
    return histogram.percentiles(*_BULK)


def near(bulk: Span) -> Span:
    """The levels that are not far from the bulk."""
    width = bulk.high - bulk.low
    return Span(bulk.low - width, bulk.high + width)


def without_defects(
    bands: Mapping[int, Histogram], chunks: Iterable[Chunk], may_clip: tuple[bool, bool]
) -> dict[int, Histogram]:
    """The histograms of a frame's bands, less the far levels that belong to no object.

    The frame's chunks are read only if there are such levels, and only until they are explained.
    `may_clip` says of the dark and the bright end that it needs no search.
    """
    tails = [tail for band, each in bands.items() for tail in _Tail.both(band, each)]
    tails = [tail for tail in tails if not may_clip[tail.sign > 0]]
    for chunk in chunks if tails else ():
        for tail in tails:
            tail.search(chunk)
        if all(tail.found >= tail.end for tail in tails):
            break
        del chunk  # It must not stay in memory while the next is read.
    ends = {(tail.band, tail.sign): tail.sign * tail.found for tail in tails}
    return {
        band: each.within(ends.get((band, -1), -np.inf), ends.get((band, 1), np.inf))
        for band, each in bands.items()
    }


@dataclass(eq=False)
class _Tail:
    """The search for the farthest object at one end of a band.

    It works on heights, which are levels times the sign, so that both ends are treated alike.
    """

    band: int
    sign: int
    bulk: float
    """The height at which the bulk ends."""
    limit: float
    """The height beyond which a pixel must belong to an object."""
    end: float
    """The greatest height."""
    found: float
    """The peak of the highest object so far, or else the limit."""
    last_rows: tuple[Array, Mask] | None = None
    """The bottom of the previous strip and its far pixels, if an object may have begun there."""

    @classmethod
    def both(cls, band: int, histogram: Histogram) -> Iterator[_Tail]:
        """The ends that have far levels, or lone ones that may be those of stuck pixels."""
        if histogram.total < _FEWEST_PIXELS:
            return
        bulk, (lone, _) = bulk_of(histogram), lone_levels(histogram)
        rest = histogram.without([*lone[histogram.count_at(lone) > 1]]) if len(lone) else histogram
        for sign, *levels in zip(
            (-1, 1), bulk, near(bulk), rest.extremes, histogram.extremes, strict=True
        ):
            edge, far, last, end = (sign * level for level in levels)
            if end > (limit := max(min(far, last), edge)):
                yield cls(band, sign, edge, limit, end, limit)

    def search(self, chunk: Chunk) -> None:
        plane, (_, counted) = chunk.frame.pixels[..., self.band], chunk.masks(self.band)
        for top in range(0, len(plane), CHUNK_ROWS):
            if self.found >= self.end:
                return
            rows = slice(top, top + CHUNK_ROWS)
            self._search_strip(plane[rows], None if counted is None else counted[rows])

    def _search_strip(self, strip: Array, counted: Mask | None) -> None:
        bound = np.float64(self.limit) if strip.dtype.kind == "f" else int(self.limit // 1)
        is_far = strip > bound if self.sign > 0 else strip < -bound
        if counted is not None:
            is_far &= counted
        if self.last_rows is not None:
            strip, is_far = map(np.concatenate, zip(self.last_rows, (strip, is_far), strict=True))
        last = np.s_[-_OBJECT_PIXELS:]
        self.last_rows = (strip[last].copy(), is_far[last].copy()) if is_far[-1].any() else None
        if is_far.any():
            # Far pixels are few, so each run of rows or columns without any is shortened to one.
            kept = np.ix_(_lines_to_keep(is_far), _lines_to_keep(is_far.T))
            self._descend(np.where(is_far[kept], self.sign * strip[kept].astype(float), -np.inf))

    def _descend(self, heights: Array) -> None:
        """Go down from the highest peak, until one belongs to an object."""
        cut = np.inf
        while (peak := float(heights.max(where=heights <= cut, initial=-np.inf))) > self.found:
            cut = max(self.bulk * (1 - _PEAK_SHARE) + peak * _PEAK_SHARE, self.limit)
            is_object = _objects(heights > cut, may_be_thin=self.sign < 0) & (heights <= peak)
            self.found = float(heights.max(where=is_object, initial=self.found))
            if is_object.any() or cut >= peak:
                return


def _lines_to_keep(marked: Mask) -> Array:
    """The rows that have a mark, and the row after each."""
    has_mark = np.asarray(marked.any(axis=1))
    return has_mark | np.append(False, has_mark[:-1])


def _objects(marked: Mask, *, may_be_thin: bool) -> Mask:
    """The marked pixels that form objects. Rows and columns of one or two pixels' width do not.

    Nor does another line of one pixel's width, such as a cosmic ray's, unless it may be ink.
    """

    def covered_by(shape: Array) -> Mask:
        # An opening, whose two halves need opposite anchors if the shape has no middle.
        last = shape.shape[1] - 1, shape.shape[0] - 1
        fits = cv2.erode(marked.view(np.uint8), shape, anchor=(0, 0), borderValue=(0,))
        return cv2.dilate(fits, shape, anchor=last).view(bool)

    thick = marked if may_be_thin else covered_by(_SQUARE[1:, 1:])
    kept = (thick & ~(covered_by(_LINE) | covered_by(_LINE.T))) | covered_by(_SQUARE)
    labels: Array = cv2.connectedComponents(kept.view(np.uint8))[1]
    is_object = np.bincount(labels[marked], minlength=1) >= _OBJECT_PIXELS
    is_object[0] = False
    return np.asarray(is_object[labels])
