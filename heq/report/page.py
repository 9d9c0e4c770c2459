"""The comparison report: one HTML file that needs no network."""

from __future__ import annotations

import base64
import hashlib
import math
import os
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar
from urllib.parse import quote

import numpy as np

from heq import __version__
from heq.core.image.frame import Array
from heq.report.result_preview import Jpeg, ResultPreview
from heq.report.scores import METRICS, Mean, Metric, Score
from heq.report.text import plural, printable, shareable, shell_commands

if TYPE_CHECKING:
    from jinja2 import Environment

# The previews of one result take about 140 kB, so this many results make a page of about 20 MB. The
# number of images follows from that and the number of columns, within the other two limits.
_MOST_RESULTS, _MOST_IMAGES, _LEAST_IMAGES = 160, 24, 4
_MOST_COLUMNS = _MOST_RESULTS // _LEAST_IMAGES
# Noisy pictures take far more, so a ranked page leaves out its last results beyond this much JPEG.
_MOST_BYTES = 14_000_000
# A ranking of more than _MANY shows only its first _FEW, until the reader asks for all.
_FEW, _MANY = 5, 9
_MOST_FAILURES = 100
# The small histograms are drawn on a grid of this many bars and steps.
_BARS, _STEPS = 128, 40

Item = TypeVar("Item")
Scores = Sequence[Score]
"""The scores of one image: the original's first, then each result's."""

SAMPLED = "a sample of the rest"


class ResultColumn(NamedTuple):
    """A column of the contact sheet: the original, the --results folder or a method in a space."""

    method: str
    space: str = ""
    command: Sequence[str] = ()
    """The command that enhances the whole folder with this method."""
    saved_in: str | None = None
    """The folder of the full-size results, relative to the page."""


class ImageRow(NamedTuple):
    """A row of the contact sheet: one image, with a score and a preview for each column."""

    name: str
    saved_as: str
    scores: Sequence[Score]
    previews: Sequence[ResultPreview]
    truth: ResultPreview | None = None
    """The image's counterpart in the folder of --reference."""
    step: int = 1
    """Above 1, the image was judged reduced to one of this many rows and columns."""


class _Entry(NamedTuple):
    """A column with its place in the ranking."""

    number: int
    """Its index in the columns, and in each image's scores and previews."""
    column: ResultColumn
    mean: Mean
    rank: int
    is_repeat: bool
    """True if an earlier entry has the same results, and so the same rank."""
    is_folded: bool


