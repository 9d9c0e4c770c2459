"""From a grey DICOM file's stored values to levels, and from levels to physical values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from heq.core.image.frame import Array, Calibration, Span
from heq.formats.samples import widen

if TYPE_CHECKING:
    from pydicom import Dataset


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


def rescale_of(tags: "Dataset", frame: int) -> Calibration:
    """Return the slope and intercept that take a frame's stored values to physical ones."""
    group = _group(tags, frame, "PixelValueTransformationSequence")
    slope = _number(group, "RescaleSlope") or _number(tags, "DoseGridScaling")
    intercept = _number(group, "RescaleIntercept")
    return Calibration(slope or 1.0, intercept or 0.0, slope is not None or intercept is not None)


def window_of(tags: "Dataset", frame: int, calibration: Calibration) -> Span | None:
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
