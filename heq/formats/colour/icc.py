"""Measuring, building and applying ICC profiles with Little CMS.

imagecodecs is imported on first use, so that a file without a profile does not pay for it.
"""

import struct
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from heq.core.image.frame import Array
from heq.formats.colour.codes import CURVES, D65, LEVELS, LINEAR, Primaries
from heq.formats.metadata import profile_space

_HEADER_BYTES = 128
_DATE, _FIXED_DATE = slice(24, 36), struct.pack(">6H", 2000, 1, 1, 0, 0, 0)
_TAG_ENTRY = struct.Struct(">4sII")
RELATIVE_COLORIMETRIC = 1
# Little CMS would resample the profile to a coarse grid, which is too rough for opponent channels.
_NO_OPTIMISING = 0x100
_CURVE_ENTRIES = 1024
_D50 = np.array([0.9642, 1, 0.8249])
_BRADFORD_D50_TO_D65 = np.array(
    [
        [0.955473, -0.023098, 0.063259],
        [-0.028370, 1.009995, 0.021041],
        [0.012314, -0.020508, 1.330366],
    ]
)
# In CIELAB chroma. The colour cast of a scanner or a printer stays well below this.
_STRONGEST_CAST = 50


class Measurement(NamedTuple):
    """The XYZ values, relative to D50, that a profile gives to some test colours."""

    greys: Array
    """For equal channels at `LEVELS`."""
    corners: Array
    """For each channel alone at its highest level. A grey profile has none."""

    def primaries(self) -> Primaries | None:
        """The chromaticities under D65, or None unless the three channels add up to white."""
        if not len(self.corners) or np.abs(self.corners.sum(0) - self.greys[-1]).max() > 0.02:
            return None
        adapted = self.corners @ _BRADFORD_D50_TO_D65.T
        totals = adapted.sum(1, keepdims=True)
        if totals.min() <= 0 or abs(np.linalg.det(adapted / totals)) < 0.01:
            return None
        red, green, blue = ((round(x, 4), round(y, 4)) for x, y, _ in (adapted / totals).tolist())
        return red, green, blue, D65

    def has_coloured_greys(self) -> bool:
        relative = self.greys / _D50
        x, y, z = np.where(relative > 0.008856, np.cbrt(relative), 7.787 * relative + 4 / 29).T
        return bool(np.hypot(500 * (x - y), 200 * (y - z)).max() > _STRONGEST_CAST)

    def needs_rendering(self) -> bool:
        """True if the three channels are not red, green and blue.

        In XYB, Lab and YCbCr, equal channels are far from grey. In XYZ, only Y has any luminance.
        """
        if not len(self.corners):
            return False
        first, second, third = np.abs(self.corners[:, 1])
        return self.has_coloured_greys() or bool(first + third < 0.03 * second)


@lru_cache(maxsize=16)
def measure(profile: bytes) -> Measurement | None:
    """Send test colours through an RGB or grey profile. Return None if that cannot be done."""
    import imagecodecs

    if profile_space(profile) not in (b"RGB ", b"GRAY"):
        return None
    is_gray = profile_space(profile) == b"GRAY"
    colours = LEVELS if is_gray else np.vstack([LEVELS[:, None].repeat(3, axis=1), np.eye(3)])
    try:
        xyz = imagecodecs.cms_transform(
            colours[None].astype(np.float32),
            profile,
            imagecodecs.cms_profile("xyz"),
            colorspace="gray" if is_gray else "rgb",
            outcolorspace="xyz",
            planar=False,
            intent=RELATIVE_COLORIMETRIC,
        ).reshape(-1, 3)
    except (imagecodecs.CmsError, ValueError):
        return None
    if not np.isfinite(xyz).all():
        return None
    measured = Measurement(*np.split(xyz.astype(float), [len(LEVELS)]))
    # Only a table can encode another colour space. A matrix that colours the greys is damaged.
    has_table = tag(profile, b"A2B0") or tag(profile, b"D2B0")
    return None if measured.has_coloured_greys() and not has_table else measured


def to_srgb(samples: Array, profile: bytes) -> Array:
    """Render three channels of uint8, uint16 or float32 through a profile."""
    import imagecodecs

    return imagecodecs.cms_transform(
        np.ascontiguousarray(samples),
        profile,
        srgb(),
        colorspace="rgb",
        outcolorspace="rgb",
        planar=False,
        # The perceptual intent may take zero in every channel for black, which here it is not.
        intent=RELATIVE_COLORIMETRIC,
        flags=_NO_OPTIMISING,
    )


@cache
def srgb() -> bytes:
    import imagecodecs

    return _without_date(imagecodecs.cms_profile("srgb"))


@lru_cache(maxsize=16)
def build(primaries: Primaries | None, curve: int) -> bytes:
    """Return a profile with the curve of this H.273 code. Without primaries it is a grey one."""
    import imagecodecs

    light = CURVES[curve](np.linspace(0, 1, _CURVE_ENTRIES))
    table = np.rint(light * 0xFFFF).astype(np.uint16)
    shape = {"gamma": 1.0} if curve == LINEAR else {"transferfunction": table}
    if primaries is None:
        return _without_date(imagecodecs.cms_profile("gray", whitepoint=[*D65, 1.0], **shape))
    *colours, white = ([x, y, 1.0] for x, y in primaries)
    flat = [value for colour in colours for value in colour]
    return _without_date(imagecodecs.cms_profile("rgb", whitepoint=white, primaries=flat, **shape))


def tag(profile: bytes, name: bytes) -> bytes:
    """Return the content of a tag, or nothing if the profile lacks it."""
    count = int.from_bytes(profile[_HEADER_BYTES : _HEADER_BYTES + 4])
    table = profile[_HEADER_BYTES + 4 :][: count * _TAG_ENTRY.size]
    if len(table) == count * _TAG_ENTRY.size:
        for found, start, size in _TAG_ENTRY.iter_unpack(table):
            if found == name:
                return profile[start : start + size]
    return b""


def _without_date(profile: bytes) -> bytes:
    """Fix the creation date, so that the same input always gives the same output."""
    return profile[: _DATE.start] + _FIXED_DATE + profile[_DATE.stop :]
