"""Converting the arguments of the Python functions to frames and methods, and results back."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from heq.batch.source.masks import in_memory, load_mask
from heq.batch.source.reader import Reader
from heq.batch.source.targets import NamedFiles, load_target
from heq.core import pipeline
from heq.core.common_options import CommonOptions
from heq.core.image.frame import (
    AnyFrame,
    Array,
    ColourModel,
    Frame,
    Place,
    pick_bands,
    with_nodata,
    wrapped,
)
from heq.core.image.scale import is_deep, limits
from heq.core.image.stack import Stack, stacks_by_kind
from heq.core.methods.base import AnyTarget, Method
from heq.core.options import AUTO
from heq.core.stacking import stacks_of
from heq.core.tone.curve import Curve
from heq.core.tone.saved import UNNAMED, SavedCurve, SavedCurves, scale_of
from heq.core.tone.target import Target, as_target, reference_histograms
from heq.core.tone.transform import Fitted
from heq.errors import UsageError

ChannelAxis = int | Literal["auto"] | None

# A last axis of up to this length is grey, grey and alpha, RGB or RGBA.
_MOST_CHANNELS = 4
# A last axis of up to this length may be bands, even if the first is short enough to be channels.
_FEW_BANDS = 8
# Alpha is opaque in this share of its visible pixels at least. A stain saturates in fewer.
_LEAST_OPAQUE = 0.05


@dataclass(frozen=True)
class ImageArray:
    """An array, and what its axes mean: any time and depth, then rows and columns, and channels."""

    array: Array
    channel_axis: int | None
    """Counted from the end, so always negative."""
    is_axis_given: bool
    has_alpha: bool = False
    """True if the last channel is alpha, and not data."""

    @classmethod
    def of(cls, image: object, channel_axis: ChannelAxis, *, is_volume: bool = False) -> Self:
        """With `is_volume`, a long last axis is guessed to be columns and not bands."""
        array, is_given = _array(image), channel_axis != "auto"
        axis = _guess_channel_axis(array, is_volume) if channel_axis == "auto" else channel_axis
        if axis is not None:
            if not isinstance(axis, int | np.integer) or not -array.ndim <= axis < array.ndim:
                raise UsageError(
                    f"channel_axis must be None or an axis of {array.shape}, not {axis!r}"
                )
            axis = int(axis) % array.ndim - array.ndim
        if not 2 <= array.ndim - (axis is not None) <= 4 or array.size == 0:
            shapes = "(rows, columns), with optional axes for slices and channels"
            raise UsageError(f"an image must have the shape {shapes}, not {array.shape}")
        found = cls(array, axis, is_given)
        return replace(found, has_alpha=True) if found._seems_to_have_alpha() else found

    def companion(self, image: object) -> ImageArray:
        """Another image of the same call, which has the same axes if it has as many."""
        array = _array(image)
        is_same = array.ndim == self.array.ndim and (self.is_axis_given or self._stack_shape)
        # The reference of a grey volume may be a colour photograph.
        if self.channel_axis is None and array.shape[-1] <= _MOST_CHANNELS < self.array.shape[-1]:
            is_same = False
        return ImageArray.of(image, self.channel_axis if is_same else "auto")

    def like(self, other: ImageArray) -> ImageArray:
        """The image with alpha only if another of as many channels has it."""
        return replace(self, has_alpha=other.has_alpha) if self.channels == other.channels else self

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else int(self.array.shape[self.channel_axis])

    def frames(
        self, bands: tuple[int, ...] | None = None, nodata: Sequence[float] | None = None
    ) -> list[AnyFrame]:
        array, frames = self._channels_last(), []
        for index in np.ndindex(array.shape[:-3]):
            place = Place(0, *index) if len(index) == 2 else None
            frame = _frame(array[index], place, self.has_alpha)
            frames.append(pick_bands(frame, bands) if bands else frame)
        return with_nodata(frames, nodata)

    def stacks(self, options: CommonOptions, masks: Sequence[AnyFrame]) -> list[Stack]:
        frames = self.frames(options.bands, options.nodata)
        return stacks_of(wrapped(frames) if options.wrap else frames, options, masks)

    def enhanced(self, method: Method, target: AnyTarget, masks: Sequence[AnyFrame]) -> Array:
        stacks = self._as_curves_take_it(target).stacks(method.options_with(target), masks)
        return self.array_of(pipeline.enhance(stacks, method, target))

    def array_of(self, results: Sequence[AnyFrame]) -> Array:
        """Frames as a new array with these axes. If only one channel is left, it loses its axis."""
        *stack_shape, _, _, channels = self._channels_last().shape
        frames = (each.whole() for each in results)
        planes = [f.pixels if f.alpha is None else np.dstack([f.pixels, f.alpha]) for f in frames]
        result = np.stack(planes) if stack_shape else planes[0]
        result = result.reshape(*stack_shape, *planes[0].shape)
        if self.channel_axis is None or result.shape[-1] == 1 < channels:
            result = result[..., 0]
        else:
            result = np.moveaxis(result, -1, self.channel_axis)
        return result.astype(self.array.dtype, copy=np.may_share_memory(result, self.array))

    def target(self, method: Method, keywords: Mapping[str, Any]) -> AnyTarget:
        """The reference or the curve among a method's keywords, as an array or a path."""
        named = NamedFiles.of(keywords)
        if named.reference is None and keywords.get("reference") is not None:
            return _reference(self.companion(keywords["reference"]).like(self), method.common)
        if named.curve is None and keywords.get("curve") is not None:
            return _curves(keywords["curve"])
        if method.reads_own_csv:
            raise UsageError("inverting an array needs a curve; pass its CSV as curve=")
        # An array does not say what its colour space is, so a reference stays in its own.
        return load_target(method, named, Reader(as_stored=True))

    def masks(self, mask: object) -> Sequence[AnyFrame]:
        """The frames of a mask array or path, which has one for all frames or one for each."""
        if mask is None:
            return ()
        if (path := NamedFiles.of({"mask": mask}).mask) is not None:
            return in_memory(load_mask(path, Reader()), Reader())
        array = _array(mask, allow_bool=True)
        is_stack = bool(self._stack_shape) and array.shape[:-2] in (self._stack_shape, (1,))
        if not is_stack and array.ndim not in (2, 3):
            raise UsageError(f"a mask must have the shape (rows, columns), not {array.shape}")
        return ImageArray.of(array, None if is_stack or array.ndim == 2 else -1).frames()

    def _seems_to_have_alpha(self) -> bool:
        # Two channels in a stack are a microscope's stains, and not grey with alpha.
        if self.channels != 4 and (self.channels != 2 or self._stack_shape):
            return False
        # The usual layout of pictures, 8 bits with channels last, is trusted whatever it holds.
        is_usual = self.channel_axis == -1 and not is_deep(self.array.dtype)
        return is_usual or _looks_like_alpha(self._channels_last()[..., -1])

    def _as_curves_take_it(self, target: AnyTarget) -> ImageArray:
        """The image with alpha or without, where fitted or saved curves tell which is meant."""
        if isinstance(target, Fitted):
            is_colour, bands = target.kind.model is ColourModel.RGB, target.kind.bands
        elif isinstance(target, SavedCurves):
            names = target.channels(1).keys()
            is_colour, bands = bool(names & set("yvlr")), len(names)
        else:
            return self
        if bands == self.channels > 1:
            return replace(self, has_alpha=False)
        return replace(self, has_alpha=True) if is_colour and self.channels == 4 else self

    def _channels_last(self) -> Array:
        axis = self.channel_axis
        return self.array[..., None] if axis is None else np.moveaxis(self.array, axis, -1)

    @property
    def _stack_shape(self) -> tuple[int, ...]:
        return self._channels_last().shape[:-3]


