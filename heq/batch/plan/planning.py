"""Deciding which jobs a run has, and where every output goes."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import chain
from operator import and_

import numpy as np

from heq.batch import storage
from heq.batch.inputs import shards, sidecars
from heq.batch.inputs.discover import Discovery, Selection, discover
from heq.batch.jobs import (
    CSV_SUFFIX,
    PLOT_SUFFIX,
    STREAM,
    Input,
    Job,
    Result,
)
from heq.batch.plan import ome_sets
from heq.batch.plan.clashes import (
    Existing,
    refuse_file_as_folder,
    refuse_other_images,
    refuse_overwriting,
    refuse_shared_outputs,
)
from heq.batch.plan.naming import extension_of, output_name, output_names, renamed_jobs
from heq.batch.plan.outdated import with_outdated
from heq.errors import UsageError
from heq.formats import foreign
from heq.formats.catalogue import TIFF, WRITABLE_EXTENSIONS, by_extension


@dataclass(frozen=True)
class Destination:
    """Where outputs go, and which are wanted."""

    output: str | None
    format: str | None = None
    csv: bool = True
    plot: bool = False
    csv_dir: str | None = None
    existing: Existing = "refuse"
    strip: bool = False
    """True if the inputs' side files are not to be copied."""


@dataclass
class Plan:
    """The jobs of a run, which have been checked against each other and against existing files."""

    everything: list[Input]
    """All inputs, even those that are skipped. If they form sets, those of every shard."""
    todo: list[Job]
    others: int
    """The number of files that are not images."""
    early_results: list[Result] = field(default_factory=list)
    """The results of inputs that are skipped, or that failed during planning."""
    folders: list[str] = field(default_factory=list)
    """The top folders of the outputs."""
    files: ome_sets.RunFiles = field(default_factory=ome_sets.RunFiles)
    """What the OME-XML in an output may link to."""
    to_copy: list[Job] = field(default_factory=list)
    """The files that --copy-rest has yet to copy."""
    rest_outputs: list[str] = field(default_factory=list)
    """The paths of all its copies, even those that are skipped or that another shard makes."""
    warnings: list[str] = field(default_factory=list)
    """Those that concern no one file."""
    advice: list[str] = field(default_factory=list)
    """Lines for after the summary, such as how to convert other files that hold pictures."""
    remarks: list[str] = field(default_factory=list)
    """What --update adds to the summary."""
    finished: list[Job] = field(default_factory=list)
    """If sets are resumed, the jobs of every shard whose outputs exist."""
    read: Callable[[], Iterable[str]] = tuple
    """Gives the paths that the run reads, none of which may be replaced."""

    @property
    def total(self) -> int:
        return len(self.todo) + len(self.to_copy) + len(self.early_results)

    @property
    def is_remote(self) -> bool:
        return any(map(storage.is_url, chain(self.folders, (e.path for e in self._inputs()))))

    def _inputs(self) -> Iterator[Input]:
        return chain(self.everything, (job.input for job in self.to_copy))

    @property
    def permissions(self) -> storage.Permissions:
        """The most that a file may allow which shows or names all inputs."""
        return reduce(and_, (each.permissions for each in self._inputs()), storage.UNLIMITED)

    def find_outdated(self, csv_dir: str | None, may_remove: Callable[[str], bool]) -> None:
        spared = chain(self.read(), self.rest_outputs)
        self.todo = with_outdated(self.todo, self.folders[0], csv_dir, spared, may_remove)

    def remove_stale_drafts(self) -> None:
        """Remove the unfinished files that killed runs have left where this run writes."""
        below = {each.relative.rpartition("/")[0] for each in self._inputs()} | {""}
        for root in self.folders:
            if not storage.is_url(root):
                storage.remove_stale_drafts(os.path.join(root, folder) for folder in below)


