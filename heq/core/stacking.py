"""Grouping a picture's frames into the stacks that a method is fitted to."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from heq.core.common_options import CommonOptions
from heq.core.image.calibration import band_calibrations, common_calibrations, recalibrated
from heq.core.image.channels import is_mixed
from heq.core.image.frame import AnyFrame, Calibrations, Frame, map_frame
from heq.core.image.inset import with_inset
from heq.core.image.median import median_frame
from heq.core.image.stack import Stack, extent_of, stacks_by_kind
from heq.core.options import WINDOW
from heq.errors import ImageError


def stacks_of(
    frames: Sequence[AnyFrame],
    options: CommonOptions,
    masks: Sequence[AnyFrame] = (),
    *,
    convert_to: Sequence[Calibrations] = (),
    converts_back: bool = False,
    in_place: bool = False,
) -> list[Stack]:
    """A stack for each kind of frame, with its masks, in one calibration, and median-filtered.

    Frames are converted to the first of `convert_to` that has their number of bands, or else to a
    calibration that suits them all. With `converts_back`, their results get the old one again.
    With `in_place`, the result of a single frame in memory may overwrite its pixels.
    """
    masks = with_inset(masks, frames, options.inset)
    if len(masks) not in (0, 1, len(frames)):
        raise ImageError(f"the mask has {len(masks)} frames but the image has {len(frames)}")
    outside = frames if options.keep_outside else ()
    in_place &= len(frames) == 1 and isinstance(frames[0], Frame) and not outside
    prepared, stacks = list(frames), []
    for group in stacks_by_kind(frames):
        if options.calibrated or options.range == WINDOW:
            _check_metadata(group, options)
        wanted = _calibrations_to_share(group, options, convert_to)
        for number in group.numbers:
            if wanted:
                prepared[number] = map_frame(prepared[number], partial(recalibrated, wanted=wanted))
            if window := options.median:
                smooth = partial(median_frame, window=window)
                prepared[number] = map_frame(prepared[number], smooth, halo=window // 2)
        # Pixels that stay outside a mask keep their calibration, so those inside need it too.
        goes_back = wanted and (converts_back or outside)
        own = [frame.template.calibrations for frame in frames] if goes_back else []
        physical = options.calibrated or bool(wanted)
        stacks.append(Stack(prepared, group.numbers, masks, physical, in_place, outside, own))
    return stacks


def _calibrations_to_share(
    stack: Stack, options: CommonOptions, convert_to: Sequence[Calibrations]
) -> Calibrations:
    """What the frames must be converted to, so that a level means the same in all of them."""
    for wanted in convert_to:
        if len(wanted) == stack.kind.bands:
            return wanted
    if len(stack.numbers) == 1 or not options.compares_frames:
        return ()
    if len({stack.frames[number].template.calibrations for number in stack.numbers}) == 1:
        return ()
    return common_calibrations(stack.count(band_calibrations), stack.kind.dtype)


def _check_metadata(stack: Stack, options: CommonOptions) -> None:
    """Fail if the options need a calibration or a display window that the file lacks."""
    templates = [stack.frames[number].template for number in stack.numbers]
    lacking = None
    if options.calibrated and not all(any(c.stated for c in t.calibrations) for t in templates):
        lacking, flag = "calibration", "--calibrated"
    elif options.range == WINDOW and not all(each.windows for each in templates):
        lacking, flag = "display window", "--range window"
    if lacking:
        data = extent_of(stack)
        ends = np.array([data.low, data.high])
        if options.calibrated and lacking != "calibration":
            ends = np.sort(stack.template.calibrations[0].physical(ends))
        levels = "levels from {:g} to {:g}".format(*ends) if data else "pixels without data"
        held = f"{stack.kind.dtype.name} {levels}"
        raise ImageError(f"it stores no {lacking} for {flag}, only {held}")
    mixes = options.calibrated and is_mixed(stack.kind, options.space)
    if mixes and len({(each.scale, each.offset) for each in stack.template.calibrations}) > 1:
        raise ImageError("R, G and B have different calibrations; use --space rgb")