def _reference(image: ImageArray, options: CommonOptions) -> Target:
    """A multi-band reference has the input's bands. A colour one is a finished picture."""
    bands, frames = options.bands, image.frames(nodata=options.nodata)
    picks_alpha = bands and image.has_alpha and max(bands) == image.channels
    if picks_alpha or (bands and frames[0].kind.model is ColourModel.BANDS):
        frames = image.frames(bands, options.nodata)
    (stack,) = stacks_by_kind(frames)
    return as_target(reference_histograms(stack, options.space, options.range or AUTO))


def _curves(curve: object) -> SavedCurves:
    """Read rows of (level, mapped), or the mapped value of each level from 0."""
    array = np.asarray(curve)
    if array.dtype.kind not in "uif":
        raise UsageError(f"a curve must hold numbers, not {array.dtype}")
    points = np.column_stack([np.arange(len(array)), array]) if array.ndim == 1 else array
    if points.shape[1:] != (2,) or len(points) < 2 or not np.isfinite(points).all():
        raise UsageError(
            "a curve must be a value for each level, or at least two (level, value) rows"
        )
    levels, values = points[np.argsort(points[:, 0])].astype(np.float64).T
    if not np.diff(levels).all():
        raise UsageError("the curve lists a level more than once")
    is_unit = array.dtype.kind == "f" and levels[-1] <= 1
    dtype = np.dtype(np.float64) if is_unit else scale_of(levels)
    return SavedCurves({None: {UNNAMED: SavedCurve(Curve(levels, values, dtype))}})


