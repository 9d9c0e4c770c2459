"""The order of single DICOM files: series by series, along the slice's normal, and then in time."""

import math
import sys
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

from heq.formats.dicom.attributes import holder_of, number, value_of

if TYPE_CHECKING:
    from pydicom import Dataset

Vector = tuple[float, ...]

_WANTED = (
    "SeriesInstanceUID",
    "ImageOrientationPatient",
    "ImagePositionPatient",
    "SliceLocation",
    "TemporalPositionIdentifier",
    "AcquisitionDateTime",
    "AcquisitionDate",
    "AcquisitionTime",
    "TriggerTime",
    "InstanceNumber",
    "SharedFunctionalGroupsSequence",
    "PerFrameFunctionalGroupsSequence",
)
# The direction cosines of parallel slices differ in their last digits. This is about half a degree.
_COSINE_TOLERANCE = 0.01
# Positions are in millimetres, and those within the same micrometre count as one.
_POSITION_DIGITS = 3


class SliceHeader(NamedTuple):
    """What a file says of its place. An attribute that is absent or malformed is empty or None."""

    series: str
    orientation: Vector
    origin: Vector
    location: float | None
    times: tuple[float | None, ...]
    """What orders the images at one position, the most reliable first."""


def read_header(file: BinaryIO) -> SliceHeader | None:
    """Return None if the file names no series. On a damaged file, pydicom may raise anything."""
    from pydicom import dcmread

    tags = dcmread(file, stop_before_pixels=True, force=True, specific_tags=list(_WANTED))
    if not (series := tags.get("SeriesInstanceUID")):
        return None
    times = (
        _number(tags, "TemporalPositionIndex", "FrameContentSequence"),
        _number(tags, "TemporalPositionIdentifier"),
        *_acquired(tags),
        _number(tags, "TriggerTime"),
        _number(tags, "InstanceNumber"),
    )
    return SliceHeader(
        sys.intern(str(series)),
        _vector(tags, "ImageOrientationPatient", "PlaneOrientationSequence", 6),
        _vector(tags, "ImagePositionPatient", "PlanePositionSequence", 3),
        _number(tags, "SliceLocation"),
        times,
    )


def arrange(headers: Mapping[int, SliceHeader]) -> Iterator[tuple[int, Hashable, Vector]]:
    """Yield each file's key in `headers`, its series and its position in that.

    An attribute counts only if every file of the series has it, so that like is compared with like.
    """
    for series, keys in _parallel_slices(headers).items():
        slices = [headers[key] for key in keys]
        columns = [_depths(slices, series[1]), *zip(*(each.times for each in slices), strict=True)]
        complete = [column for column in columns if None not in column]
        for n, key in enumerate(keys):
            yield key, series, tuple(column[n] or 0.0 for column in complete)


def _parallel_slices(headers: Mapping[int, SliceHeader]) -> dict[tuple[str, Vector], list[int]]:
    """Group the files by series and orientation, whatever the order in which they are given."""
    groups: dict[tuple[str, Vector], list[int]] = defaultdict(list)
    known: dict[str, list[Vector]] = defaultdict(list)
    for key in sorted(headers, key=lambda key: headers[key].orientation):
        series, own = headers[key].series, headers[key].orientation
        alike = (each for each in reversed(known[series]) if _is_parallel(each, own))
        if (orientation := next(alike, None)) is None:
            known[series].append(orientation := own)
        groups[series, orientation].append(key)
    return groups


def _is_parallel(one: Vector, other: Vector) -> bool:
    return len(one) == len(other) and math.dist(one, other) < _COSINE_TOLERANCE


def _depths(slices: Sequence[SliceHeader], orientation: Vector) -> Sequence[float | None]:
    """How far each slice lies along the normal, which is the cross product of its two axes."""
    if not (orientation and all(each.origin for each in slices)):
        return [each.location for each in slices]
    a, b, c, d, e, f = orientation
    normal = (b * f - c * e, c * d - a * f, a * e - b * d)
    return [
        round(sum(n * x for n, x in zip(normal, each.origin, strict=True)), _POSITION_DIGITS)
        for each in slices
    ]


def _acquired(tags: "Dataset") -> tuple[float | None, float | None]:
    """The date as the number YYYYMMDD and the time as HHMMSS.F, which sort as they should."""
    stamp = value_of(tags, 0, "FrameAcquisitionDateTime", "FrameContentSequence")
    if stamp := str(stamp or value_of(tags, 0, "AcquisitionDateTime") or ""):
        date, time = stamp[:8], stamp[8:].replace("-", "+").partition("+")[0]
    else:
        date, time = (str(value_of(tags, 0, f"Acquisition{n}") or "") for n in ("Date", "Time"))
    # Old files have separators, and any may leave out the seconds or the minutes.
    date, time = date.replace(".", ""), time.replace(":", "").strip()
    return _finite(date), _finite(time and time.ljust(6, "0"))


def _finite(text: str) -> float | None:
    try:
        return value if math.isfinite(value := float(text)) else None
    except ValueError:
        return None


def _number(tags: "Dataset", name: str, group: str = "") -> float | None:
    return number(holder_of(tags, 0, name, group=group), name)


def _vector(tags: "Dataset", name: str, group: str, length: int) -> Vector:
    try:
        values = tuple(map(float, value_of(tags, 0, name, group)))
    except (TypeError, ValueError):
        return ()
    return values if len(values) == length and all(map(math.isfinite, values)) else ()
