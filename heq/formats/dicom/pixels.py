"""Decoding DICOM's pixel data to the values that it stores."""

import re
from collections.abc import Callable

import imagecodecs
import numpy as np
from pydicom import Dataset, uid
from pydicom.encaps import generate_frames
from pydicom.pixels import convert_color_space, pixel_array

from heq.core.image.frame import Array
from heq.formats import jpeg, jpeg2000
from heq.formats.dicom.attributes import frame_count
from heq.formats.errors import check_shape, ends_early, unsupported
from heq.formats.jpeg import markers

# A decoder takes a compressed frame, the size that the tags state and whether they say YCbCr, and
# returns grey or RGB samples. It refuses any other size before allocating memory, since only the
# stated size passed the size check.
_Decoder = Callable[[bytes, tuple[int, int], bool], Array]
# Segments that state the colour space. libjpeg ignores an Adobe segment that is too short.
_NAMES_COLOURS = re.compile(rb"JFIF|Adobe.{7}", re.DOTALL)
# The frame header of one or three components: its length, depth, rows and columns.
_JPEG_LS_SIZE = re.compile(rb"\xff\xf7\0[\x0b\x11].(..)(..)", re.DOTALL)
# Adobe's segment, saying that the components are coded as they are.
_NO_TRANSFORM = markers.Segment(markers.APP14, b"Adobe\0\x64" + bytes(5))


def stored_values(tags: Dataset) -> Array:
    """Decode to (frames, rows, columns, samples), with any YCbCr converted to RGB.

    heq decodes the JPEG family itself, since pydicom would need further packages.
    """
    if "TransferSyntaxUID" not in tags.file_meta:
        tags.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    syntax = tags.file_meta.TransferSyntaxUID
    shape = (frame_count(tags), tags.Rows, tags.Columns, tags.SamplesPerPixel)
    if tags.SamplesPerPixel not in (1, 3):
        raise unsupported(f"DICOM with {tags.SamplesPerPixel} samples a pixel")
    if syntax in uid.JPEGTransferSyntaxes:
        values = _decode_frames(tags, _jpeg)
    elif syntax in uid.JPEGLSTransferSyntaxes:
        values = _decode_frames(tags, _jpeg_ls)
    elif syntax in uid.JPEG2000TransferSyntaxes:
        values = _decode_frames(tags, _jpeg2000)
    elif syntax in (*uid.UncompressedTransferSyntaxes, uid.RLELossless):
        values = _by_pydicom(tags)
    else:
        raise unsupported(f"DICOM coded as {syntax.name}")
    check_shape(values.shape, shape)
    return values


def _by_pydicom(tags: Dataset) -> Array:
    try:
        values = pixel_array(tags)
    except ValueError as error:
        if "less than expected" in str(error):
            raise ends_early() from error
        raise
    values = values if tags.SamplesPerPixel > 1 else values[..., np.newaxis]
    return values if values.ndim == 4 else values[np.newaxis]


def _decode_frames(tags: Dataset, decode: _Decoder) -> Array:
    is_ycbcr = tags.PhotometricInterpretation.startswith("YBR_FULL")
    frames = generate_frames(tags.PixelData, number_of_frames=frame_count(tags))
    size = (tags.Rows, tags.Columns)
    values = np.stack([np.atleast_3d(decode(coded, size, is_ycbcr)) for coded in frames])
    # Most codecs have no signed samples, and those that do may disagree with the tags.
    values = values.view(f"{'i' if tags.PixelRepresentation else 'u'}{values.itemsize}")
    spare_bits = max(8 * values.itemsize - tags.BitsStored, 0)
    return values << spare_bits >> spare_bits


def _jpeg(coded: bytes, size: tuple[int, int], is_ycbcr: bool) -> Array:
    """Use the colour space that the JPEG states, or else the DICOM tags', never libjpeg's guess."""
    header = markers.read_header(coded)
    check_shape((header.rows, header.columns), size)
    names_colours = any(_NAMES_COLOURS.match(each.payload) for each in header.segments)
    # libjpeg does no colour conversion in a lossless file.
    if header.components == 3 and (header.is_lossless or not (is_ycbcr or names_colours)):
        tables = [each for each in header.segments if each.marker < markers.APP0]
        coded = markers.assemble([_NO_TRANSFORM, *tables], coded[header.end :])
        header = markers.read_header(coded)
    else:
        is_ycbcr = False  # libjpeg gives RGB.
    return _as_rgb(
        jpeg.decode_pixels(coded, header, markers.read_scans(coded, header), []), is_ycbcr
    )


def _jpeg_ls(coded: bytes, size: tuple[int, int], is_ycbcr: bool) -> Array:
    if frame := _JPEG_LS_SIZE.search(coded):
        check_shape((int.from_bytes(frame[1]), int.from_bytes(frame[2])), size)
    return _as_rgb(imagecodecs.jpegls_decode(coded), is_ycbcr)


def _jpeg2000(coded: bytes, size: tuple[int, int], is_ycbcr: bool) -> Array:
    # Against the standard, some frames are wrapped in JP2 boxes. The DICOM tags overrule those.
    bare = coded[max(coded.find(jpeg2000.CODESTREAM_START), 0) :]
    header = jpeg2000.read_codestream_header(bare)
    check_shape((header.rows, header.columns), size)
    return _as_rgb(jpeg2000.decode_pixels(bare), is_ycbcr)


def _as_rgb(samples: Array, is_ycbcr: bool) -> Array:
    if is_ycbcr and samples.itemsize > 1:
        raise unsupported("DICOM in YCbCr of more than 8 bits")
    return convert_color_space(samples, "YBR_FULL", "RGB") if is_ycbcr else samples
