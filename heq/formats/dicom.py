"""DICOM, which is only read. Of its tags only the pixel spacing and profile reach an output."""

import io
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, BinaryIO, Self

import imagecodecs
import numpy as np

from heq.core.image.frame import Array, Calibration, ColourModel, Frame, Span
from heq.errors import ImageError, missing_extra
from heq.formats import jpeg, jpeg2000
from heq.formats.catalogue import DICOM
from heq.formats.errors import check_shape, ends_early, unsupported
from heq.formats.guard import muted
from heq.formats.jpeg import markers
from heq.formats.metadata import Metadata
from heq.formats.metadata.resolution import Resolution, Unit
from heq.formats.picture import Admit, Picture
from heq.formats.samples import convert_level, gray_if_neutral, owned, widen

if TYPE_CHECKING:
    from pydicom import Dataset

_PIXEL_DATA = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_OVERLAY_GROUPS, _OVERLAY_DATA = range(0x6000, 0x6020, 2), 0x3000
_MILLIMETRES_A_CENTIMETRE = 10
# The SOP classes that have pixels have one of these in their names.
_IMAGE_CLASSES = ("Image", "Segmentation Storage", "Volume Storage", "Map Storage")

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


@dataclass(frozen=True)
class _GreyLevelMap:
    """Maps stored grey values to unsigned levels with black lowest, and padding to 0."""

    white: int
    """The highest unsigned value; 0 for floats, which keep their sign."""
    shift: int
    """The offset that takes the lowest stored value to 0."""
    inverted: bool
    padding: tuple[int, ...] = ()

    @classmethod
    def of(cls, tags: "Dataset", dtype: np.dtype[Any]) -> Self:
        falls = (_number(tags, "RescaleSlope") or 1) < 0
        # The two tags say the same thing, so together they invert only once.
        white_is_lowest = (
            tags.PhotometricInterpretation == "MONOCHROME1"
            or tags.get("PresentationLUTShape") == "INVERSE"
        )
        if dtype.kind == "f":
            return cls(0, 0, white_is_lowest != falls)
        bits = min(tags.BitsStored, 8 * dtype.itemsize)
        shift = 2 ** (bits - 1) if dtype.kind == "i" else 0
        return cls(2**bits - 1, shift, white_is_lowest != falls, _padding(tags))

    def __call__(self, stored: Array) -> Array:
        if stored.dtype.kind == "f":
            return -stored if self.inverted else stored
        # Adding with wrap-around takes signed values to unsigned in order.
        pixels = stored.astype(f"u{stored.itemsize}")
        pixels += self.shift
        pixels &= self.white
        if self.inverted:
            pixels = self.white - pixels
        if self.white < 0xFF:
            pixels = widen(pixels, self.white)
        if not self.padding:
            return pixels
        low, high = sorted(np.array(self.padding).astype(np.int16 if self.shift else np.uint16))
        return np.where((low <= stored) & (stored <= high), 0, np.maximum(pixels, 1))

    def calibration(self, rescale: Calibration) -> Calibration:
        """Convert the calibration of the stored values to that of the mapped levels."""
        step = self.white / 0xFF if 0 < self.white < 0xFF else 1
        black = (self.white if self.inverted else 0) - self.shift
        scale = rescale.scale * (-step if self.inverted else step)
        return Calibration(scale, black * rescale.scale + rescale.offset, rescale.stated, scale < 0)


def holds_image(file: BinaryIO) -> bool:
    """False for a DICOMDIR, a report and the like. True in doubt, so that `read` reports why."""
    tags = _header(file)
    return tags is None or not _is_other_object(tags)


def has_several_frames(file: str | BinaryIO) -> bool:
    """True for a multi-frame file. False if it is unreadable, which `read` will report."""
    tags = _header(file)
    return tags is not None and _frame_count(tags) > 1


