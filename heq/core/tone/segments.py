"""Equalizing part of the scale within itself, in exact arithmetic. Most formulas build on it.

`counts[k]` is the number of pixels at level k. Results are unrounded, so that deep data can be
interpolated between them, and rounding them half up gives what exact arithmetic gives.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from heq.core.image.frame import Array
from heq.core.tone.curve import Curve, of_table


def equalized(counts: Array, first: int, last: int, *, centred: bool = False) -> Array:
    """Level k becomes first + (last - first) * (c(k) - w p(k)).

    p is the share of the pixels at k, and c the cumulative share. w is 0.5 if `centred`, or else 0.
    """
    total = int(counts.sum())
    if total == 0:
        return np.arange(first, last + 1, dtype=np.float64)
    counts = widened(counts, 2 * total * (last - first + 1))
    halves = 2 * np.cumsum(counts) - (counts if centred else 0)
    return first + ratio((last - first) * halves, 2 * total)


def equalized_between(counts: Array, cuts: Sequence[int]) -> Curve:
    """Equalize each segment over its own levels."""
    parts = [equalized(counts[a : b + 1], a, b) for a, b in between(cuts, len(counts))]
    return of_table(np.concatenate(parts), cuts)


def between(cuts: Sequence[int], length: int) -> list[tuple[int, int]]:
    """The first and last level of each segment. A cut at t ends one segment at t."""
    return [(a + 1, b) for a, b in pairwise([-1, *cuts, length - 1]) if a < b]


def mean_level(counts: Array) -> int:
    """The floor of the mean."""
    total = int(counts.sum())
    return int(np.sum(widened(counts, total * len(counts)) * np.arange(len(counts)))) // total


def median_level(counts: Array) -> int:
    """The lowest level with 2 C(k) >= N."""
    running = np.cumsum(counts)
    return int(np.searchsorted(2 * running, running[-1]))


def widened(integers: Array, largest: int) -> Array:
    """The array as Python integers if a sum or product as big as `largest` could overflow."""
    return integers if largest < 2**61 else integers.astype(object)


def ratio(numerators: Array, denominator: int) -> Array:
    """Divide in floating point, so that each quotient rounds as the exact fraction would."""
    if numerators.dtype != object and denominator < 2**28:
        # Such a quotient is a half exactly, or further from one than rounding could take it.
        return numerators / denominator
    nearest = ((2 * numerators + denominator) // (2 * denominator)).astype(np.float64)
    quotients = (numerators / denominator).astype(np.float64)
    return np.minimum(np.maximum(quotients, nearest - 0.5), nearest + (0.5 - 1e-6))
