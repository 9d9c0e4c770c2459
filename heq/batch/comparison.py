"""A whole comparison: pairing the files, then gathering the scores into CSVs and the page."""

from __future__ import annotations

import os
import posixpath
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from tempfile import TemporaryFile

from heq.batch import store
from heq.batch.comparing import Candidate, Comparing
from heq.batch.discover import THUMBNAIL_FOLDER, Selection, discover
from heq.batch.jobs import Failure, Job, Result, system_reason
from heq.batch.plan import (
    Plan,
    check_output_folder,
    files_present,
    output_names,
    refuse_overwriting,
    refuse_shared_outputs,
    settle,
)
from heq.batch.workers import Workers
from heq.errors import ImageError
from heq.report import page, scores
from heq.report.scores import Score, Summary

METRICS_FILE, SUMMARY_FILE, PAGE_FILE = "metrics.csv", "summary.csv", "report.html"
IMAGE_FOLDER = "images"
# Up to this many thumbnails go inside the page, which then travels as one file of some 10 MB.
_EMBEDDED_THUMBNAILS = 250


@dataclass(frozen=True)
class Request:
    candidates: tuple[Candidate, ...]
    output: str | None = None
    reference: str | None = None
    results: str | None = None
    save_images: bool = False
    overwrite: bool = False

    @property
    def images(self) -> str | None:
        return os.path.join(self.output, IMAGE_FOLDER) if self.output and self.save_images else None


def plan_comparison(selection: Selection, request: Request, also_read: Sequence[str]) -> Plan:
    output = request.output
    if output is not None:
        check_output_folder(output)
    found = discover(selection, output, request.reference, request.results)
    folders = {"reference": request.reference, "results": request.results}
    indexes = {role: _Partners(path, selection) for role, path in folders.items() if path}
    jobs, names = [], output_names(found.jobs, None)
    for job, name in zip(found.jobs, names, strict=True):
        partners = tuple(indexes[role].find(job) if role in indexes else None for role in folders)
        jobs.append(
            job._replace(partners=partners, saved_as=name, extension=name.rpartition(".")[2])
        )
    plan = settle(found, jobs, selection, "refuse", (), [output] if output else [])
    _set_aside_unpaired(plan, folders)
    if output is not None:
        paths = [os.path.join(output, name) for name in (METRICS_FILE, SUMMARY_FILE, PAGE_FILE)]
        if request.images:
            trees = [os.path.join(request.images, each.folder) for each in request.candidates]
            refuse_shared_outputs(
                [j._replace(output=os.path.join(t, j.saved_as)) for t in trees[:1] for j in jobs]
            )
            plan.folders += trees
            paths += [os.path.join(tree, job.saved_as) for tree in trees for job in plan.todo]
        read = [*also_read, *(path for job in jobs for path in (job.input, *job.partners) if path)]
        refuse_overwriting(
            files_present(paths), read, "overwrite" if request.overwrite else "refuse"
        )
    return plan


def run(
    plan: Plan, request: Request, task: Comparing, workers: Workers, summary: Summary
) -> Iterator[tuple[Result, Job, list[Score]]]:
    """Each job's scores, in order. They join `summary`, and the files appear at the end."""
    with ExitStack() as stack:
        files = None if request.output is None else _Files(stack, request, len(plan.todo))
        failures = [result for result in plan.settled if result.status == "failed"]
        for job, outcome in workers.map(task, plan.todo, len(plan.todo), ordered=True):
            if isinstance(outcome, Failure):
                failures.append(Result.failed(job, outcome))
                yield failures[-1], job, []
                continue
            for score in outcome.scores:
                summary.add(score)
            if files is not None:
                files.add(job, outcome.scores, outcome.looks)
            result = Result(job.input, None, "ok", None, tuple(outcome.warnings))
            yield result, job, outcome.scores
        if files is not None:
            files.finish(summary, failures)


