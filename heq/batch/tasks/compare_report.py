"""A whole comparison: pairing the files, then gathering the scores into CSVs and the page."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain, pairwise

from heq.batch import storage
from heq.batch.inputs.discover import Partners, Selection, discover
from heq.batch.inputs.shards import shard_of
from heq.batch.jobs import Failure, Input, Job, Result
from heq.batch.plan.clashes import refuse_clashes, refuse_other_images
from heq.batch.plan.naming import output_names
from heq.batch.plan.planning import Plan, check_output_folder, plan_jobs
from heq.batch.run.workers import Workers
from heq.batch.source.masks import load_mask
from heq.batch.source.opening import Opener
from heq.batch.source.reader import Reader
from heq.batch.source.targets import load_target
from heq.batch.tasks.compare import Candidate, Compared, CompareSettings, compare_file
from heq.batch.tasks.score_command import ScoreCommand
from heq.core.common_options import CommonOptions
from heq.core.methods import Method
from heq.report.figure import draw_comparison
from heq.report.page import ImageRow, ReportPage, ResultColumn
from heq.report.scores import (
    METRICS,
    ORIGINAL,
    RESULTS,
    Mean,
    Metric,
    Requirement,
    Score,
    Summary,
    metrics_header,
    metrics_rows,
    ranked,
    summary_csv,
)
from heq.report.tables import notes

METRICS_FILE, SUMMARY_FILE, PAGE_FILE = "metrics.csv", "summary.csv", "report.html"
IMAGE_FOLDER, PLOT_FOLDER = "images", "plots"
_SUGGESTED_OUTPUT = "enhanced"


@dataclass(frozen=True)
class Request:
    candidates: tuple[Candidate, ...]
    requirements: tuple[Requirement, ...]
    inputs: tuple[str, ...]
    """The arguments that select the same images in another command."""
    output: str | None = None
    reference: str | None = None
    results: str | None = None
    save_images: bool = False
    plot: bool = False
    overwrite: bool = False
    sample: int | None = None
    rank_by: Metric | None = None
    scoring: tuple[ScoreCommand, Candidate] | None = None
    """The command of --score, and the candidate that writes the original for it."""
    chooses: bool = False
    """True if the original competes, and a candidate that misses a requirement only comes last."""
    spread_original: Candidate | None = None
    """What gives the original as it is measured, if that is not as its files are."""
    notes: tuple[str, ...] = ()
    """What a reader of the ranking must know."""
    with_patches: bool = True
    """False to skip quality, noise, colour and change, which add a fifth on thumbnails."""

    @property
    def images(self) -> str | None:
        return storage.join(self.output, IMAGE_FOLDER) if self.output and self.save_images else None

    @property
    def may_reduce(self) -> bool:
        """True if nothing that is asked for depends on the size of the pictures."""
        needs_size = self.reference or self.scoring or self.requirements or self.save_images
        depends = (each.method.has_size_in_pixels or each.named.mask for each in self.candidates)
        by_quality = self.chooses and self.rank_by == METRICS["quality"]
        return by_quality and not needs_size and not any(depends)

    def plot_of(self, name: str) -> str:
        return storage.join(str(self.output), PLOT_FOLDER, f"{name}.png")

    def command_for(self, candidate: Candidate) -> tuple[str, ...]:
        """The command that enhances all the inputs with this candidate."""
        return "heq", *candidate.arguments, *self.inputs, f"{_SUGGESTED_OUTPUT}/{candidate.folder}/"

    def judged(self, score: Score) -> Score:
        """The score with the requirements that it misses."""
        if score.method == ORIGINAL and not self.chooses:
            return score
        return score._replace(
            missed=tuple(each for each in self.requirements if not each.is_met(score.metrics))
        )

    def in_order(self, summary: Summary) -> list[Mean]:
        means = ranked(summary.means(), self.rank_by) if self.rank_by else summary.means()
        return sorted(means, key=lambda each: self.chooses and each.misses > 0)


def plan_comparison(selection: Selection, request: Request, also_read: Sequence[str]) -> Plan:
    output = request.output
    if output is not None:
        check_output_folder(output)
    found = discover(selection, output, request.reference, request.results)
    indexes = {f: Partners(f, selection) for f in (request.reference, request.results) if f}
    jobs = []
    for source, name in zip(found.inputs, output_names(found.inputs, None), strict=True):
        partners = {folder: index.find(source) for folder, index in indexes.items()}
        truth, earlier = partners.get(request.reference or ""), partners.get(request.results or "")
        jobs.append(Job(source, name, truth=truth, earlier=earlier))
    if output is not None:
        # The images that an earlier comparison saved are no sign of a mistake.
        is_report = storage.is_file(storage.join(output, PAGE_FILE))
        saved = [storage.join(output, f) for f in (IMAGE_FOLDER, PLOT_FOLDER) if is_report]
        refuse_other_images(output, [*indexes, *saved], chain(found.paths(), also_read, indexes))
    plan = plan_jobs(found, jobs, selection, "refuse", (), [output] if output else [])
    if request.sample and len(plan.todo) > request.sample:
        plan.remarks.append(f"sampled from {len(plan.todo):,}")
        plan.todo = _sample(plan.todo, request.sample)
    if output is not None:
        own = Input(output, "")
        paths = [(own, path) for path in _report_files(request)[::-1]]
        if request.images:
            trees = [storage.join(request.images, each.folder) for each in request.candidates]
            plan.folders += trees
            paths += [
                (job.input, storage.join(tree, job.name)) for tree in trees for job in plan.todo
            ]
        if request.plot:
            plan.folders.append(storage.join(output, PLOT_FOLDER))
            paths += [(job.input, request.plot_of(job.name)) for job in plan.todo]
        read = [path for job in jobs for path in (job.input.path, job.truth, job.earlier) if path]
        refuse_clashes(paths, [*also_read, *read], "overwrite" if request.overwrite else "refuse")
    return plan


def _sample(jobs: Sequence[Job], count: int) -> list[Job]:
    """A job from each of `count` equal runs. Even steps could hit one frame of every bracket."""
    ends = (len(jobs) * number // count for number in range(count + 1))
    return [
        min(jobs[start:stop], key=lambda job: shard_of(job.input.relative, 2**64))
        for start, stop in pairwise(ends)
    ]


def settings_for(
    request: Request, original: CommonOptions, mask: str | None, max_pixels: int | None
) -> CompareSettings:
    """What each task needs, with the files that options name loaded."""
    reader = Reader(max_pixels)
    # Methods can share their counts only if they have the very same mask object.
    mask_at = cache(partial(load_mask, reader=reader))
    openers = [
        Opener(c.method, reader, mask_at(c.named.mask), load_target(c.method, c.named, reader))
        for c in request.candidates
    ]
    choices = dict.fromkeys([original.bands, *(each.options.bands for each in openers)])
    return CompareSettings(
        tuple(zip(request.candidates, openers, strict=True)),
        tuple(Opener(Method(replace(original, bands=b)), reader, mask_at(mask)) for b in choices),
        request.reference,
        request.results,
        request.output is not None,
        request.images,
        request.overwrite,
        request.scoring,
        request.may_reduce,
        request.with_patches,
    )


def run(
    plan: Plan,
    request: Request,
    settings: CompareSettings,
    workers: Workers,
    summary: Summary,
) -> Iterator[tuple[Result, Job, list[Score]]]:
    """Each job's scores, in order. They join `summary`, and the files appear at the end."""
    outcomes = workers.map(partial(compare_file, settings), plan.todo, len(plan.todo), ordered=True)
    plots = (request.plot_of(job.name) for job in plan.todo if request.plot)
    new = set() if request.overwrite else {*_report_files(request), *plots}
    with storage.together(new, plan.permissions) as drafts:
        report = None if request.output is None else _Report(drafts, request, plan.early_results)
        for job, outcome in outcomes:
            if isinstance(outcome, Failure):
                result, outcome = Result.failed(job, outcome), Compared([], [], [])
            elif outcome.kept_because:
                details = {"copy": True, "reason": outcome.kept_because}
                result = Result(job.input.path, None, "skipped", details=details)
            else:
                result = Result(job.input.path, None, "ok", None, tuple(outcome.warnings))
            scores = list(map(request.judged, outcome.scores))
            for score in scores:
                summary.add(score)
            if report is not None:
                shown = outcome.previews, outcome.truth, outcome.step
                report.add(result, ImageRow(job.input.relative, job.name, scores, *shown))
            yield result, job, scores
        if report is not None:
            report.finish(request.in_order(summary))


