"""What DICOM's grey values mean: which end is black, padding, physical values and the window."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydicom import Dataset

from heq.core.image.frame import Array, Calibration, ColourModel, Frame, Span
from heq.formats.dicom.attributes import functional_groups, holder_of, number, value_of
from heq.formats.samples import owned, widen

_MODALITY_GROUP, _VOI_GROUP = "PixelValueTransformationSequence", "FrameVOILUTSequence"


@dataclass(frozen=True)
class GreyLevelMap:
    """Maps stored grey values to levels with black lowest.

    Integers become unsigned, and their padding 0. The padding of floats becomes NaN.
    """

    white: int
    """The highest unsigned value; 0 for floats, which keep their sign."""
    shift: int
    """The offset that takes the lowest stored value to 0."""
    inverted: bool
    padding: Span | None

    @classmethod
    def of(cls, tags: Dataset, frame: int, dtype: np.dtype[Any], warnings: list[str]) -> Self:
        inverted, padding = _is_inverted(tags, frame, warnings), _padding(tags, frame, dtype)
        if dtype.kind == "f":
            return cls(0, 0, inverted, padding)
        bits = min(tags.BitsStored, 8 * dtype.itemsize)
        return cls(2**bits - 1, 2 ** (bits - 1) if dtype.kind == "i" else 0, inverted, padding)

    def __call__(self, stored: Array) -> Array:
        is_float = stored.dtype.kind == "f"
        pixels = (-stored if self.inverted else stored) if is_float else self._unsigned(stored)
        if self.padding is None:
            return pixels
        is_padding = (self.padding.low <= stored) & (stored <= self.padding.high)
        if is_float:
            return np.where(is_padding, np.nan, pixels)
        return np.where(is_padding, 0, np.maximum(pixels, 1))

    @property
    def nodata(self) -> float | None:
        if self.padding is None:
            return None
        return 0 if self.white else math.nan

    def calibration(self, rescale: Calibration) -> Calibration:
        """Convert the calibration of the stored values to that of the mapped levels."""
        step = self.white / 0xFF if 0 < self.white < 0xFF else 1
        black = (self.white if self.inverted else 0) - self.shift
        scale = rescale.scale * (-step if self.inverted else step)
        return Calibration(scale, black * rescale.scale + rescale.offset, rescale.stated, scale < 0)

    def _unsigned(self, stored: Array) -> Array:
        # Adding with wrap-around takes signed values to unsigned in order.
        pixels = stored.astype(f"u{stored.itemsize}")
        pixels += self.shift
        pixels &= self.white
        if self.inverted:
            pixels = self.white - pixels
        return widen(pixels, self.white) if self.white < 0xFF else pixels


def grey_frame(tags: Dataset, frame: int, stored: Array, warnings: list[str]) -> Frame:
    level_map, rescale = GreyLevelMap.of(tags, frame, stored.dtype, warnings), _rescale(tags, frame)
    # A window is in rescaled values, even where a real-world mapping gives the physical ones.
    window = _window(tags, frame, level_map.calibration(rescale))
    if (rescale.scale, rescale.offset) == (1, 0):
        rescale = _real_world_mapping(tags, frame, warnings) or rescale
    return Frame(
        owned(level_map(stored)),
        ColourModel.GRAY,
        nodata=level_map.nodata,
        calibrations=(level_map.calibration(rescale),),
        windows=(window,) if window else (),
    )


def _is_inverted(tags: Dataset, frame: int, warnings: list[str]) -> bool:
    """True if an odd number of a viewer's three steps reverse the values (DICOM PS3.4, N.2)."""
    modality = _rescale(tags, frame).scale < 0 or _falls(
        _modality_table(tags, frame), "modality", warnings
    )
    # A window and a VOI table are alternatives, and a window never falls.
    voi = holder_of(tags, frame, "WindowCenter", "VOILUTSequence", group=_VOI_GROUP)
    has_window = number(voi, "WindowCenter") is not None
    of_interest = not has_window and _falls(voi.get("VOILUTSequence"), "VOI", warnings)
    # These three say the same thing, so together they invert only once.
    presentation = (
        tags.PhotometricInterpretation == "MONOCHROME1"
        or value_of(tags, frame, "PresentationLUTShape") == "INVERSE"
        or _falls(tags.get("PresentationLUTSequence"), "presentation", warnings)
    )
    return modality ^ of_interest ^ presentation


