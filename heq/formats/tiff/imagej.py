"""ImageJ's description, which is lines of `key=value`, and its two tags."""

import math
from typing import Any

from tifffile import TiffFile, TiffPage, imagej_metadata_tag

from heq.core.image.frame import Span
from heq.formats.metadata.ifd import ByteOrder, TagValue

MARK = b"ImageJ="
# The name of the channels' display ranges among the extras.
RANGES = "Ranges"

_AXES = frozenset(
    {b"ImageJ", b"images", b"channels", b"slices", b"frames", b"hyperstack", b"mode", b"order"}
)
_DISPLAY_RANGE = (b"min", b"max")
# The fields that describe levels, and their names in a warning. `cf` picks a calibration function,
# and `c0` and those after it are its coefficients.
_LEVEL_FIELDS = (
    dict.fromkeys((b"cf", b"zeroclip", *(b"c%d" % n for n in range(10))), "calibration function")
    | {b"vunit": "unit"}
    | dict.fromkeys(_DISPLAY_RANGE, "display range")
)


def windows(file: TiffFile, channels: int) -> list[Span]:
    """Return each channel's display range in stored levels, or nothing unless all have one."""
    fields = file.imagej_metadata or {}
    ends = fields.get(RANGES, ())
    if len(ends) < 2 * channels:
        ends = (fields.get("min"), fields.get("max")) * channels
    spans = [Span(ends[2 * n], ends[2 * n + 1]) for n in range(channels)]
    are_numbers = all(isinstance(end, int | float) and math.isfinite(end) for end in ends)
    return spans if are_numbers and all(low < high for low, high in spans) else []


def read_extras(page: TiffPage) -> dict[str, Any]:
    """Return the labels, colour tables and regions, and the display ranges."""
    found = page.tags.valueof("IJMetadata")
    return found if isinstance(found, dict) else {}


def extras_as_tags(extras: dict[str, Any], order: ByteOrder) -> dict[int, TagValue]:
    return {
        code: TagValue(kind, data) for code, kind, _, data, _ in imagej_metadata_tag(extras, order)
    }


def updated(description: bytes, strip: bool) -> bytes:
    return _lines({k: v for k, v in _fields(description).items() if k in _AXES or not strip})


def without_units(description: bytes, lost: list[str]) -> bytes:
    """Remove the fields that say what levels mean, and add their names to `lost`."""
    fields = _fields(description)
    lost += [_LEVEL_FIELDS[key] for key in fields if key in _LEVEL_FIELDS]
    return _lines({key: value for key, value in fields.items() if key not in _LEVEL_FIELDS})


def with_channels(description: bytes, channels: int, frames: int) -> bytes:
    """Update the description for this many channels and frames, with channels varying fastest."""
    # The description's display range is that of one channel, which may be gone.
    fields = {k: v for k, v in _fields(description).items() if k not in _DISPLAY_RANGE}
    fields |= {b"images": b"%d" % (channels * frames), b"channels": b"%d" % channels}
    if b"order" in fields:
        fields[b"order"] = b"c" + fields[b"order"].lower().replace(b"c", b"")
    return _lines(fields)


def pick_extras(extras: dict[str, Any], channels: list[int], pages: list[int]) -> dict[str, Any]:
    """Keep only the colours and ranges of these source channels, and the labels of these pages."""
    extras = dict(extras)
    if len(ends := extras.pop(RANGES, ())) >= 2 * max(channels) + 2:
        extras[RANGES] = [end for n in channels for end in ends[2 * n : 2 * n + 2]]
    for name, wanted in (("LUTs", channels), ("Labels", pages)):
        old = extras.pop(name, None)
        if isinstance(old, list) and max(wanted) < len(old):
            extras[name] = [old[index] for index in wanted]
    return extras


def _fields(description: bytes) -> dict[bytes, bytes]:
    return {key: value for key, _, value in (n.partition(b"=") for n in description.splitlines())}


def _lines(fields: dict[bytes, bytes]) -> bytes:
    return b"".join(b"%b=%b\n" % field for field in fields.items() if field[0])
