"""Converting the arguments of the Python functions to frames and methods, and results back."""

from __future__ import annotations

import inspect
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from heq.batch.source import opening as sources
from heq.batch.source.masks import in_memory
from heq.batch.source.reader import Reader
from heq.core.common_options import CommonOptions, common
from heq.core.image.frame import Array, ColourModel, Frame, Place, pick_bands, with_nodata
from heq.core.image.scale import is_deep, is_dense, limits
from heq.core.image.stack import stacks_by_kind
from heq.core.methods import Apply, Clahe, Match, Method
from heq.core.options import AUTO
from heq.core.tone.curve import Curve
from heq.core.tone.saved import UNNAMED, SavedCurve, SavedCurves, scale_of
from heq.core.tone.target import Target, as_target, reference_histograms
from heq.errors import UsageError

ChannelAxis = int | Literal["auto"] | None

# A last axis of up to this length is grey, grey and alpha, RGB or RGBA.
_MOST_CHANNELS = 4
# A last axis of up to this length may be bands, even if the first is short enough to be channels.
_FEW_BANDS = 8


@dataclass(frozen=True)
class ImageArray:
    """An array, and what its axes mean: any time and depth, then rows and columns, and channels."""

    array: Array
    channel_axis: int | None
    """Counted from the end, so always negative."""
    is_axis_given: bool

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
            shapes = "(rows, columns), with any slices before them and any channels"
            raise UsageError(f"an image is {shapes}, not {array.shape}")
        return cls(array, axis, is_given)

    def companion(self, image: object) -> ImageArray:
        """Another image of the same call, which has the same axes if it has as many."""
        array = _array(image)
        is_same = array.ndim == self.array.ndim and (self.is_axis_given or self._stack_shape)
        # The reference of a grey volume may be a colour photograph.
        if self.channel_axis is None and array.shape[-1] <= _MOST_CHANNELS < self.array.shape[-1]:
            is_same = False
        return ImageArray.of(image, self.channel_axis if is_same else "auto")

    @property
    def alpha_band(self) -> int | None:
        """The number of the channel that is taken for alpha, counted from 1."""
        channels = self._channels_last().shape[-1]
        # Two channels in a stack are a microscope's stains, and not grey with alpha.
        return channels if channels == 4 or (channels == 2 and not self._stack_shape) else None

    def frames(self, bands: tuple[int, ...] | None = None, *, warn: bool = True) -> list[Frame]:
        """With `warn`, a channel that is taken for alpha but looks like data gives a warning."""
        array, frames, alpha = self._channels_last(), [], self.alpha_band
        has_alpha = alpha is not None
        if alpha and warn and not bands and _looks_like_data(array[..., -1], self.channel_axis):
            _warn_caller(
                f"the last of the {alpha} channels is taken for alpha and left as it is; if it is "
                f"data, pass bands={tuple(range(1, alpha + 1))}, or one channel at a time"
            )
        for index in np.ndindex(array.shape[:-3]):
            frame = _frame(array[index], Place(0, *index) if len(index) == 2 else None, has_alpha)
            frames.append(pick_bands(frame, bands) if bands else frame)
        return frames

    def array_of(self, frames: Sequence[Frame]) -> Array:
        """Frames as a new array with these axes. If only one channel is left, it loses its axis."""
        *stack_shape, _, _, channels = self._channels_last().shape
        planes = [f.pixels if f.alpha is None else np.dstack([f.pixels, f.alpha]) for f in frames]
        result = np.stack(planes) if stack_shape else planes[0]
        result = result.reshape(*stack_shape, *planes[0].shape)
        if self.channel_axis is None or result.shape[-1] == 1 < channels:
            result = result[..., 0]
        else:
            result = np.moveaxis(result, -1, self.channel_axis)
        return result.astype(self.array.dtype, copy=np.may_share_memory(result, self.array))

    def masks(self, mask: object) -> list[Frame]:
        """The frames of a mask, which has one for all frames or one for each."""
        array = _array(mask, allow_bool=True)
        is_stack = bool(self._stack_shape) and array.shape[:-2] in (self._stack_shape, (1,))
        if not is_stack and array.ndim not in (2, 3):
            raise UsageError(f"a mask is (rows, columns), not {array.shape}")
        return ImageArray.of(array, None if is_stack or array.ndim == 2 else -1).frames(warn=False)

    def _channels_last(self) -> Array:
        axis = self.channel_axis
        return self.array[..., None] if axis is None else np.moveaxis(self.array, axis, -1)

    @property
    def _stack_shape(self) -> tuple[int, ...]:
        return self._channels_last().shape[:-3]


