"""Surveying a stack, frame by frame, for the histogram of its scene and for its fill."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import astuple, dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from heq.core.image.channels import ChannelView
from heq.core.image.frame import ColourModel, Fill
from heq.core.image.scale import UINT16, is_deep, is_dense, limits
from heq.core.image.stack import Chunk, ChunkCounter, Counts, Extent, Stack, add_up, band_extents
from heq.core.tone.histogram import Histogram, channel_histograms, colour_histogram, pooled
from heq.core.tone.scene.fill import fill_levels, is_saturation
from heq.core.tone.scene.grid import grid_levels, grid_rows, has_flat_corner, is_plain
from heq.core.tone.scene.objects import bulk_of, near, without_defects
from heq.core.tone.scene.surround import Surround, find_surround

_BANDS = channel_histograms, (ChannelView(),)
# Between these percentiles, a finished picture of more than 8 bits covers this share of its scale
# in colour, and the larger one in grey, which a sensor is more likely to have made.
_MOST_PIXELS, _FINISHED_COLOUR, _FINISHED_GREY = (Fraction(1, 2), Fraction(199, 2)), 0.4, 0.6
# With no more levels than this, their steps say nothing about an earlier depth.
_FEW_LEVELS = 8
# A level within this share of the scale from black or white is clipped already.
_CLIPPED = 0.005
PAPER = 2 / 3
"""Paper is a ground above this share of the scale."""


@dataclass(frozen=True, eq=False)
class Scene:
    """What a survey finds in one band. It adds up over frames."""

    whole: Histogram
    """All counted pixels."""
    histogram: Histogram
    """Those of the scene."""
    reach: Extent = field(default_factory=Extent)
    """The scene's darkest and brightest levels, apart from those that a photograph may lose."""
    exact: Extent = field(default_factory=Extent)
    """The ends of `whole` before they were binned, if they were."""
    frames: int = 1
    plain: int = 0
    """How many of the frames are mostly a plain ground."""

    @property
    def is_plain(self) -> bool:
        return 2 * self.plain > self.frames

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


def is_finished(stack: Stack) -> bool:
    """True for a picture that is made to be looked at, and False for a sensor's data."""
    return _is_finished(stack, pooled(each.histogram for each in scenes_of(stack)[:3]))


def fill_of(stack: Stack) -> Fill:
    """The values that are fill in this stack. `Stack.with_fill` then needs no counting pass."""
    scenes, fill = found = stack.cached(_scenes_and_fill)
    if fill:
        marked = stack.with_fill(fill)
        _remember(marked, [each.whole.without(own) for each, own in zip(scenes, fill, strict=True)])
        marked.remember(found, _scenes_and_fill)
    return fill


def _is_finished(stack: Stack, histogram: Histogram) -> bool:
    (model, _, dtype), template = stack.kind, stack.template
    if model is ColourModel.BANDS or not is_deep(dtype):
        return model is not ColourModel.BANDS
    is_measured = template.calibrations or template.windows or template.place
    if is_measured or histogram.is_flat or (dtype.kind != "f" and dtype != UINT16):
        return False
    white = limits(dtype).high
    (low, high), count = histogram.extremes, histogram.occupied_count
    is_coarse = _FEW_LEVELS < count <= 256 and np.diff(histogram.occupied).min() > white / 257
    if is_coarse and low >= 0 and high <= white:
        return True  # It had 8 bits before.
    low, high = histogram.percentiles(*_MOST_PIXELS)
    least = _FINISHED_COLOUR if model is ColourModel.RGB else _FINISHED_GREY
    return low >= 0 and high <= white and high - low >= least * white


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
    fill = _fill_levels(frame, bands[:3])[0]
    finished = _is_finished(frame, rest := pooled(each.without(fill) for each in bands[:3]))
    if not finished and not has_flat_corner(rows):
        return None, False, False
    # A collar that is fill needs no mask, unless resampling has given it a rim of far levels.
    if fill and (finished or rest.within(*near(bulk_of(rest))).total < rest.total):
        fill = []
    with np.errstate(all="ignore"):  # Floats may be too large for the scale.
        levels = grid_levels(rows, fill)
        surround = find_surround(levels, is_exact=not finished, wraps=frame.template.wraps)
    if surround is not None:
        levels[~surround.scene] = np.nan
    return surround, finished, finished and is_plain(levels)


