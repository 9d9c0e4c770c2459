"""Where single DICOM files belong: in which series and contrast, at which depth and time."""

import math
import sys
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import count, pairwise
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

from heq.formats.dicom.attributes import holder_of, number, numbers, value_of

if TYPE_CHECKING:
    from pydicom import Dataset

Vector = tuple[float, ...]

# The direction cosines of parallel slices differ in their last digits. This is about half a degree.
_COSINE_TOLERANCE = 0.01
# Positions jitter by up to this many millimetres, and by up to this share of a slice's thickness.
_POSITION_JITTER, _THICKNESS_JITTER = 0.05, 0.25
# Echo time, inversion time, flip angle and b-value jitter by up to this much, or by this share.
_SETTING_JITTERS, _RELATIVE_JITTER = (0.2, 2.0, 1.0, 5.0), 0.02


class SliceHeader(NamedTuple):
    """What a file says of its place. An attribute that is absent or malformed is empty or None."""

    series: str
    orientation: Vector
    origin: Vector
    location: float | None
    thickness: float | None
    kinds: tuple[str | None, ...]
    """What names the contrast, such as the echo's number, or magnitude and phase."""
    settings: tuple[float | None, ...]
    """What makes the contrast, in the order of `_SETTING_JITTERS`."""
    times: tuple[float | None, ...]
    """What orders the images at one position, the most reliable first."""


def read_header(file: BinaryIO) -> SliceHeader | None:
    """Return None if the file names no series. On a damaged file, pydicom may raise anything."""
    from pydicom import dcmread

    tags = dcmread(file, stop_before_pixels=True, force=True)
    if not (series := tags.get("SeriesInstanceUID")):
        return None
    times = (
        _number(tags, "TemporalPositionIndex", "FrameContentSequence"),
        _number(tags, "TemporalPositionIdentifier"),
        *_acquired(tags),
        _number(tags, "TriggerTime"),
        _number(tags, "AcquisitionNumber"),
        _number(tags, "InstanceNumber"),
    )
    # The first two values of ImageType tell only the image's history.
    image_type = tags.get("ImageType") or ""
    kinds = (
        "" if isinstance(image_type, str) else sys.intern(" ".join(image_type[2:]).strip()),
        value_of(tags, 0, "ComplexImageComponent", "MRImageFrameTypeSequence"),
        _number(tags, "EchoNumbers"),
    )
    settings = (
        _number(tags, "EffectiveEchoTime", "MREchoSequence") or _number(tags, "EchoTime"),
        _number(tags, "InversionTimes", "MRModifierSequence") or _number(tags, "InversionTime"),
        _number(tags, "FlipAngle", "MRTimingAndRelatedParametersSequence"),
        # Scanners may leave the b-value out where it is 0.
        _number(tags, "DiffusionBValue", "MRDiffusionSequence") or 0.0,
    )
    return SliceHeader(
        sys.intern(str(series)),
        _vector(tags, "ImageOrientationPatient", "PlaneOrientationSequence", 6),
        _vector(tags, "ImagePositionPatient", "PlanePositionSequence", 3),
        _number(tags, "SliceLocation"),
        _number(tags, "SliceThickness", "PixelMeasuresSequence"),
        tuple(str(each) if each else None for each in kinds),
        settings,
        times,
    )


def arrange(
    headers: Mapping[int, SliceHeader], keep_slices_apart: bool
) -> Iterator[tuple[int, Hashable, Vector, int | None]]:
    """Yield each file's key in `headers`, and the series, position and time point of a `Placement`.

    An attribute orders files only if all of them have it, so that like is compared with like.
    """
    for series, keys in _parallel_slices(headers).items():
        slices = [headers[key] for key in keys]
        all_depths = _without_jitter(_depths(slices, series[1]), slices)
        for contrast, members in _contrasts(slices, all_depths).items():
            depths = [all_depths[n] for n in members]
            times = _complete([slices[n].times for n in members])
            points = _time_points(depths, times)
            for n, depth, time, point in zip(members, depths, times, points, strict=True):
                if point is None:
                    yield keys[n], (series, contrast), (*depth, *time), None
                elif keep_slices_apart:
                    yield keys[n], (series, contrast, depth), time, None
                else:
                    yield keys[n], (series, contrast), (point, *depth), point


