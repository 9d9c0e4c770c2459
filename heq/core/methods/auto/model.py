"""The fitted part of `auto`: how likely a picture is to be badly exposed, and what it needs.

Each set of pairs that it was fitted on is an *exposure*, such as "dim rooms". A logistic
regression tells these from each other and from good pictures, and each has a rule that leads from
a picture's mean to its tone curve. `tools/fit_auto.py` writes the numbers.
"""

from __future__ import annotations

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.auto.edits import KNOTS, WHITE
from heq.core.methods.auto.miniature import Miniature

MODEL_FILE = Path(__file__).with_name("model.json")
QUANTILES = (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.999)
NEARLY_BLACK, PALE, NEARLY_WHITE = 2.5, 200, 247.5
# These stand in where pixels have no places, and where they have no colour.
USUAL_LAYOUT, USUAL_SATURATION = (0.0, 0.5), 0.3
# Offsets that keep the curve's slope finite at black and at white.
_TOE, _SHOULDER = 0.002, 0.03


class Exposure(NamedTuple):
    fault: str
    weights: Array
    """Of the features, for the log odds against a good picture."""
    rule: Array
    """The slope and intercept of the goal against the mean, in stops; the toe; the shoulder."""


class Shape(NamedTuple):
    """The curve y / (1 - y) = k x^toe / (1 - x)^shoulder, where k takes `level` to `goal`."""

    level: float
    goal: float
    toe: float
    shoulder: float

    @classmethod
    def by(cls, rule: Array, mean: float) -> Shape:
        slope, intercept, toe, shoulder = rule
        return cls(mean, WHITE / (1 + np.exp(-slope * stops(mean) - intercept)), toe, shoulder)

    def partly(self, amount: float) -> Shape:
        """At 0 the curve is the straight line."""
        straight = np.array([self.level, self.level, 1, 1])
        return Shape(*(straight + amount * (self - straight)))

    def curve(self) -> Array:
        """Its values at the knots."""
        light, room = self._odds(KNOTS / WHITE)
        own_light, own_room = self._odds(np.clip(self.level, 0.5, WHITE - 0.5) / WHITE)
        light *= self.goal / (WHITE - self.goal) * own_room / own_light
        return np.clip(WHITE * light / (light + room), 0, WHITE)

    def _odds(self, x: Array) -> tuple[Array, Array]:
        light = (x + _TOE) ** self.toe - _TOE**self.toe
        return light, (1 - x + _SHOULDER) ** self.shoulder - _SHOULDER**self.shoulder


@cache
def exposures() -> list[Exposure]:
    entries = json.loads(MODEL_FILE.read_text("utf-8"))
    return [Exposure(e["fault"], np.array(e["weights"]), np.array(e["rule"])) for e in entries]


def judge(small: Miniature, fault: str) -> tuple[float, Shape]:
    """The chance that the picture has this fault, and the curve for it if it has."""
    odds = np.exp(np.array([each.weights for each in exposures()]) @ features(small))
    own = np.array([each.fault == fault for each in exposures()])
    shapes = [Shape.by(each.rule, small.tones.mean()) for each in exposures()]
    # Squared, so that a picture that is plainly of one kind gets that kind's curve undiluted.
    shape = Shape(*np.average(shapes, axis=0, weights=own * odds**2))
    return float(odds[own].sum() / (1 + odds.sum())), shape


def features(small: Miniature) -> Array:
    tones, mean = small.tones, small.tones.mean()
    highest, lowest = small.brightest, small.darkest
    shares = [
        tones.share_below(NEARLY_BLACK),
        1 - highest.share_below(NEARLY_WHITE),
        1 - lowest.share_below(NEARLY_WHITE),
        tones.share_below(NEARLY_WHITE) - tones.share_below(PALE),
    ]
    saturation = (highest.mean() - lowest.mean()) / (highest.mean() + 1)
    saturation = saturation or USUAL_SATURATION
    contrast = tones.sorted.std() / np.sqrt(mean * (WHITE - mean) + 1)
    around = [stops(tones.at(quantile)) - stops(mean) for quantile in QUANTILES]
    # The factor gives shares about the spread of the rest, so that one penalty suits all.
    scaled = 3 * np.r_[saturation, contrast, np.sqrt(shares)]
    return np.r_[1, stops(mean), around, scaled, 2 * np.array(layout(small))]


def layout(small: Miniature) -> tuple[float, float]:
    """In stops, the centre above the whole, and one half above the other.

    A lit subject on a dark ground has the first, and a sky or a window the second.
    """
    if not small.has_places:
        return USUAL_LAYOUT
    grid: Array = cv2.resize(small.luma, (4, 4), interpolation=cv2.INTER_AREA)
    tilts = (abs(stops(each[:2].mean()) - stops(each[2:].mean())) for each in (grid, grid.T))
    return stops(grid[1:3, 1:3].mean()) - stops(grid.mean()), max(tilts)


def stops(level: float) -> float:
    """The log odds of a level, which a change of exposure shifts about evenly."""
    return float(np.log((level + 1) / (WHITE + 5 - level)))
