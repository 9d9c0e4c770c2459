"""Estimates of coded size, for formats that record neither a quality nor that they are lossless."""

import zlib

import numpy as np

from heq.core.image.frame import Array, ColourModel, Frame

_BLOCK = 8
_MOST_SAMPLES = 2**19
_FEW_LEVELS = 8


def is_too_small_for_lossless(samples: Array, bits: int, size: int) -> bool:
    """True if `size` bytes cannot have held the fine grain of these samples exactly."""
    strips = _strips(samples)
    if len(np.unique(strips)) <= _FEW_LEVELS:
        return False
    # The errors in predicting a plane, a curved surface, a Bayer mosaic and the next band.
    plane = _errors(strips)
    predictions = plane, _errors(plane), _errors(strips[:, ::2, ::2]), np.diff(plane, prepend=0)
    grain = min(_grain(np.abs(errors), bits) for errors in predictions)
    # Lossless coding takes at least twice the bits of a faint grain, or 1.7 more than a strong one.
    return 8 * size < min(1.5 * grain, grain + 1) * samples.size


def _errors(strips: Array) -> Array:
    return np.diff(np.diff(strips, axis=1), axis=2)


def _grain(errors: Array, bits: int) -> float:
    """The bits per error. Sharp edges and patterns count for nothing, as drawings code cheaply."""
    small = np.where(errors < 2**bits / 16, errors, 0)
    grain = float(np.log2(1 + small).mean())
    deflated = zlib.compress(small.astype(np.uint8 if bits <= 12 else np.uint16).tobytes())
    return 0 if 8 * len(deflated) < grain * small.size else grain


def decibels_for(frame: Frame, size: float) -> tuple[float, float]:
    """Estimate what coding the frame in `size` bytes leaves of it, in decibels below white.

    Return the level of the weakest detail that is kept, and that of the error, which is the PSNR.
    This is reverse water-filling: a DCT coefficient costs a bit for each doubling above that level.
    """
    strips = _strips(frame.pixels) / 2 ** (8 * frame.pixels.itemsize)
    if frame.model is ColourModel.RGB:
        strips = strips @ _dct(3).T
    count, _, columns, bands = strips.shape
    blocks = strips.reshape(count, _BLOCK, columns // _BLOCK, _BLOCK, bands)
    spectra = _dct(_BLOCK) @ blocks.transpose(0, 4, 2, 1, 3) @ _dct(_BLOCK).T
    # A block's mean is predicted from its neighbour's.
    spectra[:, :, 1:, 0, 0] = np.diff(spectra[..., 0, 0])
    powers = np.sort(spectra.ravel() ** 2 + 1e-12)[::-1]

    sample_bits = np.log2(powers) / 2
    costs = np.cumsum(sample_bits) - sample_bits * np.arange(1, len(powers) + 1)
    kept = np.searchsorted(costs[:-1], 8 * size * len(powers) / frame.pixels.size)
    # Rounding a coefficient that is kept leaves an error well below the level.
    error = (kept * powers[kept] / 6 + powers[kept:].sum()) / len(powers)
    level = powers[kept] / (3 if frame.model is ColourModel.RGB else 1)
    return -10 * np.log10(level), -10 * np.log10(error)


def _strips(samples: Array) -> Array:
    """Evenly spaced strips of whole blocks, as (strips, rows, columns, bands)."""
    rows, columns, _ = samples.shape
    tops = np.arange(0, rows, _BLOCK * (samples.size // _MOST_SAMPLES + 1))
    strips = samples.take(tops[:, np.newaxis] + np.arange(_BLOCK), axis=0, mode="clip")
    return strips.take(np.arange(columns + -columns % _BLOCK), axis=2, mode="clip").astype(float)


def _dct(size: int) -> Array:
    """The orthonormal matrix of the discrete cosine transform."""
    waves = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)
