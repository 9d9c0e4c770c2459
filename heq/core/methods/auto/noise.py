"""Reducing the noise that a steep curve has amplified.

This is soft thresholding on a Gaussian pyramid: at each scale, a sample moves towards the blur from
the next coarser scale, but no further than noise could explain. Edges and texture are stronger than
that, and so remain.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Self

import cv2
import numpy as np

from heq.core.image.frame import Array, with_halo
from heq.core.image.scale import to_samples
from heq.core.image.seam import across_seam
from heq.core.methods.auto.edits import (
    KNOTS,
    UINT16_PER_LEVEL,
    UNBURNT,
    Ramp,
    luma,
    samples_per_level,
)
from heq.core.methods.auto.thumbnail import Thumbnail

# STEEP scores the curve's slope in the shadows, at the 30th percentile of luma. VISIBLE scores the
# standard deviation of the noise after that slope, in levels.
STEEP, VISIBLE = Ramp(2.5, 5), Ramp(1.5, 3)
# The noise is this quantile of the local standard deviations, since flat areas hold nothing else.
# It is at least that of rounding, and is capped so that an all-over texture is not taken for noise.
QUIET_QUANTILE, MIN_NOISE, MAX_NOISE = 0.25, 0.3, 3.0
# How far a sample may move at each scale, finest first, in standard deviations of the noise. The
# finest scale of chroma is half size.
LUMA_THRESHOLDS, CHROMA_THRESHOLDS = (3.8, 0.6), (2.2, 1.0)
# Each threshold is lowered by this multiple of the mean detail nearby, which protects texture.
DETAIL_PROTECTION = 1.4
# Chunks are padded to start at a multiple of this row, so that their pyramids line up.
_COARSEST = 8
# Columns are worked on in tiles this wide, whose temporaries are small, with more at each side.
_TILE, _OVERLAP = 1024, 48
_WINDOW = 5, 5
_LEVELS = np.arange(256)


@dataclass(frozen=True, eq=False)
class Denoise:
    deviations: Array
    """The standard deviation of the noise at each of the 256 levels."""
    wraps: bool = False
    halo: ClassVar[int] = 32

    @classmethod
    def for_curve(cls, curve: Array, thumb: Thumbnail) -> list[Self]:
        """The edit that should follow this curve, or no edit if the noise would not show."""
        if thumb.neighbours is None:
            return []
        noise = _estimate_noise(thumb, thumb.neighbours)
        slopes = np.interp(_LEVELS, curve, np.gradient(curve, KNOTS))
        typical = slopes[int(np.interp(thumb.brightness.quantile(0.3), KNOTS, curve))]
        amount = STEEP(typical) * VISIBLE(noise * typical)
        return [cls(amount * noise * slopes, thumb.wraps)] if amount else []

    def __call__(self, pixels: Array, top: int, height: int) -> Array:
        if padding := top % _COARSEST:
            pixels = cv2.copyMakeBorder(pixels, padding, 0, 0, 0, cv2.BORDER_REFLECT)
        return across_seam(self._in_tiles, self.halo if self.wraps else 0, pixels)[padding:]

    def _in_tiles(self, pixels: Array) -> Array:
        result, width = np.empty_like(pixels), pixels.shape[1]
        for left in range(0, width, _TILE):
            columns = slice(left, min(left + _TILE, width))
            around, own = with_halo(columns, _OVERLAP, width)
            result[:, columns] = self._denoised(pixels[:, around])[:, own]
        return result

    def _denoised(self, pixels: Array) -> Array:
        if pixels.ndim == 2:
            return self._denoise_plane(pixels, pixels, LUMA_THRESHOLDS)
        light, *chroma = cv2.split(cv2.cvtColor(pixels, cv2.COLOR_RGB2YCrCb))
        guide, size = cv2.pyrDown(light), light.shape[::-1]
        halves = map(cv2.pyrDown, chroma)
        cleaned = (self._denoise_plane(half, guide, CHROMA_THRESHOLDS) for half in halves)
        chroma = [cv2.pyrUp(half, None, size) for half in cleaned]
        light = self._denoise_plane(light, light, LUMA_THRESHOLDS)
        result = cv2.cvtColor(cv2.merge([light, *chroma]), cv2.COLOR_YCrCb2RGB)
        # A light that takes on the chroma around it could burn out in one band.
        return cv2.min(result, cv2.max(pixels, (UNBURNT * samples_per_level(pixels),) * 3))

    def _denoise_plane(self, plane: Array, light: Array, thresholds: tuple[float, ...]) -> Array:
        """`light` is the luma at the plane's size, which is needed because noise varies with it."""
        smooth, is_luma = cv2.pyrDown(plane), light is plane
        if thresholds[1:]:
            coarse_light = smooth if is_luma else cv2.pyrDown(light)
            smooth = self._denoise_plane(smooth, coarse_light, thresholds[1:])
        smooth = cv2.pyrUp(smooth, None, plane.shape[::-1])
        detail = cv2.blur(cv2.absdiff(plane, smooth), _WINDOW)
        threshold = self._noise_at(smooth if is_luma else light, thresholds[0])
        threshold = cv2.addWeighted(threshold, 1, detail, -DETAIL_PROTECTION, 0)
        return cv2.min(cv2.max(smooth, cv2.subtract(plane, threshold)), cv2.add(plane, threshold))

    def _noise_at(self, light: Array, times: float) -> Array:
        scale = samples_per_level(light)
        levels = light if scale == 1 else cv2.convertScaleAbs(light, alpha=1 / scale)
        return cv2.LUT(levels, to_samples(self.deviations * times * scale, light.dtype))


def _estimate_noise(thumb: Thumbnail, neighbours: Array) -> float:
    """The standard deviation of the noise in luma."""
    differences = thumb.luma - luma(neighbours).astype(np.float32) / UINT16_PER_LEVEL
    variances = cv2.blur(differences * differences, _WINDOW)[thumb.counted] / 2
    # Clipped and empty areas have no variance at all, and say nothing about the noise.
    variances = variances[variances > 1e-4]
    quiet = np.sqrt(np.quantile(variances, QUIET_QUANTILE)) if variances.size else 0
    return float(np.clip(quiet, MIN_NOISE, MAX_NOISE))