def plan_images(
    selection: Selection,
    destination: Destination,
    also_read: Sequence[str],
    *,
    own_curves: bool = False,
    as_set: bool = False,
) -> Plan:
    """Plan a job for each image, with an enhanced image and its side files as outputs.

    With `own_curves`, the CSV beside each image is an input too. With `as_set`, the plan
    keeps the inputs of other shards.
    """
    output = str(destination.output)
    if output == STREAM and not selection.is_one_file:
        raise UsageError("standard output takes one image; give a folder as OUTPUT")
    if selection.is_one_file:
        _refuse_foreign_output(output)
    is_file = output == STREAM or (selection.is_one_file and _names_an_image(output))
    root = os.path.dirname(output) or "." if is_file else output
    roots = [root, destination.csv_dir]
    folders = [folder for folder in roots[output == STREAM :] if folder]
    if not is_file:
        check_output_folder(output)
    for folder in folders:
        refuse_file_as_folder(folder)
    found = discover(selection, output, all_shards=as_set)
    if is_file:
        jobs = [_job_for_one_output(found.inputs[0], output, destination)]
    else:
        names = output_names(found.inputs, destination.format, output)
        below, asked = storage.join(output, ""), bool(destination.format)
        jobs = [
            Job(
                source, name, below + name, *_csv_and_plot(name, destination), is_format_asked=asked
            )
            for source, name in zip(found.inputs, names, strict=True)
        ]
    if not destination.strip:
        jobs = [_with_copies(job) if job.input.sidecars else job for job in jobs]
    files = ome_sets.RunFiles() if is_file else _run_files(found, destination.format, output)
    if found.companions:
        jobs = ome_sets.with_companions(jobs, found.companions, files, root)
    if own_curves:
        also_read = [*also_read, *(job.input.path + CSV_SUFFIX for job in jobs)]
    copies = _copy_jobs(found, files, output) if found.copy_rest else []
    plan = plan_jobs(found, [*jobs, *copies], selection, destination.existing, also_read, folders)
    files.limit_size()
    plan.files = files
    plan.others -= len(copies)
    plan.others += sum(e.is_listed and not files.output_of(e.relative) for e in found.companions)
    _check_copies(jobs, copies, plan.todo, chain(found.paths(), also_read), destination.existing)
    plan.rest_outputs = [path for job in copies for path in job.files]
    if destination.existing == "overwrite" and output != STREAM:
        plan.find_outdated(destination.csv_dir, lambda path: True)
    if destination.existing == "skip" and not is_file:
        _settle_doubtful_skips(plan, jobs, destination.format)
        if as_set:
            done = set(storage.present(job.output for job in jobs))
            done -= {each.output for each in plan.early_results if each.status == "failed"}
            done -= {job.output for job in plan.todo}
            plan.finished = [job for job in jobs if job.output in done]
    return plan


def plan_side_files(
    selection: Selection, destination: Destination, also_read: Sequence[str], as_set: bool = False
) -> Plan:
    """Plan a job for each image, with at most a CSV and a plot as outputs."""
    output = destination.output
    if output is not None:
        check_output_folder(output)
    found = discover(selection, output, all_shards=as_set)
    if output is not None:
        refuse_other_images(output, (), chain(found.paths(), also_read))
    side_files = ((each, *_csv_and_plot(each.relative, destination)) for each in found.inputs)
    jobs = [Job(source, csv=csv, plot=plot) for source, csv, plot in side_files]
    folders = [output] if output else []
    return plan_jobs(found, jobs, selection, destination.existing, also_read, folders)


def plan_jobs(
    found: Discovery,
    jobs: list[Job],
    selection: Selection,
    existing: Existing,
    also_read: Sequence[str],
    folders: list[str],
) -> Plan:
    """Check the jobs against each other and against the disk, and keep this shard's."""
    refuse_shared_outputs([(job.input.path, path) for job in jobs for path in job.files[::-1]])
    mine = [job for job in jobs if shards.is_own(job.input.relative, selection.shard)]
    outputs = () if existing == "update" else (path for job in mine for path in job.files)
    present = dict.fromkeys(storage.present(outputs))
    refuse_overwriting(present, chain(found.paths(), also_read), existing)
    plan = Plan(found.inputs, [], len(found.others), list(found.unreadable), folders)
    plan.warnings += found.warnings
    plan.advice = found.advice()
    plan.read = lambda: chain(found.paths(), also_read)
    for job in mine:
        last = job.files[-1] if existing == "skip" and job.files and job.output != STREAM else None
        if last in present and (storage.is_url(last) or storage.is_file(last)):
            plan.early_results.append(Result.of(job, "skipped"))
            continue
        if existing == "overwrite" or (present and any(path in present for path in job.files)):
            replaces = (path for path in job.files if existing == "overwrite" or path in present)
            job = job._replace(replaces=tuple(replaces))
        (plan.to_copy if job.is_copy else plan.todo).append(job)
    return plan


def check_output_folder(path: str) -> None:
    if path == STREAM:
        raise UsageError("OUTPUT must be a folder here, not standard output")
    refuse_file_as_folder(path)
    if _names_an_image(path):
        raise UsageError(f"OUTPUT must be a folder here; for a folder of that name, write {path}/")


def _names_an_image(path: str) -> bool:
    return bool(by_extension(extension_of(path))) and not storage.is_folder(path)


def _refuse_foreign_output(path: str) -> None:
    if (extension := foreign.unwritable_extension(path)) and not storage.is_folder(path):
        raise UsageError(
            f"heq cannot write .{extension}; use one of {', '.join(WRITABLE_EXTENSIONS)}, "
            f"or write {path}/ for a folder of that name"
        )


