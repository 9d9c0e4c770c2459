"""Converting CMYK to sRGB."""

from contextlib import suppress

import imagecodecs
import numpy as np

from heq.core.image.frame import Array
from heq.core.image.scale import limits, to_samples
from heq.core.image.strips import row_strips
from heq.formats.colour import icc
from heq.formats.metadata import profile_space


def to_srgb(inks: Array, profile: bytes) -> tuple[Array, str]:
    """Convert CMYK, where 0 is no ink, to RGB of the same type. Also return the warning to give."""
    if profile_space(profile) == b"CMYK" and inks.dtype.kind == "u":
        with suppress(imagecodecs.CmsError):
            rgb = icc.transform(inks, profile, icc.built_in("srgb"), icc.PERCEPTUAL)
            return rgb, "CMYK was converted to sRGB by its profile"
    full = limits(inks.dtype)[1]
    rgb = np.empty((*inks.shape[:2], 3), inks.dtype)
    for rows in row_strips(inks):
        light = 1 - inks[rows] / full
        rgb[rows] = to_samples(light[..., :3] * light[..., 3:] * full, rgb.dtype)
    return rgb, "CMYK was converted to sRGB without a profile, so colours are approximate"
