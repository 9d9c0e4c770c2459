"""sRGB to CIELAB (D65) and back, in float32.

OpenCV's float conversion goes through coarse tables, which would band 16-bit data, and its
vector and scalar loops round differently, which would show between the tiles of a set.
"""

from functools import cache

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.image.scale import look_up

_RGB_TO_XYZ = np.array(
    [[0.412453, 0.357580, 0.180423], [0.212671, 0.715160, 0.072169], [0.019334, 0.119193, 0.950227]]
)
# Rows sum to one, so that white is (1, 1, 1).
_TO_XYZ = _RGB_TO_XYZ / _RGB_TO_XYZ.sum(axis=1, keepdims=True)
_FROM_XYZ = np.linalg.inv(_TO_XYZ)
_KNEE = 6 / 29
# OpenCV's 8-bit L holds linear light in this many steps, and weighs it in 4096ths.
_LIGHT_STEPS = 255 * 8
_Y_WEIGHTS = np.rint(_RGB_TO_XYZ[1] * 4096) / 4096


def from_rgb(rgb: Array) -> Array:
    """Planes R, G, B in 0..1 to planes L, a, b, each divided by 100."""
    x, y, z = _root(_mix(_TO_XYZ, _decode(rgb)))
    return np.stack([1.16 * y - 0.16, 5 * (x - y), 2 * (y - z)])


def to_light(lightness: Array, a: Array, b: Array) -> Array:
    """Planes of linear R, G and B, which leave 0..1 for colours outside the gamut."""
    y = (lightness + 0.16) / 1.16
    return _mix(_FROM_XYZ, _cube(np.stack([y + a / 5, y, y - b / 2])))


def encode(light: Array) -> Array:
    """Linear light as sRGB in 0..1."""
    light = np.clip(light, 0, 1)
    return np.where(light > 0.0031308, 1.055 * light ** (1 / 2.4) - 0.055, light * 12.92)


def lightness_bytes(pixels: Array) -> Array:
    """OpenCV's L of 8-bit pixels, without the cost of its a and b."""
    light, lightness = _lightness_tables()
    y: Array = cv2.transform(cv2.LUT(pixels, light), _Y_WEIGHTS[None])
    y += 0.5
    return look_up(lightness, y.astype(np.uint16))


def shift_bytes(pixels: Array, before: Array, after: Array, out: Array) -> None:
    """Move the lightness of 8-bit pixels. With a and b fixed, the cube roots move as L does."""
    light, root, encoded = _light_tables()
    moved: Array = cv2.subtract(after, before, dtype=cv2.CV_32F)
    moved *= 1 / 255 / 1.16
    roots = look_up(root, cv2.transform(cv2.LUT(pixels, light), _TO_XYZ))
    roots += cv2.cvtColor(moved, cv2.COLOR_GRAY2RGB)
    rgb = cv2.transform(_cube(roots), _FROM_XYZ * 65535)
    out[...] = look_up(encoded, rgb.clip(0, 65535, out=rgb).astype(np.uint16))


def _decode(rgb: Array) -> Array:
    return np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)


def _root(xyz: Array) -> Array:
    """The cube root, which below the knee goes on as its tangent. It overwrites `xyz`."""
    curved = np.maximum(xyz, _KNEE**3)
    xyz *= 1 / (3 * _KNEE**2)
    xyz += 4 / 29
    return np.minimum(np.cbrt(curved, out=curved), xyz, out=xyz)


def _cube(roots: Array) -> Array:
    """The inverse of `_root`, which is m^2 (3r - 2m) with m = max(r, knee), in place."""
    above = roots.clip(_KNEE, np.inf)
    flat = roots.reshape(len(roots), -1)
    cv2.addWeighted(flat, 3, above.reshape(flat.shape), -2, 0, dst=flat)
    roots *= above
    roots *= above
    return roots


@cache
def _lightness_tables() -> tuple[Array, Array]:
    """Tables from an 8-bit level to linear light in whole steps, and from each step to L."""
    light = np.rint(_decode(np.arange(256) / 255) * _LIGHT_STEPS)
    roots = np.rint(_root(np.minimum(np.arange(65536) / _LIGHT_STEPS, 1)) * 2**15)
    # L is 116 root - 16, on 0..255 in OpenCV's fixed point.
    lightness = (round(1.16 * 255) * roots - round(0.16 * 255 * 2**15) + 2**14) // 2**15
    return light.astype(np.float32), np.minimum(lightness, 255).astype(np.uint8)


@cache
def _light_tables() -> tuple[Array, Array, Array]:
    """Tables from an 8-bit level to 16-bit linear light, and from that to its cube root and back.

    Without AVX-512, NumPy's cube root alone takes four times as long as the whole of `shift_bytes`.
    """
    light, steps = np.rint(_decode(np.arange(256) / 255) * 65535), np.arange(65536) / 65535
    encoded = np.rint(encode(steps + 0.5 / 65535) * 255)
    return light.astype(np.uint16), _root(steps).astype(np.float32), encoded.astype(np.uint8)


def _mix(matrix: Array, planes: Array) -> Array:
    return np.stack([a * planes[0] + b * planes[1] + c * planes[2] for a, b, c in matrix.tolist()])
