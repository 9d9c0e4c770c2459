"""The measurements from which the model tells a fault from a style.

A dark picture may be a night scene, a pale one a chart, and a blue one a pool. What tells them from
a lost exposure, haze or water is whether they have true highlights and blacks, where their light
lies, and whether their colour is drawn flat. Changing a measure means fitting the model again.
"""

from __future__ import annotations

import cv2
import numpy as np

from heq.core.image.frame import Array
from heq.core.methods.auto.edits import UINT16_PER_LEVEL, WHITE, luma, reduce_bands
from heq.core.methods.auto.thumbnail import NOISE_FLOOR, Thumbnail

LUMA_QUANTILES = (0.001, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.999)
NEARLY_BLACK, PALE, NEARLY_WHITE = 2.5, 200, 247.5
# Layout is judged on averages of this many cells a side, so that a picture's size does not matter.
_CELLS = 48
# Colour is judged on about this many pixels.
_COLOUR_SAMPLES = 4096
LAYOUT_MEASURES = 14


def measures(thumb: Thumbnail) -> Array:
    """The model's inputs. Those of layout are NaN if the thumbnail is not spatial."""
    layout = _layout(thumb) if thumb.is_spatial else [np.nan] * LAYOUT_MEASURES
    return np.array([*_tones(thumb), *_colours(thumb), *layout])


def logit(level: float) -> float:
    """The natural log odds of a level. A change of exposure shifts all logits about equally."""
    return float(np.log((level + 1) / (WHITE + 5 - level)))


def saturation(thumb: Thumbnail) -> float:
    """The mean chroma as a share of the mean of max(R, G, B)."""
    return 1 - (thumb.min_band.mean() + 1) / (thumb.max_band.mean() + 1)


def lit_skin(thumb: Thumbnail) -> float:
    """The share of the brightest fifth that has the hue of skin, of whatever shade."""
    pixels = _sampled_colours(thumb)
    red, green, blue = pixels[_brightest(pixels @ (0.3, 0.6, 0.1), 0.2)].T
    hue = (green - blue) / np.maximum(red - blue, 1)
    purity = (red - blue) / np.maximum(red, 1)
    return float(np.mean((hue > 0) & (hue < 0.65) & (purity > 0.15) & (purity < 0.7)))


def central_light(thumb: Thumbnail) -> float:
    """The share of the brightest tenth that lies clear of the edges, as a lit subject does."""
    lit = _brightest(luma(_cells(thumb)), 0.1)
    margin = _CELLS // 8
    return float(lit[margin:-margin, margin:-margin].sum() / lit.sum())


def relief(thumb: Thumbnail) -> float:
    """The logits between the dark and the light parts, leaving out noise and small lights."""
    low, high = _quantiles(luma(_cells(thumb)).ravel(), 0.1, 0.9)
    return logit(high) - logit(low)


def one_sidedness(thumb: Thumbnail) -> float:
    """How many logits brighter one half is than the other, as under a sky or beside a window."""
    cells, half = luma(_cells(thumb)), _CELLS // 2
    return max(abs(logit(c[:half].mean()) - logit(c[half:].mean())) for c in (cells, cells.T))


def _tones(thumb: Thumbnail) -> list[float]:
    brightness, highest, lowest = thumb.brightness, thumb.max_band, thumb.min_band
    levels = [
        mean := brightness.mean(),
        *map(brightness.quantile, LUMA_QUANTILES),
        *map(highest.quantile, (0.5, 0.9, 0.99, 0.999)),
        *map(lowest.quantile, (0.005, 0.1, 0.5, 0.99)),
    ]
    shares = [
        brightness.share_below(NEARLY_BLACK),
        1 - highest.share_below(NEARLY_WHITE),
        1 - lowest.share_below(NEARLY_WHITE),
        brightness.share_below(NEARLY_WHITE) - brightness.share_below(PALE),
    ]
    contrast = brightness.sorted.std() / np.sqrt(mean * (WHITE - mean) + 1)
    return [*map(logit, levels), *np.sqrt(shares), contrast]


