"""Frames as a method meets them: with its nodata and mask, on one scale, and after its median."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from heq.core.image.calibration import Calibrations, common_scale, recalibrated, scales
from heq.core.image.channels import is_mixed
from heq.core.image.frame import AnyFrame, Frame, map_frame
from heq.core.image.median import median_frame
from heq.core.image.stack import Extent, Stack, extents, stacks_by_kind
from heq.core.methods.base import Method
from heq.errors import ImageError


def with_nodata(frames: Sequence[AnyFrame], nodata: Sequence[float] | None) -> list[AnyFrame]:
    """The last value takes the place of the file's own tag."""
    if not nodata:
        return list(frames)

    def tag(frame: Frame) -> Frame:
        return replace(frame, nodata=nodata[-1], more_nodata=tuple(nodata[:-1]))

    return [map_frame(frame, tag) for frame in frames]


def prepare(
    frames: Sequence[AnyFrame],
    method: Method,
    scale: Calibrations = (),
    *,
    spare: bool = False,
) -> list[Stack]:
    """A scene for each kind of frame. With `spare`, a lone frame's memory may be reused.

    `scale` is that of a whole set, if its files differ in theirs.
    """
    masks = method.mask or ()
    if len(masks) not in (0, 1, len(frames)):
        raise ImageError(f"the mask has {len(masks)} frames but the image has {len(frames)}")
    spare &= len(frames) == 1 and isinstance(frames[0], Frame) and not method.keep_outside
    prepared, stacks = with_nodata(frames, method.nodata), []
    for stack in stacks_by_kind(prepared):
        _check(stack, method)
        fitting = scale if len(scale) == stack.kind.bands else ()
        wanted = fitting or method.scale_for(stack) or _shared_scale(stack, method)
        for number in stack.numbers:
            if wanted:
                prepared[number] = map_frame(prepared[number], partial(recalibrated, wanted=wanted))
            if window := method.prefilter:
                smooth = partial(median_frame, window=window)
                prepared[number] = map_frame(prepared[number], smooth, window // 2)
        physical = method.calibrated or bool(wanted)
        stacks.append(Stack(prepared, stack.numbers, masks, physical, spare))
    return stacks


def _shared_scale(stack: Stack, method: Method) -> Calibrations:
    """Frames that share a range share it over physical values."""
    own = {stack.frames[number].template.calibrations for number in stack.numbers}
    if len(own) == 1 or not method.compares_frames:
        return ()
    return common_scale(stack.survey(scales), stack.kind.dtype)


def _check(stack: Stack, method: Method) -> None:
    """Fail for a calibration or a window that the file lacks."""
    templates = [stack.frames[number].template for number in stack.numbers]
    lacking = None
    if method.calibrated and not all(
        any(c.stated for c in each.calibrations) for each in templates
    ):
        lacking = "calibration"
    elif method.needs_window and not all(each.windows for each in templates):
        lacking = "display window"
    if lacking:
        data = sum(stack.survey(extents), Extent())
        ends = np.array([data.low, data.high])
        if method.calibrated and lacking != "calibration":
            ends = np.sort(stack.template.calibrations[0].physical(ends))
        levels = "levels from {:g} to {:g}".format(*ends) if data else "pixels without data"
        raise ImageError(f"it stores no {lacking}; it has only {stack.kind.dtype.name} {levels}")
    mixes = method.calibrated and is_mixed(stack.kind, str(method.space))
    if mixes and len({each[:2] for each in stack.template.calibrations}) > 1:
        raise ImageError("its colours differ in their calibration; use --space rgb")
