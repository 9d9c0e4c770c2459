"""Pictures that stay as they are, so that their output is a copy of the file."""

from dataclasses import replace

import numpy as np

from heq.core.image.frame import AnyFrame, Array, working_rows
from heq.core.image.strips import row_strips
from heq.formats.catalogue import JPEG, TIFF, Encoding, by_extension
from heq.formats.picture import AnyPicture


def as_copy_if_same(
    source: AnyPicture, result: AnyPicture, extension: str, encoding: Encoding
) -> AnyPicture:
    """The result, which is marked to be written as the source's bytes if those would serve.

    A copy keeps its units and loses nothing, so what reading dropped needs no warning.
    """
    pairs = list(zip(source.frames, result.frames, strict=True))
    is_same = (
        by_extension(extension) is source.format
        and _keeps_encoding(source, encoding)
        and result.layout is source.layout  # Rewriting OME references makes a new layout.
        and (source.format is not TIFF or all(_same_nodata(*pair) for pair in pairs))
        and all(_same_pixels(*pair) for pair in pairs)
    )
    if not is_same:
        return result
    return replace(result, original=source.original, warnings=[], keeps_units=True)


def _keeps_encoding(source: AnyPicture, encoding: Encoding) -> bool:
    """True if none of the user's settings has an effect on this file."""
    if any(getattr(encoding, name) for name in source.format.settings):
        return False
    # Other formats may store fewer bits than were read, or a palette.
    is_8_bit_jpeg = source.format is JPEG and source.frames[0].kind.dtype == np.uint8
    return encoding.depth is None or (encoding.depth == 8 and is_8_bit_jpeg)


def _same_nodata(old: AnyFrame, new: AnyFrame) -> bool:
    before, after = old.template.nodata, new.template.nodata
    if before is None or after is None:
        return before is after
    return np.array_equal(before, after, equal_nan=True)


def _same_pixels(old: AnyFrame, new: AnyFrame) -> bool:
    """Compare in chunks, so that a lazy result is computed only as far as its first change."""
    if old.kind != new.kind or old.template.calibrations != new.template.calibrations:
        return False
    return old is new or all(
        _same_samples(old.rows(rows).pixels, new.rows(rows).pixels) for rows in working_rows(old)
    )


def _same_samples(old: Array, new: Array) -> bool:
    has_nan = old.dtype.kind == "f"
    return all(np.array_equal(old[rows], new[rows], equal_nan=has_nan) for rows in row_strips(old))
