"""Measuring, building and applying ICC profiles with Little CMS.

imagecodecs is imported on first use, so that a file without a profile does not pay for it.
"""

import struct
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from heq.core.image.frame import Array
from heq.formats.colour.codes import D65, LEVELS, Primaries
from heq.formats.metadata import profile_space

_DATE, _FIXED_DATE = slice(24, 36), struct.pack(">6H", 2000, 1, 1, 0, 0, 0)
PERCEPTUAL, RELATIVE_COLORIMETRIC = 0, 1
_D50 = np.array([0.9642, 1, 0.8249])
# Two profiles mean the same if the cube roots of their XYZ values differ by less than this. The
# many profiles that are called sRGB all do.
_SAME = 0.006
# In CIELAB chroma. The colour cast of a scanner or a printer stays well below this.
_STRONGEST_CAST = 50


class Measurement(NamedTuple):
    """The XYZ values, relative to D50, that a profile gives to some test colours."""

    greys: Array
    """For equal channels at `LEVELS`."""
    corners: Array
    """For each channel alone at its highest level. A grey profile has none."""

    def primaries(self) -> Primaries | None:
        """The chromaticities under D50, or None unless the three channels add up to white."""
        if not len(self.corners) or np.abs(self.corners.sum(0) - self.greys[-1]).max() > 0.02:
            return None
        colours = np.vstack([self.corners, _D50])
        totals = colours.sum(1, keepdims=True)
        if totals.min() <= 0 or abs(np.linalg.det(self.corners / totals[:3])) < 0.01:
            return None
        red, green, blue, white = ((x, y) for x, y, _ in (colours / totals).tolist())
        return red, green, blue, white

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
    colours = LEVELS[:, None]
    if profile_space(profile) == b"RGB ":
        colours = np.vstack([colours.repeat(3, axis=1), np.eye(3)])
    try:
        xyz = transform(colours[None].astype(np.float32), profile, built_in("xyz"))[0]
    except (imagecodecs.CmsError, ValueError):
        return None
    if not np.isfinite(xyz).all():
        return None
    measured = Measurement(*np.split(xyz.astype(float), [len(LEVELS)]))
    # Only a table can encode another colour space. A matrix that colours the greys is damaged.
    has_table = b"A2B0" in profile or b"D2B0" in profile
    return None if measured.has_coloured_greys() and not has_table else measured


@lru_cache(maxsize=16)
def are_alike(first: bytes, second: bytes, *, greys_only: bool = False) -> bool:
    """True if both give the same greys and, if both are for colour, the same primaries."""
    one, other = measure(first), measure(second)
    if one is None or other is None:
        return True
    pairs: list[tuple[Array, Array]] = [(one.greys[4:], other.greys[4:])]
    if len(one.corners) and len(other.corners) and not greys_only:
        pairs.append((one.corners, other.corners))
    return all(np.abs(np.cbrt(a) - np.cbrt(b)).max() < _SAME for a, b in pairs)


def transform(
    pixels: Array, source: bytes, target: bytes, intent: int = RELATIVE_COLORIMETRIC, flags: int = 0
) -> Array:
    """Convert (rows, columns, channels) of uint8, uint16 or float32 to another profile."""
    import imagecodecs

    own, wanted = (profile_space(each).decode().strip().lower() for each in (source, target))
    return imagecodecs.cms_transform(
        np.ascontiguousarray(pixels[..., 0] if own == "gray" else pixels),
        source,
        target,
        colorspace=own,
        outcolorspace=wanted,
        planar=False,
        intent=intent,
        flags=flags,
    ).reshape(*pixels.shape[:2], -1)


@lru_cache(maxsize=16)
def matrix(source: Primaries, target: Primaries) -> Array:
    """The matrix by which a row of linear RGB is multiplied to get other primaries."""
    channels = np.eye(3, dtype=np.float32)[None]
    return transform(channels, build(source, 1.0), build(target, 1.0))[0].astype(float)


def build(primaries: Primaries | None, curve: float | Array) -> bytes:
    """Return a profile, which is grey if it has no primaries.

    Its curve is a gamma, or the light in 0..1 at evenly spaced levels.
    """
    table = np.rint(np.clip(curve, 0, 1) * 0xFFFF).astype(np.uint16)
    shape = {"gamma": curve} if isinstance(curve, float) else {"transferfunction": table}
    if primaries is None:
        return built_in("gray", whitepoint=[*D65, 1.0], **shape)
    red, green, blue, white = ([x, y, 1.0] for x, y in primaries)
    return built_in("rgb", whitepoint=white, primaries=red + green + blue, **shape)


def built_in(name: Literal["gray", "rgb", "srgb", "xyz"], **settings: Any) -> bytes:
    """One of Little CMS's profiles, with a fixed date so that outputs are reproducible."""
    import imagecodecs

    profile = imagecodecs.cms_profile(name, **settings)
    return profile[: _DATE.start] + _FIXED_DATE + profile[_DATE.stop :]
