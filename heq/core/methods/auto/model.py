"""The fitted part of `auto`: how likely each fault is, and the curve that a bad exposure needs.

A network with one hidden layer weighs the measures of `evidence.py`. Its classes compete, so a
picture's chances add up to 1. Each class of bad exposure also has a rule that gives a tone curve
from a picture's mean luma. `tools/fit_auto.py` fits both, on simulated faults.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.auto.edits import KNOTS, WHITE
from heq.core.methods.auto.evidence import logit, measures
from heq.core.methods.auto.thumbnail import Thumbnail

MODEL_FILE = Path(__file__).with_name("model.json")
CLASSES = "good", "very dark", "dark", "bright", "haze", "water", "tint"
# A measure counts as at most this many standard deviations from the usual.
_MOST_DEVIATIONS = 4
# Offsets that keep the curve's slope finite at black and at white.
_TOE, _SHOULDER = 0.002, 0.03

Chances = Mapping[str, float]
"""The probability of each of the CLASSES."""


class Model(NamedTuple):
    centres: Array
    spreads: Array
    """The mean and the standard deviation of each measure."""
    hidden: Array
    output: Array
    """The weights of the two layers. The last row of each is its bias."""
    rules: Mapping[str, Array]
    """The slope and intercept that give the goal's logit from the mean's, then toe and shoulder."""

    def standardized(self, found: Array) -> Array:
        """Measures in standard deviations. One that is unknown counts as usual."""
        deviations = np.nan_to_num((found - self.centres) / self.spreads)
        return np.clip(deviations, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)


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
def _model() -> Model:
    stored = json.loads(MODEL_FILE.read_text("utf-8"))
    rules = {name: np.array(rule) for name, rule in stored.pop("rules").items()}
    return Model(rules=rules, **{name: np.array(values) for name, values in stored.items()})


def chances_of(thumb: Thumbnail) -> Chances:
    model = _model()
    hidden = np.tanh(np.r_[model.standardized(measures(thumb)), 1] @ model.hidden)
    odds = np.exp(np.r_[hidden, 1] @ model.output)
    return dict(zip(CLASSES, (odds / odds.sum()).tolist(), strict=True))


def exposure_curve(mean: float, chances: Chances, *classes: str) -> ExposureCurve:
    """The curve for a picture with this mean luma, blended from the rules of these classes."""
    curves = [ExposureCurve.from_rule(_model().rules[name], mean) for name in classes]
    # The chances are squared so that a clear member of one class gets that class's curve.
    return ExposureCurve(*np.average(curves, 0, [chances[name] ** 2 for name in classes]))
