"""The libjpeg quality setting that comes closest to a file's own quantisation."""

import struct
from functools import cache, lru_cache

import numpy as np

from heq.core.image.frame import Array

# The luminance table of ITU-T T.81, annex K, which libjpeg scales by quality.
_STANDARD_TABLE = (
    (16, 11, 10, 16, 24, 40, 51, 61),
    (12, 12, 14, 19, 26, 58, 60, 55),
    (14, 13, 16, 24, 40, 57, 69, 56),
    (14, 17, 22, 29, 51, 87, 80, 62),
    (18, 22, 37, 56, 68, 109, 103, 77),
    (24, 35, 55, 64, 81, 104, 113, 92),
    (49, 64, 78, 87, 103, 121, 120, 101),
    (72, 92, 95, 98, 112, 100, 103, 99),
)


# A folder from one camera or program repeats a few tables.
@lru_cache(maxsize=256)
def estimate_quality(tables: bytes) -> int | None:
    """Return the libjpeg quality whose luma quantisation table has the nearest geometric mean.

    This is exact for files that libjpeg wrote.
    """
    while tables:
        is_wide, number = divmod(tables[0], 16)
        layout = struct.Struct(">x64H" if is_wide else ">x64B")
        if number == 0 and len(tables) >= layout.size:
            coarseness = np.log(np.clip(layout.unpack_from(tables), 1, 255)).mean()
            return int(np.abs(_coarseness_by_quality() - coarseness).argmin()) + 1
        tables = tables[layout.size :]
    return None


@cache
def _coarseness_by_quality() -> Array:
    quality = np.arange(1, 101)
    percent = np.where(quality < 50, 5000 // quality, 200 - 2 * quality)
    steps = np.clip((np.outer(percent, _STANDARD_TABLE) + 50) // 100, 1, 255)
    coarseness: Array = np.log(steps).mean(axis=1)
    return coarseness
