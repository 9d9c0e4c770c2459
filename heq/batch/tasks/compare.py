"""The task of compare and choose: run every candidate on one image, and measure the results."""

from __future__ import annotations

import math
import re
import shutil
from collections.abc import Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from io import BytesIO
from itertools import starmap, zip_longest
from pathlib import Path
from typing import BinaryIO, NamedTuple

from heq.batch import storage
from heq.batch.jobs import Input, Job
from heq.batch.output.writing import Writer
from heq.batch.source.masks import masks_for
from heq.batch.source.opening import Opener, Source
from heq.batch.source.reader import Reader, with_user_nodata
from heq.batch.source.targets import NamedFiles
from heq.batch.tasks.score_command import ScoreCommand
from heq.core.common_options import CommonOptions
from heq.core.image.depth import off_scale_span, on_scale
from heq.core.image.frame import AnyFrame, ColourModel, Frame, LazyFrame, decimated
from heq.core.image.inset import with_inset
from heq.core.image.scale import is_deep
from heq.core.image.stack import Stack, stacks_by_kind
from heq.core.measure.baseline import spread_input
from heq.core.measure.metrics import check_comparable, measure_all
from heq.core.methods.auto.treatment import is_photograph
from heq.core.methods.base import Method
from heq.core.options import FULL, WINDOW
from heq.core.pipeline import enhance
from heq.core.tone.counting import named_histograms
from heq.core.tone.scene.survey import is_finished
from heq.core.tone.target import is_raw, pool_depths
from heq.errors import ImageError, blaming
from heq.formats.bands import pick
from heq.formats.catalogue import Encoding
from heq.formats.colour.convert import into_profile, stated_profile
from heq.formats.colour.description import describe
from heq.formats.picture import AnyPicture, inverse_orientation, upright_frame
from heq.report.result_preview import ResultPreview, preview_recorders
from heq.report.scores import ORIGINAL, RESULTS, Score

# The methods read the same rows in turn, some of them with a halo.
_CHUNKS_KEPT = 3
_MOST_PIXELS_REDUCED = 800_000


class Candidate(NamedTuple):
    """A method in one space."""

    label: str
    """As it was typed."""
    space: str
    method: Method
    named: NamedFiles
    arguments: tuple[str, ...]
    """The command line that runs it, without `heq` and the paths."""
    folder: str
    """A name that is safe for files, and that no other candidate has."""
    is_typed: bool = True
    """False for one of choose's own, whose options need not suit every picture."""


class Traits(NamedTuple):
    """What a picture is, as far as that matters to a choice of methods."""

    is_colour: bool
    is_finished: bool
    is_photograph: bool


class Compared(NamedTuple):
    """The original comes first, then any earlier result, then the candidates."""

    scores: list[Score]
    previews: list[ResultPreview]
    warnings: list[str]
    kept_because: str | None = None
    """Set for a label image or a depth map, which is not measured."""
    truth: ResultPreview | None = None
    step: int = 1
    """Above 1, the picture was reduced to one of this many rows and columns."""


@dataclass(frozen=True)
class CompareSettings:
    candidates: tuple[tuple[Candidate, Opener], ...]
    originals: tuple[Opener, ...]
    """How the original is taken, with its range and mask: as asked, and then with each other choice
    of bands among the candidates."""
    reference: str | None
    results: str | None
    with_previews: bool
    images: str | None
    """The folder for full-size results."""
    overwrite: bool = False
    scoring: tuple[ScoreCommand, Candidate] | None = None
    """The command of --score, and the candidate that writes the original for it."""
    may_reduce: bool = False


class _Variant(NamedTuple):
    label: str
    space: str
    frames: Sequence[AnyFrame]


def traits_of(opener: Opener, job: Job) -> Traits | None:
    """None for a label image or a depth map. Grey may be an X-ray, so is no sure photograph."""
    with opener.open(job.input) as source:
        if source.picture.kept_because:
            return None
        stack = source.stacks[0]
        is_colour = stack.kind.model is ColourModel.RGB
        return Traits(is_colour, is_finished(stack), is_colour and is_photograph(stack))