def _complete(rows: Sequence[Sequence[float | None]]) -> list[Vector]:
    """The rows, without the columns that have a gap."""
    columns = [column for column in zip(*rows, strict=True) if None not in column]
    return [tuple(column[n] for column in columns) for n in range(len(rows))]


def _merged(values: Iterable[float], jitter: float, share: float = 0) -> dict[float, float]:
    """Map each value to the lowest that it is linked to by steps of mere jitter."""
    lowest: dict[float, float] = {}
    for below, value in pairwise([-math.inf, *sorted(set(values))]):
        lowest[value] = lowest[below] if value - below <= max(jitter, share * value) else value
    return lowest


def _without_jitter(depths: Sequence[float | None], slices: Sequence[SliceHeader]) -> list[Vector]:
    """One value for the slices at one position, or no value for any if some have no position."""
    if len(known := [each for each in depths if each is not None]) < len(depths):
        return [()] * len(depths)
    shares = (_THICKNESS_JITTER * abs(each.thickness) for each in slices if each.thickness)
    jitter = min([_POSITION_JITTER, *shares])
    while True:
        lowest = _merged(known, jitter)
        if all(each - lowest[each] <= jitter for each in known):
            return [(lowest[each],) for each in known]
        jitter /= 2  # Small steps that add up are no jitter, but the thin slices of a micro-CT.


def _contrasts(slices: Sequence[SliceHeader], depths: list[Vector]) -> dict[Hashable, list[int]]:
    """Group the slices' indices by the attributes that have several values."""
    columns: list[Sequence[Hashable]] = list(zip(*(each.kinds for each in slices), strict=True))
    for n, jitter in enumerate(_SETTING_JITTERS):
        values = [each.settings[n] for each in slices]
        lowest = _merged((each for each in values if each is not None), jitter, _RELATIVE_JITTER)
        column = [None if each is None else lowest[each] for each in values]
        # A setting that only follows the position was adapted to each slab of one volume.
        stated = {pair for pair in zip(depths, column, strict=True) if pair[1] is not None}
        if len(stated) > len(dict(stated)):
            columns.append(column)
    columns = [column for column in columns if len(set(column) - {None}) > 1]
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for n in range(len(slices)):
        groups[tuple(column[n] for column in columns)].append(n)
    return groups


def _time_points(depths: list[Vector], times: list[Vector]) -> Sequence[int | None]:
    """Each slice's time point, or None for all if they are one volume or lie at one position."""
    # Copies of a file count once, and a few slices that were taken again make no time series.
    images = sorted(set(zip(times, depths, strict=True)))
    visits = Counter(depth for _, depth in images)
    if len(visits) == 1 or 2 * sum(each > 1 for each in visits.values()) <= len(visits):
        return [None] * len(depths)
    # An attribute that the slices of a time point share holds even where a file is missing.
    for n in range(len(times[0])):
        shared = {value: at for at, value in enumerate(dict.fromkeys(t[n] for t, _ in images))}
        is_unique = len({(time[n], depth) for time, depth in images}) == len(images)
        if is_unique and len(shared) == max(visits.values()):
            return [shared[time[n]] for time in times]
    counters = {depth: count() for depth in visits}
    ranks = {(time, depth): next(counters[depth]) for time, depth in images}
    return [ranks[each] for each in zip(times, depths, strict=True)]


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
    return [sum(n * x for n, x in zip(normal, each.origin, strict=True)) for each in slices]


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
    values = numbers(holder_of(tags, 0, name, group=group), name)
    return values if len(values) == length else ()
