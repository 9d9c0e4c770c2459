"""The enhancing commands: read, enhance and write each job."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO
from typing import Any, NamedTuple

from heq.batch import sets, sidecars, storage
from heq.batch.jobs import STREAM, EnhanceJob, Failure, Result
from heq.batch.plan import Plan
from heq.batch.reader import Reader
from heq.batch.run.budget import holds_a_share
from heq.batch.run.workers import Staged, Workers
from heq.batch.sources import opened
from heq.batch.storage import Buffer
from heq.batch.tasks.ledger import Ledger, watched
from heq.core import pipeline
from heq.core.enhance import enhance
from heq.core.image.calibration import Calibrations, recalibrated
from heq.core.image.frame import AnyFrame, Kind, map_frame
from heq.core.methods.base import Method
from heq.core.prepare import prepare
from heq.core.tone.mapping import Mapping
from heq.errors import ImageError
from heq.formats import codec
from heq.formats.catalogue import TIFF, Encoding


class Written(NamedTuple):
    warnings: tuple[str, ...]
    details: dict[str, Any]
    stream: Buffer | None
    """The image, if it is for standard output."""


@dataclass(frozen=True)
class Settings:
    method: Method
    reader: Reader
    encoding: Encoding
    label: str
    """The method and its options, for the title of a plot."""
    scale: Calibrations = ()
    joint: tuple[Kind, Mapping] | None = None
    """The mapping that was fitted to the whole set, and the kind of image that it is for."""


def enhance_file(settings: Settings, work: sets.Targeted) -> Staged[Written]:
    """The task. Running it twice on a job writes the same files.

    It yields between its stages, so that tiny images can go in step.
    """
    job, neighbours = work
    whole = not codec.can_stream(job.extension)
    with (
        opened(job.input, settings.method, settings.reader, whole=whole) as (picture, method),
        storage.together() as drafts,
    ):
        yield
        if settings.encoding.strip and picture.metadata.orientation != 1:
            settings.reader.check_whole(picture)  # Without its tag, it has to be turned.
        method = method.among(neighbours) if neighbours else method
        frames = watched(picture.frames, job.input.path)
        stacks = prepare(frames, method, settings.scale, spare=job.plot is None)
        kind, mapping = settings.joint or (None, None)
        for stack in stacks:
            if kind not in (None, stack.kind):
                raise ImageError(f"it is {stack.kind}, but the set is {kind}")
        ledger = Ledger(method, stacks, with_csv=job.csv is not None)
        results = enhance(frames, method, ledger.record, stacks=stacks, mapping=mapping)
        if method.follows_any_scale and picture.format is TIFF:
            results = list(map(_on_own_scale, results, frames))
        picture = replace(picture, frames=results)
        yield
        # A tiny image waits in memory, so that those in step do not each hold a file open.
        is_piped = job.output == STREAM
        held = BytesIO() if is_piped or not holds_a_share() else None
        out = held or drafts.add(job.output).file
        lost = codec.write(picture, job.extension, settings.encoding, out)
        yield
        # The side files are known only once every row has been written.
        csv = ledger.csv()
        beside, left = sidecars.carried_over(job, picture, settings.encoding, method.bands)
        if job.plot:
            title = job.input.relative, settings.label
            beside.append((job.plot, ledger.plot(*title, results, picture.metadata.orientation)))
        yield
        if held and not is_piped:
            drafts.add(job.output, held.getvalue())
        for path, data in beside:
            drafts.add(path, data)
        if job.csv:
            drafts.add(job.csv).file.writelines(csv)
        warnings = (*picture.warnings, *left, *ledger.oddities(), *lost)
        return Written(warnings, ledger.details(), held.getvalue() if held and is_piped else None)


def _on_own_scale(result: AnyFrame, source: AnyFrame) -> AnyFrame:
    """A TIFF keeps its calibration, which must stay true of values that keep their meaning."""
    own = source.template.calibrations[: result.kind.bands]
    is_moved = own and own != result.template.calibrations
    return map_frame(result, partial(recalibrated, wanted=own)) if is_moved else result


def run(
    plan: Plan[EnhanceJob],
    settings: Settings,
    workers: Workers,
    *,
    joint: bool,
    surveyed: Callable[[], None],
    stream: Callable[[Buffer], None],
) -> Iterator[Result]:
    """A result for each job to do, as it finishes.

    `surveyed` is called for each file of a first pass, and `stream` takes standard output's image.
    """
    method = settings.method
    jobs: Iterable[sets.Targeted] = map(sets.Targeted, workers.ending_evenly(plan.todo))
    # A file on its own has no neighbours but its own frames.
    is_set = plan.todo and (joint or (method.neighbourhood and len(plan.everything) > 1))
    if is_set and (
        files := sets.file_set(plan.everything, method, settings.reader, workers, surveyed)
    ):
        settings = replace(settings, scale=files.scale)
        if joint:
            settings = replace(settings, joint=(files.kind, _fit(method, files)))
        else:
            jobs = files.with_neighbours(plan.todo)
    outcomes: Iterator[tuple[sets.Targeted, Written | Failure]]
    outcomes = workers.map(partial(enhance_file, settings), jobs, len(plan.todo))
    for (job, _), outcome in outcomes:
        if isinstance(outcome, Failure):
            yield Result.failed(job, outcome)
            continue
        if outcome.stream is not None:
            stream(outcome.stream)
        yield Result(job.input.path, job.output, "ok", None, outcome.warnings, outcome.details)


def _fit(method: Method, files: sets.FileSet) -> Mapping:
    try:
        return pipeline.fit(method, files)
    except ImageError as error:
        raise ImageError(f"the set of {files.first} and the other inputs: {error}") from None