class _Files:
    """The CSVs and the page, written as results arrive so that memory does not grow."""

    def __init__(self, stack: ExitStack, request: Request, images: int) -> None:
        self._stack, self._request, self._folder = stack, request, str(request.output)
        self._embed = images * (len(request.candidates) + 2) <= _EMBEDDED_THUMBNAILS
        self._metrics = self._draft(METRICS_FILE)
        self._metrics.write(scores.metrics_header())
        # The table leads the page, but is known last. Until then the sections wait here.
        self._sections = stack.enter_context(TemporaryFile(dir=self._folder, prefix="."))  # noqa: SIM115
        self._count = 0

    def add(self, job: Job, image_scores: list[Score], looks: list[page.Look]) -> None:
        self._count += 1
        self._metrics.write(scores.metrics_rows(job.relative, image_scores))
        candidates = {(each.label, each.space): each for each in self._request.candidates}
        cards, thumbnails = [], []
        for index, (score, look) in enumerate(zip(image_scores, looks, strict=True)):
            source = page.embedded(look.jpeg) if self._embed else self._thumbnail_name(index)
            if not self._embed:
                thumbnails.append((os.path.join(self._folder, source), look.jpeg))
            command = full_size = None
            if (candidate := candidates.get((score.method, score.space))) is not None:
                command = ["heq", *candidate.arguments, _as_path(job.input)]
                command.append(f"enhanced/{candidate.folder}/{job.saved_as}")
                if self._request.save_images:
                    full_size = posixpath.join(IMAGE_FOLDER, candidate.folder, job.saved_as)
            cards.append(page.Card(score, look, source, command, full_size))
        store.write_together(thumbnails)
        try:
            self._sections.write(page.section(self._count, job.relative, cards))
            self._sections.flush()
        except OSError as error:
            raise ImageError(f"cannot write in {self._folder}: {system_reason(error)}") from None

    def finish(self, summary: Summary, failures: list[Result]) -> None:
        means, table, html = summary.means(), self._draft(SUMMARY_FILE), self._draft(PAGE_FILE)
        table.write(scores.summary_csv(means))
        left_out = [(result.input, str(result.error)) for result in failures]
        head, tail = page.frame(means, self._count, left_out, self._request.reference)
        html.write(head)
        self._sections.seek(0)
        for block in iter(partial(self._sections.read, 2**20), b""):
            html.write(block)
        html.write(tail)
        store.commit_together([self._metrics, table, html])

    def _draft(self, name: str) -> store.Draft:
        return self._stack.enter_context(store.Draft(os.path.join(self._folder, name)))

    def _thumbnail_name(self, index: int) -> str:
        return f"{THUMBNAIL_FOLDER}/{self._count}-{index}.jpg"


class _Partners:
    """The images of another folder, found by relative path without extension."""

    def __init__(self, path: str, selection: Selection) -> None:
        jobs = discover(Selection((path,))).jobs
        self._only = path if selection.is_one_file and not os.path.isdir(path) else None
        self._by_name = {job.relative: job.input for job in jobs}
        self._by_stem: dict[str, list[str]] = {}
        for job in jobs:
            self._by_stem.setdefault(posixpath.splitext(job.relative)[0], []).append(job.input)

    def find(self, job: Job) -> str | None:
        """The file of the same name, or else the only one with its name or stem as stem."""
        if self._only or job.relative in self._by_name:
            return self._only or self._by_name[job.relative]
        stems = job.relative, posixpath.splitext(job.relative)[0]
        matches = next((self._by_stem[stem] for stem in stems if stem in self._by_stem), [])
        return matches[0] if len(matches) == 1 else None


def _set_aside_unpaired(plan: Plan, folders: dict[str, str | None]) -> None:
    paired = []
    for job in plan.todo:
        lacking = [
            f for f, path in zip(folders.values(), job.partners, strict=True) if f and not path
        ]
        if lacking:
            cause = f"{lacking[0]} needs exactly one image of this name, with any extension"
            plan.settled.append(Result.failed(job, Failure(cause)))
        else:
            paired.append(job)
    plan.todo = paired


def _as_path(path: str) -> str:
    """A path that a command will not take for an option."""
    return f"./{path}" if path.startswith("-") and path != "-" else path