def _scenes_and_fill(stack: Stack) -> tuple[list[Scene], Fill]:
    surveyed = stack.gather(_survey)
    _remember(stack, bands := [each.whole for each in surveyed])
    scenes, fill = [], []
    # A frame that is all fill shows as that only beside the others.
    for scene, levels in zip(surveyed, _fill_levels(stack, bands), strict=True):
        scenes.append(replace(scene, histogram=scene.histogram.without(levels)))
        exact = {scene.whole.bin_of(end): end for end in astuple(scene.exact) if scene.exact}
        values = (exact.get(level, level) for level in levels)
        fill.append(tuple(value for value in values if not is_saturation(value)))
    if stack.kind.model is ColourModel.RGB and len(set(fill)) > 1:
        return scenes, ()
    return scenes, tuple(fill) if any(fill) else ()


def _remember(stack: Stack, bands: list[Histogram]) -> None:
    """Spare the passes that would count these histograms again."""
    stack.remember(bands, channel_histograms, ChannelView())
    if stack.kind.model is ColourModel.RGB:
        stack.remember([pooled(bands)], colour_histogram)


def _fill_levels(stack: Stack, bands: Sequence[Histogram]) -> list[list[float]]:
    """The fill of each band. In colour, a level must be fill in all three, and as often."""
    found = [fill_levels(each) for each in bands]
    if stack.kind.model is not ColourModel.RGB:
        return found
    red, green, blue = (
        {*zip(levels, each.count_at(np.array(levels)).tolist(), strict=True)} if levels else set()
        for levels, each in zip(found, bands, strict=True)
    )
    return [sorted(level for level, _ in red & green & blue)] * 3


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
    toned = {band: each for band, each in enumerate(bands) if not each.is_flat}
    may_clip = _may_clip([*toned.values()]) if finished and toned and not plain else (False, False)
    chunks = frame.chunks(frame.numbers[0])
    chunks = map(surround.uncounted, chunks) if surround else chunks
    cleaned = without_defects(toned, chunks, may_clip)
    exacts = frame.count(band_extents) if is_binned else [Extent()] * len(bands)
    scenes = []
    for band, (whole, exact) in enumerate(zip(wholes, exacts, strict=True)):
        histogram, reach = bands[band], Extent()
        if band in cleaned and not cleaned[band].is_flat:
            ends = (histogram := cleaned[band]).extremes
            bulk = bulk_of(histogram) if any(may_clip) else ends
            low, high = (bulk if clips else ends for clips in may_clip)
            reach = Extent(low.low, high.high)
        scenes.append(Scene(whole, histogram, reach, exact, plain=plain))
    return scenes


def _may_clip(bands: Sequence[Histogram]) -> tuple[bool, bool]:
    """Whether a photograph's few darkest and brightest things may be cut off, to spread the rest.

    They may if they are clipped already, unless they are ink on paper. So may the highlights of a
    dark picture in colour. In grey, those could as well be cells.
    """
    (black, white), bulks = limits(bands[0].dtype), [*map(bulk_of, bands)]
    ends, slack = sum((Extent(*each.extremes) for each in bands), Extent()), _CLIPPED * white
    is_paper = any(bulk.low > PAPER * white for bulk in bulks)
    is_dark = len(bands) == 3 and all(bulk.low <= bulk.high / 2 for bulk in bulks)
    return ends.low <= black + slack and not is_paper, ends.high >= white - slack or is_dark


def _within(
    chunk: Chunk, surround: Surround, counter: ChunkCounter[Counts], *arguments: Hashable
) -> list[Counts]:
    return counter(surround.uncounted(chunk), *arguments)
