"""The results of a comparison as rows, their running means, and their CSVs."""

import csv
import io
import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from heq.report.text import spreadsheet_cell

ORIGINAL, RESULTS = "original", "results"
_COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}


class Metric(NamedTuple):
    name: str
    decimals: int
    rewards: str


METRICS = (
    Metric("mean", 1, "Brightness, from 0 to 255. No value is best."),
    Metric("std", 1, "Rewards spread of tones, whether it comes from detail or from noise."),
    Metric("entropy", 3, "Rewards many levels, evenly used. In bits, and at most 8."),
    Metric("ambe", 2, "The change in mean brightness. Lower keeps the original's exposure."),
    Metric("psnr", 2, "Rewards staying close to the original, or to the reference. In dB."),
    Metric("ssim", 3, "Rewards keeping the structure of the original, or of the reference."),
    Metric("emee", 2, "Rewards local (Weber) contrast, and amplified noise as much as detail."),
    Metric("ame", 3, "Local (Michelson) contrast. Not monotonic, so it has no better direction."),
    Metric("contrast", 2, "Rewards variance, in dB, and amplified noise as much as detail."),
)
METRIC_NAMES = tuple(metric.name for metric in METRICS)


class Requirement(NamedTuple):
    """A condition of --require, such as ssim>=0.8."""

    metric: str
    comparison: str
    bound: float

    def __str__(self) -> str:
        return f"{self.metric}{self.comparison}{self.bound:g}"

    def is_met(self, metrics: Mapping[str, float]) -> bool:
        """A metric that is NaN meets no requirement."""
        return bool(_COMPARISONS[self.comparison](metrics[self.metric], self.bound))


class Score(NamedTuple):
    """The metrics of one image under one method, and the requirements that they miss."""

    method: str
    space: str
    metrics: Mapping[str, float]
    missed: tuple[Requirement, ...] = ()


class Mean(NamedTuple):
    """The metrics of one method and space, averaged over the images."""

    method: str
    space: str
    images: int
    metrics: Mapping[str, float]


@dataclass
class _RunningTotals:
    images: int = 0
    totals: dict[str, float] = field(default_factory=lambda: dict.fromkeys(METRIC_NAMES, 0.0))
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(METRIC_NAMES, 0))


class Summary:
    """Running means by method and space. Undefined and infinite values are left out."""

    def __init__(self) -> None:
        self._sums: dict[tuple[str, str], _RunningTotals] = {}

    def add(self, score: Score) -> None:
        sums = self._sums.setdefault((score.method, score.space), _RunningTotals())
        sums.images += 1
        for name, value in score.metrics.items():
            if math.isfinite(value):
                sums.totals[name] += value
                sums.counts[name] += 1

    def means(self) -> list[Mean]:
        return [
            Mean(
                *key,
                sums.images,
                {name: sums.totals[name] / n if n else math.nan for name, n in sums.counts.items()},
            )
            for key, sums in self._sums.items()
        ]


def check_requirements(score: Score, requirements: Iterable[Requirement]) -> Score:
    """The score with the requirements that it misses. Nothing is required of the original."""
    if score.method == ORIGINAL:
        return score
    return score._replace(missed=tuple(r for r in requirements if not r.is_met(score.metrics)))


def format_metric(value: float, decimals: int) -> str:
    """The value as text for a table, or an empty string if it is undefined or infinite."""
    return f"{value:z.{decimals}f}" if math.isfinite(value) else ""


def metrics_header() -> bytes:
    return _csv([["image", "method", "space", *METRIC_NAMES]])


def metrics_rows(image: str, scores: Iterable[Score]) -> bytes:
    return _csv(_row([image, each.method, each.space], each.metrics) for each in scores)


def summary_csv(means: Iterable[Mean]) -> bytes:
    rows = (_row([each.method, each.space, str(each.images)], each.metrics) for each in means)
    return _csv([["method", "space", "images", *METRIC_NAMES], *rows])


def _row(texts: Sequence[str], metrics: Mapping[str, float]) -> list[str]:
    return [
        *map(spreadsheet_cell, texts),
        *(format_metric(metrics[name], 6) for name in METRIC_NAMES),
    ]


def _csv(rows: Iterable[Sequence[str]]) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue().encode()
