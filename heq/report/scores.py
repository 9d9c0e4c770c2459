"""The results of a comparison as rows, their running means, and their CSVs."""

import csv
import io
import math
import operator
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from heq.report.text import shareable, spreadsheet_cell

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
    deviations: Mapping[str, float]
    """The sample standard deviations over the images, which are NaN for fewer than two."""
    counts: Mapping[str, int]
    """How many images have a finite value of each metric. Only those are averaged."""

    def is_partial(self, metric: str) -> bool:
        """True if the metric has a mean, but one that leaves out some images."""
        return 0 < self.counts[metric] < self.images

    def describe(self, metric: Metric) -> str:
        """Text such as "16.13 ± 2.05 (n=23)", with the count only if images are left out."""
        text = format_metric(self.metrics[metric.name], metric.decimals)
        if deviation := format_metric(self.deviations[metric.name], metric.decimals):
            text += f" ± {deviation}"
        return f"{text} (n={self.counts[metric.name]})" if self.is_partial(metric.name) else text


@dataclass
class _Moments:
    """The mean and spread of the finite values so far, by Welford's method."""

    count: int = 0
    total: float = 0.0
    squared_deviations: float = 0.0

    def add(self, value: float) -> None:
        if math.isfinite(value):
            if self.count:
                self.squared_deviations += (value - self.mean) ** 2 * self.count / (self.count + 1)
            self.count += 1
            self.total += value

    @property
    def mean(self) -> float:
        return self.total / self.count if self.count else math.nan

    @property
    def deviation(self) -> float:
        return math.sqrt(self.squared_deviations / (self.count - 1)) if self.count > 1 else math.nan


class Summary:
    """Running means by method and space. Undefined and infinite values are left out."""

    def __init__(self) -> None:
        self._images: Counter[tuple[str, str]] = Counter()
        self._moments: dict[tuple[str, str], dict[str, _Moments]] = {}

    def add(self, score: Score) -> None:
        if (key := (score.method, score.space)) not in self._moments:
            self._moments[key] = {name: _Moments() for name in METRIC_NAMES}
        self._images[key] += 1
        for name, value in score.metrics.items():
            self._moments[key][name].add(value)

    def means(self) -> list[Mean]:
        return [
            Mean(
                *key,
                self._images[key],
                {name: each.mean for name, each in moments.items()},
                {name: each.deviation for name, each in moments.items()},
                {name: each.count for name, each in moments.items()},
            )
            for key, moments in self._moments.items()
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
    return _csv(_row([image, shareable(e.method), e.space], e.metrics) for e in scores)


def summary_csv(means: Iterable[Mean]) -> bytes:
    columns = (name + suffix for suffix in ("", "_sd", "_n") for name in METRIC_NAMES)
    rows = (
        _row([shareable(each.method), each.space, str(each.images)], each.metrics, each.deviations)
        + [str(each.counts[name]) for name in METRIC_NAMES]
        for each in means
    )
    return _csv([["method", "space", "images", *columns], *rows])


def _row(texts: Sequence[str], *figures: Mapping[str, float]) -> list[str]:
    return [
        *map(spreadsheet_cell, texts),
        *(format_metric(each[name], 6) for each in figures for name in METRIC_NAMES),
    ]


def _csv(rows: Iterable[Sequence[str]]) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue().encode()
