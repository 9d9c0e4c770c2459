"""Conversions of sample arrays that several formats need: interleaving, bit depth and alpha."""

from collections.abc import Callable
from typing import Any

import numpy as np

from heq.core.image.frame import Array, ColourModel, Frame, as_sample
from heq.core.image.scale import all_levels, limits, look_up, to_samples
from heq.core.image.strips import row_strips


def owned(samples: Array) -> Array:
    """Return a contiguous, writable array in native byte order, copying only if necessary."""
    flags = samples.flags
    if flags.c_contiguous and flags.writeable and flags.aligned and samples.dtype.isnative:
        return samples
    return np.array(samples, samples.dtype.newbyteorder("="), order="C")


def to_frame(samples: Array) -> Frame:
    """Make a grey or RGB frame from 1 to 4 interleaved samples. A second or fourth is alpha."""
    samples = np.atleast_3d(samples)
    count = samples.shape[2]
    model = ColourModel.GRAY if count <= 2 else ColourModel.RGB
    if count % 2:
        return Frame(owned(samples), model)
    return Frame(owned(samples[..., :-1]), model, owned(samples[..., -1]))


def interleave(frame: Frame, rows: slice = slice(None)) -> Array:
    """These rows of a frame, with alpha as the last sample."""
    if frame.alpha is None:
        return frame.pixels[rows]
    return np.dstack([frame.pixels[rows], frame.alpha[rows]])


def gray_if_neutral(frames: list[Frame]) -> list[Frame]:
    """Convert frames that came from a palette to grey, if none of them shows any colour."""
    for frame in frames:
        for rows in row_strips(frame.pixels):
            if (frame.pixels[rows] != frame.pixels[rows, :, :1]).any():
                return frames
    return [Frame(owned(frame.pixels[..., :1]), ColourModel.GRAY, frame.alpha) for frame in frames]


def widen(samples: Array, white: int) -> Array:
    """Scale unsigned samples of 0..white to the full 8 bits, or to 16 if they need more."""
    top = 0xFF if white <= 0xFF else 0xFFFF
    dtype = np.min_scalar_type(top)
    if white == top:
        return samples.astype(dtype, copy=False)
    levels = to_samples(np.arange(white + 1) * (top / white), dtype)
    wide = np.empty(samples.shape, dtype)
    for rows in row_strips(samples):
        wide[rows] = levels.take(samples[rows], mode="clip")
    return wide


def narrow(samples: Array, bits: int) -> Array:
    """Scale 16-bit samples to this many bits, which undoes `widen`."""
    levels = to_samples(all_levels(samples.dtype) * ((2**bits - 1) / 0xFFFF), samples.dtype)
    return look_up(levels, samples)


def convert_level(
    convert: Callable[[Array], Array], dtype: np.dtype[Any], highest: float, level: float
) -> float:
    """Apply a conversion of samples to one level. A level that no sample can have is unchanged."""
    sample = as_sample(level, dtype)
    if sample is None or (dtype.kind != "f" and not -highest - 1 <= level <= highest):
        return level
    moved: float = convert(np.full((1, 1), sample)).item()
    # Return the original if nothing changed, since the sample type may have rounded it.
    return level if moved == sample else moved


def unassociate(pixels: Array, alpha: Array) -> None:
    """Undo the multiplication of pixels by their alpha, in place."""
    opaque = limits(alpha.dtype)[1]
    for rows in row_strips(pixels):
        opacity = alpha[rows, :, np.newaxis].astype(np.float64) / opaque
        pixels[rows] = to_samples(pixels[rows] / np.where(opacity > 0, opacity, 1), pixels.dtype)


def over_white(frame: Frame) -> Frame:
    """Remove alpha by compositing the frame over white."""
    if frame.alpha is None:
        return frame
    white = limits(frame.pixels.dtype)[1]
    flat = np.empty_like(frame.pixels)
    for rows in row_strips(flat):
        opacity = frame.alpha[rows, :, np.newaxis].astype(np.float64) / white
        flat[rows] = to_samples(frame.pixels[rows] * opacity + white * (1 - opacity), flat.dtype)
    return Frame(flat, frame.model, None, frame.valid, frame.nodata)
