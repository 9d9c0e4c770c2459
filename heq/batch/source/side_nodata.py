"""The nodata that GDAL finds beyond a TIFF's own tag: in an .aux.xml, a .msk or NODATA_VALUES."""

import math
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from io import BytesIO
from typing import BinaryIO

import numpy as np

from heq.batch import storage
from heq.batch.inputs import sidecars
from heq.batch.jobs import Input
from heq.core.image.frame import (
    AnyFrame,
    Array,
    ColourModel,
    Frame,
    LazyFrame,
    map_frame,
    with_nodata,
)
from heq.core.image.scale import limits
from heq.errors import ImageError, blaming
from heq.formats import codec
from heq.formats.catalogue import TIFF
from heq.formats.guard import guarded
from heq.formats.metadata.gdal_items import mentions_nodata, named, numbers
from heq.formats.metadata.xmltree import Document
from heq.formats.picture import AnyPicture
from heq.formats.samples import convert_level, widen

_OTHER_SIZE = "it does not have the size of its image"


def with_side_nodata(picture: AnyPicture, source: Input, file: BinaryIO) -> AnyPicture:
    """The picture of `file` with that nodata. Like GDAL, it applies it to the first frame."""
    if picture.format is TIFF:
        from heq.formats.tiff import gdal

        if mentions_nodata(xml := gdal.metadata_of(picture)):
            picture = _with_stated(picture, xml, file)
    for path in sidecars.with_nodata(source):
        with blaming(f"its side file {os.path.basename(path)}", ImageError):
            if path.lower().endswith(sidecars.MASK):
                # A mask inside the file wins.
                if picture.frames[0].template.valid is None:
                    picture = _with_mask(picture, storage.read_bytes(path))
            elif mentions_nodata(xml := storage.read_bytes(path)):
                picture = _with_stated(picture, xml, file)
    return picture


def _with_stated(picture: AnyPicture, xml: bytes, file: BinaryIO) -> AnyPicture:
    document, frame = Document(xml), picture.frames[0]
    if document.is_damaged:
        raise ImageError("it holds a nodata value, but its XML is not well-formed")
    values = [x for e in named(document.root, "NODATA_VALUES") for x in numbers(e)]
    # GDAL ignores a list that is left over from an image of other bands.
    if len(values) != frame.kind.bands + (frame.template.alpha is not None):
        values = [x for e in document.root.findall("PAMRasterBand/NoDataValue") for x in numbers(e)]
    levels = [_as_read(picture, value) for value in values[: frame.kind.bands]]
    distinct = list({str(level): level for level in levels}.values())  # As text, NaN equals NaN.
    if values and picture.has_palette:
        if not (shown := _indices(file) != values[0]).all():
            frame = _paired(_transparent, frame, Frame(shown[..., None], ColourModel.GRAY))
    elif frame.kind.model is ColourModel.RGB and len(levels) == 3 and distinct[1:]:
        frame = map_frame(frame, partial(_without_colour, levels, picture.format is not TIFF))
    else:
        (frame,) = with_nodata([frame], distinct)
    return replace(picture, frames=[frame, *picture.frames[1:]])


def _as_read(picture: AnyPicture, value: float) -> float:
    """The level that a stored value has after reading, which may have scaled or inverted it."""
    if picture.moved:
        return picture.moved(value)
    dtype, bits = picture.frames[0].kind.dtype, picture.compression.bits or 16
    if bits not in (8, 16) and dtype.kind == "u":
        return convert_level(partial(widen, white=2**bits - 1), dtype, 2**bits - 1, value)
    return value if bits in (8, 16) else value * 2 ** (8 * dtype.itemsize - bits)


def _indices(file: BinaryIO) -> Array:
    """In a palette image nodata is an index, and heq's own readers give only its colour."""
    from PIL import Image

    with guarded(lambda _: ImageError("its nodata is a palette index, which cannot be read")):
        return np.asarray(Image.open(file).getchannel("P"))


def _transparent(frame: Frame, shown: Array) -> Frame:
    opaque = limits(frame.kind.dtype).high if frame.alpha is None else frame.alpha
    return replace(frame, alpha=np.where(shown.any(axis=2), opaque, 0).astype(frame.kind.dtype))


def _without_colour(colour: list[float], as_alpha: bool, frame: Frame) -> Frame:
    """Mask the pixels of this colour. A mask outlasts --bands, but only TIFF can hold one."""
    valid = (shown := frame.pixels != colour).any(axis=2)
    frame = replace(frame, valid=valid if frame.valid is None else valid & frame.valid)
    return _transparent(frame, shown) if as_alpha else frame


def _with_mask(picture: AnyPicture, data: bytes) -> AnyPicture:
    first, *others = picture.frames
    if (opened := codec.open(BytesIO(data))).pixels != math.prod(first.size):
        raise ImageError(_OTHER_SIZE)
    mask = (opened.chunked or opened).decode().frames[0]
    return replace(picture, frames=[_paired(_masked, first, mask), *others])


def _masked(frame: Frame, marks: Array) -> Frame:
    if ((valid := marks != 0) != valid[..., :1]).any():
        raise ImageError("its .msk file masks each band differently, which is not supported")
    return replace(frame, valid=valid[..., 0])


def _paired(change: Callable[[Frame, Array], Frame], frame: AnyFrame, other: AnyFrame) -> AnyFrame:
    """Call `change` on a frame and the same pixels of another, lazily if the frame is lazy."""
    if other.size != frame.size:
        raise ImageError(_OTHER_SIZE)
    if isinstance(frame, Frame):
        return change(frame, other.whole().pixels)
    template = change(frame.template, other.template.first_pixel().pixels)
    return LazyFrame(template, frame.size, lambda at: change(frame.rows(at), other.rows(at).pixels))