def compare_file(settings: CompareSettings, job: Job) -> Compared:
    reader, writes = settings.originals[0].reader, bool(settings.images or settings.scoring)
    whole = any(each.method.common.exact for each, _ in settings.candidates)
    with (
        reader.open(job.input, whole=whole, keep_original=writes) as picture,
        ExitStack() as opened,
    ):
        if picture.kept_because:
            return Compared([], [], [], picture.kept_because)
        for folder, partner in ((settings.reference, job.truth), (settings.results, job.earlier)):
            if folder and not partner:
                cause = f"it has no counterpart in {folder}"
                raise ImageError(f"{cause}, where one image must have its name, with any extension")
        step = 1
        if settings.may_reduce and len(picture.frames) == 1:
            step = math.ceil(math.sqrt(picture.pixel_count / _MOST_PIXELS_REDUCED))
        if step > 1:
            picture = replace(picture, frames=[decimated(picture.frames[0], step)])
        image = _SharedInput(picture, job.input, reader, opened)
        measured, truth = _measure(settings, job, image, settings.originals[0])
        # Candidates that pick other bands are measured against those bands of the original.
        for original in settings.originals[1:]:
            ((_, before), *others), _ = _measure(
                settings, job._replace(earlier=None), image, original
            )
            measured += [(score, own and own._replace(before=before)) for score, own in others]
        places = {(each.label, each.space): n for n, (each, _) in enumerate(settings.candidates)}
        measured.sort(key=lambda each: places.get(each[0][:2], -1))
        scores, previews = [each[0] for each in measured], [p for _, p in measured if p]
        if settings.scoring:
            rated = zip(scores, _user_scores(settings, job, image, *settings.scoring), strict=True)
            scores = [each._replace(metrics={**each.metrics, "score": own}) for each, own in rated]
        for candidate, opener in settings.candidates if settings.images else ():
            _save(image.source(opener), candidate, settings, job)
    return Compared(scores, previews, list(dict.fromkeys(image.warnings)), None, truth, step)


class _SharedInput:
    """One input, read and counted once for all the methods that can share that work.

    Its frames are lazy, so that no result is held whole. They can be read until `opened` closes.
    """

    def __init__(self, picture: AnyPicture, file: Input, reader: Reader, opened: ExitStack) -> None:
        self.picture, self._file, self._reader, self._opened = picture, file, reader, opened
        self._cached = replace(picture, frames=_with_cached_chunks(picture.frames))
        self._masks: dict[int, Sequence[AnyFrame]] = {}
        self._stacks: dict[Hashable, list[Stack]] = {}
        self.warnings: list[str] = []

    def source(self, opener: Opener) -> Source:
        """The input as the method's own command would open it."""
        if (mask := id(opener.masks)) not in self._masks:
            opening = masks_for(self.picture, self._file, opener.masks, self._reader)
            self._masks[mask] = _with_cached_chunks(self._opened.enter_context(opening))
        picture = self.picture if opener.method.common.exact else self._cached
        source = opener.source_of(picture, self._file, self._masks[mask])
        # Stacks cache their counts, so methods that would make the same stacks share them.
        key = mask, opener.method.keeps_units, *source.convert_to, *_stack_settings(source.options)
        source.stacks = self._stacks.setdefault(key, source.stacks)
        self.warnings += source.picture.warnings
        return source

    def partner(self, path: str, options: CommonOptions, *, is_result: bool) -> list[AnyFrame]:
        """The input's ground truth or earlier result, turned to lie as the input is stored."""
        with blaming(path, ImageError):
            picture: AnyPicture = self._opened.enter_context(self._reader.open_path(path))
            # One without a description is left, since other tools drop their input's.
            if describe(picture.metadata, picture.frames[0].kind.model, []):
                picture = into_profile(picture, stated_profile(self.picture))
            count = picture.frames[0].kind.bands
            is_picked = is_result and count == len(options.bands or ())
            if options.bands and count == self.picture.frames[0].kind.bands and not is_picked:
                picture = pick(picture, options.bands)
        # Enhancing may have moved nodata to another level, which the result's tag then names.
        if not is_result or picture.frames[0].template.nodata is None:
            picture = with_user_nodata(picture, options)
        own, wanted = picture.metadata.orientation, self.picture.metadata.orientation
        if own == wanted:
            return picture.frames
        back = inverse_orientation(wanted)
        return [upright_frame(upright_frame(frame, own), back) for frame in picture.frames]


