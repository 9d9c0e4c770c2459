"""Taking one channel out of RGB, and putting a change in that channel back.

The change is added to the channel's unrounded value, so no change gives the same pixels. Float
colours here are three planes, (R, G, B) first, in 0..1.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from heq.core.image import lab
from heq.core.image.frame import Array, ColourModel, Frame, avoid_nodata, differs
from heq.core.image.scale import to_samples
from heq.core.image.strips import row_strips

_TINY = 1e-6
# Halvings of the search for the gamut's edge: chroma is then within a thousandth.
_GAMUT_STEPS = 10
_GAMUT_SLACK = 2e-5


class Space(NamedTuple):
    """How to take the channel of one colour space, and how to change it."""

    channel: str
    of_bytes: Callable[[Array, Array], object]
    """Writes the channel of 8-bit pixels, as OpenCV gives it, into a plane."""
    of_planes: Callable[[Array], Array]
    shift: Callable[[Array, Array, bool], Array]
    """Takes planes, a change in the channel and whether to keep saturation. Returns new planes."""


def luma(rgb: Array) -> Array:
    """BT.601 luma, in a form that returns a neutral value exactly."""
    red, green, blue = rgb
    return green + 0.299 * (red - green) + 0.114 * (blue - green)


def gray_samples(pixels: Array, plane: Array | None = None) -> Array:
    """The luma of uint8 or uint16 pixels."""
    return cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY, dst=plane)


def to_gray(frame: Frame) -> Frame:
    """A colour frame's luma, on its own scale. Other frames come back as they are."""
    if frame.model is not ColourModel.RGB:
        return frame
    if frame.pixels.dtype == np.uint8:
        gray = gray_samples(frame.pixels)
    else:
        gray = np.empty(frame.size, frame.pixels.dtype)
        for rows in row_strips(gray):
            rgb = np.moveaxis(frame.pixels[rows], 2, 0).astype(np.float64)
            with np.errstate(invalid="ignore"):
                levels = np.where(np.isinf(rgb[1]), rgb[1], luma(rgb))
            gray[rows] = to_samples(levels, gray.dtype)
    avoid_nodata(gray, fills := frame.nodata_samples())
    for fill in fills:
        holes = ~differs(frame.pixels, fill).any(axis=2)
        gray[holes] = frame.pixels[..., 1][holes]
    return replace(
        frame,
        pixels=gray[..., None],
        model=ColourModel.GRAY,
        calibrations=frame.calibrations[:1],
        windows=frame.windows[:1],
    )


def shift_luma_samples(pixels: Array, before: Array, after: Array, out: Array) -> None:
    """The fast path of `shift_luma` for uint8 and uint16: R, G and B all move as Y does."""
    gained = cv2.cvtColor(cv2.subtract(after, before), cv2.COLOR_GRAY2RGB)
    cv2.add(pixels, gained, dst=out)
    lost = cv2.cvtColor(cv2.subtract(before, after), cv2.COLOR_GRAY2RGB, dst=gained)
    cv2.subtract(out, lost, dst=out)


def shift_luma(rgb: Array, change: Array, keep_saturation: bool) -> Array:
    if not keep_saturation:
        return np.clip(rgb + change, 0, 1)
    before = luma(rgb)
    after = np.clip(before + change, 0, 1)
    return within_gamut(after, (rgb - before) * (after / np.maximum(before, _TINY)))


def within_gamut(grey: Array, chroma: Array) -> Array:
    """grey + chroma, with the chroma shortened where it would leave 0..1. Hue and luma hold."""
    headroom = (1 - grey) / np.maximum(chroma.max(axis=0), _TINY)
    footroom = grey / np.maximum(-chroma.min(axis=0), _TINY)
    return grey + chroma * np.minimum(np.minimum(headroom, footroom), 1)


def shift_value(rgb: Array, change: Array, keep_saturation: bool) -> Array:
    """Scaling R, G and B together changes V alone, so saturation always holds."""
    before = rgb.max(axis=0)
    after = np.clip(before + change, 0, 1)
    return np.where(before > 0, rgb * (after / np.maximum(before, _TINY**2)), after)


def shift_lightness(rgb: Array, change: Array, keep_saturation: bool) -> Array:
    before, a, b = lab.from_rgb(rgb)
    after = np.clip(before + change, 0, 1)
    if not keep_saturation:
        return lab.encode(lab.to_light(after, a, b))
    gain = after / np.maximum(before, _TINY)
    a, b = a * gain, b * gain
    light = lab.to_light(after, a, b)
    outside = _out_of_gamut(light)
    after, a, b = after[outside], a[outside], b[outside]
    share = np.zeros_like(after)
    for step in range(1, _GAMUT_STEPS + 1):
        trial = share + 0.5**step
        share = np.where(_out_of_gamut(lab.to_light(after, a * trial, b * trial)), share, trial)
    light[:, outside] = lab.to_light(after, a * share, b * share)
    return lab.encode(light)


def _out_of_gamut(light: Array) -> Array:
    return (light.min(axis=0) < -_GAMUT_SLACK) | (light.max(axis=0) > 1 + _GAMUT_SLACK)


def _y_bytes(pixels: Array, plane: Array) -> Array:
    """Y through YCrCb. OpenCV's faster conversion to grey now and then differs from it by one."""
    return cv2.extractChannel(cv2.cvtColor(pixels, cv2.COLOR_RGB2YCrCb), 0, plane)


def _value_bytes(pixels: Array, plane: Array) -> Array:
    red, green, blue = cv2.split(pixels)
    return cv2.max(cv2.max(red, green), blue, plane)


def _lightness_bytes(pixels: Array, plane: Array) -> None:
    plane[...] = lab.lightness_bytes(pixels)


SPACES = {
    "ycrcb": Space("y", _y_bytes, luma, shift_luma),
    "gray": Space("gray", gray_samples, luma, shift_luma),
    "hsv": Space("v", _value_bytes, lambda rgb: rgb.max(axis=0), shift_value),
    "lab": Space("l", _lightness_bytes, lambda rgb: lab.from_rgb(rgb)[0], shift_lightness),
}