def _colours(thumb: Thumbnail) -> list[float]:
    """Saturation, and the tint of the typical, the warmest, the lightest and the darkest tones."""
    pixels = _sampled_colours(thumb)
    lowest, highest = (reduce_bands(pick, pixels[None])[0] for pick in (np.minimum, np.maximum))
    purity = (highest - lowest) / (highest + NOISE_FLOOR)
    logs = np.log(pixels + NOISE_FLOOR)
    tints = _quantiles(logs[:, ::2] - logs[:, 1:2], 0.03, 0.5, 0.97)
    ends = _quantiles(logs, 0.01, 0.995)
    found = [purity.mean(), purity[_brightest(highest, 0.1)].mean(), lit_skin(thumb)]
    return [*found, *tints.ravel(), *(ends[:, ::2] - ends[:, 1:2]).ravel()]


def _layout(thumb: Thumbnail) -> list[float]:
    colours = _cells(thumb)
    cells, half, quarter = luma(colours), _CELLS // 2, _CELLS // 4
    rim = np.concatenate([cells[0], cells[-1], cells[:, 0], cells[:, -1]])
    mean, lit = cells.mean(), _brightest(cells, 0.1)
    detail = abs(cells - cv2.blur(cells, (3, 3))) / (cells + NOISE_FLOOR)
    dark_channel = cv2.erode(reduce_bands(np.minimum, colours), np.ones((5, 5), np.uint8))
    return [
        logit(cells[quarter:-quarter, quarter:-quarter].mean()) - logit(mean),
        logit(cells[:half].mean()) - logit(cells[half:].mean()),
        abs(logit(cells[:, :half].mean()) - logit(cells[:, half:].mean())),
        central_light(thumb),
        logit(float(np.median(rim))),
        float(np.mean(rim > NEARLY_WHITE)),
        logit(float(np.median(dark_channel))),
        *(np.log(each + 0.002) for each in (detail.mean(), np.median(detail), detail[lit].mean())),
        *_grain(thumb),
    ]


def _grain(thumb: Thumbnail) -> list[float]:
    """Drawn colour is flat, a lost exposure is grainy, and burnt-out light has no sharp outline."""
    assert thumb.neighbours is not None
    beside = luma(thumb.neighbours).astype(np.float32) / UINT16_PER_LEVEL
    level, step = thumb.luma[thumb.counted], abs(thumb.luma - beside)[thumb.counted]
    is_white = level > NEARLY_WHITE
    flat_tones = np.mean((step < 0.25) & (level > 60) & ~is_white)
    outlines = np.count_nonzero(is_white & (step > 40)) / (np.count_nonzero(is_white) + 50)
    grain = np.mean(np.minimum(step, 4) / (level + NOISE_FLOOR))
    return [*np.sqrt([flat_tones, outlines, np.mean(step > 60)]), np.log(grain + 0.002)]


def _cells(thumb: Thumbnail) -> Array:
    """The part of the picture that is counted, as a small square of averages."""
    left, top, width, height = cv2.boundingRect(thumb.counted.view(np.uint8))
    inside = thumb.levels[top : top + height, left : left + width]
    return cv2.resize(inside, (_CELLS, _CELLS), interpolation=cv2.INTER_AREA)


def _sampled_colours(thumb: Thumbnail) -> Array:
    """Some of the counted pixels as rows of R, G and B, which for grey are equal."""
    places = np.flatnonzero(thumb.counted)
    pixels = thumb.levels.reshape(thumb.counted.size, -1)[
        places[:: len(places) // _COLOUR_SAMPLES | 1]
    ]
    return pixels if thumb.is_colour else pixels.repeat(3, axis=1)


def _brightest(levels: Array, share: float) -> Array:
    return levels >= _quantiles(levels.ravel(), 1 - share)[0]


def _quantiles(rows: Array, *shares: float) -> Array:
    return np.sort(rows, axis=0)[[round(share * (len(rows) - 1)) for share in shares]]
