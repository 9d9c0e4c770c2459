"""The sums behind PSNR and SSIM, for samples on the 0..255 scale.

SSIM is that of Wang, Bovik, Sheikh and Simoncelli (2004), doi:10.1109/TIP.2003.819861. For a result
x, its reference y and the error e = x - y, it can be written as

    SSIM = L / (L + mean(e)^2) * S / (S + var(e))
    L = 2 mean(x) mean(y) + C1
    S = 2 cov(x, y) + C2

This form takes three blurs for each result. The terms that decide the score are small, so float32
is precise enough, and equal pictures score exactly 1.
"""

import cv2
import numpy as np
from numpy.lib.stride_tricks import as_strided

from heq.core.caching import cached_property
from heq.core.image.frame import Array, Mask

WINDOW = 11
_RADIUS = WINDOW // 2
_KERNEL = cv2.getGaussianKernel(WINDOW, 1.5, cv2.CV_32F).T.copy()
# The vertical blur makes this many rows at a time, by multiplying with a band matrix.
_RUN_ROWS = 8
_BAND_MATRIX = np.vstack(
    [np.pad(_KERNEL, ((0, 0), (n, _RUN_ROWS - 1 - n))) for n in range(_RUN_ROWS)]
)
C1, C2 = (0.01 * 255) ** 2, (0.03 * 255) ** 2
# Windows that cross the border are left out, as in scikit-image.
_INNER = slice(_RADIUS, -_RADIUS)


class FidelityReference:
    """The (rows, columns, bands) samples that results are compared with, at counted pixels only."""

    def __init__(self, samples: Array, counted: Mask | None) -> None:
        self._counted = None if counted is None else np.dstack([counted] * samples.shape[2])
        self._samples = self._floats(samples)

    def sums(self, samples: Array, own: tuple[slice, slice]) -> Array:
        """Returns the squared error and number of samples, then the SSIM sum and number of windows.

        `own` is the part of the tile without its halo, over which the error is summed.
        """
        result = self._floats(samples)
        error = (result - self._samples).astype(np.float32, copy=False)
        squared, windows = cv2.norm(error[own], cv2.NORM_L2SQR), self._count((_INNER, _INNER))
        similarity: float = windows
        if windows and (squared or error.any()):
            similarity = self._similarity(result.astype(np.float32, copy=False), error)
        return np.array([squared, self._count(own), similarity, windows])

    def _similarity(self, result: Array, error: Array) -> float:
        """The sum of SSIM over all windows. Overwrites its arguments, to stay in the CPU cache."""
        doubled, doubled_mean, plain_luminance = self._terms
        mean = blur(error)
        variance = blur(np.square(error, out=error))
        structure = blur(np.multiply(result, doubled, out=result), C1 + C2)
        luminance = mean * doubled_mean
        luminance += plain_luminance
        structure -= luminance
        squared_mean = np.square(mean, out=mean)
        variance -= squared_mean
        luminance /= np.add(luminance, squared_mean, out=squared_mean)
        structure /= np.add(structure, variance, out=variance)
        if self._counted is not None:
            structure *= self._counted[_INNER]
        factors = (each[:, _INNER].reshape(len(each), -1) for each in (luminance, structure))
        return float(np.vecdot(*factors).sum(dtype=np.float64))

    @cached_property
    def _terms(self) -> tuple[Array, Array, Array]:
        """The terms that all results share: 2y, 2 mean(y), and the value of L for an error of 0."""
        doubled = (2 * self._samples).astype(np.float32, copy=False)
        mean = blur(doubled)
        return doubled, mean, np.square(mean) / 2 + C1

    def _floats(self, samples: Array) -> Array:
        """A float copy of the samples, with zero at the pixels that are not counted."""
        floats = samples.astype(np.promote_types(samples.dtype, np.float32), order="C")
        if self._counted is not None:
            floats *= self._counted
        return floats

    def _count(self, where: tuple[slice, slice]) -> int:
        if self._counted is None:
            return self._samples[where].size
        return int(np.count_nonzero(self._counted[where]))


def blur(samples: Array, plus: float = 0) -> Array:
    """The Gaussian mean of each window, for all rows but those too near the top or bottom.

    This is a sixth faster than `cv2.sepFilter2D`, and blurs are most of the time of `compare`.
    """
    lines = samples.reshape(len(samples), -1)
    runs, rest = divmod(len(lines) - 2 * _RADIUS, _RUN_ROWS)
    down = np.empty((runs * _RUN_ROWS + rest, lines.shape[1]), np.float32)
    shape, strides = (
        (runs, _BAND_MATRIX.shape[1], lines.shape[1]),
        (_RUN_ROWS * lines.strides[0], *lines.strides),
    )
    np.matmul(
        _BAND_MATRIX,
        as_strided(lines, shape, strides),
        down[: runs * _RUN_ROWS].reshape(runs, _RUN_ROWS, shape[2]),
    )
    np.matmul(
        _BAND_MATRIX[:rest, : rest + 2 * _RADIUS],
        lines[runs * _RUN_ROWS :],
        down[runs * _RUN_ROWS :],
    )
    down = down.reshape(-1, *samples.shape[1:])
    return cv2.filter2D(down, -1, _KERNEL, delta=plus).reshape(down.shape)
