"""Taking the frames of one picture through the pipeline.

Frames of one kind add up to one survey, unless the method goes frame by frame. Frames in memory
are enhanced at once. Lazy ones give lazy results, which are enhanced as their rows are asked for.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from heq.core import pipeline
from heq.core.caching import cached_property
from heq.core.image.channels import ChannelView
from heq.core.image.frame import AnyFrame, Frame, LazyFrame, with_halo
from heq.core.image.scale import is_deep
from heq.core.image.stack import Chunk, Stack, added
from heq.core.methods import Stretch
from heq.core.methods.base import Method, RangedMethod
from heq.core.options import AUTO, FULL
from heq.core.prepare import prepare, with_nodata
from heq.core.tone.histogram import Histogram
from heq.core.tone.local import counts_in
from heq.core.tone.mapping import Mapping, Painted
from heq.core.tone.record import ChannelRecord, channel_records
from heq.core.tone.target import Target

# Rolling keeps this many frames' histograms, and surveys a frame again if it needs more.
_SURVEYS_KEPT = 64


class Outcome(NamedTuple):
    """What became of the frames that shared a mapping."""

    numbers: Sequence[int]
    changes: list[ChannelRecord]
    details: dict[str, str]


Record = Callable[[Outcome], None]


def enhance(
    frames: Sequence[AnyFrame],
    method: Method,
    record: Record | None = None,
    *,
    stacks: Sequence[Stack] | None = None,
    mapping: Mapping | None = None,
) -> list[AnyFrame]:
    """The enhanced frames. `record` is told each outcome, once its last row has been enhanced.

    `stacks` are the frames as `prepare` gave them, with whatever they have already been asked.
    A `mapping` that was fitted to a whole set takes the place of fitting here.
    """
    results = list(frames)
    for stack in stacks or prepare(frames, method):
        for part, fit in _parts(stack, method):
            run = _Run(part, (lambda: mapping) if mapping else fit, record, part is stack)
            for number in part.numbers:
                results[number] = run.result(number, method)
                if method.keep_outside:
                    results[number] = _only_inside(results[number], frames[number], part, number)
    return results


def spread_input(frames: Sequence[AnyFrame], settings: RangedMethod) -> list[AnyFrame]:
    """The frames as modifiers and metrics see them: with their range spread over the scale."""
    if settings.range in (AUTO, FULL) and not any(is_deep(each.kind.dtype) for each in frames):
        return with_nodata(frames, settings.nodata)
    shared = ("range", "mask", "nodata", "calibrated", "per_frame")
    return enhance(frames, Stretch(space="rgb", **{n: getattr(settings, n) for n in shared}))


def goes_by_frame(method: Method, frames: Sequence[AnyFrame]) -> bool:
    """Whether each frame has a mapping of its own."""
    return len(frames) > 1 and bool(method.per_frame or method.neighbourhood)


def look_of(method: Method, stack: Stack) -> Target:
    """A scene's histograms, as its neighbours under --rolling are matched to them."""
    return Target({each.name: each.histogram for each in method.survey(stack).tones})


def _parts(stack: Stack, method: Method) -> Iterator[tuple[Stack, Callable[[], Mapping]]]:
    """The frames that share a mapping, and how to fit it."""
    if not goes_by_frame(method, stack.frames):
        yield stack, partial(pipeline.fit, method, stack)
        return

    @lru_cache(max(_SURVEYS_KEPT, method.neighbourhood + 1))
    def look(number: int) -> Target:
        return look_of(method, stack.only([number]))

    def fit(part: Stack, around: Sequence[int]) -> Mapping:
        aimed = method.among(list(map(look, around))) if method.neighbourhood else method
        return pipeline.fit(aimed, part)

    reach = method.neighbourhood // 2
    for line in stack.lines("time"):
        for index, number in enumerate(line):
            part = replace(stack, numbers=[number])
            yield part, partial(fit, part, line[max(index - reach, 0) : index + reach + 1])


class _Run:
    """One mapping on its way through its frames. It is fitted when the first rows are wanted."""

    def __init__(
        self, stack: Stack, fit: Callable[[], Mapping], record: Record | None, lasting: bool
    ) -> None:
        self._stack, self._fit, self._record, self._lasting = stack, fit, record, lasting
        self._changes: list[ChannelRecord] = []
        self._after: list[Histogram] = []
        # A writer may ask for rows twice, and they must be counted once.
        self._due = dict.fromkeys(stack.numbers, 0)
        self._latest: dict[int, Mapping] = {}

    @cached_property
    def _mapping(self) -> Mapping:
        mapping = self._fit()
        if self._record is not None and self._due:
            self._changes = channel_records(self._stack, mapping)
        return mapping

    def result(self, number: int, method: Method) -> AnyFrame:
        frame = self._stack.frames[number]
        if isinstance(frame, Frame):
            return self._rows(number, slice(0, frame.size[0]))
        template = ChannelView(str(method.space)).result(frame.template)
        return LazyFrame(template, frame.size, partial(self._rows, number))

    def _of_frame(self, number: int) -> Mapping:
        if number not in self._latest:
            by_frame = self._mapping.by_frame
            self._latest = {number: self._mapping if by_frame is None else by_frame(number)}
        return self._latest[number]

    def _rows(self, number: int, rows: slice) -> Frame:
        mapping, height = self._of_frame(number), self._stack.frames[number].size[0]
        around, own = with_halo(rows, mapping.halo, height)
        chunk = self._stack.chunk(number, around)
        painted = pipeline.apply(mapping, chunk)
        if rows.start <= (due := self._due.get(number, height)) < rows.stop:
            self._count(chunk, painted, slice(due - around.start, own.stop))
            self._due[number] = rows.stop
            if rows.stop == height:
                del self._due[number]
                self._report()
        if rows.stop == height and not self._lasting:
            self._forget()
        return painted.frame if around == rows else painted.frame.rows(own)

    def _count(self, chunk: Chunk, painted: Painted, rows: slice) -> None:
        """Without a curve, the histogram afterwards has to be counted."""
        if self._record is None or self._mapping.curves is not None:
            return
        view, planes = self._mapping.view, painted.planes
        if planes is None:
            result = Chunk(painted.frame, chunk.top, chunk.size)
            planes = [each.plane for each in view.of_result().channels(result)]
        found = counts_in(planes, view.channels(chunk), rows)
        self._after = added([self._after, found]) if self._after else found

    def _report(self) -> None:
        if self._record is None or self._due:
            return
        changes = self._changes
        if self._after:
            changes = [
                replace(c, counted_after=h) for c, h in zip(changes, self._after, strict=True)
            ]
        self._record(Outcome(self._stack.numbers, changes, self._mapping.details))

    def _forget(self) -> None:
        """The mappings and histograms of a long stack would otherwise pile up."""
        del self._mapping
        self._stack.forget()
        self._latest, self._changes, self._after = {}, [], []


def _only_inside(result: AnyFrame, source: AnyFrame, stack: Stack, number: int) -> AnyFrame:
    """The result within the mask, and the source's own values outside."""

    def rows(wanted: slice) -> Frame:
        new, old, mask = result.rows(wanted), source.rows(wanted), stack.mask(number, wanted)
        assert mask is not None
        old = old if old.kind == new.kind else ChannelView("gray").result(old)
        return replace(new, pixels=np.where(mask[..., None], new.pixels, old.pixels))

    lazy = LazyFrame(result.template, result.size, rows)
    return lazy.whole() if isinstance(result, Frame) else lazy
