"""`cast`: a curve for each band, which gives it a black, a white and a middle like the others'."""

from __future__ import annotations

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.auto.edits import KNOTS, WHITE, Curves, Edit, Mix, stretch
from heq.core.methods.auto.miniature import NOISE, Distribution, Miniature, Ramp, Remedy

# Unasked, only a cold cast is mended, since warm light is usually meant. Red is then weak against
# the other bands nearly everywhere, highlights included, and mostly against green, as it is not
# in a blue sky.
NOTHING_WARM, GREENISH = Ramp(0.86, 0.79), Ramp(0.79, 0.74)
# Leaves lack red too, but they lack blue even more, which water keeps. This is blue over green.
NOT_FOLIAGE = Ramp(0.44, 0.5)
# One colour on black is a stain or a screen. Water and wrong light fill the picture.
FILLED = Ramp(25, 40)
BLACK_GOAL, WHITE_GOAL, STEEPEST = 5, 245, 3.5
# A band with less than this share of the widest one's spread is lost, and borrows from green.
LOST = Ramp(0.45, 0.1)
# How far the bands' means are drawn together. All the way, a meadow would turn grey.
# Burnt highlights are white under any light and tell nothing, so then the means count for more.
GREY_SHARE, BURNT_GREY_SHARE, BURNT = 0.5, 0.85, Ramp(235, 250)
NAMES = "red", "green", "blue"


def balance(small: Miniature, named: bool) -> Remedy | None:
    if not small.is_colour:
        return _stretch_band(small) if named else None
    if not (amount := 1 if named else _coldness(small)):
        return None
    mixes = _borrowing(small, amount)
    mixed = small.after(*mixes)
    curves = Curves.of(*(KNOTS + amount * (curve - KNOTS) for curve in _curves(mixed)))
    means = (f"{name} {band.mean():.0f}" for name, band in zip(NAMES, small.bands, strict=True))
    return Remedy("removed a cast", f"it averages {', '.join(means)}", (*mixes, curves))


def _stretch_band(small: Miniature) -> Remedy:
    """A band that is mended on its own can only be given a black and a white."""
    edits = (Curves.of(_stretched(small.tones)),)
    return Remedy("removed a cast", "each band was stretched on its own", edits)


def _stretched(band: Distribution) -> Array:
    low, high = band.mean(0.001, 0.01), band.mean(0.99, 0.999)
    return stretch(low, high, min(low, BLACK_GOAL), max(high, WHITE_GOAL), STEEPEST)


def _coldness(small: Miniature) -> float:
    red, green, blue = cv2.split(small.levels + NOISE)
    if not (amount := GREENISH(small.distribution(red / green).at(0.5))):
        return 0
    warmest = small.distribution(red / np.maximum(green, blue)).at(0.9)
    reds, *others = (band.at(0.995) for band in small.bands)
    return (
        amount
        * NOTHING_WARM(max(warmest, reds / max(*others, 1)))
        * NOT_FOLIAGE(small.distribution(blue / green).at(0.5))
        * FILLED(small.bands[1].at(0.25))
    )


def _borrowing(small: Miniature, amount: float) -> list[Edit]:
    """Deep water leaves no red to stretch, and candles no blue."""
    spreads = np.array([band.at(0.99) - band.at(0.01) for band in small.bands])
    weights = np.eye(3)
    for band in (0, 2):
        share = amount * LOST((spreads[band] + 1) / (spreads.max() + 1))
        weights[band, 1] = share / 2
    return [Mix(weights)] if weights[::2, 1].any() else []


def _curves(small: Miniature) -> list[Array]:
    curves = [_stretched(band) for band in small.bands]
    means = np.array([band.mean() for band in small.after(Curves.of(*curves)).bands])
    means = np.clip(means, 1, WHITE - 1)
    share = GREY_SHARE + (BURNT_GREY_SHARE - GREY_SHARE) * BURNT(small.darkest.at(0.99))
    goals = means + share * (means.mean() - means)
    gains = (goals / (WHITE - goals)) / (means / (WHITE - means))
    return [WHITE * g * c / (WHITE + (g - 1) * c) for g, c in zip(gains, curves, strict=True)]
