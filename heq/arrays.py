"""Between the arrays of the Python functions and the frames, masks and curves of the core."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from heq.core.image.frame import AnyFrame, Array, ColourModel, Frame, Place, pick_bands
from heq.core.tone.curve import Curve
from heq.core.tone.saved import UNNAMED, SavedCurve, SavedCurves, scale_of
from heq.errors import UsageError

# Grey, grey and alpha, RGB and RGBA.
_MOST_CHANNELS = 4
# A last axis as short as this may well be bands, even after a first that could be channels.
_FEW_BANDS = 8


@dataclass(frozen=True)
class Layout:
    """An array, and what its axes mean: any time and depth, then rows and columns, and channels."""

    array: Array
    channel_axis: int | None
    is_stated: bool

    @classmethod
    def of(
        cls, image: object, channel_axis: int | Literal["auto"] | None, wants_volume: bool = False
    ) -> Self:
        array, is_stated = _array(image), channel_axis != "auto"
        axis = _guessed_axis(array, wants_volume) if channel_axis == "auto" else channel_axis
        if axis is not None:
            if not isinstance(axis, int | np.integer) or not -array.ndim <= axis < array.ndim:
                raise UsageError(
                    f"channel_axis must be None or an axis of {array.shape}, not {axis!r}"
                )
            axis = int(axis) % array.ndim - array.ndim
        if not 2 <= array.ndim - (axis is not None) <= 4 or array.size == 0:
            shapes = "(rows, columns), with any slices before them and any channels"
            raise UsageError(f"an image is {shapes}, not {array.shape}")
        return cls(array, axis, is_stated)

    def alike(self, image: object) -> Layout:
        """Another image of the same call. It has the same axes if it has as many."""
        array = _array(image)
        is_same = array.ndim == self.array.ndim and (self.is_stated or self._stacked)
        # Beside a grey volume, a photograph is still a photograph.
        if self.channel_axis is None and array.shape[-1] <= _MOST_CHANNELS < self.array.shape[-1]:
            is_same = False
        return Layout.of(image, self.channel_axis if is_same else "auto")

    def frames(self, bands: tuple[int, ...] | None = None) -> list[Frame]:
        last, frames = self._channels_last, []
        for index in np.ndindex(self._stacked):
            place = Place(0, *index) if len(index) == 2 else None
            frame = _frame(last[index], place, self._has_alpha)
            frames.append(pick_bands(frame, bands) if bands else frame)
        return frames

    def joined(self, frames: Sequence[AnyFrame]) -> Array:
        """Frames as a new array with these axes. A lone channel that is left loses its axis."""
        whole = [each.whole() for each in frames]
        planes = [f.pixels if f.alpha is None else np.dstack([f.pixels, f.alpha]) for f in whole]
        result = np.stack(planes) if self._stacked else planes[0]
        result = result.reshape(*self._stacked, *planes[0].shape)
        if self.channel_axis is None or result.shape[-1] == 1 < self._channels_last.shape[-1]:
            result = result[..., 0]
        else:
            result = np.moveaxis(result, -1, self.channel_axis)
        return result.astype(self.array.dtype, copy=np.may_share_memory(result, self.array))

    def masks(self, mask: object) -> list[Frame]:
        """One for all frames, or one for each."""
        array = _array(mask, allow_bool=True)
        is_stack = bool(self._stacked) and array.shape[:-2] in (self._stacked, (1,))
        if not is_stack and array.ndim not in (2, 3):
            raise UsageError(f"a mask is (rows, columns), not {array.shape}")
        return Layout.of(array, None if is_stack or array.ndim == 2 else -1).frames()

    @property
    def _channels_last(self) -> Array:
        axis = self.channel_axis
        return self.array[..., None] if axis is None else np.moveaxis(self.array, axis, -1)

    @property
    def _has_alpha(self) -> bool:
        """Two channels in a stack are a microscope's, and not grey with alpha."""
        count = self._channels_last.shape[-1]
        return count == 4 or (count == 2 and not self._stacked)

    @property
    def _stacked(self) -> tuple[int, ...]:
        return self._channels_last.shape[:-3]


def curves(curve: object) -> SavedCurves:
    """From rows of (level, mapped), or from the mapped value of each level from 0."""
    array = np.asarray(curve)
    if array.dtype.kind not in "uif":
        raise UsageError(f"a curve holds numbers, not {array.dtype}")
    points = np.column_stack([np.arange(len(array)), array]) if array.ndim == 1 else array
    if points.shape[1:] != (2,) or len(points) < 2 or not np.isfinite(points).all():
        raise UsageError("a curve is a value for each level, or two or more (level, value) rows")
    levels, values = points[np.argsort(points[:, 0])].astype(np.float64).T
    if not np.diff(levels).all():
        raise UsageError("a curve gives each level once")
    is_unit = array.dtype.kind == "f" and levels[-1] <= 1
    dtype = np.dtype(np.float64) if is_unit else scale_of(levels)
    return SavedCurves({None: {UNNAMED: SavedCurve(Curve(levels, values, dtype))}})


def _array(image: object, *, allow_bool: bool = False) -> Array:
    if np.ma.is_masked(image):
        raise UsageError("a masked array would lose its mask; fill it with a value given as nodata")
    if (pillow := sys.modules.get("PIL.Image")) and isinstance(image, pillow.Image):
        from heq.formats.pillow import as_it_looks

        image = as_it_looks(image)
    array = np.asarray(image)
    if allow_bool and array.dtype == bool:
        return array.view(np.uint8)
    if array.dtype.kind not in "uif" or array.dtype.itemsize > 8:
        raise UsageError(f"an image holds integers or floats, not {array.dtype}")
    return array


def _guessed_axis(array: Array, wants_volume: bool) -> int | None:
    if array.ndim < 3 or (wants_volume and array.shape[-1] > _MOST_CHANNELS):
        return None
    first, rows, last = array.shape[-3:]
    if first <= _MOST_CHANNELS < rows and last > _FEW_BANDS:
        raise UsageError(
            f"an array of {array.shape} looks channels-first; pass channel_axis={array.ndim - 3}, "
            "or channel_axis=None for a volume, or channel_axis=-1 if it does end in its bands"
        )
    return -1


def _frame(array: Array, place: Place | None, has_alpha: bool) -> Frame:
    native, alpha = array.dtype.newbyteorder("="), None
    if has_alpha:
        array, alpha = array[..., :-1], array[..., -1].astype(native)
    model = {1: ColourModel.GRAY, 3: ColourModel.RGB}.get(array.shape[2], ColourModel.BANDS)
    return Frame(np.require(array, native, ["C", "A"]), model, alpha, place=place)
