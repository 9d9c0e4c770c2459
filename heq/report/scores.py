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
_IN_WORDS = {">=": "at least", "<=": "at most", ">": "more than", "<": "less than"}


class Metric(NamedTuple):
    name: str
    form: str
    """Its format in a table. Means that look the same there tie in a ranking."""
    direction: int
    """1 if higher is better, -1 if lower is, and 0 if neither."""
    rewards: str

    def text(self, value: float) -> str:
        """The value for a table, or an empty string if it is undefined or infinite."""
        return _formatted(value, self.form)


USUAL_METRICS = (
    Metric("mean", ".1f", 0, "Brightness, from 0 to 255. No value is best."),
    Metric("std", ".1f", 1, "Rewards spread of tones, whether it comes from detail or from noise."),
    Metric("entropy", ".3f", 1, "Rewards many levels, evenly used. In bits, and at most 8."),
    Metric("ambe", ".2f", -1, "The change in mean brightness. Lower keeps the exposure."),
    Metric("psnr", ".2f", 1, "Rewards staying close to the original, or to the reference. In dB."),
    Metric("ssim", ".3f", 1, "Rewards keeping the structure of the original, or of the reference."),
    Metric("emee", ".2f", 1, "Rewards local (Weber) contrast, and noise as much as detail."),
    Metric("ame", ".3f", 0, "Local (Michelson) contrast. Not monotonic, so no value is best."),
    Metric("contrast", ".2f", 1, "Rewards variance, in dB, and amplified noise as much as detail."),
)
_FURTHER_METRICS = (
    Metric("quality", ".2f", 1, "Rewards looking like a finished photograph. From 0 to 1."),
    Metric("noise", ".2f", -1, "The noise in flat areas, in levels. Lower is cleaner."),
    Metric("clipped", ".4f", -1, "The share of pixels newly black or white. Lower keeps detail."),
    Metric("colour", ".1f", 1, "Rewards strong and varied colours. Grey has 0."),
    Metric("eme", ".2f", 1, "Rewards local contrast, in dB, and noise as much as detail."),
    Metric("change", ".1f", -1, "How far a pixel moves on average, in levels. Lower is gentler."),
    Metric("score", ".6g", 1, "The last number that the command of --score printed."),
)
METRICS = {metric.name: metric for metric in (*USUAL_METRICS, *_FURTHER_METRICS)}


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

    def miss_in_words(self, metrics: Mapping[str, float]) -> str:
        value = "undefined" if math.isnan(found := metrics[self.metric]) else f"{found:.6g}"
        return (
            f"{self.metric} is {value}, but {_IN_WORDS[self.comparison]} {self.bound:g} is required"
        )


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
    misses: int = 0
    """The number of images on which it misses a requirement."""

    def is_partial(self, metric: str) -> bool:
        """True if the metric has a mean, but one that leaves out some images."""
        return 0 < self.counts[metric] < self.images

    def describe(self, metric: Metric) -> str:
        """Text such as "16.13 ± 2.05 (n=23)", with the count only if images are left out."""
        text = metric.text(self.metrics[metric.name])
        if deviation := metric.text(self.deviations[metric.name]):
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
        self._misses: Counter[tuple[str, str]] = Counter()
        self._moments: dict[tuple[str, str], dict[str, _Moments]] = {}

    def add(self, score: Score) -> None:
        if (key := (score.method, score.space)) not in self._moments:
            self._moments[key] = {name: _Moments() for name in METRICS}
        self._images[key] += 1
        self._misses[key] += bool(score.missed)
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
                self._misses[key],
            )
            for key, moments in self._moments.items()
        ]


def ranked(means: Iterable[Mean], metric: Metric) -> list[Mean]:
    """The best first, and of two that tie the one that changes the pixels less."""

    def badness(mean: Mean) -> tuple[float, ...]:
        value = float(metric.text(mean.metrics[metric.name]) or math.nan) * (metric.direction or 1)
        # An image that is left out of the mean PSNR has a perfect one.
        finite = mean.counts["psnr"] if metric.name == "psnr" else 0
        return finite, math.inf if math.isnan(value) else -value, mean.metrics["change"]

    return sorted(means, key=badness)


def in_space(method: str, space: str) -> str:
    return f"{method} in {space}" if space else method


def metrics_header() -> bytes:
    return _csv([["image", "method", "space", *METRICS]])


def metrics_rows(image: str, scores: Iterable[Score]) -> bytes:
    return _csv(
        [*_texts(image, shareable(e.method), e.space), *_figures(e.metrics, METRICS.values())]
        for e in scores
    )


def summary_csv(means: Sequence[Mean]) -> bytes:
    """The usual metrics with their deviations and counts, and then the further ones with theirs."""
    headings = ["method", "space", "images"]
    rows = [_texts(shareable(each.method), each.space, str(each.images)) for each in means]
    for group in (USUAL_METRICS, _FURTHER_METRICS):
        headings += [metric.name + suffix for suffix in ("", "_sd", "_n") for metric in group]
        for row, mean in zip(rows, means, strict=True):
            row += [*_figures(mean.metrics, group), *_figures(mean.deviations, group)]
            row += [str(mean.counts[metric.name]) for metric in group]
    return _csv([headings, *rows])


def _texts(*texts: str) -> list[str]:
    return list(map(spreadsheet_cell, texts))


def _figures(values: Mapping[str, float], metrics: Iterable[Metric]) -> list[str]:
    """The user's score may be of any size, so it is written in full."""
    return [
        _formatted(values.get(name, math.nan), "" if name == "score" else ".6f")
        for name, *_ in metrics
    ]


def _formatted(value: float, form: str) -> str:
    return f"{value:z{form}}" if math.isfinite(value) else ""


def _csv(rows: Iterable[Sequence[str]]) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue().encode()