def _stack_settings(options: CommonOptions) -> tuple[Hashable, ...]:
    pixels = options.bands, options.nodata, options.wrap, options.median, options.exact
    levels = options.calibrated, options.compares_frames, options.range == WINDOW
    return *pixels, *levels, options.inset, options.keep_outside


def _with_cached_chunks(frames: Sequence[AnyFrame]) -> list[AnyFrame]:
    """The frames as lazy ones whose latest chunks are not read again."""

    @lru_cache(_CHUNKS_KEPT)
    def read(frame: AnyFrame, start: int, stop: int) -> Frame:
        return frame.rows(slice(start, stop))

    def rows(frame: AnyFrame, wanted: slice) -> Frame:
        return read(frame, wanted.start, wanted.stop)

    return [LazyFrame(f.template.first_pixel(), f.size, partial(rows, f)) for f in frames]


def _measure(
    settings: CompareSettings, job: Job, image: _SharedInput, opener: Opener
) -> tuple[list[tuple[Score, ResultPreview | None]], ResultPreview | None]:
    """Measure the original as `opener` takes it, and every result of those bands, in one pass.

    The ground truth's preview comes last.
    """
    source = image.source(opener)
    options, frames = source.options, source.picture.frames
    original = spread_input(frames, options, source.masks)
    truth = _truth(image.partner(job.truth, options, is_result=False)) if job.truth else None
    variants = [_Variant(ORIGINAL, "", original)]
    if job.earlier:
        earlier = image.partner(job.earlier, options, is_result=True)
        with _blaming(f"its result, {job.earlier}"):
            check_comparable(earlier, original, truth)
        earlier = _on_scale(image, RESULTS, _spread_if_kept(earlier, source))
        variants.append(_Variant(RESULTS, "", earlier))
    for candidate, own in settings.candidates:
        if own.options.bands == options.bands:
            variants.append(_variant(image, candidate, own, original))

    pictures = [each.frames for each in variants] + ([truth] if truth else [])
    orientation = image.picture.metadata.orientation
    recorders = preview_recorders(pictures, orientation) if settings.with_previews else []
    pictures = [each.frames for each in recorders] or pictures
    results, masks = pictures[: len(variants)], with_inset(source.masks, frames, options.inset)
    found = measure_all(results, results[0], truth and pictures[-1], masks)
    scores = [Score(e.label, e.space, m.metrics) for e, m in zip(variants, found, strict=True)]
    previews = [each.result(m.counts) for each, m in zip(recorders, found, strict=False)]
    of_truth = recorders[-1].result() if recorders and truth else None
    return list(zip_longest(scores, previews)), of_truth


def _variant(
    image: _SharedInput, candidate: Candidate, opener: Opener, original: list[AnyFrame]
) -> _Variant:
    """A candidate's result, on the scale of the spread original."""

    def rows(frame: AnyFrame, wanted: slice) -> Frame:
        with _blaming(candidate.label):
            return frame.rows(wanted)

    with _blaming(candidate.label):
        source = image.source(opener)
        source.refuse_blank_result()
        image.warnings += source.warnings() if candidate.is_typed else []
        method, options, target = source.method, source.options, source.target
        if method.keeps_units:
            picture = replace(source.picture, frames=original)
            source = replace(source, picture=picture, options=replace(options, calibrated=False))
        frames = source.with_frames(enhance(source.stacks, method, target)).frames
        if options.keeps_scale:
            frames = _on_scale(image, candidate.label, frames)
        else:
            frames = _spread_if_kept(frames, source)
    named = [LazyFrame(each.template, each.size, partial(rows, each)) for each in frames]
    return _Variant(candidate.label, candidate.space, named)


