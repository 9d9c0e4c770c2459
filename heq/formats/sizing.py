"""Rate control: matching the size of a lossy source whose format records no quality setting."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from heq.core.image.frame import Array
from heq.formats.picture import Buffer

# A little over the source's size, since more contrast takes more bytes.
_AIM = 1.1
_TOLERANCE = math.log2(1.15)
_MOST_TRIES = 5
_BAND_ROWS, _ROWS_BETWEEN_BANDS = 16, 128


class Dial(NamedTuple):
    """An encoder setting for which higher values give larger files."""

    lowest: int
    usual: int
    highest: int
    doubling: float
    """Roughly the increase that doubles the file size."""


def near_size(
    encode: Callable[[int], Buffer], dial: Dial, size: int, measure: Callable[[Buffer], int] = len
) -> tuple[int, Buffer]:
    """Return the setting that gives about `size` bytes, and its output. Uses the secant method."""
    misses: dict[int, float] = {}
    setting, doubling = dial.usual, dial.doubling
    while True:
        coded = encode(setting)
        miss = math.log2(measure(coded) / (_AIM * size))
        if misses:
            last, last_miss = next(reversed(misses.items()))
            measured = abs(setting - last) / (abs(miss - last_miss) or _TOLERANCE)
            doubling = min(measured, 4 * dial.doubling)
        misses[setting] = miss
        better = min(max(round(setting - miss * doubling), dial.lowest), dial.highest)
        if abs(miss) < _TOLERANCE or better in misses or len(misses) == _MOST_TRIES:
            return setting, coded
        setting = better


def estimate_size(encode: Callable[[Array], Buffer], samples: Array) -> float:
    """Estimate the encoded size by encoding an eighth of the rows."""
    rows = np.arange(len(samples)) % _ROWS_BETWEEN_BANDS < _BAND_ROWS
    return len(encode(samples[rows])) / rows.mean()