def read(data: bytes, admit: Admit) -> Picture:
    try:
        from pydicom import dcmread
    except ImportError as error:
        raise ImageError(missing_extra("reading DICOM", "dicom")) from error

    tags = dcmread(io.BytesIO(data), force=True)
    if _is_other_object(tags):
        raise ImageError("this DICOM file holds no image")
    if "Rows" not in tags or "Columns" not in tags:
        raise ImageError("this DICOM file holds no image, or ends early")
    count = tags.Rows * tags.Columns * _frame_count(tags)
    admit(count, count * tags.get("SamplesPerPixel", 1) * max(tags.get("BitsAllocated", 8) // 8, 1))
    if not any(name in tags for name in _PIXEL_DATA):
        raise ends_early()

    stored, moved = _stored_values(tags), None
    if tags.PhotometricInterpretation == "PALETTE COLOR":
        frames = gray_if_neutral([_palette_frame(tags, plane) for plane in stored])
    elif stored.shape[3] == 3:
        frames = [Frame(owned(plane), ColourModel.RGB) for plane in stored]
    else:
        level_map = _GreyLevelMap.of(tags, stored.dtype)
        frames = [
            _grey_frame(tags, level_map, plane, number) for number, plane in enumerate(stored)
        ]
        moved = partial(convert_level, level_map, stored.dtype, level_map.white - level_map.shift)
    metadata = Metadata(icc=_icc(tags), resolution=_resolution(tags))
    return Picture(frames, DICOM, metadata, _warnings(tags), moved=moved)


@muted()
def _header(file: str | BinaryIO) -> "Dataset | None":
    """The few tags that say what a file holds, or None if they cannot be read."""
    try:
        from pydicom import dcmread

        wanted = ["SOPClassUID", "Rows", "NumberOfFrames"]
        tags = dcmread(file, stop_before_pixels=True, force=True, specific_tags=wanted)
        # pydicom parses values on first use, so use them here, where errors are caught.
        _frame_count(tags), _is_other_object(tags)
    except Exception:
        return None
    return tags


def _is_other_object(tags: "Dataset") -> bool:
    """True if the SOP class has no pixels. A missing size is no proof, as the file may be cut."""
    kind = tags.get("SOPClassUID") or tags.file_meta.get("MediaStorageSOPClassUID")
    name = getattr(kind, "name", "")
    if "Storage" not in name or any(word in name for word in _IMAGE_CLASSES):
        return False
    # A spectrum has rows and columns of voxels, but no pixels.
    return "Rows" not in tags or "Spectroscopy" in name


def _palette_frame(tags: "Dataset", indices: Array) -> Frame:
    from pydicom.pixels import apply_color_lut

    return Frame(owned(apply_color_lut(indices[..., 0], tags)[..., :3]), ColourModel.RGB)


def _grey_frame(tags: "Dataset", level_map: _GreyLevelMap, stored: Array, number: int) -> Frame:
    calibration = level_map.calibration(_rescale(tags, number))
    window = _window(tags, number, calibration)
    return Frame(
        owned(level_map(stored)),
        ColourModel.GRAY,
        nodata=0 if level_map.padding else None,
        calibrations=(calibration,),
        windows=(window,) if window else (),
    )


def _warnings(tags: "Dataset") -> list[str]:
    warnings = []
    if str(tags.get("BurnedInAnnotation", "")).upper() == "YES":
        warnings.append("the file says that patient data is burned into its pixels")
    if any((group, _OVERLAY_DATA) in tags for group in _OVERLAY_GROUPS):
        warnings.append("the overlay drawn over the picture was dropped")
    return warnings


def _icc(tags: "Dataset") -> bytes:
    """A microscope slide keeps its profile with its optical path."""
    holders = (tags, *(tags.get("OpticalPathSequence") or ()))
    return next((bytes(each.ICCProfile) for each in holders if each.get("ICCProfile")), b"")


def _resolution(tags: "Dataset") -> Resolution | None:
    try:
        down, across = map(float, tags.get("PixelSpacing") or tags.get("ImagerPixelSpacing") or ())
    except (TypeError, ValueError):
        return None
    if not 0 < down < np.inf or not 0 < across < np.inf:
        return None
    x, y = (_MILLIMETRES_A_CENTIMETRE / spacing for spacing in (across, down))
    return Resolution(x, y, Unit.CENTIMETRE)


def _rescale(tags: "Dataset", frame: int) -> Calibration:
    """Return the slope and intercept that take a frame's stored values to physical ones."""
    group = _group(tags, frame, "PixelValueTransformationSequence")
    slope = _number(group, "RescaleSlope") or _number(tags, "DoseGridScaling")
    intercept = _number(group, "RescaleIntercept")
    return Calibration(slope or 1.0, intercept or 0.0, slope is not None or intercept is not None)


def _window(tags: "Dataset", frame: int, calibration: Calibration) -> Span | None:
    """Return a frame's first display window as a range of levels (DICOM PS3.3, C.11.2.1)."""
    group = _group(tags, frame, "FrameVOILUTSequence")
    centre, width = _number(group, "WindowCenter"), _number(group, "WindowWidth")
    # With a modality LUT the window is in the table's output values, and heq applies no such table.
    if centre is None or width is None or width <= 0 or tags.get("ModalityLUTSequence"):
        return None
    if str(group.get("VOILUTFunction") or "LINEAR").upper() == "LINEAR" and width >= 1:
        # LINEAR is defined on integers, and a width of 1 is a threshold between two of them.
        centre, width = centre - 0.5, width - 1 or 1
    ends = (centre - width / 2, centre + width / 2)
    return Span(*sorted((end - calibration.offset) / calibration.scale for end in ends))


def _group(tags: "Dataset", frame: int, name: str) -> "Dataset":
    """Return the frame's own functional group, else the shared one, else the top-level tags."""
    own = list((tags.get("PerFrameFunctionalGroupsSequence") or ())[frame : frame + 1])
    holders = (*own, *(tags.get("SharedFunctionalGroupsSequence") or ()))
    return next((holder.get(name)[0] for holder in holders if holder.get(name)), tags)


def _number(tags: "Dataset", name: str) -> float | None:
    """Return a tag's first value, or None if it is absent or not a finite number."""
    try:
        value = tags.get(name)
        is_list = isinstance(value, Sequence) and not isinstance(value, str | bytes)
        number = float(value[0] if is_list else value)
    except (IndexError, TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None


def _padding(tags: "Dataset") -> tuple[int, ...]:
    first, last = tags.get("PixelPaddingValue"), tags.get("PixelPaddingRangeLimit")
    if first is None:
        return ()
    # The tags are often written as unsigned, or as bare bytes, for signed pixels.
    ends = (first, first if last is None else last)
    return tuple(int.from_bytes(end, "little") if isinstance(end, bytes) else end for end in ends)


def _frame_count(tags: "Dataset") -> int:
    return int(tags.get("NumberOfFrames") or 1)


def _stored_values(tags: "Dataset") -> Array:
    """Decode to (frames, rows, columns, samples), with any YCbCr converted to RGB.

    heq decodes the JPEG family itself, since pydicom would need further packages.
    """
    from pydicom import uid

    if "TransferSyntaxUID" not in tags.file_meta:
        tags.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    syntax = tags.file_meta.TransferSyntaxUID
    shape = (_frame_count(tags), tags.Rows, tags.Columns, tags.SamplesPerPixel)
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


def _by_pydicom(tags: "Dataset") -> Array:
    from pydicom.pixels import pixel_array

    try:
        values = pixel_array(tags)
    except ValueError as error:
        if "less than expected" in str(error):
            raise ends_early() from error
        raise
    values = values if tags.SamplesPerPixel > 1 else values[..., np.newaxis]
    return values if values.ndim == 4 else values[np.newaxis]


def _decode_frames(tags: "Dataset", decode: _Decoder) -> Array:
    from pydicom.encaps import generate_frames

    is_ycbcr = tags.PhotometricInterpretation.startswith("YBR_FULL")
    frames = generate_frames(tags.PixelData, number_of_frames=_frame_count(tags))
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
    from pydicom.pixels import convert_color_space

    if is_ycbcr and samples.itemsize > 1:
        raise unsupported("DICOM in YCbCr of more than 8 bits")
    return convert_color_space(samples, "YBR_FULL", "RGB") if is_ycbcr else samples
