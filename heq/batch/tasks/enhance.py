"""The enhancing commands: read, fit, apply, count and write one file."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property, partial
from io import BytesIO
from typing import Any, NamedTuple

from heq.batch import storage
from heq.batch.jobs import STREAM, EnhanceJob
from heq.batch.output import copying as unchanged
from heq.batch.output import labels as writing
from heq.batch.output import ome, side_files
from heq.batch.plan import ome_sets
from heq.batch.run.progress import with_progress
from heq.batch.sets.counting import JobWithNeighbours
from heq.batch.source.opening import method_for
from heq.batch.source.reader import Reader, is_small
from heq.core.image.calibration import recalibrated
from heq.core.image.frame import AnyFrame, Kind, map_frame
from heq.core.image.median import median_frame
from heq.core.image.stack import Chunk, Stack
from heq.core.methods import Match, Median, Method
from heq.core.pipeline import apply, split_frames, stacks_of
from heq.core.streaming import collect_frames
from heq.core.tone.record import StackRecord
from heq.core.tone.transform import Transform
from heq.errors import ImageError
from heq.formats import codec
from heq.formats.catalogue import TIFF, Encoding
from heq.formats.colour.convert import is_in_profile
from heq.formats.picture import AnyPicture
from heq.report.histogram_log import HistogramLog


@dataclass(frozen=True)
class EnhanceSettings:
    """What is the same for every file of a run."""

    method: Method
    reader: Reader
    encoding: Encoding
    label: str
    """The method and its options, for the title of a plot."""
    joint: Transform | None = None
    """Under --joint, the transform that was fitted to all the files."""
    joint_kind: Kind | None = None
    set_profile: bytes | None = None
    """If the files form a set, the colour space of the first."""
    files: ome_sets.RunFiles = field(default_factory=ome_sets.RunFiles)
    """What the OME-XML in an output may link to."""
    dry_run: bool = False
    """True if files are only read and fitted, to report what the method decides."""
    keep_dates: bool = False
    refusal: str | None = None
    """If set, why every file fails that is no label image or depth map."""

    @cached_property
    def recipe(self) -> str:
        """Text that differs between two commands that make different files of one input."""
        return f"{self.label} {astuple(self.encoding)}"


class Written(NamedTuple):
    warnings: tuple[str, ...]
    details: dict[str, Any]
    stream: bytes | None = None
    """The image, if it is for standard output."""
    csv_size: int = 0
    """In bytes."""


def enhance_file(
    settings: EnhanceSettings, work: JobWithNeighbours
) -> Generator[bool, None, Written]:
    """Enhance one file. Its outputs appear together at the end, or not at all.

    Each `yield may_pause` only lets `run_batch` turn to other small files. It changes no result.
    """
    job, reader, encoding = work.job, settings.reader, settings.encoding
    method = _with_neighbours(settings.method, work)
    whole = method.common.exact or not codec.can_stream(job.extension)
    may_copy = unchanged.may_copy(method, encoding) and not settings.dry_run
    with (
        storage.together({*job.files} - {*job.replaces}, job.input.permissions) as drafts,
        reader.open(job.input, whole=whole, keep_original=may_copy) as opened,
        method_for(opened, job.input, method, reader) as (picture, method),
    ):
        may_pause = is_small(picture)
        yield may_pause

        extension, write, copied = job.extension, codec.write, {}
        if opened.kept_because:  # `method_for` has put `LeaveAlone` in the method's place.
            extension, encoding = writing.coding_for(opened, job, encoding)
            settings = replace(settings, encoding=encoding, joint=None, joint_kind=None)
            write, copied = partial(writing.write, opened), {"copy": True}
            may_copy = unchanged.may_copy(method, encoding)
        elif settings.refusal:
            raise ImageError(settings.refusal)
        _check_can_turn_upright(picture, settings)
        frames = with_progress(picture.frames, job.input.path)
        stacks = stacks_of(frames, method.common, in_place=not (job.plot or may_copy))
        _check_kinds(stacks, settings)
        notes = list(_input_warnings(opened, work, settings))
        log = HistogramLog(stacks, method.common, with_csv=job.csv is not None)

        def fit(stack: Stack) -> Transform:
            return settings.joint or method.fit(stack)

        if settings.dry_run:
            for stack in split_frames(stacks, method.common):
                log.add_details(fit(stack))
            notes += _unused_option_warnings(method, stacks)
            return Written(tuple(notes), log.details() | copied)

        def enhanced_chunks(stacks: Iterable[Stack]) -> Iterator[Chunk]:
            for stack in stacks:
                transform = fit(stack)
                record = StackRecord(stack, transform)  # The histograms before, and the curves.
                for chunk, result in apply(transform, stack):
                    record.count(chunk, result)
                    yield result
                    del chunk, result  # Free them before the next are made, here and below.
                log.add(record)
                del transform, record

        # A photograph is enhanced here. A large TIFF is enhanced as the writer takes its rows.
        results = collect_frames(enhanced_chunks, stacks, method.common)
        picture = with_results(picture, results, method)
        picture, unlinked = ome.relink(picture, job, settings.files, settings.recipe)
        if may_copy:
            picture = unchanged.as_copy_if_same(opened, picture, extension, encoding)
        yield may_pause

        # A small image is encoded into memory, so that paused jobs hold no files open.
        buffer = BytesIO() if may_pause or job.output == STREAM else None
        lost = write(picture, extension, encoding, buffer or drafts.add(job.output).file)
        beside, not_copied = _side_files(picture, job, settings, method.common.bands)
        if job.plot:
            title, orientation = (job.input.relative, settings.label), picture.metadata.orientation
            beside.append((job.plot, log.plot(*title, picture.frames, orientation)))
        csv = log.csv() if job.csv else ()
        yield may_pause

        if buffer and job.output != STREAM:
            drafts.add(job.output, buffer.getvalue())
        for path, data in beside:
            drafts.add(path, data, origin=job.origin_of(path))
        drafts.remove_unless_added(job.outdated)
        csv_size = sum(map(drafts.add(job.csv).file.write, csv)) if job.csv else 0
        notes += drafts.keep_dates(job.origin_of) if settings.keep_dates else []

        notes += _unused_option_warnings(method, stacks)
        warnings = (*picture.warnings, *not_copied, *unlinked, *notes, *log.warnings(), *lost)
        stream = buffer.getvalue() if buffer and job.output == STREAM else None
        return Written(warnings, log.details() | copied, stream, csv_size)


def _with_neighbours(method: Method, work: JobWithNeighbours) -> Method:
    """Along time, `match` gets other files as its target."""
    if not work.neighbours:
        return method
    assert isinstance(method, Match)
    return method.with_neighbours(work.neighbours, work.time_point)


def _input_warnings(
    picture: AnyPicture, work: JobWithNeighbours, settings: EnhanceSettings
) -> Iterator[str]:
    if (settings.joint or work.neighbours) and not is_in_profile(
        picture, settings.set_profile or b""
    ):
        yield "its colour space is not that of the run's first file, and sets are not converted"


def _unused_option_warnings(method: Method, stacks: Iterable[Stack]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(text for stack in stacks for text in method.warnings(stack)))


def _check_can_turn_upright(picture: AnyPicture, settings: EnhanceSettings) -> None:
    """A picture that loses its orientation tag has to be turned, and so must fit in memory."""
    if settings.encoding.strip and picture.metadata.orientation != 1:
        settings.reader.check_whole(picture)


def _check_kinds(stacks: Iterable[Stack], settings: EnhanceSettings) -> None:
    for stack in stacks:
        if settings.joint_kind not in (None, stack.kind):
            raise ImageError(f"it is {stack.kind}, but the set is {settings.joint_kind}")


def with_results(picture: AnyPicture, results: list[AnyFrame], method: Method) -> AnyPicture:
    """The picture with its enhanced frames, and with whether those still have its units."""
    if window := method.window if isinstance(method, Median) else method.common.median:
        # The highlights of an HDR file come back from its own frames, and must not bring noise.
        smooth = partial(median_frame, window=window)
        coded = [map_frame(each, smooth, halo=window // 2) for each in picture.coded_frames]
        picture = replace(picture, coded_frames=coded)
    sources, picture = picture.frames, replace(picture, original=None)
    if not method.keeps_units:
        return replace(picture, frames=results, keeps_units=False)
    if picture.format is TIFF:
        results = list(map(_with_own_calibration, results, sources))
    # Colours that were merged to grey are described by no band's calibration.
    is_merged = any(new.kind != old.kind for new, old in zip(results, sources, strict=True))
    return replace(picture, frames=results, keeps_units=picture.keeps_units and not is_merged)


def _side_files(
    result: AnyPicture, job: EnhanceJob, settings: EnhanceSettings, bands: Sequence[int] | None
) -> tuple[list[tuple[str, bytes]], list[str]]:
    """The input's side files and OME companions as they are to be written, and warnings."""
    encoding = settings.encoding
    copies, not_copied = side_files.files_to_copy(job, result, encoding, bands)
    companions, lost = ome.companion_files(result, job, settings.files, settings.recipe, encoding)
    return copies + companions, not_copied + lost


def _with_own_calibration(result: AnyFrame, source: AnyFrame) -> AnyFrame:
    """Convert a result back to its file's calibration, which a TIFF's tags go on stating."""
    own = source.template.calibrations[: result.kind.bands]
    is_converted = own and own != result.template.calibrations
    return map_frame(result, partial(recalibrated, wanted=own)) if is_converted else result
