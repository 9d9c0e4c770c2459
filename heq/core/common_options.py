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
        "ycrcb", rules.SPACE, "Enhance Y, V or L; each of R, G and B; or a grey copy."
    )
    strength: float = option(1.0, rules.number(0, 1), "0.5 gives half the effect.")
    mask: bool | None = option(
        None,
        rules.file_or_array("IMAGE|FOLDER"),
        "Take the histogram where this is not zero. A folder holds a mask for each image.",
    )
    inset: str | None = option(
        None, rules.INSET, "Keep a border, such as 10%, out of the histogram."
    )
    keep_outside: bool = option(False, rules.SWITCH, "Leave the pixels outside the mask alone.")
    nodata: tuple[float, ...] | None = option(
        None,
        rules.NODATA,
        "Leave pixels of this value alone. Replaces the file's nodata tag. Repeatable.",
    )
    bands: tuple[int, ...] | None = option(
        None, rules.BANDS, "Take only these bands, counted from 1. Three are RGB, and one is grey."
    )
    calibrated: bool = option(False, rules.SWITCH, "Give levels in the file's physical units.")
    per_frame: bool = option(False, rules.SWITCH, "Give each frame of a stack its own curve.")
    wrap: bool = option(
        False, rules.SWITCH, "Join the left and right edges, as in a 360-degree panorama."
    )
    median: int | None = option(
        None,
        rules.integer(1, 255, odd=True),
        "Apply an NxN median filter first, such as 3.",
    )
    keep_mean: bool = option(False, rules.SWITCH, "Restore the mean brightness afterwards.")
    keep_saturation: bool = option(
        False, rules.SWITCH, "Keep brightened colours from turning pale."
    )
    range: Range | None = option(
        "auto",
        rules.RANGE,
        "What becomes black and white: auto, full, window, levels such as 300:4000, or 1%:99%.",
    )
    """None for a method that takes no range, such as `median`."""
    exact: bool = option(
        False,
        rules.SWITCH,
        "Meet the target histogram exactly, by ranking equal pixels.",
    )
    rolling: int | None = option(
        None,
        rules.integer(1, odd=True),
        "Match each frame or file to the N around it; odd, such as 9.",
    )
    to_first: bool = option(
        False,
        rules.SWITCH,
        "Match each time point or file to the first.",
    )

    def __post_init__(self) -> None:
        if self.keep_outside and not self.is_masked:
            raise UsageError("--keep-outside needs --mask or --inset")
        if self.keep_saturation and self.space in ("rgb", "gray"):
            raise UsageError(f"--keep-saturation needs --space ycrcb or lab, not {self.space}")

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
            return f"{flag} cannot go with --joint, since it gives each image its own curve"
        if self.exact:
            return "--exact cannot go with --joint, since it has no curve to share"
        if self.per_frame:
            return "--per-frame cannot go with --joint, since it gives each frame its own curve"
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
            yield f"{flag} changes only the CSV here; add --keep-outside to protect the rest"
        if self.keep_saturation and self.space == "hsv":
            yield "--keep-saturation changes nothing, since hsv always keeps it"
        elif self.keep_saturation and not any(is_mixed(f.kind, self.space) for f in stack.frames):
            yield "--keep-saturation changes nothing, since it is not in colour"
        has_window = self.range == WINDOW and is_mixed(stack.kind, self.space)
        if has_window and len(set(stack.template.windows)) > 1:
            yield "R, G and B share the widest of their windows; add --space rgb to use each one"


COMMON = {each.name: each for each in options_of(CommonOptions)}


def common(*names: str) -> list[Option]:
    """The declarations of these common options."""
    return [COMMON[name] for name in names]


SELECTION = common(
    "mask", "inset", "keep_outside", "nodata", "bands", "calibrated", "per_frame", "wrap"
)
"""The options that say which pixels, bands and frames are taken."""
MODIFIERS = common("median", "keep_mean", "keep_saturation")
