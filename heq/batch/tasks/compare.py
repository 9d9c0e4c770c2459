"""The task of compare and choose: run every candidate on one image, and measure the results."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import starmap, zip_longest
from pathlib import Path
from typing import BinaryIO, NamedTuple

from heq.batch import storage
from heq.batch.jobs import Input, Job
from heq.batch.output.writing import Writer
from heq.batch.source.opening import Opener, Source
from heq.batch.source.shared import SharedInput
from heq.batch.source.targets import NamedFiles
from heq.batch.tasks.score_command import ScoreCommand, local_copy
from heq.core.common_options import CommonOptions
from heq.core.image.depth import off_scale_span, on_scale
from heq.core.image.frame import AnyFrame, Frame, LazyFrame, decimated
from heq.core.image.inset import with_inset
from heq.core.image.scale import is_deep
from heq.core.image.stack import stacks_by_kind
from heq.core.measure.baseline import spread_input
from heq.core.measure.metrics import check_comparable, measure_all
from heq.core.methods.base import Method
from heq.core.options import FULL
from heq.core.pipeline import enhance
from heq.core.tone.counting import named_histograms
from heq.core.tone.target import is_raw, pool_depths
from heq.errors import ImageError, blaming
from heq.formats.catalogue import Encoding
from heq.report.result_preview import ResultPreview, preview_recorders
from heq.report.scores import ORIGINAL, RESULTS, Score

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
    with_patches: bool = True


class _Variant(NamedTuple):
    label: str
    space: str
    frames: Sequence[AnyFrame]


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
                raise ImageError(f"{cause}; put exactly one image of its name there")
        step = 1
        if settings.may_reduce and len(picture.frames) == 1:
            step = math.ceil(math.sqrt(picture.pixel_count / _MOST_PIXELS_REDUCED))
        if step > 1:
            picture = replace(picture, frames=[decimated(picture.frames[0], step)])
        image = SharedInput(picture, job.input, reader, opened)
        scores, previews, truth = _measure_every(settings, job, image)
        if settings.scoring:
            rated = zip(scores, _user_scores(settings, job, image, *settings.scoring), strict=True)
            scores = [each._replace(metrics={**each.metrics, "score": own}) for each, own in rated]
        for candidate, opener in settings.candidates if settings.images else ():
            _save(image.source(opener), candidate, settings, job)
    return Compared(scores, previews, list(dict.fromkeys(image.warnings)), None, truth, step)


def _measure_every(
    settings: CompareSettings, job: Job, image: SharedInput
) -> tuple[list[Score], list[ResultPreview], ResultPreview | None]:
    """The scores and previews in the order of the candidates, and the ground truth's preview."""
    measured, truth = _measure(settings, job, image, settings.originals[0])
    # Candidates that pick other bands are measured against those bands of the original.
    for original in settings.originals[1:]:
        (_, before), *others = _measure(settings, job._replace(earlier=None), image, original)[0]
        measured += [(score, own and own._replace(before=before)) for score, own in others]
    places = {(each.label, each.space): n for n, (each, _) in enumerate(settings.candidates)}
    measured.sort(key=lambda each: places.get(each[0][:2], -1))
    scores, previews = zip(*measured, strict=True)
    return list(scores), list(filter(None, previews)), truth


def _measure(
    settings: CompareSettings, job: Job, image: SharedInput, opener: Opener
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
    found = measure_all(results, results[0], truth and pictures[-1], masks, settings.with_patches)
    scores = [Score(e.label, e.space, m.metrics) for e, m in zip(variants, found, strict=True)]
    previews = [each.result(m.counts) for each, m in zip(recorders, found, strict=False)]
    of_truth = recorders[-1].result() if recorders and truth else None
    return list(zip_longest(scores, previews)), of_truth


def _variant(
    image: SharedInput, candidate: Candidate, opener: Opener, original: list[AnyFrame]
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


def _on_scale(image: SharedInput, label: str, frames: list[AnyFrame]) -> list[AnyFrame]:
    if (span := off_scale_span(frames)) is None:
        return frames
    image.warnings.append("{}: its values, {:g}..{:g}, were scaled to 0..1".format(label, *span))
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
    image: SharedInput,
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
            source = local_copy(Path(folder, "input", Path(job.input.relative).name), job.input)
        yield of_candidate(original, Opener(original.method, settings.originals[0].reader))
        if job.earlier:
            suffix = re.sub(r"[^\w.]", "", Path(job.earlier).suffix)
            with _blaming(f"its result, {job.earlier}"):
                earlier = local_copy(Path(folder, RESULTS + suffix), Input(job.earlier, ""))
                score = command.score(earlier, source)
            yield score
        yield from starmap(of_candidate, settings.candidates)


def _blaming(culprit: str) -> AbstractContextManager[None]:
    return blaming(culprit, ImageError, catch=ImageError)
