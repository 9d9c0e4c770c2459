"""The Lab of TIFF as sRGB. Its white is D50, and stays white."""

import numpy as np

from heq.core.image.frame import Array
from heq.core.image.scale import limits, to_samples
from heq.core.image.strips import row_strips

# The XYZ of sRGB's red, green and blue, one a column, as its ICC profile adapts them to D50.
_PRIMARIES = np.array(
    [[0.4361, 0.3851, 0.1431], [0.2225, 0.7169, 0.0606], [0.0139, 0.0971, 0.7141]]
)
_FROM_SHARES_OF_WHITE = np.linalg.inv(_PRIMARIES / _PRIMARIES.sum(axis=1, keepdims=True))
_KNEE = 6 / 29


def to_srgb(samples: Array, *, signed: bool) -> Array:
    """Convert Lab to sRGB of the same type, so that the D50 white of TIFF's Lab stays white.

    a* and b* are signed in CIELAB, and offset by half the scale in ICCLAB.
    """
    bands = 3 if samples.shape[2] >= 3 else 1
    result = samples.copy()
    for rows in row_strips(samples):
        light = _linear_rgb(samples[rows, :, :bands], signed).clip(0, 1)[..., :bands]
        coded = np.where(light > 0.0031308, 1.055 * light ** (1 / 2.4) - 0.055, 12.92 * light)
        result[rows, :, :bands] = to_samples(coded * limits(samples.dtype)[1], samples.dtype)
    return result


def _linear_rgb(lab: Array, signed: bool) -> Array:
    size = lab.itemsize
    lightness = lab[..., :1] * (100 / limits(lab.dtype)[1])
    roots = np.repeat((lightness + 16) / 116, 3, axis=2)
    if lab.shape[2] == 3:
        step = 256.0 ** (size - 1)
        chroma = lab[..., 1:].astype(f"i{size}") / step if signed else lab[..., 1:] / step - 128
        roots[..., ::2] += chroma / (500, -200)
    shares = np.where(roots > _KNEE, roots**3, 3 * _KNEE**2 * (roots - 4 / 29))
    return shares @ _FROM_SHARES_OF_WHITE.T
