"""The task of the compare command: run every candidate on one image, and measure the results."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

from heq.batch import storage
from heq.batch.jobs import EnhanceJob, Input
from heq.batch.output import copying as unchanged
from heq.batch.output import ome
from heq.batch.plan import ome_sets
from heq.batch.source.reader import Reader
from heq.batch.tasks.compare_input import CompareInput
from heq.core.common_options import CommonOptions
from heq.core.image.depth import off_scale_span, on_scale
from heq.core.image.frame import AnyFrame, Frame, LazyFrame
from heq.core.image.scale import is_deep
from heq.core.image.stack import stacks_by_kind
from heq.core.measure.baseline import spread_input
from heq.core.measure.metrics import check_comparable, measure_all
from heq.core.methods.base import Method
from heq.core.tone.counting import named_histograms
from heq.core.tone.target import is_raw, pool_depths
from heq.errors import ImageError, blaming
from heq.formats import codec
from heq.formats.catalogue import Encoding
from heq.formats.picture import AnyPicture
from heq.report.result_preview import ResultPreview, preview_recorders
from heq.report.scores import ORIGINAL, RESULTS, Score

Bands = tuple[int, ...] | None


class Candidate(NamedTuple):
    """A method in one space."""

    label: str
    """As it was typed."""
    space: str
    method: Method
    arguments: tuple[str, ...]
    """The command line that runs it, without `heq` and the paths."""
    folder: str
    """A name that is safe for files, and that no other candidate has."""


class CompareJob(NamedTuple):
    input: Input
    saved_as: str
    """Its name among the results that are saved."""
    truth: str | None
    """The path of its ground truth, from --reference."""
    earlier: str | None
    """The path of a result that was made earlier, from --results."""
    lacks_partner_in: str | None = None
    """The folder in which one of those two was wanted, but not found."""

    @property
    def size(self) -> int:
        return self.input.size

    @property
    def output(self) -> None:
        return None

    @property
    def files(self) -> list[str]:
        return []


class Compared(NamedTuple):
    """The original comes first, then any earlier result, then the candidates."""

    scores: list[Score]
    previews: list[ResultPreview]
    warnings: list[str]
    kept_because: str | None = None
    """Set for a label image or a depth map, which is not measured."""


@dataclass(frozen=True)
class CompareSettings:
    candidates: tuple[Candidate, ...]
    original: CommonOptions
    """The options under which the original is taken, such as its range and mask."""
    reader: Reader
    with_previews: bool
    images: str | None
    """The folder for full-size results."""
    overwrite: bool = False


class _Variant(NamedTuple):
    label: str
    space: str
    frames: Sequence[AnyFrame]


def compare_file(settings: CompareSettings, job: CompareJob) -> Compared:
    candidates, usual = settings.candidates, settings.original.bands
    whole = any(each.method.common.exact for each in candidates)
    saves = settings.images is not None
    with (
        settings.reader.open(job.input, whole=whole, keep_original=saves) as picture,
        ExitStack() as opened,
    ):
        if picture.kept_because:
            return Compared([], [], [], picture.kept_because)
        if folder := job.lacks_partner_in:
            raise ImageError(f"{folder} needs exactly one image of this name, with any extension")
        image = CompareInput(picture, job.input, settings.reader, opened)
        measured = _measure(settings, job, image, usual)
        # Candidates that pick other bands are measured against those bands of the original.
        picked = (each.method.common.bands for each in candidates)
        for bands in dict.fromkeys(each for each in picked if each != usual):
            (_, before), *others = _measure(settings, job._replace(earlier=None), image, bands)
            measured += [(score, own and own._replace(before=before)) for score, own in others]
        for candidate in candidates if settings.images else ():
            _save(picture, image, candidate, settings, job)
    places = {(each.label, each.space): place for place, each in enumerate(candidates)}
    measured.sort(key=lambda each: places.get(each[0][:2], -1))
    scores, previews = zip(*measured, strict=True)
    return Compared(list(scores), list(filter(None, previews)), list(dict.fromkeys(image.warnings)))


def _measure(
    settings: CompareSettings, job: CompareJob, image: CompareInput, bands: Bands
) -> list[tuple[Score, ResultPreview | None]]:
    """Measure these bands of the original, and every result made of them, in one pass."""
    options = replace(settings.original, bands=bands)
    original, masks = image.original(options)
    truth = _truth(image.partner(job.truth, options, is_result=False)) if job.truth else None
    variants = [_Variant(ORIGINAL, "", original)]
    if job.earlier:
        earlier = image.partner(job.earlier, options, is_result=True)
        with _blaming(f"its result, {job.earlier}"):
            check_comparable(earlier, original, truth)
        variants.append(_Variant(RESULTS, "", _on_scale(image, RESULTS, earlier)))
    variants += [
        _variant(image, c, original) for c in settings.candidates if c.method.common.bands == bands
    ]

    results = [each.frames for each in variants]
    recorders = preview_recorders(results, image.orientation) if settings.with_previews else []
    results = [each.frames for each in recorders] or results
    found = measure_all(results, results[0], truth, masks)
    scores = [Score(e.label, e.space, s.metrics) for e, s in zip(variants, found, strict=True)]
    previews = [each.result(sums.luma.counts) for each, sums in zip(recorders, found, strict=False)]
    return list(zip_longest(scores, previews))


def _variant(image: CompareInput, candidate: Candidate, original: list[AnyFrame]) -> _Variant:
    def rows(frame: AnyFrame, wanted: slice) -> Frame:
        with _blaming(candidate.label):
            return frame.rows(wanted)

    with _blaming(candidate.label):
        frames = image.result(candidate.method, original)
        if candidate.method.common.keeps_scale:
            frames = _on_scale(image, candidate.label, list(frames))
    named = [LazyFrame(each.template, each.size, partial(rows, each)) for each in frames]
    return _Variant(candidate.label, candidate.space, named)


def _truth(frames: list[AnyFrame]) -> list[AnyFrame]:
    """Ground truth is spread only if it fills a mere sliver of its scale."""
    if not any(is_deep(frame.kind.dtype) for frame in frames):
        return frames
    found = (each for stack in stacks_by_kind(frames) for _, each in named_histograms(stack, "rgb"))
    return spread_input(frames, CommonOptions()) if is_raw(pool_depths(found)) else frames


def _on_scale(image: CompareInput, label: str, frames: list[AnyFrame]) -> list[AnyFrame]:
    if (span := off_scale_span(frames)) is None:
        return frames
    image.warnings.append("{}: floats of {:g}..{:g} were taken as 0..1".format(label, *span))
    return on_scale(frames)


def _save(
    source: AnyPicture,
    image: CompareInput,
    candidate: Candidate,
    settings: CompareSettings,
    job: CompareJob,
) -> None:
    path = storage.join(str(settings.images), candidate.folder, job.saved_as)
    extension, new = job.saved_as.rpartition(".")[2], () if settings.overwrite else [path]
    with _blaming(candidate.label), storage.together(new, job.input.permissions) as drafts:
        # Each result stands alone, even if its input is part of an OME set.
        result, _ = ome.relink(
            image.enhanced(candidate.method),
            EnhanceJob(job.input, path, extension),
            ome_sets.RunFiles(),
            candidate.label,
        )
        if unchanged.may_copy(candidate.method, Encoding()):
            result = unchanged.as_copy_if_same(source, result, extension, Encoding())
        codec.write(result, extension, Encoding(), drafts.add(path).file)


def _blaming(culprit: str) -> AbstractContextManager[None]:
    return blaming(culprit, ImageError, catch=ImageError)
