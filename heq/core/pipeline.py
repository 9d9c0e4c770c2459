"""The one loop that every image goes through: arrays, files, and the results of `compare`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from heq.core.common_options import CommonOptions
from heq.core.image.calibration import converted_back
from heq.core.image.colour import to_gray
from heq.core.image.frame import AnyFrame
from heq.core.image.scale import limits
from heq.core.image.stack import Chunk, Stack
from heq.core.methods.base import AnyTarget, Method
from heq.core.streaming import collect_frames
from heq.core.tone.along_time import frames_with_neighbours
from heq.core.tone.input_range import within_input_range
from heq.core.tone.record import StackRecord
from heq.core.tone.transform import Fitted, Transform


class Log(Protocol):
    """Whatever reports on a picture, as its CSV does."""

    def begin(self, stack: Stack, transform: Transform) -> StackRecord | None:
        """Note a transform before any pixel changes. Return a record if one is to be filled."""

    def add(self, record: StackRecord) -> None: ...


def enhance(
    stacks: Sequence[Stack], method: Method, target: AnyTarget = None, log: Log | None = None
) -> list[AnyFrame]:
    """The enhanced frames of a picture, whose stacks come from `stacks_of`.

    Frames in memory are enhanced now. The lazy frames of a large TIFF give lazy results, and the
    loop then runs as the caller takes their rows.
    """
    options = method.options_with(target)

    def enhanced_chunks(whole: Stack) -> Iterator[Chunk]:
        for part, own_target in split_frames(whole, options, target):
            transform = fit(method, part, own_target)
            stack = part.with_fill(transform.fill)
            record = log and log.begin(stack, transform)
            for chunk, result in apply(transform, stack):
                if record:
                    record.count(chunk, result)
                yield _restored(result, stack)
                del chunk, result  # Free them before the next are made, here and below.
            if log and record:
                log.add(record)
            del transform, record

    return collect_frames(enhanced_chunks, stacks, is_gray=options.space == "gray")


def split_frames(
    stack: Stack, options: CommonOptions, target: AnyTarget = None
) -> Iterator[tuple[Stack, AnyTarget]]:
    """The stack with its target, or each of its frames if each gets a transform of its own."""
    if not options.is_frame_by_frame(stack.frames):
        yield stack, target
    elif options.is_along_time:
        yield from frames_with_neighbours(stack, options)
    else:
        yield from ((stack.only([number]), target) for number in stack.numbers)


def fit(method: Method, stack: Stack, target: AnyTarget = None) -> Transform:
    """The transform for a stack. Under --joint, the target is one that is fitted already."""
    if isinstance(target, Fitted):
        return target.transform_for(stack)
    stack = stack.with_fill(fill := method.fill(stack, target))
    transform = method.fit(stack, target)
    if method.common.keep_outside and method.spreads(stack, target):
        transform = within_input_range(transform, stack, method.common)
    return replace(transform, fill=fill) if fill else transform


def apply(transform: Transform, stack: Stack) -> Iterator[tuple[Chunk, Chunk]]:
    """Apply a transform to a stack, and yield each chunk with its result."""
    for number in stack.numbers:
        frame_transform = transform.for_frame(stack, number)
        for chunk in stack.chunks(number, frame_transform.halo):
            yield chunk, frame_transform(chunk)
            del chunk


def _restored(result: Chunk, stack: Stack) -> Chunk:
    """The result in its file's own calibration, and with the input's pixels outside the mask."""
    if fill := result.frame.fill:
        # Only fill beyond the scale stays marked, so that no change of depth spreads it as data.
        black, white = limits(result.frame.kind.dtype)
        beyond = tuple(tuple(x for x in values if not black <= x <= white) for values in fill)
        result = result.with_frame(replace(result.frame, fill=beyond if any(beyond) else ()))
    if not (stack.own_calibrations or stack.outside):
        return result
    new = converted_back(result.frame, stack, result.number)
    if stack.outside:
        assert result.mask is not None
        old = stack.outside[result.number].rows(slice(result.top, result.top + new.size[0]))
        old = old if old.kind == new.kind else to_gray(old)
        new = replace(new, pixels=np.where(result.mask[..., None], new.pixels, old.pixels))
    return result.with_frame(new)
