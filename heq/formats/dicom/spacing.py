"""The size of a DICOM pixel, from whichever attribute states it."""

import math
from collections.abc import Iterator

from pydicom import Dataset

from heq.formats.dicom.attributes import frame_count, number, numbers, places
from heq.formats.metadata.resolution import Resolution, Unit

# Each spacing with its functional group. The size in the patient comes before that on a detector.
_SPACINGS = {
    "PixelSpacing": "PixelMeasuresSequence",
    "ImagerPixelSpacing": "FramePixelDataPropertiesSequence",
    "NominalScannedPixelSpacing": "",
    "ImagePlanePixelSpacing": "",
}
_MILLIMETRES_A_CENTIMETRE = 10
# The code with which an ultrasound region says that an axis is in centimetres.
_CENTIMETRES = 3
# Scanners round the same spacing differently from frame to frame.
_TOLERANCE = 1e-3


def resolution(tags: Dataset, warnings: list[str]) -> Resolution | None:
    """Return the resolution that all frames share. An output has room for only one."""
    stated = (next(_resolutions(tags, frame), None) for frame in range(frame_count(tags)))
    found = [each for each in stated if each]
    if not all(_agree(found[0], each) for each in found):
        warnings.append("the pixel spacing was dropped, since it differs from frame to frame")
        return None
    return found[0] if found else None


def _resolutions(tags: Dataset, frame: int) -> Iterator[Resolution]:
    """Yield each usable statement of a frame's resolution, the best first."""
    for name, group in _SPACINGS.items():
        for holder in places(tags, frame, group):
            if spacing := _positive_pair(numbers(holder, name)):
                y, x = (_MILLIMETRES_A_CENTIMETRE / each for each in spacing)
                yield Resolution(x, y, Unit.CENTIMETRE)
    regions = {_region_spacing(tags, r) for r in tags.get("SequenceOfUltrasoundRegions") or ()}
    if len(regions) == 1 and (spacing := regions.pop()):
        yield Resolution(1 / spacing[1], 1 / spacing[0], Unit.CENTIMETRE)
    if (shape := _positive_pair(numbers(tags, "PixelAspectRatio"))) and shape[0] != shape[1]:
        yield Resolution(*shape, Unit.NONE)


def _region_spacing(tags: Dataset, region: Dataset) -> tuple[float, float] | None:
    """Return centimetres down and across, or None for a region such as a Doppler trace."""
    if any(region.get(f"PhysicalUnits{axis}Direction") != _CENTIMETRES for axis in "YX"):
        return None
    if (number(region, "RegionLocationMaxX1") or 0) > tags.Columns:
        return None  # The picture was reduced after the region was measured.
    return _positive_pair(numbers(region, "PhysicalDeltaY") + numbers(region, "PhysicalDeltaX"))


def _positive_pair(values: tuple[float, ...]) -> tuple[float, float] | None:
    return values if len(values) == 2 and min(values) > 0 else None


def _agree(one: Resolution, other: Resolution) -> bool:
    pairs = (one.x, other.x), (one.y, other.y)
    return one.unit is other.unit and all(math.isclose(*p, rel_tol=_TOLERANCE) for p in pairs)
