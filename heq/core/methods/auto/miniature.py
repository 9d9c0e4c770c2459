"""The small copy on which faults are found, and remedies are worked out and tried."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import cv2
import numpy as np

from heq.core.image.frame import Array, Mask
from heq.core.methods.auto.edits import WORDS_A_LEVEL, Edit, across_bands, luma
from heq.core.methods.auto.samples import Pool, Rows

# A copy with a shorter side has no room for a map.
NARROWEST = 8
# Added to every band before they are compared, so that the noise in black is not taken for colour.
NOISE = 8


class Distribution:
    def __init__(self, levels: Array) -> None:
        self.sorted = np.sort(levels, axis=None)

    def at(self, quantile: float) -> float:
        return float(self.sorted[round(quantile * (len(self.sorted) - 1))])

    def mean(self, start: float = 0, stop: float = 1) -> float:
        """The mean of the levels between two quantiles."""
        first, last = (round(end * (len(self.sorted) - 1)) for end in (start, stop))
        return float(self.sorted[first : last + 1].mean())

    def share_below(self, level: float) -> float:
        return int(np.searchsorted(self.sorted, np.float32(level))) / len(self.sorted)


@dataclass(frozen=True, eq=False)
class Miniature:
    """Its levels are on 0..255, unrounded, at every depth. Only counted pixels are measured."""

    pixels: Array
    """uint16. Those that are not counted repeat the nearest one that is."""
    counted: Mask
    neighbours: Array | None
    """A pixel beside each, to show noise. A pool of several frames has none."""

    @classmethod
    def of(cls, survey: Rows | Pool) -> Self | None:
        """None if the counted points are all alike, or there are none."""
        pixels = survey.counted_pixels()
        if np.array_equal(pixels[1:], pixels[:-1]):
            return None
        if isinstance(survey, Pool) or min(survey.counted.shape) < NARROWEST:
            return cls(pixels[None], np.ones((1, len(pixels)), bool), None)
        order = np.argsort(survey.numbers)
        counted = survey.counted[order]
        filled = (_filled(each[order], counted) for each in (survey.pixels, survey.neighbours))
        return cls(next(filled), counted, next(filled))

    @property
    def has_places(self) -> bool:
        """Whether its pixels lie as they do in one frame, so that a remedy may be a map."""
        return self.neighbours is not None

    @property
    def is_colour(self) -> bool:
        return self.pixels.ndim == 3

    @cached_property
    def levels(self) -> Array:
        return self.pixels.astype(np.float32) / WORDS_A_LEVEL

    @cached_property
    def luma(self) -> Array:
        return luma(self.pixels).astype(np.float32) / WORDS_A_LEVEL

    @cached_property
    def tones(self) -> Distribution:
        return self.distribution(self.luma)

    @cached_property
    def darkest(self) -> Distribution:
        """Of each pixel's lowest band."""
        return self.distribution(across_bands(np.minimum, self.levels))

    @cached_property
    def brightest(self) -> Distribution:
        """Of each pixel's highest band."""
        return self.distribution(across_bands(np.maximum, self.levels))

    @cached_property
    def bands(self) -> list[Distribution]:
        return [self.distribution(band) for band in cv2.split(self.levels)]

    def distribution(self, plane: Array) -> Distribution:
        return Distribution(plane if self.counted.all() else plane[self.counted])

    def window(self, share: float) -> int:
        """An odd width that is about this share of the longer side."""
        return 2 * max(round(share * max(self.counted.shape) / 2), 1) + 1

    def after(self, *edits: Edit) -> Self:
        """The copy as these edits leave it. Those that need adjacent pixels cannot be tried."""
        small = self
        for edit in (each for each in edits if not each.halo):
            own, beside, rows = small.pixels, small.neighbours, len(small.pixels)
            beside = None if beside is None else edit(beside, 0, rows)
            small = replace(small, pixels=edit(own, 0, rows), neighbours=beside)
        return small


class Remedy(NamedTuple):
    action: str
    reason: str
    edits: tuple[Edit, ...] = ()


def left_alone(reason: str) -> Remedy:
    return Remedy("left alone", reason)


class Ramp(NamedTuple):
    """A fault sets in gradually, so that near-identical pictures get near-identical treatment."""

    absent: float
    full: float

    def __call__(self, measure: float) -> float:
        return min(max((measure - self.absent) / (self.full - self.absent), 0.0), 1.0)


def _filled(pixels: Array, counted: Mask) -> Array:
    if counted.all():
        return pixels
    _, nearest = cv2.distanceTransformWithLabels(
        (~counted).astype(np.uint8), cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL
    )
    return pixels[counted][nearest.astype(np.intp) - 1]
