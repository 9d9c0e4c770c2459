"""Mappings that give each pixel a value of its own, with the modifiers that curves have too."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from heq.core.image.channels import Channel, ChannelView
from heq.core.image.frame import Array, Span, chunk_rows, with_halo
from heq.core.image.scale import UINT8, UINT16, blend, is_deep, limits, rescale
from heq.core.image.stack import Chunk, Stack, added
from heq.core.tone.curve import Curve, mean_under, restoring_mean
from heq.core.tone.histogram import Histogram
from heq.core.tone.mapping import Mapping, Painted
from heq.core.tone.survey import Survey

Filter = Callable[[Chunk], list[Array]]
"""Gives the new channels of a piece."""
Filters = Callable[[int], Filter]
"""Gives the filter of a frame, by its number."""


class Working(NamedTuple):
    """Channels as local methods see them: uint8 or uint16, with the range spread over the type."""

    view: ChannelView
    spans: tuple[Span, ...]

    def channels(self, chunk: Chunk) -> list[Channel]:
        if self not in chunk.kept:
            dtype = chunk.frame.pixels.dtype
            working = UINT16 if is_deep(dtype) else UINT8
            chunk.kept[self] = [
                each._replace(
                    plane=rescale(each.plane, working, None if span == limits(dtype) else span)
                )
                for each, span in zip(self.view.channels(chunk), self.spans, strict=True)
            ]
        return chunk.kept[self]


def filtering(
    survey: Survey,
    filters: Filters,
    halo: int,
    *,
    inputs: Sequence[Curve] = (),
    keep_mean: bool = False,
    strength: float = 1,
    keep_saturation: bool = False,
) -> Mapping:
    """The mapping that runs these filters. Modifiers refer to the channels under `inputs`."""
    view, dtype = survey.view, survey.stack.kind.dtype
    restoring: list[Curve | None] = [None] * len(survey.tones)
    if keep_mean:
        results = added(_result_counts(scene_of(survey), view, filters, halo))
        restoring = [
            restoring_mean(result, mean_under(base, tones.histogram)) if result.total else None
            for result, base, tones in zip(results, inputs, survey.tones, strict=True)
        ]
    flat = [tones.histogram.is_flat for tones in survey.tones]

    def paint(filter_: Filter, chunk: Chunk) -> Painted:
        planes = [channel.plane for channel in view.channels(chunk)]
        for index, plane in enumerate(() if all(flat) else filter_(chunk)):
            new, restore = rescale(plane, dtype), restoring[index]
            new = new if restore is None else restore(new)
            if not flat[index]:
                planes[index] = (
                    blend(inputs[index](planes[index]), new, strength) if strength < 1 else new
                )
        tones = [
            None if is_flat else p.__getitem__ for p, is_flat in zip(planes, flat, strict=True)
        ]
        return Painted(view.put(chunk, tones, keep_saturation), planes)

    def of_frame(number: int) -> Mapping:
        return Mapping(view, paint=partial(paint, filters(number)), halo=halo)

    return Mapping(view, spans=survey.spans, by_frame=of_frame)


def scene_of(survey: Survey) -> Stack:
    """Filters are fitted to frames, so a set of files cannot share them."""
    assert isinstance(survey.stack, Stack)
    return survey.stack


def _result_counts(
    stack: Stack, view: ChannelView, filters: Filters, halo: int
) -> Iterator[list[Histogram]]:
    for number in stack.numbers:
        filter_, frame = filters(number), stack.frames[number]
        for rows in chunk_rows(frame):
            around, own = with_halo(rows, halo, frame.size[0])
            chunk = stack.chunk(number, around)
            planes = [rescale(plane, stack.kind.dtype) for plane in filter_(chunk)]
            yield counts_in(planes, view.channels(chunk), own)


def counts_in(planes: Sequence[Array], channels: Sequence[Channel], rows: slice) -> list[Histogram]:
    """The histograms of new planes, over the counted pixels of these rows."""
    return [
        Histogram.of(plane[rows], None if counted is None else counted[rows])
        for plane, (_, _, counted) in zip(planes, channels, strict=True)
    ]
