"""The task of the compare command: one image, surveyed once and fitted by every candidate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

from heq.batch import storage
from heq.batch.jobs import Input
from heq.batch.reader import Reader
from heq.batch.tasks.compare_subject import Subject
from heq.core.enhance import spread_input
from heq.core.image.depth import foreign_span, on_scale
from heq.core.image.frame import AnyFrame, Frame, LazyFrame
from heq.core.image.scale import is_deep
from heq.core.image.stack import stacks_by_kind
from heq.core.measure.metrics import check_comparable, measure_all
from heq.core.methods.base import Method, RangedMethod
from heq.core.tone.survey import histograms
from heq.core.tone.target import is_raw, pool_depths
from heq.errors import ImageError
from heq.formats import codec
from heq.formats.catalogue import Encoding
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
    earlier: str | None
    """A result that was made before."""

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
    looks: list[ResultPreview]
    warnings: list[str]


@dataclass(frozen=True)
class Settings:
    candidates: tuple[Candidate, ...]
    original: RangedMethod
    """The pixel options of the original."""
    reader: Reader
    with_looks: bool
    images: str | None
    """The folder for full-size results."""


class _Entry(NamedTuple):
    label: str
    space: str
    frames: Sequence[AnyFrame]


def compare_file(settings: Settings, job: CompareJob) -> Compared:
    candidates, usual = settings.candidates, settings.original.bands
    whole = any(each.method.whole_bytes for each in candidates)
    with settings.reader.open(job.input, whole=whole) as picture, ExitStack() as opened:
        subject = Subject(picture, job.input, settings.reader, opened)
        verdicts = _judge(settings, job, subject, usual)
        # Candidates that pick other bands are held against those bands of the original.
        for bands in dict.fromkeys(c.method.bands for c in candidates if c.method.bands != usual):
            (_, before), *others = _judge(settings, job._replace(earlier=None), subject, bands)
            verdicts += [(score, look and look._replace(before=before)) for score, look in others]
        for candidate in candidates if settings.images else ():
            _save(subject, candidate, str(settings.images), job.saved_as)
    places = {(each.label, each.space): place for place, each in enumerate(candidates)}
    verdicts.sort(key=lambda each: places.get(each[0][:2], -1))
    scores, looks = zip(*verdicts, strict=True)
    return Compared(list(scores), list(filter(None, looks)), list(dict.fromkeys(subject.warnings)))


def _judge(
    settings: Settings, job: CompareJob, subject: Subject, bands: Bands
) -> list[tuple[Score, ResultPreview | None]]:
    """These bands of the original and every result made of them, measured in one pass."""
    pixels = replace(settings.original, bands=bands)
    original, masks = subject.original(pixels)
    truth = _truth(subject.partner(job.truth, pixels, is_result=False)) if job.truth else None
    entries = [_Entry(ORIGINAL, "", original)]
    if job.earlier:
        earlier = subject.partner(job.earlier, pixels, is_result=True)
        with _blaming(f"its result, {job.earlier}"):
            check_comparable(earlier, original, truth)
        entries.append(_Entry(RESULTS, "", _on_scale(subject, RESULTS, earlier)))
    entries += [
        _entry(subject, c, original) for c in settings.candidates if c.method.bands == bands
    ]

    results = [each.frames for each in entries]
    onlookers = preview_recorders(results, subject.orientation) if settings.with_looks else []
    results = [each.frames for each in onlookers] or results
    found = measure_all(results, results[0], truth, masks)
    scores = [Score(e.label, e.space, s.metrics) for e, s in zip(entries, found, strict=True)]
    looks = [each.result(sums.luma.counts) for each, sums in zip(onlookers, found, strict=False)]
    return list(zip_longest(scores, looks))


def _entry(subject: Subject, candidate: Candidate, original: list[AnyFrame]) -> _Entry:
    def rows(frame: AnyFrame, wanted: slice) -> Frame:
        with _blaming(candidate.label):
            return frame.rows(wanted)

    with _blaming(candidate.label):
        frames = subject.result(candidate.method, original)
        if candidate.method.input_range is None:
            frames = _on_scale(subject, candidate.label, list(frames))
    named = [LazyFrame(each.template, each.size, partial(rows, each)) for each in frames]
    return _Entry(candidate.label, candidate.space, named)


def _truth(frames: list[AnyFrame]) -> list[AnyFrame]:
    """Ground truth is spread only if it fills a mere sliver of its scale."""
    if not any(is_deep(frame.kind.dtype) for frame in frames):
        return frames
    found = (each for stack in stacks_by_kind(frames) for _, each in histograms(stack, "rgb"))
    return spread_input(frames, RangedMethod()) if is_raw(pool_depths(found)) else frames


def _on_scale(subject: Subject, label: str, frames: list[AnyFrame]) -> list[AnyFrame]:
    if (span := foreign_span(frames)) is None:
        return frames
    subject.warnings.append("{}: floats of {:g}..{:g} were taken as 0..1".format(label, *span))
    return on_scale(frames)


def _save(subject: Subject, candidate: Candidate, folder: str, name: str) -> None:
    with _blaming(candidate.label), storage.together() as drafts:
        out = drafts.add(storage.join(folder, candidate.folder, name)).file
        codec.write(subject.enhanced(candidate.method), name.rpartition(".")[2], Encoding(), out)


@contextmanager
def _blaming(culprit: str) -> Iterator[None]:
    try:
        yield
    except ImageError as error:
        raise ImageError(f"{culprit}: {error}") from None