def _job_for_one_output(source: Input, output: str, destination: Destination) -> Job:
    if output == STREAM:
        if destination.plot and not destination.csv_dir:
            raise UsageError("with standard output, --plot needs --csv-dir")
        name = output_name(source, destination.format)
        side_files = _csv_and_plot(name, destination) if destination.csv_dir else (None, None)
        return Job(source, name, output, *side_files, is_format_asked=bool(destination.format))
    extension = extension_of(output)
    if extension.lower() not in WRITABLE_EXTENSIONS:
        raise UsageError(
            f"heq cannot write .{extension}; use one of {', '.join(WRITABLE_EXTENSIONS)}"
        )
    if destination.format and by_extension(destination.format) is not by_extension(extension):
        raise UsageError(f"--format {destination.format} contradicts the name {output}")
    folder, name = os.path.split(output)
    return Job(source, name, output, *_csv_and_plot(name, destination, folder))


def _csv_and_plot(
    name: str, to: Destination, folder: str | None = None
) -> tuple[str | None, str | None]:
    """The paths of an image's CSV and plot, if they are wanted."""
    folder = to.csv_dir or (to.output if folder is None else folder)
    if folder is None or not (to.csv or to.plot):
        return None, None
    base = storage.join(folder, name)
    return base + CSV_SUFFIX if to.csv else None, base + PLOT_SUFFIX if to.plot else None


def _run_files(found: Discovery, format_: str | None, output: str) -> ome_sets.RunFiles:
    """The TIFFs that the run writes from TIFFs, including those of other shards."""
    if format_ and by_extension(format_) is not TIFF:
        return ome_sets.RunFiles()

    def images() -> Iterator[str]:
        listed = (each.relative for each in found.listing if not each.is_excluded)
        every = listed if found.listing else (each.relative for each in found.inputs)
        return filter(by_extension, every)

    files = ome_sets.RunFiles((name for name in images() if by_extension(name) is TIFF), format_)
    if format_:
        # Only images that share a stem can collide, and so get longer names.
        stems = (ome_sets.digest(os.path.splitext(name)[0]) for name in images())
        ordered = np.sort(np.fromiter(stems, np.uint64))
        shared = set(ordered[1:][ordered[1:] == ordered[:-1]].tolist())
        rivals = [
            Input("", n) for n in images() if ome_sets.digest(os.path.splitext(n)[0]) in shared
        ]
        for source, name in zip(rivals, output_names(rivals, format_, output), strict=True):
            files.add(source.relative, name)
    return files


def _copy_jobs(found: Discovery, files: ome_sets.RunFiles, output: str) -> list[Job]:
    """The jobs of --copy-rest. A companion file that an image's job writes needs none."""
    written = {each.path for each in found.companions if files.output_of(each.relative)}
    rest = (each for each in found.rest() if each.path not in written)
    return [Job(each, output=storage.join(output, each.relative), is_copy=True) for each in rest]


def _settle_doubtful_skips(plan: Plan, jobs: Sequence[Job], format_: str | None) -> None:
    """Once a.png joins an a.gif that was converted, out/a.png may still be the GIF's result.

    It is replaced only when the GIF's new output has the same bytes, so that nothing is lost.
    """
    if not (renamed := renamed_jobs(jobs, format_)):
        return
    heirs = {job.output: job for job in jobs if job.output in renamed}
    results, plan.early_results = plan.early_results, []
    for result in results:
        if result.status != "skipped" or (job := heirs.get(result.output or "")) is None:
            plan.early_results.append(result)
        elif not storage.is_file((rival := renamed[job.output]).output):
            cause = f"{job.output} may be the result of {rival.input.path}; delete it and run again"
            plan.early_results.append(Result.of(job, "failed", cause))
        elif storage.same_bytes(rival.output, job.output):
            plan.todo.append(job._replace(replaces=tuple(job.files)))
        else:
            plan.early_results.append(result)


def _with_copies(job: Job) -> Job:
    return job._replace(copies=sidecars.copies(job.input, job.output))


def _check_copies(
    jobs: Sequence[Job],
    rest: Sequence[Job],
    todo: Sequence[Job],
    read: Iterable[str],
    existing: Existing,
) -> None:
    planned = [copy for job in jobs for copy in job.copies if copy.origin != copy.target]
    refuse_shared_outputs([*planned, *((job.input.path, job.output) for job in rest)])
    uses = Counter(planned)
    by_target = {copy.target: copy for job in todo for copy in job.copies if copy in uses}
    # Two images may share a side file. If another shard has just copied it, that is no clash.
    present = [
        path
        for path in storage.present(by_target)
        if uses[by_target[path]] == 1 or not storage.same_bytes(*by_target[path])
    ]
    refuse_overwriting(present, read, existing)
