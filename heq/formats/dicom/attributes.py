"""Finding a frame's attributes, which DICOM lets stand in several places."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pydicom import Dataset

# A series that was converted to one enhanced file has here what fits no functional group.
_CONVERTED = (
    "UnassignedPerFrameConvertedAttributesSequence",
    "UnassignedSharedConvertedAttributesSequence",
)


def frame_count(tags: "Dataset") -> int:
    return int(tags.get("NumberOfFrames") or 1)


def places(tags: "Dataset", frame: int, group: str = "") -> Iterator["Dataset"]:
    """Yield the data sets that may describe a frame, the most specific first.

    These are the frame's own functional group of this name, the shared one, and the top level.
    """
    for holder in functional_groups(tags, frame):
        for name in filter(None, (group, *_CONVERTED)):
            yield from (holder.get(name) or ())[:1]
    yield tags


def functional_groups(tags: "Dataset", frame: int) -> list["Dataset"]:
    """Return the frame's own groups and then the shared ones, or none for a classic file."""
    own = (tags.get("PerFrameFunctionalGroupsSequence") or ())[frame : frame + 1]
    return [*own, *(tags.get("SharedFunctionalGroupsSequence") or ())]


def holder_of(tags: "Dataset", frame: int, *names: str, group: str = "") -> "Dataset":
    """Return the most specific data set that has one of these attributes, or else the top level."""
    holders = places(tags, frame, group)
    return next((each for each in holders if any(_has(each, name) for name in names)), tags)


def value_of(tags: "Dataset", frame: int, name: str, group: str = "") -> Any:
    return holder_of(tags, frame, name, group=group).get(name)


def numbers(tags: "Dataset", name: str) -> tuple[float, ...]:
    """Return a tag's values, or none if it is absent or they are not all finite numbers."""
    try:
        value = tags.get(name)
        is_list = isinstance(value, Sequence) and not isinstance(value, str | bytes)
        values = tuple(map(float, value if is_list else [value]))
    except (TypeError, ValueError):
        return ()
    return values if all(map(math.isfinite, values)) else ()


def number(tags: "Dataset", name: str) -> float | None:
    return next(iter(numbers(tags, name)), None)


def _has(tags: "Dataset", name: str) -> bool:
    try:
        return name in tags and not tags[name].is_empty
    except ValueError:
        return False  # pydicom parses a value on first use, and this one is malformed.
