"""The hist command: describe each image, and write its histograms if asked."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from typing import Any

from heq.batch import storage
from heq.batch.jobs import Failure, HistJob, Result
from heq.batch.plan import Plan
from heq.batch.reader import Reader
from heq.batch.run.workers import Workers
from heq.batch.sources import opened
from heq.batch.tasks.ledger import spread_preview, watched
from heq.core.enhance import goes_by_frame
from heq.core.image.stack import Stack
from heq.core.measure.describe import statistics
from heq.core.methods.base import Method
from heq.core.prepare import prepare
from heq.core.tone.survey import survey_of
from heq.report.histogram_csv import HistogramCsv
from heq.report.text import plural


def describe_file(
    settings: Method, reader: Reader, bins: int | None, job: HistJob
) -> dict[str, Any]:
    with (
        opened(job.input, settings, reader) as (picture, method),
        storage.together() as drafts,
    ):
        frames, orientation = watched(picture.frames, job.input.path), picture.metadata.orientation
        stacks = prepare(frames, method)
        # The row and the plot are of all frames together, which needs them on one scale.
        pooled = prepare(frames, replace(method, per_frame=False)) if method.per_frame else stacks
        facts, kind = statistics(pooled), frames[0].kind
        if job.plot is not None:
            words = f"{facts.verdict}; {kind}, {plural(len(frames), 'frame')}"
            drafts.add(job.plot, _plot(job, words, pooled, method, bins, orientation))
        if job.csv is not None:
            drafts.add(job.csv).file.writelines(_csv(stacks, method, bins).text())
        height, width = frames[0].size[:: -1 if orientation >= 5 else 1]
        shape = {"width": width, "height": height, "frames": len(frames), "bands": kind.bands}
        warnings = [text for stack in stacks for text in method.idle(stack)]
        return {**shape, "depth": kind.dtype.name, **asdict(facts), "warnings": warnings}


def _csv(stacks: list[Stack], method: Method, bins: int | None) -> HistogramCsv:
    by_frame = goes_by_frame(method, stacks[0].frames)
    csv = HistogramCsv(long=by_frame)
    for stack in stacks:
        for part in (stack.only([n]) for n in stack.numbers) if by_frame else [stack]:
            frame = part.numbers[0] + 1 if by_frame else None
            for tones in survey_of(part, method.space, None).tones:
                csv.add_counts(tones.name, tones.histogram, bins, tones.units, frame)
    return csv


def _plot(
    job: HistJob,
    words: str,
    stacks: list[Stack],
    method: Method,
    bins: int | None,
    orientation: int,
) -> bytes:
    from heq.report.plots import Caption, draw_histograms

    middle = len(stacks[0].frames) // 2
    small = next(spread_preview(s, middle, orientation) for s in stacks if middle in s.numbers)
    tones = [each for stack in stacks for each in survey_of(stack, method.space, None).tones]
    channels = [(each.name, each.histogram.in_units(each.units)) for each in tones]
    return draw_histograms(Caption(job.input.relative, words), small, channels, bins)


def run(
    plan: Plan[HistJob], task: Callable[[HistJob], dict[str, Any]], workers: Workers
) -> Iterator[Result]:
    """A result for each job, in order."""
    for job, outcome in workers.map(task, plan.todo, len(plan.todo), ordered=True):
        if isinstance(outcome, Failure):
            yield Result.failed(job, outcome)
        else:
            warnings = tuple(outcome.pop("warnings"))
            yield Result(job.input.path, job.csv, "ok", None, warnings, outcome)
