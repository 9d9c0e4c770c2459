"""Surveying a stack, frame by frame, for the histogram of its scene and for its fill."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from heq.core.image.channels import ChannelView
from heq.core.image.frame import ColourModel, Span
from heq.core.image.scale import UINT16, is_deep, is_dense, limits
from heq.core.image.stack import Chunk, ChunkCounter, Counts, Extent, Stack, add_up, band_extents
from heq.core.tone.histogram import Histogram, channel_histograms, colour_histogram, pooled
from heq.core.tone.scene.fill import fill_levels, lone_levels
from heq.core.tone.scene.objects import OBJECT_PIXELS, bulk_of, farthest_object, near
from heq.core.tone.scene.surround import (
    Surround,
    find_surround,
    grid_levels,
    grid_rows,
    has_flat_corner,
    is_plain,
)

_BANDS = channel_histograms, (ChannelView(),)
# Between these percentiles, a finished picture of more than 8 bits covers this share of its scale
# in colour, and the larger one in grey, which a sensor is more likely to have made.
_MOST_PIXELS, _FINISHED_COLOUR, _FINISHED_GREY = (Fraction(1, 2), Fraction(199, 2)), 0.4, 0.6
# Levels that came from 8 bits lie this near to a whole 255th of the scale.
_ROUNDING = 1e-3
# A band is empty if its top is under this share of the strongest band's.
_EMPTY = 1 / 8
# The ground of a stain lies under the share DARK of the scale. The stain stands out from it by
# CLEAR times the ground's own spread, which is taken to be at least the last share.
_DARK, _CLEAR, _LEAST_NOISE = 1 / 4, 8, 1 / 64


@dataclass(frozen=True, eq=False)
class Scene:
    """The counts of one band, or of several together. They add up over frames."""

    whole: Histogram
    """All counted pixels."""
    histogram: Histogram
    """Those of the scene."""
    reach: Extent = field(default_factory=Extent)
    """The scene's darkest and brightest levels, apart from the lamps of a dark photograph."""
    exact: Extent = field(default_factory=Extent)
    """The ends of `whole` before they were binned, if they were."""
    frames: int = 1
    plain: int = 0
    """How many of the frames are mostly a plain ground."""

    def __add__(self, other: Scene) -> Scene:
        whole = self.whole + other.whole
        is_all_scene = self.histogram is self.whole and other.histogram is other.whole
        return Scene(
            whole,
            whole if is_all_scene else self.histogram + other.histogram,
            self.reach + other.reach,
            self.exact + other.exact,
            self.frames + other.frames,
            self.plain + other.plain,
        )


def scenes_of(stack: Stack) -> list[Scene]:
    """The scene in each band."""
    return stack.cached(_scenes_and_fill)[0]


def colour_scene(stack: Stack) -> Scene:
    """The scene in the first three bands together. Those that a stain leaves empty have no say."""
    scenes = scenes_of(stack)[:3]
    return reduce(Scene.__add__, _stained(stack) or scenes)


def is_stain(stack: Stack) -> bool:
    """True for a fluorescence image: one colour, or bright objects on a dark and plain ground."""
    return bool(_stained(stack))


def _stained(stack: Stack) -> list[Scene]:
    """The bands that hold a stain. A photograph has none."""
    scenes, (black, white) = scenes_of(stack)[:3], limits(stack.kind.dtype)
    if black or not all(each.histogram.total for each in scenes):
        return []
    tops = [max(each.histogram.percentiles(*_MOST_PIXELS).high, each.reach.high) for each in scenes]
    lit = [each for each, top in zip(scenes, tops, strict=True) if top > _EMPTY * max(tops)]
    if len(lit) == 1 < len(scenes):
        return lit
    strongest = scenes[tops.index(max(tops))]
    foot, ground = strongest.histogram.percentiles(Fraction(5), Fraction(50))
    stands_out = max(tops) - ground > _CLEAR * max(ground - foot, _LEAST_NOISE * white)
    is_plain = 2 * strongest.plain > strongest.frames
    return lit if len(lit) < 3 and is_plain and stands_out and ground < _DARK * white else []