def _report_files(request: Request) -> list[str]:
    names = (PAGE_FILE, SUMMARY_FILE, METRICS_FILE)
    return [storage.join(request.output, name) for name in names] if request.output else []


class _Report:
    """The files in OUTPUT. Rows are written as they arrive, so that memory does not grow."""

    def __init__(
        self, drafts: storage.Drafts, request: Request, early_results: list[Result]
    ) -> None:
        self._html, self._summary, self._metrics = (
            drafts.add(path).file for path in _report_files(request)
        )
        self._metrics.write(metrics_header())
        self._drafts, self._request, self._columns = drafts, request, list(_columns(request))
        self._page = ReportPage(self._columns, request.reference)
        for result in early_results:
            if result.status == "failed":
                self._page.add_failure(result.input, str(result.error))

    def add(self, result: Result, row: ImageRow) -> None:
        if result.status == "failed":
            self._page.add_failure(result.input, str(result.error))
        elif result.status == "ok":
            self._metrics.write(metrics_rows(row.name, row.scores))
            self._page.add(row)

    def finish(self, means: list[Mean]) -> None:
        request = self._request
        self._summary.write(summary_csv(means))
        self._html.write(self._page.html(means, request.rank_by, [*request.notes, *notes(means)]))
        for row in self._page.shown() if request.plot else ():
            self._drafts.add(
                request.plot_of(row.saved_as), draw_comparison(row, self._columns, means)
            )


def _columns(request: Request) -> Iterator[ResultColumn]:
    spread = request.spread_original
    yield ResultColumn(ORIGINAL, "", request.command_for(spread) if spread else ())
    if request.results:
        yield ResultColumn(RESULTS)
    for each in request.candidates:
        saved_in = f"{IMAGE_FOLDER}/{each.folder}" if request.save_images else None
        yield ResultColumn(each.label, each.space, request.command_for(each), saved_in)
