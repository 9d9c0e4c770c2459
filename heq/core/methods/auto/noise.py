"""Taking away the noise that a steep curve has raised.

This is soft thresholding on a pyramid: at each scale, a sample moves towards the blur of the next,
but no further than noise could have carried it. Edges and texture stand above that, and stay.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Self

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.image.scale import to_samples
from heq.core.methods.auto.edits import KNOTS, WORDS_A_LEVEL, luma, scale_of
from heq.core.methods.auto.miniature import Miniature, Ramp

# Noise is reduced under a curve this steep, once it comes out this strong.
STEEP, VISIBLE = Ramp(2.5, 5), Ramp(1.5, 3)
# The quietest parts of a picture hold nothing but noise. It is at least that of rounding, and the
# upper limit keeps a picture that is all texture from being taken for noise.
QUIET_QUANTILE, QUIETEST, LOUDEST = 0.25, 0.3, 3.0
# At each scale from the finest, how far a sample may move, in standard deviations of the noise.
# Chroma starts at half size.
LUMA_REACH, CHROMA_REACH = (3.8, 0.6), (2.2, 1.0)
# Where detail is strong all around, that reach shrinks by this many times the detail's mean.
SPARING = 1.4
# Strips start at a multiple of the coarsest scale, so that they all have the same pyramid.
_COARSEST = 8
_WINDOW = 5, 5
_LEVELS = np.arange(256)


@dataclass(frozen=True, eq=False)
class Denoise:
    deviations: Array
    """Of the noise at each of the 256 levels."""
    halo: ClassVar[int] = 32

    @classmethod
    def after(cls, curve: Array, small: Miniature) -> list[Self]:
        """The edit that should follow a curve, if any."""
        if small.neighbours is None:
            return []
        noise = _noise(small, small.neighbours)
        slopes = np.interp(_LEVELS, curve, np.gradient(curve, KNOTS))
        typical = slopes[int(np.interp(small.tones.at(0.3), KNOTS, curve))]
        amount = STEEP(typical) * VISIBLE(noise * typical)
        return [cls(amount * noise * slopes)] if amount else []

    def __call__(self, pixels: Array, top: int, height: int) -> Array:
        if spare := top % _COARSEST:
            pixels = cv2.copyMakeBorder(pixels, spare, 0, 0, 0, cv2.BORDER_REFLECT)
        return self._denoised(pixels)[spare:]

    def _denoised(self, pixels: Array) -> Array:
        if pixels.ndim == 2:
            return self._cleaned(pixels, pixels, LUMA_REACH)
        light, *chroma = cv2.split(cv2.cvtColor(pixels, cv2.COLOR_RGB2YCrCb))
        guide, size = cv2.pyrDown(light), light.shape[::-1]
        halves = (self._cleaned(cv2.pyrDown(each), guide, CHROMA_REACH) for each in chroma)
        chroma = [cv2.pyrUp(half, None, size) for half in halves]
        light = self._cleaned(light, light, LUMA_REACH)
        return cv2.cvtColor(cv2.merge([light, *chroma]), cv2.COLOR_YCrCb2RGB)

    def _cleaned(self, plane: Array, light: Array, reaches: tuple[float, ...]) -> Array:
        """`light` is the luma at the plane's size, on which the noise depends."""
        smooth, is_luma = cv2.pyrDown(plane), light is plane
        if reaches[1:]:
            smooth = self._cleaned(smooth, smooth if is_luma else cv2.pyrDown(light), reaches[1:])
        smooth = cv2.pyrUp(smooth, None, plane.shape[::-1])
        busy = cv2.blur(cv2.absdiff(plane, smooth), _WINDOW)
        reach = self._noise_at(smooth if is_luma else light, reaches[0])
        reach = cv2.addWeighted(reach, 1, busy, -SPARING, 0)
        return cv2.min(cv2.max(smooth, cv2.subtract(plane, reach)), cv2.add(plane, reach))

    def _noise_at(self, light: Array, times: float) -> Array:
        scale = scale_of(light)
        levels = light if scale == 1 else cv2.convertScaleAbs(light, alpha=1 / scale)
        return cv2.LUT(levels, to_samples(self.deviations * times * scale, light.dtype))


def _noise(small: Miniature, neighbours: Array) -> float:
    """The standard deviation of the noise in luma."""
    differences = small.luma - luma(neighbours).astype(np.float32) / WORDS_A_LEVEL
    variances = cv2.blur(differences * differences, _WINDOW)[small.counted] / 2
    # Clipped and empty areas are flat without being quiet.
    variances = variances[variances > 1e-4]
    quiet = np.sqrt(np.quantile(variances, QUIET_QUANTILE)) if variances.size else 0
    return float(np.clip(quiet, QUIETEST, LOUDEST))
