"""The exact median filter, with replicated or wrapped edges, over the pixels that hold data."""

from dataclasses import replace
from functools import partial

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from heq.core.image.frame import Array, Frame, Mask, avoid_nodata
from heq.core.image.seam import across_seam
from heq.core.image.strips import in_parallel, row_strips
from heq.errors import ImageError

# Deep data is sorted window by window, so its time grows with the window's area.
DEEP_WINDOW_LIMIT = 15
# Window samples that are sorted at a time.
_BATCH = 1 << 21


def median_frame(frame: Frame, window: int) -> Frame:
    """A new frame with each band filtered."""
    if frame.pixels.dtype.itemsize > 1 and window > DEEP_WINDOW_LIMIT:
        raise ImageError(
            f"the median window is at most {DEEP_WINDOW_LIMIT} above 8 bits, not {window}"
        )
    pixels, reach = np.empty_like(frame.pixels), window // 2 if frame.wraps else 0
    for band in range(pixels.shape[2]):
        plane, data = np.ascontiguousarray(frame.pixels[..., band]), frame.has_data(band)
        pixels[..., band] = across_seam(partial(median, window=window), reach, plane, data)
    avoid_nodata(pixels, frame.nodata_samples(), frame.pixels)
    return replace(frame, pixels=pixels)


def median(plane: Array, data: Mask | None, window: int) -> Array:
    """Pixels without data keep their value and stay out of their neighbours' windows."""
    if plane.dtype == np.int8:
        return (median(plane.view(np.uint8) ^ 0x80, data, window) ^ 0x80).view(np.int8)
    if window == 1:
        return plane
    if data is not None and window > DEEP_WINDOW_LIMIT:
        return np.where(data, _median_by_levels(plane, data, window), plane)
    if plane.dtype == np.uint8 or (
        window <= 5 and plane.dtype in (np.uint16, np.int16, np.float32)
    ):
        result = cv2.medianBlur(plane, window)
        if data is None:
            return result
        near_hole = cv2.erode(data.view(np.uint8), np.ones((window, window), np.uint8)) == 0
        return median_by_sorting(plane, data, window, np.where(data, result, plane), near_hole)
    return median_by_sorting(plane, data, window, plane.copy(), np.ones(plane.shape, bool))


def median_by_sorting(
    plane: Array, data: Mask | None, window: int, result: Array, wanted: Mask
) -> Array:
    """Fill `result` where `wanted`. Of an even number of values, the lower middle is taken."""
    # Holes sort after every real value.
    last = np.inf if plane.dtype.kind == "f" else np.iinfo(plane.dtype).max
    source = plane if data is None else np.where(data, plane, plane.dtype.type(last))

    def windows(image: Array) -> Array:
        return sliding_window_view(np.pad(image, window // 2, mode="edge"), (window, window))

    values, present = windows(source), None if data is None else windows(data)

    def fill(rows: slice) -> None:
        chosen = wanted[rows] if data is None else wanted[rows] & data[rows]
        ordered = np.sort(values[rows][chosen].reshape(-1, window * window), axis=1)
        sizes = window * window if present is None else present[rows][chosen].sum(axis=(1, 2))
        result[rows][chosen] = ordered[np.arange(len(ordered)), (sizes - 1) // 2]

    in_parallel(fill, row_strips(plane, _BATCH // (window * window)))
    return result


def _median_by_levels(plane: Array, data: Mask, window: int) -> Array:
    """The 8-bit median, as the number of levels that less than half the window lies at or below."""

    def in_window(flags: Mask) -> Array:
        return cv2.boxFilter(
            flags.view(np.uint8),
            cv2.CV_32S,
            (window, window),
            normalize=False,
            borderType=cv2.BORDER_REPLICATE,
        )

    half = (in_window(data) + 1) // 2
    result = np.zeros_like(plane)
    for level in range(255):
        result += in_window((plane <= level) & data) < half
    return result
