"""LERC, which keeps NaN and on-or-off alpha in a mask that tifffile leaves out."""

from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PREDICTOR, TiffPage

from heq.core.image.frame import Array

# The LERC version that libtiff reads, and its codes for a second compression on top of LERC.
VERSION = 4
OUTER_CODINGS = {1: "deflate", 2: "zstd"}


def may_have_masks(page: TiffPage) -> bool:
    # After a predictor, LERC sees only bytes, and so makes no mask.
    is_plain = page.predictor == PREDICTOR.NONE and page.imagedepth == 1
    if page.compression != COMPRESSION.LERC or page.dtype is None or not is_plain:
        return False
    return page.dtype.kind == "f" or (page.dtype == np.uint8 and bool(page.extrasamples))


def decode(coded: bytes, count: int) -> Array:
    """Decode a block of `count` samples a pixel, and restore NaN or alpha from its mask."""
    values, masks = imagecodecs.lerc_decode(coded, masks=True)
    if masks is not None and masks.ndim == 3:
        # Bands whose masks differ are coded one after the other.
        values, masks = np.moveaxis(values, 0, -1), np.moveaxis(masks, 0, -1)
    values, valid = np.atleast_3d(values), np.atleast_3d(True if masks is None else masks)
    if values.dtype.kind == "f":
        return np.where(valid, values, np.nan)
    if values.shape[2] == count - 1:
        alpha = np.broadcast_to(np.uint8(255) * valid, (*values.shape[:2], 1))
        return np.dstack([values, alpha])
    return values


def encode(block: Array, outer: int) -> bytes:
    """Encode a block losslessly, with NaN stored in the mask."""
    options: dict[str, Any] = {"version": VERSION, "compression": OUTER_CODINGS.get(outer)}
    if block.dtype.kind == "f" and not (valid := ~np.isnan(block)).all():
        block = np.where(valid, block, 0)
        if (valid == valid[..., :1]).all():
            options |= {"masks": valid[..., 0].copy()}
        else:
            block, valid = (np.moveaxis(each, 2, 0).copy() for each in (block, valid))
            options |= {"masks": valid, "planar": True}
    return bytes(imagecodecs.lerc_encode(block, **options))
