"""What the remedies of `auto` are built from: pixel operations, called edits, and soft thresholds.

An edit is a small value that is worked out on the thumbnail and can be applied to any chunk. Pixels
are uint8 or uint16, as (rows, columns) or (rows, columns, 3). At both depths, the levels that an
edit stores are floats on 0..255.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol, Self

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.image.scale import look_up
from heq.core.image.seam import crop_columns

WHITE = 255.0
# No lift takes a sample past this level.
UNBURNT = 244
UINT16_PER_LEVEL = 257
LUMA_WEIGHTS = 0.299, 0.587, 0.114
# The guided filter's regularizer: luma differences well under this are texture, not edges.
_TEXTURE_LEVELS = 12
# The share of its contrast that a light in the shadows keeps at least.
_LIGHTS_SLOPE = 0.5
KNOTS = np.linspace(0, WHITE, 4 * 255 + 1)
"""The input levels at which every curve in `auto` is sampled, a quarter of a level apart."""


class Edit(Protocol):
    @property
    def halo(self) -> int:
        """How many rows above and below a pixel its result depends on."""

    def __call__(self, pixels: Array, top: int, height: int) -> Array:
        """Edits a chunk whose first row is row `top` of a frame that is `height` rows tall."""


class Remedy(NamedTuple):
    """What to do about one fault. `action` and `reason` are reported to the user."""

    action: str
    reason: str
    edits: tuple[Edit, ...] = ()


class Judgement(NamedTuple):
    """How sure `auto` is of one fault."""

    strength: float
    """How much of the remedy to apply unasked. It is 0 unless the fault is beyond fair doubt."""
    is_suspected: bool


def left_alone(reason: str) -> Remedy:
    return Remedy("left alone", reason)


class Ramp(NamedTuple):
    """A soft threshold, which scores a measure 0 at `absent`, 1 at `full`, and linearly between.

    `full` may be the lower of the two. Scores are multiplied to give a remedy's strength, so that
    nearly equal pictures get nearly equal results, as they would not under hard thresholds.
    """

    absent: float
    full: float

    def __call__(self, measure: float) -> float:
        return min(max((measure - self.absent) / (self.full - self.absent), 0.0), 1.0)


@dataclass(frozen=True, eq=False)
class CurveEdit:
    """A tone curve for all bands, or one for each band."""

    values: Array
    """The output level at each of the KNOTS, with a row for each curve."""
    halo: ClassVar[int] = 0

    @classmethod
    def of(cls, *curves: Array) -> Self:
        return cls(np.clip(curves, 0, WHITE))

    def __call__(self, pixels: Array, top: int, height: int) -> Array:
        tables = self._uint8_tables if pixels.dtype == np.uint8 else self._uint16_tables
        if len(tables) == 1:
            return look_up(tables[0], pixels)
        return cv2.merge(list(map(look_up, tables, cv2.split(pixels))))

    def then(self, following: CurveEdit) -> CurveEdit:
        pairs = zip(*np.broadcast_arrays(self.values, following.values), strict=True)
        return CurveEdit.of(*(np.interp(first, KNOTS, second) for first, second in pairs))

    def __reduce__(self) -> tuple[type[Self], tuple[Array]]:
        return type(self), (self.values,)  # The tables are large, and quick to make again.

    @cached_property
    def _uint8_tables(self) -> Array:
        return np.array(self._tables(1), np.uint8)

    @cached_property
    def _uint16_tables(self) -> Array:
        return np.array(self._tables(UINT16_PER_LEVEL), np.uint16)

    def _tables(self, scale: int) -> list[Array]:
        levels = np.arange(255 * scale + 1) / scale
        return [np.interp(levels, KNOTS, curve) * scale + 0.5 for curve in self.values]


@dataclass(frozen=True, eq=False)
class BandMix:
    """Replaces each band with a weighted sum of R, G and B."""

    weights: Array
    halo: ClassVar[int] = 0

    def __call__(self, pixels: Array, top: int, height: int) -> Array:
        return cv2.transform(pixels, self.weights)


@dataclass(frozen=True, eq=False)
class Desaturate:
    """Moves each pixel towards the grey of its luma."""

    kept: Array
    """The share of chroma that is kept at each of the 256 levels of max(R, G, B)."""
    halo: ClassVar[int] = 0

    def __call__(self, pixels: Array, top: int, height: int) -> Array:
        highest = reduce_bands(np.maximum, pixels)
        levels = cv2.convertScaleAbs(highest, alpha=1 / samples_per_level(pixels))
        kept = cv2.LUT(levels, self.kept.astype(np.float32))
        kept, grey = (cv2.cvtColor(each, cv2.COLOR_GRAY2RGB) for each in (kept, luma(pixels)))
        chroma: Array = cv2.subtract(pixels, grey, dtype=cv2.CV_32F)
        chroma *= kept
        return cv2.add(chroma, grey, dtype=_cv_depth(pixels))


@dataclass(frozen=True, eq=False)
class RatioCurve:
    """Puts max(R, G, B) through a curve and scales the other two alike, which keeps saturation."""

    curve: CurveEdit
    halo: ClassVar[int] = 0

    def __call__(self, pixels: Array, top: int, height: int) -> Array:
        highest = reduce_bands(np.maximum, pixels)
        factors = np.divide(self.curve(highest, top, height), np.maximum(highest, 1), dtype="f4")
        factors_rgb = cv2.cvtColor(factors, cv2.COLOR_GRAY2RGB)
        return cv2.multiply(pixels, factors_rgb, dtype=_cv_depth(pixels))


@dataclass(frozen=True, eq=False)
class GainMap:
    """Multiplies each band by a low-resolution map of gains, which is enlarged to the frame."""

    gains: Array
    wraps: bool = False
    halo: ClassVar[int] = 0

    def __call__(self, pixels: Array, top: int, height: int) -> Array:
        gains = _upsample_rows(self.gains, pixels, top, height, self.wraps)
        return cv2.multiply(pixels, gains, dtype=_cv_depth(pixels))


@dataclass(frozen=True, eq=False)
class GuidedGain:
    """Multiplies each level's distance from `anchor` by a gain that follows the picture's edges.

    Locally, the gain is a linear function of luma. The slopes and offsets of those functions are
    smooth and can be enlarged, and the full-size luma then puts the edges back (He and Sun 2015,
    "Fast guided filter", arXiv:1505.00996).
    """

    slopes: Array
    offsets: Array
    max_gain: float
    anchor: float
    wraps: bool = False
    halo: ClassVar[int] = 0

    @classmethod
    def fit(cls, gains: Array, guide: Array, window: int, padding: int, anchor: float = 0) -> Self:
        """Fits the local functions to a small map of gains. `guide` is the thumbnail's luma.

        For a panorama, both have `padding` columns from across the seam at each side.
        """

        def mean(plane: Array) -> Array:
            return cv2.blur(plane, (window, window))

        level, gain = mean(guide), mean(gains)
        variance = mean(guide * guide) - level * level + _TEXTURE_LEVELS**2
        slopes = (mean(guide * gains) - level * gain) / variance
        # Windows that span an edge fit both sides of it, so they get the most weight. Equal weights
        # would leave a glow along edges.
        slope, offset = (
            crop_columns(mean(x * variance) / mean(variance), padding)
            for x in (slopes, gain - slopes * level)
        )
        return cls(slope, offset, float(gains.max()), anchor, wraps=padding > 0)

    def __call__(self, pixels: Array, top: int, height: int) -> Array:
        scale = samples_per_level(pixels)
        gain = _upsample_rows(self.slopes, pixels, top, height, self.wraps, 1 / scale)
        gain *= luma(pixels)
        gain += _upsample_rows(self.offsets, pixels, top, height, self.wraps)
        if not self.anchor:
            # The map is too coarse for a small light, and luma takes a strong red for shade.
            highest = np.maximum(reduce_bands(np.maximum, pixels), 1, dtype=np.float32) / scale
            np.minimum(gain, highlight_limit(highest, _LIGHTS_SLOPE) / highest, out=gain)
        np.clip(gain, 1, self.max_gain, out=gain)
        if pixels.ndim == 3:
            gain = cv2.cvtColor(gain, cv2.COLOR_GRAY2RGB)
        if not self.anchor:
            return cv2.multiply(pixels, gain, dtype=_cv_depth(pixels))
        levels = np.subtract(pixels, self.anchor * scale, dtype=np.float32)
        levels *= gain
        levels += self.anchor * scale
        np.minimum(levels, np.maximum(pixels, UNBURNT * scale), out=levels)
        return _round_like(levels, pixels)


def grid_points(length: int, count: int) -> Array:
    """The centres of equal cells, which is where `cv2.resize` assumes that a map's values lie."""
    return (2 * np.arange(count) + 1) * length // (2 * count)


