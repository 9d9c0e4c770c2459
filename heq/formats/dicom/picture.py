"""Making a picture of a DICOM data set."""

from functools import partial

from pydicom import Dataset
from pydicom.pixels import apply_color_lut

from heq.formats.catalogue import DICOM
from heq.formats.dicom.levels import GreyLevelMap, grey_frame
from heq.formats.dicom.pixels import stored_values
from heq.formats.dicom.spacing import resolution
from heq.formats.errors import ends_early
from heq.formats.metadata import Metadata
from heq.formats.picture import Picture
from heq.formats.samples import convert_level, gray_if_neutral, to_frame

_PIXEL_DATA = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_OVERLAY_GROUPS, _OVERLAY_DATA = range(0x6000, 0x6020, 2), 0x3000


def decode(tags: Dataset) -> Picture:
    if not any(name in tags for name in _PIXEL_DATA):
        raise ends_early()

    stored, moved, warnings = stored_values(tags), None, _warnings(tags)
    if tags.PhotometricInterpretation == "PALETTE COLOR":
        planes = (apply_color_lut(plane[..., 0], tags)[..., :3] for plane in stored)
        frames = gray_if_neutral([to_frame(plane) for plane in planes])
    elif stored.shape[3] == 3:
        frames = [to_frame(plane) for plane in stored]
    else:
        frames = [grey_frame(tags, number, plane, warnings) for number, plane in enumerate(stored)]
        level_map = GreyLevelMap.of(tags, 0, stored.dtype, warnings)
        moved = partial(convert_level, level_map, stored.dtype, level_map.white - level_map.shift)
    metadata = Metadata(icc=_icc(tags), resolution=resolution(tags, warnings))
    return Picture(frames, DICOM, metadata, list(dict.fromkeys(warnings)), moved=moved)


def _warnings(tags: Dataset) -> list[str]:
    warnings = []
    if str(tags.get("BurnedInAnnotation", "")).upper() == "YES":
        warnings.append("the file says that patient data is burned into its pixels")
    if any((group, _OVERLAY_DATA) in tags for group in _OVERLAY_GROUPS):
        warnings.append("the overlay drawn over the picture was dropped")
    return warnings


def _icc(tags: Dataset) -> bytes:
    """A microscope slide keeps its profile with its optical path."""
    holders = (tags, *(tags.get("OpticalPathSequence") or ()))
    return next((bytes(each.ICCProfile) for each in holders if each.get("ICCProfile")), b"")
