"""The steps that every image goes through, at every depth and for every method.

`enhance` takes frames in memory through them. `enhance_file`, in `heq/batch/tasks/enhance.py`, has
the same loop for a file, and also counts the result and writes the image and its CSV.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from heq.core.common_options import CommonOptions
from heq.core.image.calibration import band_calibrations, common_calibrations, recalibrated
from heq.core.image.channels import is_mixed
from heq.core.image.colour import to_gray
from heq.core.image.frame import (
    AnyFrame,
    Calibrations,
    Frame,
    Seam,
    map_frame,
    with_nodata,
    with_seam,
)
from heq.core.image.median import median_frame
from heq.core.image.stack import Chunk, Stack, extent_of, stacks_by_kind
from heq.core.methods.base import Method
from heq.core.options import WINDOW
from heq.core.tone.transform import Transform
from heq.errors import ImageError

# The histograms of this many frames or time points are kept. Any others are counted again.
_NEIGHBOURS_KEPT = 64


def enhance(frames: Sequence[Frame], method: Method) -> list[Frame]:
    """Enhance frames that are in memory."""
    results = list(frames)
    for stack in split_frames(stacks_of(frames, method.common), method.common):
        transform = method.fit(stack)
        for _, result in apply(transform, stack):
            results[result.number] = result.frame
    return results


def stacks_of(
    frames: Sequence[AnyFrame], options: CommonOptions, *, in_place: bool = False
) -> list[Stack]:
    """Group a picture's frames by kind, with their nodata, masks, calibration and median filter.

    With `in_place`, the result of a single frame in memory may overwrite its pixels.
    """
    masks = options.masks_of(frames)
    if len(masks) not in (0, 1, len(frames)):
        raise ImageError(f"the mask has {len(masks)} frames but the image has {len(frames)}")
    outside = frames if options.keep_outside else ()
    in_place &= len(frames) == 1 and isinstance(frames[0], Frame) and not outside
    prepared, stacks = with_nodata(frames, options.nodata), []
    if options.wrap:
        prepared = with_seam(prepared, Seam.SIDES)
    for group in stacks_by_kind(prepared):
        _check_metadata(group, options)
        wanted = _calibrations_to_share(group, options)
        for number in group.numbers:
            if wanted:
                prepared[number] = map_frame(prepared[number], partial(recalibrated, wanted=wanted))
            if window := options.median:
                smooth = partial(median_frame, window=window)
                prepared[number] = map_frame(prepared[number], smooth, halo=window // 2)
        physical = options.calibrated or bool(wanted)
        stacks.append(Stack(prepared, group.numbers, masks, physical, in_place, outside))
    return stacks


def split_frames(stacks: Iterable[Stack], options: CommonOptions) -> Iterator[Stack]:
    """The stacks as they are, or a stack for each frame if each is to get its own transform."""
    for stack in stacks:
        if not options.is_frame_by_frame(stack.frames):
            yield stack
        elif options.to_first:
            yield from _frames_with_first(stack, options.per_frame)
        else:
            yield from _single_frames(stack, options.rolling or 0)


def apply(transform: Transform, stack: Stack) -> Iterator[tuple[Chunk, Chunk]]:
    """Apply a transform to a stack, and yield each chunk with its result."""
    for number in stack.numbers:
        frame_transform = transform.for_frame(stack, number)
        for chunk in stack.chunks(number, frame_transform.halo):
            result = frame_transform(chunk)
            if stack.outside:
                result = _restore_outside_mask(result, stack.outside[number])
            yield chunk, result
            del chunk, result  # They must not stay in memory while the next chunk is read.


def _single_frames(stack: Stack, window: int) -> Iterator[Stack]:
    """A stack for each frame, which knows the `window` frames around it in time."""
    reach = window // 2
    around = {
        number: series[max(index - reach, 0) : index + reach + 1] if window else []
        for series in stack.series("time")
        for index, number in enumerate(series)
    }

    @lru_cache(max(_NEIGHBOURS_KEPT, window + 1) if window else 0)
    def alone(number: int) -> Stack:
        return stack.only([number])

    # A writer takes lazy frames in the file's order. Frames in memory go along time, so that each
    # finds its neighbours' histograms still cached.
    for number in around if stack.is_in_memory else stack.numbers:
        yield replace(alone(number), neighbours=list(map(alone, around[number])))


def _frames_with_first(stack: Stack, per_frame: bool) -> Iterator[Stack]:
    """A stack for each frame, which knows its time point and the first one.

    With `per_frame`, and in a file without axes, each frame is a time point of its own.
    """
    own: dict[int, tuple[int, ...]] = {number: (number,) for number in stack.numbers}
    if not per_frame and stack.template.place is not None:
        own = {number: each for each in map(tuple, stack.series("depth")) for number in each}
    first = {number: own[series[0]] for series in stack.series("time") for number in series}

    @lru_cache(_NEIGHBOURS_KEPT)
    def together(numbers: tuple[int, ...]) -> Stack:
        return stack.only(list(numbers))

    for number in stack.numbers:
        neighbours, time_point = [together(first[number])], together(own[number])
        yield replace(together((number,)), neighbours=neighbours, time_point=time_point)


def _restore_outside_mask(result: Chunk, source: AnyFrame) -> Chunk:
    assert result.mask is not None
    new = result.frame
    old = source.rows(slice(result.top, result.top + new.size[0]))
    old = old if old.kind == new.kind else to_gray(old)
    pixels = np.where(result.mask[..., None], new.pixels, old.pixels)
    return result.with_frame(replace(new, pixels=pixels), result.new_channels)


def _calibrations_to_share(stack: Stack, options: CommonOptions) -> Calibrations:
    """What the frames must be converted to, so that a level means the same in all of them."""
    for wanted in options.convert_to:
        if len(wanted) == stack.kind.bands:
            return wanted
    own = {stack.frames[number].template.calibrations for number in stack.numbers}
    if len(own) == 1 or not options.compares_frames:
        return ()
    return common_calibrations(stack.count(band_calibrations), stack.kind.dtype)


def _check_metadata(stack: Stack, options: CommonOptions) -> None:
    """Fail if the options need a calibration or a display window that the file lacks."""
    templates = [stack.frames[number].template for number in stack.numbers]
    lacking = None
    if options.calibrated and not all(any(c.stated for c in t.calibrations) for t in templates):
        lacking = "calibration"
    elif options.range == WINDOW and not all(each.windows for each in templates):
        lacking = "display window"
    if lacking:
        data = extent_of(stack)
        ends = np.array([data.low, data.high])
        if options.calibrated and lacking != "calibration":
            ends = np.sort(stack.template.calibrations[0].physical(ends))
        levels = "levels from {:g} to {:g}".format(*ends) if data else "pixels without data"
        raise ImageError(f"it stores no {lacking}; it has only {stack.kind.dtype.name} {levels}")
    mixes = options.calibrated and is_mixed(stack.kind, options.space)
    if mixes and len({(each.scale, each.offset) for each in stack.template.calibrations}) > 1:
        raise ImageError("its colours differ in their calibration; use --space rgb")