def _spread_if_kept(frames: list[AnyFrame], source: Source) -> list[AnyFrame]:
    """Under --keep-outside, a deep result lies within the input's range, as the original did."""
    if not source.options.keep_outside or source.options.range == FULL:
        return frames
    return spread_input(frames, CommonOptions(inset=source.options.inset), source.masks)


def _truth(frames: list[AnyFrame]) -> list[AnyFrame]:
    """Ground truth is spread only if it fills a mere sliver of its scale."""
    if not any(is_deep(frame.kind.dtype) for frame in frames):
        return frames
    found = (each for stack in stacks_by_kind(frames) for _, each in named_histograms(stack, "rgb"))
    return spread_input(frames, CommonOptions()) if is_raw(pool_depths(found)) else frames


def _on_scale(image: _SharedInput, label: str, frames: list[AnyFrame]) -> list[AnyFrame]:
    if (span := off_scale_span(frames)) is None:
        return frames
    image.warnings.append("{}: floats of {:g}..{:g} were taken as 0..1".format(label, *span))
    return on_scale(frames)


def _save(source: Source, candidate: Candidate, settings: CompareSettings, job: Job) -> None:
    """Each result stands alone, even if its input is part of an OME set."""
    path = storage.join(str(settings.images), candidate.folder, job.name)
    job = Job(job.input, job.name, path, replaces=(path,) if settings.overwrite else ())
    with _blaming(candidate.label), job.drafts() as drafts:
        _write(source, candidate, job, drafts.add(path).file)


def _write(source: Source, candidate: Candidate, job: Job, file: BinaryIO) -> None:
    frames = enhance(source.stacks, source.method, source.target)
    Writer(Encoding(), candidate.label).write_image(job, source, frames, file, [])


def _user_scores(
    settings: CompareSettings,
    job: Job,
    image: _SharedInput,
    command: ScoreCommand,
    original: Candidate,
) -> Iterator[float]:
    """The --score of the original, of any earlier result and of each candidate."""

    def of_candidate(candidate: Candidate, opener: Opener) -> float:
        path = Path(folder, f"{candidate.folder}.{job.extension}")
        with _blaming(candidate.label):
            with path.open("w+b") as file:
                _write(image.source(opener), candidate, job, file)
            score = command.score(str(path), source)
        path.unlink(missing_ok=True)
        return score

    with command.scratch_folder() as folder:
        source = job.input.path
        if job.input.data is not None or storage.is_url(source):
            source = _copy_to(Path(folder, "input", Path(job.input.relative).name), job.input)
        yield of_candidate(original, Opener(original.method, settings.originals[0].reader))
        if job.earlier:
            suffix = re.sub(r"[^\w.]", "", Path(job.earlier).suffix)
            with _blaming(f"its result, {job.earlier}"):
                earlier = _copy_to(Path(folder, RESULTS + suffix), Input(job.earlier, ""))
                score = command.score(earlier, source)
            yield score
        yield from starmap(of_candidate, settings.candidates)


def _copy_to(path: Path, file: Input) -> str:
    path.parent.mkdir(exist_ok=True)
    opened = storage.open_file(file.path) if file.data is None else BytesIO(file.data)
    with opened, path.open("wb") as copy:
        shutil.copyfileobj(opened, copy)
    return str(path)


def _blaming(culprit: str) -> AbstractContextManager[None]:
    return blaming(culprit, ImageError, catch=ImageError)
