"""The hist command: describe each image, and write its histograms if asked."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from typing import Any

from heq.batch.jobs import Failure, Job, Result
from heq.batch.plan.planning import Plan
from heq.batch.run.workers import Workers
from heq.batch.source.opening import Opener
from heq.core.common_options import CommonOptions
from heq.core.image.stack import Stack
from heq.core.measure.describe import statistics
from heq.core.pipeline import split_frames
from heq.core.tone.counting import count_channels
from heq.report.histogram_csv import HistogramCsv
from heq.report.preview import middle_frame, stack_preview
from heq.report.text import plural


def describe_file(opener: Opener, bins: int | None, job: Job) -> dict[str, Any]:
    with job.drafts() as drafts, opener.open(job.input) as source:
        stacks, options, orientation = source.stacks, source.options, source.orientation
        frames, pooled = stacks[0].frames, stacks
        if options.per_frame:
            # The row and the plot are of all frames together, which needs them on one calibration.
            pooled = replace(source, options=replace(options, per_frame=False)).stacks
        facts, kind = statistics(pooled), frames[0].kind
        if job.plot is not None:
            words = f"{facts.verdict}; {kind}, {plural(len(frames), 'frame')}"
            drafts.add(job.plot, _plot(job, words, pooled, options.space, bins, orientation))
        if job.csv is not None:
            drafts.add(job.csv).file.writelines(_csv(stacks, options, bins).text())
        height, width = frames[0].size[:: -1 if orientation >= 5 else 1]
        shape = {"width": width, "height": height, "frames": len(frames), "bands": kind.bands}
        warnings = [text for stack in stacks for text in options.warnings(stack)]
        return {**shape, "depth": kind.dtype.name, **asdict(facts), "warnings": warnings}


def _csv(stacks: list[Stack], options: CommonOptions, bins: int | None) -> HistogramCsv:
    by_frame = options.is_frame_by_frame(stacks[0].frames)
    csv = HistogramCsv()
    for stack, _ in (part for whole in stacks for part in split_frames(whole, options)):
        frame = stack.numbers[0] + 1 if by_frame else None
        for channel in count_channels(stack, options.space, None)[1]:
            csv.add_counts(channel.name, channel.histogram, bins, channel.units, frame)
    return csv


def _plot(
    job: Job, words: str, stacks: list[Stack], space: str, bins: int | None, orientation: int
) -> bytes:
    from heq.report.plots import Caption, draw_histograms  # It loads Pillow.

    number = middle_frame(range(len(stacks[0].frames)))
    small = next(stack_preview(s, number, orientation) for s in stacks if number in s.numbers)
    channels = (each for stack in stacks for each in count_channels(stack, space, None)[1])
    histograms = [(each.name, each.histogram.in_units(each.units)) for each in channels]
    return draw_histograms(Caption(job.input.relative, words), small, histograms, bins)


def run(plan: Plan, task: Callable[[Job], dict[str, Any]], workers: Workers) -> Iterator[Result]:
    """A result for each job, in order."""
    for job, outcome in workers.map(task, plan.todo, len(plan.todo), ordered=True):
        if isinstance(outcome, Failure):
            yield Result.failed(job, outcome)
        else:
            warnings = tuple(outcome.pop("warnings"))
            yield Result(job.input.path, job.csv, "ok", None, warnings, outcome)
