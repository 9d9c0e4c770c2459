"""DICOM, which is only read. Of its tags only the pixel spacing and profile reach an output."""

import io
from functools import partial
from typing import TYPE_CHECKING, BinaryIO

from heq.core.image.frame import Array, ColourModel, Frame
from heq.errors import ImageError, missing_extra
from heq.formats.catalogue import DICOM
from heq.formats.dicom.attributes import frame_count
from heq.formats.dicom.levels import GreyLevelMap, grey_frame
from heq.formats.dicom.pixels import stored_values
from heq.formats.dicom.spacing import resolution
from heq.formats.errors import ends_early
from heq.formats.guard import muted
from heq.formats.metadata import Metadata
from heq.formats.picture import Opened, Picture
from heq.formats.samples import convert_level, gray_if_neutral, owned

if TYPE_CHECKING:
    from pydicom import Dataset

_PIXEL_DATA = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_OVERLAY_GROUPS, _OVERLAY_DATA = range(0x6000, 0x6020, 2), 0x3000
# The SOP classes that have pixels have one of these in their names.
_IMAGE_CLASSES = ("Image", "Segmentation Storage", "Volume Storage", "Map Storage")


def holds_image(file: BinaryIO) -> bool:
    """False for a DICOMDIR, a report and the like. True in doubt, so that `read` reports why."""
    tags = _header(file)
    return tags is None or not _is_other_object(tags)


def has_several_frames(file: str | BinaryIO) -> bool:
    """True for a multi-frame file. False if it is unreadable, which `read` will report."""
    tags = _header(file)
    return tags is not None and frame_count(tags) > 1


def open(file: BinaryIO) -> Opened:
    data = file.read()
    try:
        from pydicom import dcmread
    except ImportError as error:
        raise ImageError(missing_extra("reading DICOM", "dicom")) from error

    tags = dcmread(io.BytesIO(data), force=True)
    if _is_other_object(tags):
        raise ImageError("this DICOM file holds no image")
    if "Rows" not in tags or "Columns" not in tags:
        raise ImageError("this DICOM file holds no image, or ends early")
    count = tags.Rows * tags.Columns * frame_count(tags)
    pixel_bytes = tags.get("SamplesPerPixel", 1) * max(tags.get("BitsAllocated", 8) // 8, 1)
    return Opened(count, count * pixel_bytes, partial(_decode, tags))


def _decode(tags: "Dataset") -> Picture:
    if not any(name in tags for name in _PIXEL_DATA):
        raise ends_early()

    stored, moved, warnings = stored_values(tags), None, _warnings(tags)
    if tags.PhotometricInterpretation == "PALETTE COLOR":
        frames = gray_if_neutral([_palette_frame(tags, plane) for plane in stored])
    elif stored.shape[3] == 3:
        frames = [Frame(owned(plane), ColourModel.RGB) for plane in stored]
    else:
        frames = [grey_frame(tags, number, plane, warnings) for number, plane in enumerate(stored)]
        level_map = GreyLevelMap.of(tags, 0, stored.dtype, warnings)
        moved = partial(convert_level, level_map, stored.dtype, level_map.white - level_map.shift)
    metadata = Metadata(icc=_icc(tags), resolution=resolution(tags, warnings))
    return Picture(frames, DICOM, metadata, list(dict.fromkeys(warnings)), moved=moved)


@muted()
def _header(file: str | BinaryIO) -> "Dataset | None":
    """The few tags that say what a file holds, or None if they cannot be read."""
    try:
        from pydicom import dcmread

        wanted = ["SOPClassUID", "Rows", "NumberOfFrames"]
        tags = dcmread(file, stop_before_pixels=True, force=True, specific_tags=wanted)
        # pydicom parses values on first use, so use them here, where errors are caught.
        frame_count(tags), _is_other_object(tags)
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