def fill_of(stack: Stack) -> tuple[float, ...]:
    """The values that are fill in this stack. `Stack.with_fill` then needs no counting pass."""
    scenes, fill = found = stack.cached(_scenes_and_fill)
    if fill:
        marked = stack.with_fill(fill)
        _remember(marked, [each.whole.without(fill) for each in scenes])
        marked.remember(found, _scenes_and_fill)
    return fill


def is_finished(stack: Stack, histogram: Histogram) -> bool:
    """True for a picture that is made to be looked at, and False for a sensor's data."""
    (model, _, dtype), template = stack.kind, stack.template
    if model is ColourModel.BANDS or not is_deep(dtype):
        return model is not ColourModel.BANDS
    is_measured = template.calibrations or template.windows or template.place
    if is_measured or histogram.is_flat or (dtype.kind != "f" and dtype != UINT16):
        return False
    (low, high), white = histogram.percentiles(*_MOST_PIXELS), limits(dtype).high
    if low < 0 or high > white:
        return False
    in_bytes = np.clip(histogram.occupied[:256], 0, white) * (255 / white)
    if abs(in_bytes - in_bytes.round()).max() < _ROUNDING:
        return True  # It had 8 bits before.
    least = _FINISHED_COLOUR if model is ColourModel.RGB else _FINISHED_GREY
    return high - low >= least * white


def count_scene(stack: Stack, counter: ChunkCounter[Counts], *arguments: Hashable) -> list[Any]:
    """Count each frame's scene alone. One more item says how many frames have a margin."""

    def count(frame: Stack) -> list[Any]:
        frame.count_together(_BANDS, (grid_rows, ()), (counter, arguments))
        if (surround := surround_of(frame)) is None:
            return [*frame.count(counter, *arguments), 0]
        return [*frame.count(_within, surround, counter, *arguments), int(bool(surround.margins))]

    return add_up(count(stack.only([number])) for number in stack.numbers)


def surround_of(frame: Stack) -> Surround | None:
    """What surrounds the scene in a stack of one frame."""
    frame.count_together(_BANDS, (grid_rows, ()))
    return frame.cached(_first_look)[0]


def _first_look(frame: Stack) -> tuple[Surround | None, bool, bool]:
    """The frame's surround, whether it is a finished picture, and whether its ground is plain."""
    bands, (rows,) = frame.count(channel_histograms, ChannelView()), frame.count(grid_rows)
    fill = _common_fill(frame, bands)
    finished = is_finished(frame, pooled(each.without(fill) for each in bands[:3]))
    if not finished and not has_flat_corner(rows):
        return None, False, False
    levels = grid_levels(rows, () if finished else fill)
    surround = find_surround(levels, is_exact=not finished, wraps=frame.template.wraps)
    if surround is not None:
        levels[~surround.scene] = np.nan
    return surround, finished, finished and is_plain(levels)


def _scenes_and_fill(stack: Stack) -> tuple[list[Scene], tuple[float, ...]]:
    scenes = stack.gather(_survey)
    _remember(stack, bands := [each.whole for each in scenes])
    # A frame that is nearly all fill shows as that only beside the others.
    levels = _common_fill(stack, bands)
    scenes = [replace(each, histogram=each.histogram.without(levels)) for each in scenes]
    exact = sum((each.exact for each in scenes), Extent())
    ends = {each.bin_of(end): end for each in bands for end in (exact.low, exact.high) if exact}
    return scenes, tuple(dict.fromkeys(ends.get(level, level) for level in levels))


def _remember(stack: Stack, bands: list[Histogram]) -> None:
    """Spare the passes that would count these histograms again."""
    stack.remember(bands, channel_histograms, ChannelView())
    if stack.kind.model is ColourModel.RGB:
        stack.remember([pooled(bands)], colour_histogram)


