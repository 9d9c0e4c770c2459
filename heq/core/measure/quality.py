"""How near a result is to a finished photograph, judged without a reference.

A network with one hidden layer estimates the SSIM that a result would have with a finished picture
of its scene. It sees how the result and the original look, and what the change has harmed.
`tools/fit_quality.py` fits it on simulated faults, with no weight that could reward a harm.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np

from heq.core.image.frame import Array
from heq.core.measure.fidelity import C1, C2
from heq.core.measure.patches import Patches

MODEL_FILE = Path(__file__).with_name("quality.json")
HARMS = "added noise", "clipping", "banding", "lost colour"
"""The first columns of `statistics`."""
_QUANTILES = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
# These many levels are added before dividing, so that a ratio stays small near black.
_NOISE_FLOOR, _COLOUR_FLOOR = 0.5, 16


def statistics(patches: Patches, counts: Array, clipped: Array) -> Array:
    """A row for each picture, of which the first is the original.

    `counts` has their histograms of luma, and `clipped` their shares that are newly black or white.
    """
    shares = counts / counts.sum(axis=1, keepdims=True)
    evenness = _entropies(shares.reshape(len(shares), -1, 8).sum(axis=2))
    # Where levels lie empty between others, fine bins add less entropy to that of coarse ones.
    banding = evenness - _entropies(shares)
    noise = np.log(patches.noise + _NOISE_FLOOR)
    highest, lowest = patches.points.max(axis=1), patches.points.min(axis=1)
    saturation = np.sqrt(((highest - lowest) / (highest + _COLOUR_FLOOR)).mean(axis=1))
    harms = noise - noise[0], np.sqrt(clipped), banding - banding[0], saturation[0] - saturation
    burnt, veil = (highest > 250).mean(axis=1), np.sort(lowest)[:, lowest.shape[1] // 20]
    ends = np.sqrt(burnt), np.log(veil + 4)
    look = np.array([evenness, saturation, *ends, *_tones(patches, shares), *_colours(patches)])
    look_before = np.broadcast_to(look[:, :1], look.shape)
    return np.vstack([np.maximum(harms, 0), _change(patches), look, look_before]).T


def rate(rows: Array) -> Array:
    """The quality, from 0 to 1, for each row of `statistics`."""
    hidden, output = _weights()
    units = np.tanh(rows @ hidden[:-1] + hidden[-1])
    return np.asarray(1 / (1 + np.exp(-units @ output[:-1] - output[-1])))


@cache
def _weights() -> list[Array]:
    """The two layers. The last row of each is its bias."""
    return list(map(np.array, json.loads(MODEL_FILE.read_text("utf-8"))))


def _entropies(shares: Array) -> Array:
    return np.asarray(-(shares * np.log2(shares + 1e-9)).sum(axis=1))


def _tones(patches: Patches, shares: Array) -> list[Array]:
    """Quantiles of luma, and the contrast over the picture and between neighbouring patches."""
    quantiles = (shares.cumsum(axis=1) < _QUANTILES[:, None, None]).sum(axis=2)
    grey = patches.points.mean(axis=1)
    steps = np.abs(grey - np.roll(grey, 1, axis=1)).mean(axis=1)
    logits = np.log((quantiles + 4) / (275 - quantiles))
    return [*logits, np.log(grey.std(axis=1) + 2), np.log(steps + 1)]


def _colours(patches: Patches) -> list[Array]:
    """The variety of colours, the cast, and how far the darkest and lightest tones are tinted."""
    opponents = patches.opponents / (
        patches.points.mean(axis=(1, 2))[:, None, None] + _COLOUR_FLOOR
    )
    ranked = np.sort(patches.points)
    skipped = ranked.shape[2] // 100
    tints = np.ptp(ranked[..., [skipped, -1 - skipped]], axis=1).T
    return [np.sqrt(np.hypot(*opponents.std(axis=2).T)), *opponents.mean(axis=2).T, *np.sqrt(tints)]


def _change(patches: Patches) -> list[Array]:
    """How far the pixels have moved, and SSIM's terms for brightness and for contrast."""
    pairs = (patches.points.reshape(len(patches.points), -1), C1), (patches.coarse, C2)
    terms = (((2 * x * x[0] + c) / (x * x + x[0] ** 2 + c)).mean(axis=1) for x, c in pairs)
    return [patches.change, *terms]