class ReportPage:
    """Collects any number of images for report.html, and keeps only those that it may show."""

    def __init__(self, columns: Sequence[ResultColumn], reference: str | None) -> None:
        self._columns, self._reference = columns, reference
        room = min(max(_MOST_RESULTS // len(columns), _LEAST_IMAGES), _MOST_IMAGES)
        self._rows: ImageSelector[ImageRow] = ImageSelector(room)
        self._failures: list[tuple[str, str]] = []
        self._failed = 0

    def add(self, row: ImageRow) -> None:
        self._rows.add(row.name, row.scores, row)

    def add_failure(self, name: str, cause: str) -> None:
        self._failed += 1
        if self._failed <= _MOST_FAILURES:
            self._failures.append((name, cause))

    def shown(self) -> list[ImageRow]:
        return [row for row, _ in self._rows.chosen()]

    def html(self, means: Sequence[Mean], rank_by: Metric | None, notes: Sequence[str]) -> bytes:
        """With `rank_by`, the means are in order of rank. The `notes` go under their table."""
        template = _templates().get_template("report.html")
        # A word such as --exclude=/tmp holds a pattern, and no path.
        words = ([w if w[:1] == "-" else shareable(w) for w in c.command] for c in self._columns)
        commands, shell = shell_commands(list(words))
        metrics = [
            m for m in METRICS.values() if m.name != "score" or any(e.counts[m.name] for e in means)
        ]
        entries = _entries(self._columns, means, rank_by is not None)
        distinct = [entry for entry in entries if not entry.is_repeat]
        charted = [e for n, e in enumerate(distinct) if n < _MOST_COLUMNS or e.number == 0]
        return template.render(
            commands=commands,
            shell=shell if any(commands) else None,
            several_spaces=has_several_spaces(self._columns),
            entries=entries,
            distinct=distinct,
            charted=charted,
            pictured=_pictured(entries, self.shown(), _MOST_BYTES if rank_by else math.inf),
            rows=self._rows.chosen(),
            images=self._rows.seen,
            means=means,
            charts=[(metric, _bars(charted, metric.name)) for metric in metrics],
            metrics=metrics,
            notes=notes,
            rank_by=rank_by,
            failures=self._failures,
            failed=self._failed,
            reference=self._reference,
        ).encode()


def in_order(columns: Sequence[ResultColumn], means: Sequence[Mean]) -> list[tuple[int, Mean]]:
    """Each mean with the index of its column."""
    numbers = {(column.method, column.space): number for number, column in enumerate(columns)}
    return [(numbers[mean.method, mean.space], mean) for mean in means]


def has_several_spaces(columns: Sequence[ResultColumn]) -> bool:
    """True if a method runs in more than one space, so that a title must name its space."""
    return len({c.method for c in columns}) < len({(c.method, c.space) for c in columns})


def _entries(
    columns: Sequence[ResultColumn], means: Sequence[Mean], is_ranked: bool
) -> list[_Entry]:
    """Many candidates change nothing, so those with the very same metrics share a rank."""
    keys = [repr((mean.metrics, mean.misses) if is_ranked else n) for n, mean in enumerate(means)]
    ranks = {key: rank for rank, key in enumerate(dict.fromkeys(keys), 1)}
    folds = is_ranked and len(means) > _MANY
    entries: list[_Entry] = []
    for place, (number, mean) in enumerate(in_order(columns, means)):
        rank, is_repeat = ranks[keys[place]], keys[place] in keys[:place]
        is_folded = folds and number > 0 and (rank > _FEW or is_repeat)
        entries.append(_Entry(number, columns[number], mean, rank, is_repeat, is_folded))
    return entries


def _pictured(entries: Sequence[_Entry], rows: Sequence[ImageRow], room: float) -> list[_Entry]:
    """The original, and then the first results that differ, as far as `room` bytes hold them."""
    ordered = sorted(entries, key=lambda entry: entry.number > 0)
    distinct = [entry for entry in ordered if entry.number == 0 or not entry.is_repeat]
    truths = sum(_size(row.truth) for row in rows)
    sizes = accumulate(sum(_size(row.previews[e.number]) for row in rows) for e in distinct)
    fitting = min(max(sum(truths + size <= room for size in sizes), _MANY), _MOST_COLUMNS)
    # The viewer needs a result, even if none differs from the original.
    return (
        distinct[:fitting] if distinct[1:] else [e._replace(is_folded=False) for e in ordered[:2]]
    )


def _size(preview: ResultPreview | None) -> int:
    if preview is None:
        return 0
    return len(preview.whole.data) + len(preview.crop.data) + _size(preview.before)


def _finite_values(scores: Scores, metric: str) -> list[float]:
    values = (score.metrics[metric] for score in scores[1:])
    return [value for value in values if math.isfinite(value)] or [math.nan]


def _disagreement(scores: Scores) -> float:
    """How far apart the results' mean brightnesses lie, or NaN if they all agree."""
    means = _finite_values(scores, "mean")
    return max(means) - min(means) or math.nan


# Each reason to show an image, with a function that ranks images by it. NaN rules an image out.
_REASONS: dict[str, Callable[[Scores], float]] = {
    "misses --require most often": lambda s: sum(len(each.missed) for each in s) or math.nan,
    "the darkest": lambda s: -s[0].metrics["mean"],
    "the brightest": lambda s: s[0].metrics["mean"],
    "the least contrast": lambda s: -s[0].metrics["std"],
    "the most contrast": lambda s: s[0].metrics["std"],
    "the methods differ most": _disagreement,
    "the lowest SSIM": lambda s: -min(_finite_values(s, "ssim")),
    "the highest SSIM throughout": lambda s: min(_finite_values(s, "ssim")),
    "the largest change of brightness": lambda s: max(_finite_values(s, "ambe")),
}


class _RankedImage(NamedTuple, Generic[Item]):
    strength: float
    number: int
    item: Item


class ImageSelector(Generic[Item]):
    """Chooses the images to show of a large folder, as their scores arrive.

    It holds only the top image for each of the _REASONS, and a random sample of `most` images.
    """

    def __init__(self, most: int) -> None:
        self.seen = 0
        self._most = most
        self._extremes: dict[str, _RankedImage[Item]] = {}
        self._sample: list[_RankedImage[Item]] = []

    def add(self, name: str, scores: Scores, item: Item) -> None:
        self.seen += 1
        for reason, measure in _REASONS.items():
            strength, best = measure(scores), self._extremes.get(reason)
            if strength > (best.strength if best else -math.inf):
                self._extremes[reason] = _RankedImage(strength, self.seen, item)
        # The sample is drawn by a hash of the name, so that a second run shows the same images.
        name_hash = int.from_bytes(hashlib.sha256(os.fsencode(name)).digest()[:6])
        candidates = [*self._sample, _RankedImage(name_hash, self.seen, item)]
        self._sample = sorted(candidates)[: self._most]

    def chosen(self) -> list[tuple[Item, list[str]]]:
        """Each item with the reasons for showing it, extremes first. If all fit, in input order."""
        if self.seen <= self._most:
            return [(entry.item, []) for entry in sorted(self._sample, key=lambda e: e.number)]
        extremes = [(why, self._extremes[why]) for why in _REASONS if why in self._extremes]
        chosen: dict[int, tuple[Item, list[str]]] = {}
        for reason, entry in extremes:
            chosen.setdefault(entry.number, (entry.item, []))[1].append(reason)
        for entry in self._sample:
            chosen.setdefault(entry.number, (entry.item, [SAMPLED]))
        return list(chosen.values())[: self._most]


def _bars(entries: Sequence[_Entry], metric: str) -> list[tuple[_Entry, float, float]]:
    """Each bar's left edge and width in percent. Bars start at zero, and may run to the left."""
    values = [value if math.isfinite(value := e.mean.metrics[metric]) else 0.0 for e in entries]
    low, high = min([0.0, *values]), max([0.0, *values])
    percent = 100 / (high - low or 1)
    return [
        (entry, round((min(value, 0) - low) * percent, 1), round(abs(value) * percent, 1))
        for entry, value in zip(entries, values, strict=True)
    ]


def _outline(counts: Array) -> str:
    """A histogram as an SVG path."""
    bars = counts.reshape(_BARS, -1).sum(axis=1)
    # A spike of black or white is cut off, or it would flatten all the rest.
    tallest = max(1, min(bars.max(), 2 * np.sort(bars)[-3]) or bars.max())
    tops = _STEPS - np.minimum(np.ceil(bars * _STEPS / tallest), _STEPS).astype(int)
    return f"M0 {_STEPS}{''.join(f'V{top}h1' for top in tops.tolist())}V{_STEPS}z"


def _embedded(jpeg: Jpeg) -> str:
    return f"data:image/jpeg;base64,{base64.b64encode(jpeg.data).decode()}"


def _templates() -> Environment:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("heq.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(version=__version__, bars=_BARS, steps=_STEPS)
    environment.filters.update(
        printable=lambda text: printable(shareable(text)),
        plural=plural,
        embedded=_embedded,
        outline=_outline,
        url=lambda path: quote(os.fsencode(path)),
    )
    return environment