def without_image_size(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords, less those in which the Lambda of albumentations repeats the image's size."""
    return {n: value for n, value in keywords.items() if n not in ("shape", "rows", "cols")}


def _array(image: object, *, allow_bool: bool = False) -> Array:
    if isinstance(image, str | os.PathLike):
        raise UsageError(f"an image must be an array or a Pillow image, not a path: {image}")
    if np.ma.is_masked(image):
        raise UsageError("a masked array is not supported; pass array.filled(x) with nodata=x")
    if (pillow := sys.modules.get("PIL.Image")) and isinstance(image, pillow.Image):
        from heq.formats.pillow import as_it_looks

        image = as_it_looks(image)
    array = np.asarray(image)
    if allow_bool and array.dtype == bool:
        return array.view(np.uint8)
    if array.dtype.kind not in "uif" or array.dtype.itemsize > 8:
        raise UsageError(f"an image must hold integers or floats, not {array.dtype}")
    return array


def _guess_channel_axis(array: Array, is_volume: bool) -> int | None:
    if array.ndim < 3 or (is_volume and array.shape[-1] > _MOST_CHANNELS):
        return None
    first, rows, last = array.shape[-3:]
    if first <= _MOST_CHANNELS < rows and last > _FEW_BANDS:
        raise UsageError(
            f"an array of {array.shape} looks channels-first; pass channel_axis={array.ndim - 3}, "
            "or channel_axis=None for a volume, or channel_axis=-1 if the last axis is bands"
        )
    return -1


def _looks_like_alpha(channel: Array) -> bool:
    """True if a channel is mostly clear or opaque, and partly opaque. A sparse stain is not."""
    is_opaque = channel == limits(channel.dtype.newbyteorder("=")).high
    # Bytes keep 255 when they are cast to a wider type, and then have no value above it.
    if not is_opaque.any() and is_deep(channel.dtype) and channel.max() == 255:
        is_opaque = channel == 255
    opaque, visible = np.count_nonzero(is_opaque), np.count_nonzero(channel)
    return bool(opaque > _LEAST_OPAQUE * visible and visible - opaque < channel.size / 2)


def _frame(array: Array, place: Place | None, has_alpha: bool) -> Frame:
    native, alpha = array.dtype.newbyteorder("="), None
    if has_alpha:
        array, alpha = array[..., :-1], array[..., -1].astype(native)
    model = {1: ColourModel.GRAY, 3: ColourModel.RGB}.get(array.shape[2], ColourModel.BANDS)
    return Frame(np.require(array, native, ["C", "A"]), model, alpha, place=place)