def _common_fill(stack: Stack, bands: Sequence[Histogram]) -> list[float]:
    """The levels that are fill in every band that has them, and in colour in all three alike."""
    found = [fill_levels(each) for each in bands]
    common = []
    for level in sorted({level for levels in found for level in levels}):
        counts = [int(each.count_at(np.array([level]))[0]) for each in bands]
        is_alike = stack.kind.model is not ColourModel.RGB or len(set(counts)) == 1
        pairs = zip(found, counts, bands, strict=True)
        if is_alike and all(level in own or not count or h.is_flat for own, count, h in pairs):
            common.append(level)
    return common


def _survey(stack: Stack) -> list[Scene]:
    return add_up(_survey_frame(stack.only([number])) for number in stack.numbers)


def _survey_frame(frame: Stack) -> list[Scene]:
    is_binned = not is_dense(frame.kind.dtype)
    frame.count_together(_BANDS, (grid_rows, ()), *[(band_extents, ())] * is_binned)
    surround, finished, plain = frame.cached(_first_look)
    wholes = bands = frame.count(channel_histograms, ChannelView())
    if surround is not None:
        bands = frame.count(_within, surround, channel_histograms, ChannelView())
    bands = [each.without(fill_levels(each)) for each in bands]
    reaches = _reaches(frame, surround, bands, has_lamps=finished and not plain)
    exacts = frame.count(band_extents) if is_binned else [Extent()] * len(bands)
    return [
        Scene(whole, *found, exact, plain=plain)
        for whole, found, exact in zip(wholes, reaches, exacts, strict=True)
    ]


def _reaches(
    frame: Stack, surround: Surround | None, bands: Sequence[Histogram], *, has_lamps: bool
) -> list[tuple[Histogram, Extent]]:
    """Each band without its hot and dead pixels, and how far its objects reach.

    Only a frame that has levels far from its bulk is read again, to see what shape they have.
    """
    bulks = {n: bulk_of(each) for n, each in enumerate(bands) if not each.is_flat}
    # The highlights of a dark photograph may burn out. In one colour, bright things may as well be
    # cells, so there they must be burnt out already.
    white = limits(frame.kind.dtype).high
    is_dark = has_lamps and all(bulk.low <= bulk.high / 2 for bulk in bulks.values())
    is_burnt = any(bands[n].extremes.high >= 0.95 * white for n in bulks)
    lit = is_dark and (is_burnt or len(bulks) == 3)
    limits_ = {}
    for n, bulk in bulks.items():
        low, high = _unquestioned(bands[n], bulk)
        ends = bands[n].extremes
        if ends.low < low:
            limits_[n, -1] = bulk.low, low, ends.low
        if ends.high > high and not lit:
            limits_[n, 1] = bulk.high, high, ends.high
    found = {key: limit for key, (_, limit, _) in limits_.items()}
    for chunk in frame.chunks(frame.numbers[0], OBJECT_PIXELS) if limits_ else ():
        chunk = surround.uncounted(chunk) if surround else chunk
        for (n, sign), (ground, limit, _) in limits_.items():
            level = farthest_object(chunk, n, ground, limit, sign)
            found[n, sign] = max(found[n, sign], level, key=lambda each: sign * each)
    results = []
    for n, band in enumerate(bands):
        scene = band.within(found.get((n, -1), -np.inf), found.get((n, 1), np.inf))
        if scene.is_flat:
            results.append((band, Extent()))
        else:
            low, high = scene.extremes
            results.append((scene, Extent(low, bulks[n].high if lit else high)))
    return results


def _unquestioned(histogram: Histogram, bulk: Span) -> Span:
    """The levels that are scene whatever their shape: not far, and not those of stuck pixels."""
    lone, _ = lone_levels(histogram)
    rest = histogram.without(lone[histogram.count_at(lone) > 1].tolist()).extremes
    low, high = near(bulk)
    return Span(min(max(low, rest.low), bulk.low), max(min(high, rest.high), bulk.high))


def _within(
    chunk: Chunk, surround: Surround, counter: ChunkCounter[Counts], *arguments: Hashable
) -> list[Counts]:
    return counter(surround.uncounted(chunk), *arguments)
