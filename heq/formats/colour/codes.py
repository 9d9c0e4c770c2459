"""The primaries and transfer curves of ITU-T H.273, which nclx and cICP name by number."""

from collections.abc import Callable

import numpy as np

from heq.core.image.frame import Array

Chromaticity = tuple[float, float]
Primaries = tuple[Chromaticity, Chromaticity, Chromaticity, Chromaticity]

LINEAR, SRGB, PQ, HLG = 8, 13, 16, 18
# The last two bytes of cICP: no colour matrix, and levels that use the whole range.
RGB_FULL_RANGE = b"\0\1"
D65 = (0.3127, 0.329)
# The levels at which a profile's curve is measured.
LEVELS = np.linspace(0, 1, 65)

_C = (0.31, 0.316)
BT709: Primaries = ((0.64, 0.33), (0.3, 0.6), (0.15, 0.06), D65)
BT2020: Primaries = ((0.708, 0.292), (0.17, 0.797), (0.131, 0.046), D65)
_BT601: Primaries = ((0.63, 0.34), (0.31, 0.595), (0.155, 0.07), D65)
_P3 = ((0.68, 0.32), (0.265, 0.69), (0.15, 0.06))

# In both tables, code 2 is "unspecified", which viewers show as sRGB.
PRIMARIES: dict[int, Primaries] = {
    1: BT709,
    2: BT709,
    4: ((0.67, 0.33), (0.21, 0.71), (0.14, 0.08), _C),
    5: ((0.64, 0.33), (0.29, 0.6), (0.15, 0.06), D65),
    6: _BT601,
    7: _BT601,
    8: ((0.681, 0.319), (0.243, 0.692), (0.145, 0.049), _C),
    9: BT2020,
    11: (*_P3, (0.314, 0.351)),
    12: (*_P3, D65),
    22: ((0.63, 0.34), (0.295, 0.605), (0.155, 0.077), D65),
}


def _srgb(levels: Array) -> Array:
    """For floats, the curve goes on beyond 0..1."""
    curved = ((np.maximum(levels, 0) + 0.055) / 1.055) ** 2.4
    return np.where(levels <= 0.04045, levels / 12.92, curved)


def _inverse_srgb(light: Array) -> Array:
    curved = 1.055 * np.maximum(light, 0) ** (1 / 2.4) - 0.055
    return np.where(light <= 0.0031308, 12.92 * light, curved)


def _pq(levels: Array) -> Array:
    root = levels.clip(0, 1) ** (32 / 2523)
    return (np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)) ** (8192 / 1305)


def _inverse_pq(light: Array) -> Array:
    root = light.clip(0, 1) ** (1305 / 8192)
    return ((107 + 2413 * root) / (128 + 2392 * root)) ** (2523 / 32)


def _hlg(levels: Array) -> Array:
    upper = (np.exp((levels.clip(0, 1) - 0.55991073) / 0.17883277) + 0.28466892) / 12
    return np.where(levels <= 0.5, levels.clip(0, 1) ** 2 / 3, upper)


def _inverse_hlg(light: Array) -> Array:
    upper = 0.17883277 * np.log(12 * light.clip(1 / 12, 1) - 0.28466892) + 0.55991073
    return np.where(light <= 1 / 12, np.sqrt(3 * light.clip(0, 1)), upper)


# Each takes levels to light, both in 0..1. The video curves (1, 6, 7, 14 and 15) describe a camera
# and not a display, and browsers show a still picture that names one as sRGB.
CURVES: dict[int, Callable[[Array], Array]] = {
    **dict.fromkeys((1, 2, 6, 7, SRGB, 14, 15), _srgb),
    4: lambda levels: levels**2.2,
    5: lambda levels: levels**2.8,
    17: lambda levels: levels**2.6,
    LINEAR: lambda levels: levels,
    PQ: _pq,
    HLG: _hlg,
}
INVERSES = {SRGB: _inverse_srgb, LINEAR: CURVES[LINEAR], PQ: _inverse_pq, HLG: _inverse_hlg}