def load_method(method: Method, image: ImageArray) -> Method:
    """The method with its reference, curve and mask in the form that `fit` takes."""
    method = replace(method, common=_load_mask(method.common, image))
    if isinstance(method, Clahe) and (hint := method.clip_limit_hint("clip_limit=")):
        _warn_caller(hint)
    if isinstance(method, Match) and _is_array(method.reference):
        return replace(method, reference=_target(image.companion(method.reference), method.common))
    if isinstance(method, Apply) and _is_array(method.curve):
        return method.with_curves(_curves(method.curve))
    # An array does not say what its colour space is, so a reference stays in its own.
    method = sources.load_method(method, Reader(as_stored=True))
    warn_of_differences(method)
    return method


def warn_of_differences(method: Method) -> None:
    """Warn if the method is `apply` with a CSV that holds only a part of its run."""
    for text in method.differences_from_run() if isinstance(method, Apply) and method.curve else ():
        _warn_caller(text)


def common_options(image: ImageArray, **given: Any) -> CommonOptions:
    """Parse and load the options of a function that runs no method, such as `histogram`."""
    return _load_mask(CommonOptions.parse(common(*given), given), image)


def _load_mask(options: CommonOptions, image: ImageArray) -> CommonOptions:
    """The options with their mask, given as an array or a path, as frames in memory."""
    if options.mask is None:
        return options
    if _is_array(options.mask):
        return replace(options, mask=image.masks(options.mask))
    return replace(options, mask=in_memory(sources.load_options(options, Reader()).mask, Reader()))


def _is_array(value: object) -> bool:
    return value is not None and sources.path_in(value) is None


def _target(reference: ImageArray, options: CommonOptions) -> Target:
    bands = options.bands or ()
    frames = reference.frames(warn=not bands)
    if bands and (frames[0].model is ColourModel.BANDS or reference.alpha_band == max(bands)):
        frames = reference.frames(bands)
    (stack,) = stacks_by_kind(with_nodata(frames, options.nodata))
    return as_target(reference_histograms(stack, options.space, options.range or AUTO))


def _curves(curve: object) -> SavedCurves:
    """Read rows of (level, mapped), or the mapped value of each level from 0."""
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


def _guess_channel_axis(array: Array, is_volume: bool) -> int | None:
    if array.ndim < 3 or (is_volume and array.shape[-1] > _MOST_CHANNELS):
        return None
    first, rows, last = array.shape[-3:]
    if first <= _MOST_CHANNELS < rows and last > _FEW_BANDS:
        raise UsageError(
            f"an array of {array.shape} looks channels-first; pass channel_axis={array.ndim - 3}, "
            "or channel_axis=None for a volume, or channel_axis=-1 if it does end in its bands"
        )
    return -1


def _looks_like_data(alpha: Array, channel_axis: int | None) -> bool:
    """True if a channel is unlike alpha, which is mostly clear or opaque.

    The usual layout of pictures, 8 bits with channels last, is trusted whatever its alpha holds.
    """
    is_last = channel_axis == -1
    if is_last and not is_deep(alpha.dtype):
        return False
    opaque = alpha == limits(alpha.dtype.newbyteorder("=")).high
    if not is_dense(alpha.dtype):
        opaque |= alpha == 255  # Bytes keep this value when they are cast to a wider type.
    visible = np.count_nonzero(alpha)
    # A sparse stain is mostly zero too, so where channels come first only the rest is judged.
    return bool(visible - np.count_nonzero(opaque) > (alpha.size if is_last else visible) / 2)


def _warn_caller(message: str) -> None:
    """Warn at the line that called heq, however deep inside heq this is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("heq."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def _frame(array: Array, place: Place | None, has_alpha: bool) -> Frame:
    native, alpha = array.dtype.newbyteorder("="), None
    if has_alpha:
        array, alpha = array[..., :-1], array[..., -1].astype(native)
    model = {1: ColourModel.GRAY, 3: ColourModel.RGB}.get(array.shape[2], ColourModel.BANDS)
    return Frame(np.require(array, native, ["C", "A"]), model, alpha, place=place)
