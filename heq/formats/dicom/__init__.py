"""DICOM, which is only read. Of its tags only the pixel spacing and profile reach an output."""

import io
from functools import partial
from typing import TYPE_CHECKING, BinaryIO

from heq.errors import ImageError, missing_extra
from heq.formats.dicom.attributes import frame_count
from heq.formats.picture import Opened

if TYPE_CHECKING:
    from pydicom import Dataset

# The SOP classes that have pixels have one of these in their names.
_IMAGE_CLASSES = ("Image", "Segmentation Storage", "Volume Storage", "Map Storage")


def holds_image(file: BinaryIO) -> bool:
    """False for a DICOMDIR, a report and the like. True in doubt, so that `open` reports why."""
    tags = _header(file)
    return tags is None or not _is_other_object(tags)


def has_several_frames(file: BinaryIO) -> bool:
    """True for a multi-frame file. False if it is unreadable, which `open` will report."""
    tags = _header(file)
    return tags is not None and frame_count(tags) > 1


def open(file: BinaryIO) -> Opened:
    try:
        from pydicom import dcmread

        from heq.formats.dicom.picture import decode
    except ImportError as error:
        raise ImageError(missing_extra("reading DICOM", "dicom")) from error

    tags = dcmread(io.BytesIO(file.read()), force=True)
    if _is_other_object(tags):
        raise ImageError("this DICOM file holds no image")
    if "Rows" not in tags or "Columns" not in tags:
        raise ImageError("this DICOM file holds no image, or ends early")
    count = tags.Rows * tags.Columns * frame_count(tags)
    pixel_bytes = tags.get("SamplesPerPixel", 1) * max(tags.get("BitsAllocated", 8) // 8, 1)
    return Opened(count, count * pixel_bytes, partial(decode, tags))


def _header(file: BinaryIO) -> "Dataset | None":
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
