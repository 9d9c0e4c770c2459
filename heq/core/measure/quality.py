"""How near a result is to a finished photograph, judged without a reference."""

import numpy as np

from heq.core.image.frame import Array
from heq.core.measure.patches import Patches

_LEVELS = np.arange(256)


def statistics(patches: Patches, counts: Array, clipped: Array) -> Array:
    points = np.sort(patches.points, axis=2)
    n = points.shape[2]
    shares = counts / counts.sum(axis=1, keepdims=True)
    cum = shares.cumsum(axis=1)
    q = (cum[:, None] < np.array([0.01, 0.1, 0.5, 0.9, 0.99])[:, None]).sum(axis=2)
    luma = patches.points.mean(axis=1)
    top, low = patches.points.max(axis=1), patches.points.min(axis=1)
    mean = luma.mean(axis=1)
    sat = ((top - low) / (top + 16)).mean(axis=1)
    opp = patches.opponents
    cast = opp.mean(axis=2) / (mean[:, None] + 16)
    spread = np.hypot(*opp.std(axis=2).T) / (mean + 16)
    lows, highs = points[..., n // 100], points[..., -1 - n // 100]
    local = np.abs(np.diff(luma, axis=1, append=luma[:, :1])).mean(axis=1)
    ent = -(shares * np.log2(shares + 1e-9)).sum(axis=1)
    coarse = shares.reshape(-1, 32, 8).sum(axis=2)
    ent32 = -(coarse * np.log2(coarse + 1e-9)).sum(axis=1)
    look = np.column_stack(
        [
            np.log((q + 4) / (275 - q)),
            np.log(luma.std(axis=1) + 2),
            np.log(local + 1),
            ent32,
            np.sqrt((top > 250).mean(axis=1)),
            np.log(np.sort(low, axis=1)[:, n // 20] + 4),
            np.sqrt(sat),
            np.sqrt(spread),
            cast,
            np.sqrt(np.ptp(lows, axis=1)),
            np.sqrt(np.ptp(highs, axis=1)),
        ]
    )
    noise = np.log(patches.noise + 0.5)
    band = ent32 - ent
    c0 = patches.coarse[0]
    sim = ((2 * patches.coarse * c0 + 58) / (patches.coarse**2 + c0**2 + 58)).mean(axis=1)
    lum = (
        (2 * patches.points * patches.points[0] + 6)
        / (patches.points**2 + patches.points[0] ** 2 + 6)
    ).mean(axis=(1, 2))
    harm = np.column_stack(
        [
            np.maximum(noise - noise[0], 0),
            np.sqrt(clipped),
            np.maximum(band - band[0], 0),
            np.maximum(np.sqrt(sat[0]) - np.sqrt(sat), 0),
            patches.change / 50,
            1 - sim,
            1 - lum,
        ]
    )
    return np.hstack([look, harm])


def rate(x: Array) -> Array:
    return x[:, 0]
