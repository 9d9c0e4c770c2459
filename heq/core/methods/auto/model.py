"""The fitted part of `auto`: how likely a picture is to be badly exposed, and the curve it needs.

Each training set of faulty and correct pictures is an exposure class, such as "dim rooms". A
logistic regression tells the classes from each other and from good pictures. Each class also has a
rule that gives a tone curve from a picture's mean luma. `tools/fit_auto.py` fits both.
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
# The features hold these quantiles of luma, and the shares of pixels beyond the levels below.
QUANTILES = (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.999)
NEARLY_BLACK, PALE, NEARLY_WHITE = 2.5, 200, 247.5
# Typical values, used as the features of a thumbnail that is not spatial or has no colour.
USUAL_BALANCE, USUAL_SATURATION = (0.0, 0.5), 0.3
# Offsets that keep the curve's slope finite at black and at white.
_TOE, _SHOULDER = 0.002, 0.03


class ExposureClass(NamedTuple):
    fault: str
    weights: Array
    """Their dot product with the features is the log odds of this class against a good picture."""
    rule: Array
    """The slope and intercept that give the goal's logit from the mean's, then toe and shoulder."""


class ExposureCurve(NamedTuple):
    """The curve y / (1 - y) = k x^toe / (1 - x)^shoulder, with k set to take `level` to `goal`."""

    level: float
    goal: float
    toe: float
    shoulder: float

    @classmethod
    def from_rule(cls, rule: Array, mean: float) -> ExposureCurve:
        slope, intercept, toe, shoulder = rule
        return cls(mean, WHITE / (1 + np.exp(-slope * logit(mean) - intercept)), toe, shoulder)

    def at_strength(self, amount: float) -> ExposureCurve:
        """Interpolates the parameters between the identity curve, at 0, and this curve, at 1."""
        straight = np.array([self.level, self.level, 1, 1])
        return ExposureCurve(*(straight + amount * (self - straight)))

    def curve(self) -> Array:
        """The output level at each of the KNOTS."""
        light, room = self._odds(KNOTS / WHITE)
        own_light, own_room = self._odds(np.clip(self.level, 0.5, WHITE - 0.5) / WHITE)
        light *= self.goal / (WHITE - self.goal) * own_room / own_light
        return np.clip(WHITE * light / (light + room), 0, WHITE)

    def _odds(self, x: Array) -> tuple[Array, Array]:
        """The numerator and the denominator of the formula's right side, without k."""
        light = (x + _TOE) ** self.toe - _TOE**self.toe
        return light, (1 - x + _SHOULDER) ** self.shoulder - _SHOULDER**self.shoulder


@cache
def exposure_classes() -> list[ExposureClass]:
    entries = json.loads(MODEL_FILE.read_text("utf-8"))
    return [ExposureClass(e["fault"], np.array(e["weights"]), np.array(e["rule"])) for e in entries]


def predict(thumb: Thumbnail, fault: str) -> tuple[float, ExposureCurve]:
    """The probability that the picture has this fault, and the curve that would correct it."""
    odds = np.exp(np.array([each.weights for each in exposure_classes()]) @ features(thumb))
    own = np.array([each.fault == fault for each in exposure_classes()])
    mean = thumb.brightness.mean()
    curves = [ExposureCurve.from_rule(each.rule, mean) for each in exposure_classes()]
    # The odds are squared so that a clear member of one class gets that class's curve.
    blended = ExposureCurve(*np.average(curves, axis=0, weights=own * odds**2))
    return float(odds[own].sum() / (1 + odds.sum())), blended


def features(thumb: Thumbnail) -> Array:
    """The regression's inputs. Changing them or their order means fitting the model again."""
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
    # The factors give all features a similar spread, so that one weight penalty suits them all.
    scaled = 3 * np.r_[saturation, contrast, np.sqrt(shares)]
    return np.r_[1, logit(mean), around, scaled, 2 * np.array(light_balance(thumb))]


def light_balance(thumb: Thumbnail) -> tuple[float, float]:
    """How much brighter the centre is than the whole, and one half than the other, in logits.

    The first is high for a lit subject on a dark ground, and the second for a sky or a window.
    """
    if not thumb.is_spatial:
        return USUAL_BALANCE
    grid: Array = cv2.resize(thumb.luma, (4, 4), interpolation=cv2.INTER_AREA)
    tilts = (abs(logit(each[:2].mean()) - logit(each[2:].mean())) for each in (grid, grid.T))
    return logit(grid[1:3, 1:3].mean()) - logit(grid.mean()), max(tilts)


def logit(level: float) -> float:
    """The natural log odds of a level. A change of exposure shifts all logits about equally."""
    return float(np.log((level + 1) / (WHITE + 5 - level)))
