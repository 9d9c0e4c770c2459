"""The options that several methods take, held in one value."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from heq.core import options as rules
from heq.core.image.channels import is_mixed
from heq.core.image.frame import AnyFrame, is_one_time_point
from heq.core.image.stack import Stack
from heq.core.options import WINDOW, Option, Range, option, options_of, parse_options
from heq.errors import UsageError


@dataclass(frozen=True, eq=False, kw_only=True)
class CommonOptions:
    """An option that a method does not take keeps its default here, except for `range`.

    `mask` says only that one is given. The mask itself belongs to each stack.
    """

    space: str = option(
        "ycrcb", rules.SPACE, "Work on Y, V, L, or each of R, G and B; gray converts to grey."
    )
    strength: float = option(1.0, rules.number(0, 1), "Blend of the input (0) and the result (1).")
    mask: bool | None = option(
        None,
        rules.file_or_array("IMAGE|FOLDER"),
        "Count only its non-zero pixels. A folder holds a mask for each image.",
    )
    inset: str | None = option(
        None, rules.INSET, "Mask out this share of the width or height at each edge, such as 10%."
    )
    keep_outside: bool = option(False, rules.SWITCH, "Leave the pixels outside the mask alone.")
    nodata: tuple[float, ...] | None = option(
        None,
        rules.NODATA,
        "Pixels of this value hold no data. Replaces the file's tag. Repeatable.",
    )
    bands: tuple[int, ...] | None = option(
        None, rules.BANDS, "Take only these bands, counted from 1. Three are RGB, and one is grey."
    )
    calibrated: bool = option(False, rules.SWITCH, "Give levels in the file's physical units.")
    per_frame: bool = option(False, rules.SWITCH, "Take each frame of a stack on its own.")
    wrap: bool = option(
        False, rules.SWITCH, "Join the left and right edges, as in a 360-degree panorama."
    )
    median: int | None = option(
        None,
        rules.integer(1, 255, odd=True),
        "Median-filter first, so noise is not amplified.",
    )
    keep_mean: bool = option(False, rules.SWITCH, "Restore the mean with a smooth power curve.")
    keep_saturation: bool = option(
        False, rules.SWITCH, "Scale chroma with luma, so brightened colours do not turn grey."
    )
    range: Range | None = option(
        "auto",
        rules.RANGE,
        "The levels that become black and white: auto, full, the file's stored window, or LO:HI in "
        "levels or percentiles (1%:99%).",
    )
    """None for a method that takes no range, such as `median`."""
    exact: bool = option(
        False,
        rules.SWITCH,
        "Meet the histogram exactly, ranking equal pixels by their surroundings.",
    )
    rolling: int | None = option(
        None,
        rules.integer(1, odd=True),
        "Match each frame of a stack, or else each file, to the N around it, against flicker.",
    )
    to_first: bool = option(
        False,
        rules.SWITCH,
        "Match each time point of a stack, or else each file, to the first, against bleaching.",
    )

    def __post_init__(self) -> None:
        if self.keep_outside and not self.is_masked:
            raise UsageError("keeping what lies outside needs a mask or an inset")
        if self.keep_saturation and self.space in ("rgb", "gray"):
            raise UsageError(f"keeping saturation needs the ycrcb or lab space, not {self.space}")

    @classmethod
    def parse(cls, options: Iterable[Option], given: Mapping[str, Any]) -> Self:
        """Parse the values given for these options. There is a range only if it is among them."""
        values = parse_options(options, given)
        return cls(range=values.pop("range", None), **values)

    @property
    def is_masked(self) -> bool:
        return bool(self.mask) or self.inset is not None

    @property
    def is_along_time(self) -> bool:
        """True if frames or files are matched to others of their own time series."""
        return bool(self.rolling) or self.to_first

    @property
    def keeps_scale(self) -> bool:
        """True if results stay on the input's scale, and are not spread from black to white."""
        return self.range is None or self.is_along_time

    @property
    def compares_frames(self) -> bool:
        """True if frames share a range or a target, and so must first share a calibration."""
        shares_levels = self.range is not None or self.calibrated
        return self.is_along_time or (shares_levels and not self.per_frame)

    def is_frame_by_frame(self, frames: Sequence[AnyFrame]) -> bool:
        """True if each of these frames gets a transform of its own."""
        if self.to_first and not self.per_frame:
            return not is_one_time_point(frames)
        return len(frames) > 1 and bool(self.per_frame or self.rolling)

    def why_not_joint(self) -> str | None:
        """Why these options rule out one curve for many images, or None if they allow it."""
        if self.is_along_time:
            flag = "--rolling" if self.rolling else "--to-first"
            return f"{flag} gives each image its own curve, and --joint one to all"
        if self.exact:
            return "--exact orders the pixels of one image, so it has no curve for --joint to share"
        if self.per_frame:
            return "--per-frame gives each frame a curve, and --joint one to all"
        return None

    def warnings(
        self, stack: Stack, *, uses_counts: bool = True, uses_neighbours: bool = False
    ) -> Iterator[str]:
        """Warn of each option that has no effect on this stack.

        `uses_counts` is False for a method whose result does not depend on any histogram.
        `uses_neighbours` is True for one whose result depends on the pixels around each pixel.
        """
        if self.wrap and not (uses_neighbours or self.median):
            yield "--wrap changes nothing, since this method has one curve for all pixels"
        if self.per_frame and len(stack.frames) == 1:
            yield "--per-frame changes nothing, since it has one frame"
        if self.is_masked and not self.keep_outside and not uses_counts:
            flag = "--mask" if self.mask else "--inset"
            yield f"{flag} changes only the counts in the CSV; add --keep-outside to spare pixels"
        if self.keep_saturation and self.space == "hsv":
            yield "--keep-saturation changes nothing, since hsv always keeps it"
        elif self.keep_saturation and not any(is_mixed(f.kind, self.space) for f in stack.frames):
            yield "--keep-saturation changes nothing, since it is not in colour"
        has_window = self.range == WINDOW and is_mixed(stack.kind, self.space)
        if has_window and len(set(stack.template.windows)) > 1:
            yield "its colours share the widest of their windows; --space rgb keeps each one's own"


COMMON = {each.name: each for each in options_of(CommonOptions)}


def common(*names: str) -> list[Option]:
    """The declarations of these common options."""
    return [COMMON[name] for name in names]


SELECTION = common(
    "mask", "inset", "keep_outside", "nodata", "bands", "calibrated", "per_frame", "wrap"
)
"""The options that say which pixels, bands and frames are taken."""
MODIFIERS = common("median", "keep_mean", "keep_saturation")