def highlight_limit(levels: Array, slope: float) -> Array:
    """The most that a lift may make of these levels: a line of this slope that ends at UNBURNT."""
    return np.maximum(UNBURNT - slope * (UNBURNT - levels), levels)


def soft_stretch(low: float, high: float, bottom: float, top: float, max_slope: float) -> Array:
    """A linear curve from low..high to bottom..top, whose ends roll off instead of clipping.

    If `max_slope` makes the output span narrower, that span is placed so as to change the picture's
    brightness little.
    """
    slope = min((top - bottom) / max(high - low, 1e-9), max_slope)
    bottom += (top - bottom - slope * (high - low)) * low / max(WHITE - (high - low), 1e-9)
    top = bottom + slope * (high - low)
    values = bottom + slope * (KNOTS - low)
    room_below, room_above = max(bottom, 1e-9), max(WHITE - top, 1e-9)
    below = room_below * np.exp(np.minimum(values - bottom, 0) / room_below)
    above = WHITE - room_above * np.exp(np.minimum(top - values, 0) / room_above)
    return np.where(values < bottom, below, np.where(values > top, above, values))


def merge_curves(edits: Sequence[Edit]) -> list[Edit]:
    """Composes consecutive curves into one, so that pixels are rounded only once."""
    result: list[Edit] = []
    for edit in edits:
        if result and isinstance(edit, CurveEdit) and isinstance(last := result[-1], CurveEdit):
            result[-1] = last.then(edit)
        else:
            result.append(edit)
    return result


