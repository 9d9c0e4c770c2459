"""The `cast` fault: a curve for each band brings its black, white and mean near the others'."""

from __future__ import annotations

import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.auto.edits import (
    KNOTS,
    WHITE,
    BandMix,
    CurveEdit,
    Edit,
    Judgement,
    Ramp,
    Remedy,
    soft_stretch,
)
from heq.core.methods.auto.model import Chances
from heq.core.methods.auto.thumbnail import NOISE_FLOOR, Distribution, Thumbnail

# The model's chance of water, to be mended unasked and to be suggested. A wrong white balance is
# only ever suggested, since warm or cold light is as often intended.
SURE, SUSPECTED, SUSPECTED_TINT = Ramp(0.4, 0.5), 0.12, 0.6
# The mean of blue over that of green. Leaves lack red as water does, but they lack blue too.
NOT_FOLIAGE = Ramp(0.36, 0.44)
# Each band's extremes are stretched to these two levels, with a slope of at most MAX_SLOPE.
BLACK_GOAL, WHITE_GOAL, MAX_SLOPE = 5, 245, 3.5
# The spread of red or blue over that of the widest band. A band this narrow borrows from green.
LOST_BAND = Ramp(0.45, 0.1)
# Each band's mean moves GREY_SHARE of the way to their average. All the way, a meadow would turn
# grey. Clipped highlights are white under any light and hide the cast, so then the means move
# further. BURNT_HIGHLIGHTS scores the 99th percentile of min(R, G, B).
GREY_SHARE, BURNT_GREY_SHARE, BURNT_HIGHLIGHTS = 0.5, 0.85, Ramp(235, 250)
NAMES = "red", "green", "blue"


def judge(thumb: Thumbnail, chances: Chances) -> Judgement:
    if not thumb.is_colour:
        return Judgement(0, False)
    is_suspected = chances["water"] > SUSPECTED or chances["tint"] > SUSPECTED_TINT
    _, green, blue = (band.mean() + NOISE_FLOOR for band in thumb.bands)
    return Judgement(SURE(chances["water"]) * NOT_FOLIAGE(blue / green), is_suspected)


def remove_cast(thumb: Thumbnail, chances: Chances, strength: float | None) -> Remedy | None:
    if not thumb.is_colour:
        return _stretch_band(thumb)
    amount = 1 if strength is None else strength
    mixes = _borrow_from_green(thumb, amount)
    mixed = thumb.edited(*mixes)
    curves = CurveEdit.of(*(KNOTS + amount * (curve - KNOTS) for curve in _balancing_curves(mixed)))
    means = (f"{name} {band.mean():.0f}" for name, band in zip(NAMES, thumb.bands, strict=True))
    return Remedy("removed a cast", f"its channels average {', '.join(means)}", (*mixes, curves))


def _stretch_band(thumb: Thumbnail) -> Remedy:
    """With no other band to compare it with, a band can only be stretched to black and white."""
    edits = (CurveEdit.of(_stretch_curve(thumb.brightness)),)
    return Remedy("removed a cast", "each band was stretched on its own", edits)


def _stretch_curve(band: Distribution) -> Array:
    low, high = band.mean(0.001, 0.01), band.mean(0.99, 0.999)
    return soft_stretch(low, high, min(low, BLACK_GOAL), max(high, WHITE_GOAL), MAX_SLOPE)


def _borrow_from_green(thumb: Thumbnail, amount: float) -> list[Edit]:
    """Adds green to a nearly empty band: deep water leaves no red, and candlelight no blue."""
    spreads = np.array([band.quantile(0.99) - band.quantile(0.01) for band in thumb.bands])
    weights = np.eye(3)
    for band in (0, 2):
        share = amount * LOST_BAND((spreads[band] + 1) / (spreads.max() + 1))
        weights[band, 1] = share / 2
    return [BandMix(weights)] if weights[::2, 1].any() else []


def _balancing_curves(thumb: Thumbnail) -> list[Array]:
    """Stretches each band, then bends its midtones towards a common mean (the grey-world rule)."""
    curves = [_stretch_curve(band) for band in thumb.bands]
    means = np.array([band.mean() for band in thumb.edited(CurveEdit.of(*curves)).bands])
    means = np.clip(means, 1, WHITE - 1)
    burnt = BURNT_HIGHLIGHTS(thumb.min_band.quantile(0.99))
    share = GREY_SHARE + (BURNT_GREY_SHARE - GREY_SHARE) * burnt
    goals = means + share * (means.mean() - means)
    gains = (goals / (WHITE - goals)) / (means / (WHITE - means))
    return [WHITE * g * c / (WHITE + (g - 1) * c) for g, c in zip(gains, curves, strict=True)]
