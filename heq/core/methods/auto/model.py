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
from heq.core.methods.auto.thumbnail import Thumbnail

MODEL_FILE = Path(__file__).with_name("model.json")
QUANTILES = (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.999)
NEARLY_BLACK, PALE, NEARLY_WHITE = 2.5, 200, 247.5
# These stand in where pixels have no places, and where they have no colour.
USUAL_BALANCE, USUAL_SATURATION = (0.0, 0.5), 0.3
# Offsets that keep the curve's slope finite at black and at white.
_TOE, _SHOULDER = 0.002, 0.03


class ExposureClass(NamedTuple):
    fault: str
    weights: Array
    """Of the features, for the log odds against a good picture."""
    rule: Array
    """The slope and intercept of the goal against the mean, in stops; the toe; the shoulder."""


class ExposureCurve(NamedTuple):
    """The curve y / (1 - y) = k x^toe / (1 - x)^shoulder, where k takes `level` to `goal`."""

    level: float
    goal: float
    toe: float
    shoulder: float

    @classmethod
    def from_rule(cls, rule: Array, mean: float) -> ExposureCurve:
        slope, intercept, toe, shoulder = rule
        return cls(mean, WHITE / (1 + np.exp(-slope * logit(mean) - intercept)), toe, shoulder)

    def at_strength(self, amount: float) -> ExposureCurve:
        """At 0 the curve is the straight line."""
        straight = np.array([self.level, self.level, 1, 1])
        return ExposureCurve(*(straight + amount * (self - straight)))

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
def exposure_classes() -> list[ExposureClass]:
    entries = json.loads(MODEL_FILE.read_text("utf-8"))
    return [ExposureClass(e["fault"], np.array(e["weights"]), np.array(e["rule"])) for e in entries]


def predict(thumb: Thumbnail, fault: str) -> tuple[float, ExposureCurve]:
    """The chance that the picture has this fault, and the curve for it if it has."""
    odds = np.exp(np.array([each.weights for each in exposure_classes()]) @ features(thumb))
    own = np.array([each.fault == fault for each in exposure_classes()])
    curves = [
        ExposureCurve.from_rule(each.rule, thumb.brightness.mean()) for each in exposure_classes()
    ]
    # Squared, so that a picture that is plainly of one kind gets that kind's curve undiluted.
    blended = ExposureCurve(*np.average(curves, axis=0, weights=own * odds**2))
    return float(odds[own].sum() / (1 + odds.sum())), blended


def features(thumb: Thumbnail) -> Array:
    brightness, mean = thumb.brightness, thumb.brightness.mean()
    highest, lowest = thumb.max_band, thumb.min_band
    shares = [
        brightness.share_below(NEARLY_BLACK),
        1 - highest.share_below(NEARLY_WHITE),
        1 - lowest.share_below(NEARLY_WHITE),
        brightness.share_below(NEARLY_WHITE) - brightness.share_below(PALE),
    ]
    saturation = (highest.mean() - lowest.mean()) / (highest.mean() + 1)
    saturation = saturation or USUAL_SATURATION
    contrast = brightness.sorted.std() / np.sqrt(mean * (WHITE - mean) + 1)
    around = [logit(brightness.quantile(quantile)) - logit(mean) for quantile in QUANTILES]
    # The factor gives shares about the spread of the rest, so that one penalty suits all.
    scaled = 3 * np.r_[saturation, contrast, np.sqrt(shares)]
    return np.r_[1, logit(mean), around, scaled, 2 * np.array(light_balance(thumb))]


def light_balance(thumb: Thumbnail) -> tuple[float, float]:
    """In stops, the centre above the whole, and one half above the other.

    A lit subject on a dark ground has the first, and a sky or a window the second.
    """
    if not thumb.is_spatial:
        return USUAL_BALANCE
    grid: Array = cv2.resize(thumb.luma, (4, 4), interpolation=cv2.INTER_AREA)
    tilts = (abs(logit(each[:2].mean()) - logit(each[2:].mean())) for each in (grid, grid.T))
    return logit(grid[1:3, 1:3].mean()) - logit(grid.mean()), max(tilts)


def logit(level: float) -> float:
    """The log odds of a level, which a change of exposure shifts about evenly."""
    return float(np.log((level + 1) / (WHITE + 5 - level)))
