"""Writing a result: the image, its side files, its CSV and its plot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, replace
from io import BytesIO
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from heq.batch.jobs import STREAM, Job
from heq.batch.output import labels, ome, side_files
from heq.batch.plan.ome_sets import RunFiles
from heq.batch.source.opening import Source
from heq.batch.storage import Drafts
from heq.core.caching import cached_property
from heq.core.image.depth import stretch_warning, visible_span
from heq.core.image.frame import AnyFrame, Array, Span, working_rows
from heq.core.image.scale import is_deep, is_dense, limits
from heq.core.image.stack import extent_of, stacks_by_kind
from heq.core.image.strips import row_strips
from heq.core.methods import Method
from heq.core.options import FULL
from heq.core.tone.counting import count_channels
from heq.core.tone.target import RAW_SHARE
from heq.errors import ImageError
from heq.formats import codec
from heq.formats.catalogue import JPEG, TIFF, Encoding, by_extension
from heq.formats.conform import keeps_type
from heq.formats.picture import AnyPicture
from heq.report.histogram_log import HistogramLog


class Written(NamedTuple):
    warnings: tuple[str, ...]
    details: dict[str, Any]
    """Further fields for --json."""
    stream: bytes | None = None
    """The image, if it is for standard output."""
    csv_size: int = 0
    """In bytes."""
    links: Sequence[str] = ()
    """The files that its OME-XML names, by their paths below INPUT."""


def remarks(
    source: Source, log: HistogramLog, warnings: Sequence[str] = ()
) -> tuple[tuple[str, ...], dict[str, Any]]:
    """These warnings with those about options that did nothing, and what the method decided."""
    if reason := source.picture.kept_because:
        return tuple(warnings), {"decision": "left alone", "reason": reason, "copy": True}
    return tuple(dict.fromkeys([*warnings, *source.warnings()])), log.details()


@dataclass(frozen=True)
class Writer:
    """Writes the results of a run."""

    encoding: Encoding
    label: str
    """The method and its options, for the title of a plot and for the UUIDs in OME-XML."""
    files: RunFiles = field(default_factory=RunFiles)
    """What the OME-XML in an output may link to."""
    keep_dates: bool = False

    def write(
        self, job: Job, source: Source, frames: list[AnyFrame], log: HistogramLog, drafts: Drafts
    ) -> Written:
        """Add all the job's outputs to the drafts. `frames` are the source's, enhanced."""
        writer, encoding = self, self.encoding
        if source.picture.kept_because:
            job, encoding = labels.coding_for(source.picture, job, encoding)
            writer = replace(self, encoding=encoding)
        stream = BytesIO() if job.output == STREAM else None
        out = stream or drafts.add(job.output).file
        links: list[str] = []
        result, lost = writer.write_image(job, source, frames, out, links)

        copies, not_copied = side_files.files_to_copy(job, result, encoding, source.options.bands)
        linker = ome.Linker(job, self.files, writer._uuid_seed, links)
        for path, data in (*copies, *linker.companions(result, encoding)):
            drafts.add(path, data, origin=job.origin_of(path))
        if job.plot:
            drafts.add(
                job.plot, log.plot(job.input.relative, self.label, frames, source.orientation)
            )
        csv_size = sum(map(drafts.add(job.csv).file.write, log.csv())) if job.csv else 0
        drafts.remove_unless_added(job.outdated)
        undated = drafts.keep_dates(job.origin_of) if self.keep_dates else []

        warnings = *result.warnings, *not_copied, *linker.warnings, *undated, *log.warnings(), *lost
        image = stream.getvalue() if stream else None
        return Written(*remarks(source, log, warnings), image, csv_size, sorted(set(links)))

    def write_image(
        self, job: Job, source: Source, frames: list[AnyFrame], out: BinaryIO, links: list[str]
    ) -> tuple[AnyPicture, list[str]]:
        """Encode the image. Return it as it was written, and warnings about what it lost."""
        linker = ome.Linker(job, self.files, self._uuid_seed, links)
        result = linker.relinked(source.with_frames(frames))
        if job.neighbours or _is_lone_time_point(source):
            result = replace(result, span=self.require_common_span(job, source, result))
        elif source.options.keep_outside and self._changes_type(job, result):
            result = _with_span_if_narrow(result, source.picture)
        if self.may_copy(source.method):
            result = _as_copy_if_same(source.as_read, result, job.extension, self.encoding)
        if source.picture.kept_because:
            lost = labels.write(source.as_read, result, job.extension, self.encoding, out)
        else:
            lost = codec.write(result, job.extension, self.encoding, out)
        return result, linker.warnings + lost

    def may_copy(self, method: Method) -> bool:
        """True if a picture that this method leaves as it is can keep the bytes of its file."""
        return method.diagnoses and not method.common.bands and not self.encoding.strip

    def require_common_span(self, job: Job, source: Source, result: AnyPicture) -> Span | None:
        """Black and white for a sequence of deep files whose depth changes, or None for the type's.

        Only --range gives all files the same. A range for each would bring the flicker back, so
        data that needs one is an error without it.
        """
        options, dtype = source.options, result.frames[0].kind.dtype
        if not (is_deep(dtype) and self._changes_type(job, result)):
            return None
        if options.range and (options.range.is_fixed or options.range == FULL):
            _, channels = count_channels(source.stacks[0], options.space, options.range)
            return Span(min(c.span.low for c in channels), max(c.span.high for c in channels))
        if (span := visible_span(result.frames)) == limits(dtype):
            return None
        raise ImageError(
            f"its {dtype.name} values run from {span[0]:g} to {span[1]:g}, and changing the depth "
            "needs one range for the whole sequence; give --range LO:HI"
        )

    def _changes_type(self, job: Job, result: AnyPicture) -> bool:
        format_ = by_extension(job.extension)
        return format_ is not None and not keeps_type(result, format_, self.encoding)

    @cached_property
    def _uuid_seed(self) -> str:
        """Text that differs between two commands that make different files of one input."""
        return f"{self.label} {astuple(self.encoding)}"


def _is_lone_time_point(source: Source) -> bool:
    """True for a file without neighbours that --range still puts on the scale of its sequence."""
    options = source.options
    has_scale = bool(options.range and options.range.is_fixed)
    return options.is_along_time and has_scale and len(source.picture.frames) == 1


def _with_span_if_narrow(result: AnyPicture, before: AnyPicture) -> AnyPicture:
    """A result within the sliver of 16 bits that a sensor fills would keep few levels in 8."""
    stack, *others = stacks_by_kind(before.frames)
    (black, white), data = limits(dtype := stack.kind.dtype), extent_of(stack)
    is_narrow = 0 < data.high - data.low < RAW_SHARE * (white - black)
    if others or not (is_narrow and is_deep(dtype) and is_dense(dtype)):
        return result
    span = Span(data.low, data.high)
    return replace(result, span=span, warnings=[*result.warnings, stretch_warning(dtype, span)])


def _as_copy_if_same(
    as_read: AnyPicture, result: AnyPicture, extension: str, encoding: Encoding
) -> AnyPicture:
    """The result, which is marked to be written as the input's bytes if those would serve.

    A copy keeps its units and loses nothing, so what reading dropped needs no warning.
    """
    pairs = list(zip(as_read.frames, result.frames, strict=True))
    is_same = (
        by_extension(extension) is as_read.format
        and _keeps_encoding(as_read, encoding)
        and result.layout is as_read.layout  # Rewriting OME references makes a new layout.
        and (as_read.format is not TIFF or all(_same_nodata(*pair) for pair in pairs))
        and all(_same_pixels(*pair) for pair in pairs)
    )
    if not is_same:
        return result
    return replace(result, original=as_read.original, warnings=[], keeps_units=True)


def _keeps_encoding(as_read: AnyPicture, encoding: Encoding) -> bool:
    """True if none of the user's settings has an effect on this file."""
    if any(getattr(encoding, name) for name in as_read.format.settings):
        return False
    # Other formats may store fewer bits than were read, or a palette.
    is_8_bit_jpeg = as_read.format is JPEG and as_read.frames[0].kind.dtype == np.uint8
    return encoding.depth is None or (encoding.depth == 8 and is_8_bit_jpeg)


def _same_nodata(old: AnyFrame, new: AnyFrame) -> bool:
    before, after = old.template.nodata, new.template.nodata
    if before is None or after is None:
        return before is after
    return np.array_equal(before, after, equal_nan=True)


def _same_pixels(old: AnyFrame, new: AnyFrame) -> bool:
    """Compare in chunks, so that a lazy result is computed only as far as its first change."""
    if old.kind != new.kind or old.template.calibrations != new.template.calibrations:
        return False
    return old is new or all(
        _same_samples(old.rows(rows).pixels, new.rows(rows).pixels) for rows in working_rows(old)
    )


def _same_samples(old: Array, new: Array) -> bool:
    has_nan = old.dtype.kind == "f"
    return all(np.array_equal(old[rows], new[rows], equal_nan=has_nan) for rows in row_strips(old))
