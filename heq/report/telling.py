"""Choosing the few images that tell most about a large folder, as their scores arrive."""

import hashlib
import math
import os
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

from heq.report.scores import Score

Item = TypeVar("Item")
Scores = Sequence[Score]
"""Of one image: the original's, then each result's."""

SAMPLED = "a sample of the rest"


def _of_results(scores: Scores, metric: str) -> list[float]:
    values = (score.metrics[metric] for score in scores[1:])
    return [value for value in values if math.isfinite(value)] or [math.nan]


def _disagreement(scores: Scores) -> float:
    means = _of_results(scores, "mean")
    return max(means) - min(means) or math.nan


# Each reason to show an image, and how strongly it holds. NaN is not at all.
_REASONS: dict[str, Callable[[Scores], float]] = {
    "misses --require most often": lambda s: sum(len(each.missed) for each in s) or math.nan,
    "the darkest": lambda s: -s[0].metrics["mean"],
    "the brightest": lambda s: s[0].metrics["mean"],
    "the least contrast": lambda s: -s[0].metrics["std"],
    "the most contrast": lambda s: s[0].metrics["std"],
    "the methods differ most": _disagreement,
    "the lowest SSIM": lambda s: -min(_of_results(s, "ssim")),
    "the highest SSIM throughout": lambda s: min(_of_results(s, "ssim")),
    "the largest change of brightness": lambda s: max(_of_results(s, "ambe")),
}


class _Entry(NamedTuple, Generic[Item]):
    strength: float
    number: int
    item: Item


class Telling(Generic[Item]):
    """Holds only the extreme of each kind, and a sample of `most` others."""

    def __init__(self, most: int) -> None:
        self.seen = 0
        self._most = most
        self._extremes: dict[str, _Entry[Item]] = {}
        self._sample: list[_Entry[Item]] = []

    def add(self, name: str, scores: Scores, item: Item) -> None:
        self.seen += 1
        for reason, measure in _REASONS.items():
            strength, best = measure(scores), self._extremes.get(reason)
            if strength > (best.strength if best else -math.inf):
                self._extremes[reason] = _Entry(strength, self.seen, item)
        # The lot is drawn from the name, so that a second run shows the same images.
        lot = int.from_bytes(hashlib.sha256(os.fsencode(name)).digest()[:6])
        self._sample = sorted([*self._sample, _Entry(lot, self.seen, item)])[: self._most]

    def chosen(self) -> list[tuple[Item, list[str]]]:
        """Each item and why it was chosen, extremes first. If all fit, they keep their order."""
        if self.seen <= self._most:
            return [(entry.item, []) for entry in sorted(self._sample, key=lambda e: e.number)]
        extremes = [(why, self._extremes[why]) for why in _REASONS if why in self._extremes]
        chosen: dict[int, tuple[Item, list[str]]] = {}
        for reason, entry in extremes:
            chosen.setdefault(entry.number, (entry.item, []))[1].append(reason)
        for entry in self._sample:
            chosen.setdefault(entry.number, (entry.item, [SAMPLED]))
        return list(chosen.values())[: self._most]