def _modality_table(tags: Dataset, frame: int) -> Any:
    return value_of(tags, frame, "ModalityLUTSequence", _MODALITY_GROUP)


def _falls(tables: Any, name: str, warnings: list[str]) -> bool:
    """True if the first lookup table of a sequence ends lower than it begins."""
    if not tables:
        return False
    try:
        steps = np.diff(_table_entries(tables[0]))
    except (AttributeError, IndexError, TypeError, ValueError):
        warnings.append(f"its {name} LUT is damaged; check that the picture is not a negative")
        return False
    if (steps > 0).any() and (steps < 0).any():
        warnings.append(
            f"its {name} LUT both rises and falls, and was not applied; "
            "a viewer shows the tones in another order"
        )
    return bool(steps.sum() < 0)


def _table_entries(table: Dataset) -> Array:
    data = table.LUTData
    if isinstance(data, bytes):
        # Entries of 8 bits may be packed, two to a word. A count of 0 stands for 65,536.
        is_packed = len(data) < 2 * (table.LUTDescriptor[0] or 0x10000)
        word = ">u2" if table.original_encoding[1] is False else "<u2"
        data = np.frombuffer(data, "u1" if is_packed and table.LUTDescriptor[2] <= 8 else word)
    return np.array(data, np.int64, ndmin=1)


def _rescale(tags: Dataset, frame: int) -> Calibration:
    """Return the slope and intercept of a frame's stored values. A modality LUT overrules them."""
    if _modality_table(tags, frame):
        return Calibration(1.0, 0.0, stated=False)
    holder = holder_of(tags, frame, "RescaleSlope", "RescaleIntercept", group=_MODALITY_GROUP)
    slope = number(holder, "RescaleSlope") or number(tags, "DoseGridScaling")
    intercept = number(holder, "RescaleIntercept")
    return Calibration(slope or 1.0, intercept or 0.0, slope is not None or intercept is not None)


def _real_world_mapping(tags: Dataset, frame: int, warnings: list[str]) -> Calibration | None:
    """Return the first mapping to physical values, which a parametric map has for a rescale."""
    holders = (*functional_groups(tags, frame), tags)
    sequences = (holder.get("RealWorldValueMappingSequence") for holder in holders)
    if not (mappings := next(filter(None, sequences), None)):
        return None
    # Mappings of the same values are alternative units, and others are pieces of one curve.
    starts = {number(each, "RealWorldValueFirstValueMapped") for each in mappings}
    if len(starts) == 1 and (slope := number(mappings[0], "RealWorldValueSlope")):
        return Calibration(slope, number(mappings[0], "RealWorldValueIntercept") or 0.0)
    warnings.append("its real-world value mapping is not linear, so levels are the stored values")
    return Calibration(1.0, 0.0, stated=False)


def _window(tags: Dataset, frame: int, calibration: Calibration) -> Span | None:
    """Return a frame's first display window as a range of levels (DICOM PS3.3, C.11.2.1)."""
    group = holder_of(tags, frame, "WindowCenter", group=_VOI_GROUP)
    centre, width = number(group, "WindowCenter"), number(group, "WindowWidth")
    # With a modality LUT the window is in the table's output values, and heq applies no such table.
    if centre is None or width is None or width <= 0 or _modality_table(tags, frame):
        return None
    if str(group.get("VOILUTFunction") or "LINEAR").upper() == "LINEAR" and width >= 1:
        # LINEAR is defined on integers, and a width of 1 is a threshold between two of them.
        centre, width = centre - 0.5, width - 1 or 1
    ends = (centre - width / 2, centre + width / 2)
    return Span(*sorted((end - calibration.offset) / calibration.scale for end in ends))


def _padding(tags: Dataset, frame: int, dtype: np.dtype[Any]) -> Span | None:
    """Return the stored values that are padding. Each type of pixel has its own pair of tags."""
    prefix = "" if dtype.kind != "f" else "Float" if dtype.itemsize == 4 else "DoubleFloat"
    first, last = (
        value_of(tags, frame, f"{prefix}PixelPadding{x}") for x in ("Value", "RangeLimit")
    )
    if first is None:
        return None
    ends = [first, first if last is None else last]
    if dtype.kind != "f":
        # The tags are often written as unsigned, or as bare bytes, for signed pixels.
        ends = [int.from_bytes(end, "little") if isinstance(end, bytes) else end for end in ends]
        ends = np.array(ends).astype(f"{dtype.kind}2").tolist()
    return Span(*sorted(ends))