def keeping_saturation(edits: Sequence[Edit]) -> list[Edit]:
    """The edits for --keep-saturation: shared curves keep R:G:B, and nothing is desaturated."""
    return [
        RatioCurve(edit) if isinstance(edit, CurveEdit) and len(edit.values) == 1 else edit
        for edit in edits
        if not isinstance(edit, Desaturate)
    ]


def luma(pixels: Array) -> Array:
    return cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY) if pixels.ndim == 3 else pixels


def reduce_bands(pick: Callable[[Array, Array], Array], pixels: Array) -> Array:
    """Combines the bands of each pixel with `pick`, which is `np.minimum` or `np.maximum`."""
    if pixels.ndim == 2:
        return pixels
    red, green, blue = cv2.split(pixels)
    return pick(pick(red, green), blue)


def samples_per_level(pixels: Array) -> int:
    """How many steps of the pixels' type make one level of the 0..255 scale."""
    return 1 if pixels.dtype == np.uint8 else UINT16_PER_LEVEL


def _round_like(values: Array, like: Array) -> Array:
    """Clips and rounds float32 values to the type of `like`. The values are overwritten."""
    np.clip(values, 0, 255 * samples_per_level(like), out=values)
    return cv2.convertScaleAbs(values) if like.dtype == np.uint8 else np.rint(values).astype("u2")


def _cv_depth(pixels: Array) -> int:
    return cv2.CV_8U if pixels.dtype == np.uint8 else cv2.CV_16U


def _upsample_rows(
    coarse: Array, like: Array, top: int, height: int, wraps: bool, factor: float = 1
) -> Array:
    """Enlarges a coarse map over the frame, and returns only the rows of the chunk `like`.

    Each row is interpolated on its own, so the result does not depend on where chunks are cut.
    """
    places = (np.arange(top, top + len(like)) + 0.5) * (len(coarse) / height) - 0.5
    places = np.clip(places, 0, len(coarse) - 1)
    above = places.astype(np.intp)
    share = (places - above).astype(np.float32).reshape(-1, *[1] * (coarse.ndim - 1))
    first, second = coarse[above], coarse[np.minimum(above + 1, len(coarse) - 1)]
    rows = (first + share * (second - first)) * factor
    enlarged = cv2.resize(rows, (like.shape[1], len(like)))
    if wraps:
        _interpolate_across_seam(enlarged, rows)
    return enlarged


def _interpolate_across_seam(enlarged: Array, coarse: Array) -> None:
    """Blend the map's last column into its first, where `cv2.resize` has only repeated them."""
    width, count = enlarged.shape[1], coarse.shape[1]
    places = (np.arange(width) + 0.5) * (count / width) - 0.5
    outer = (places < 0) | (places > count - 1)
    share = (places[outer] % 1).reshape(-1, *[1] * (coarse.ndim - 2))
    enlarged[:, outer] = coarse[:, -1:] + share * (coarse[:, :1] - coarse[:, -1:])
