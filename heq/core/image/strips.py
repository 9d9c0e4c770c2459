"""Working through a large array in strips that fit the cache, on every core that is free."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import cv2
from numpy.typing import NDArray

Part = TypeVar("Part")
Outcome = TypeVar("Outcome")

# A colour strip of this many pixels and its temporaries stay within a 1 MB level-2 cache.
STRIP_PIXELS = 1 << 17

_threads = 0


def row_strips(image: NDArray[Any], pixels: int = STRIP_PIXELS) -> list[slice]:
    """Slices of whole rows, each of about `pixels` pixels."""
    rows = image.shape[0]
    step = max(1, pixels // max(1, image.shape[1] if image.ndim > 1 else 1))
    if 0 < rows <= step:
        return [slice(0, rows)]
    return [slice(top, min(top + step, rows)) for top in range(0, rows, step)]


def use_threads(count: int) -> None:
    """Let one image use this many cores. A batch lowers it when its workers fill the machine."""
    global _threads
    _threads = count
    cv2.setNumThreads(count)


def usable_threads() -> int:
    """The count that `use_threads` set, or else the one that the host program gave OpenCV.

    The count is kept here because on macOS OpenCV may not report the one that it was given.
    """
    return _threads or cv2.getNumThreads()


def in_parallel(work: Callable[[Part], Outcome], parts: Sequence[Part]) -> list[Outcome]:
    """Call `work` on each part, on several threads, and return the results in order."""
    threads = len(parts) > 1 and min(usable_threads(), len(parts))
    if threads <= 1:
        return list(map(work, parts))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, parts))
