"""Matching the size of a lossy source whose format records no quality setting."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from heq.core.image.frame import Array
from heq.formats.picture import Buffer

# A little over the source's size, since more contrast takes more bytes.
_TARGET_RATIO = 1.1
_TOLERANCE = math.log2(1.15)
_MOST_TRIES = 5
_BAND_ROWS, _ROWS_BETWEEN_BANDS = 16, 128


class SettingRange(NamedTuple):
    """An encoder setting for which higher values give larger files."""

    lowest: int
    usual: int
    highest: int
    doubling: float
    """Roughly the increase that doubles the file size."""


def match_size(
    encode: Callable[[int], Buffer],
    settings: SettingRange,
    size: int,
    measure: Callable[[Buffer], int] = len,
) -> tuple[int, Buffer]:
    """Return the setting that gives about `size` bytes, and its output. Uses the secant method."""
    errors: dict[int, float] = {}
    setting, doubling = settings.usual, settings.doubling
    while True:
        coded = encode(setting)
        error = math.log2(measure(coded) / (_TARGET_RATIO * size))
        if errors:
            last, last_error = next(reversed(errors.items()))
            measured = abs(setting - last) / (abs(error - last_error) or _TOLERANCE)
            doubling = min(measured, 4 * settings.doubling)
        errors[setting] = error
        better = min(max(round(setting - error * doubling), settings.lowest), settings.highest)
        if abs(error) < _TOLERANCE or better in errors or len(errors) == _MOST_TRIES:
            return setting, coded
        setting = better


def estimate_size(encode: Callable[[Array], Buffer], samples: Array) -> float:
    """Estimate the encoded size by encoding an eighth of the rows."""
    rows = np.arange(len(samples)) % _ROWS_BETWEEN_BANDS < _BAND_ROWS
    return len(encode(samples[rows])) / rows.mean()
