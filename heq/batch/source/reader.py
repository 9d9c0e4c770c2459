"""Opening images within the limits on pixels and on memory."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from io import SEEK_END, BytesIO
from typing import BinaryIO, cast

from heq.batch import storage
from heq.batch.jobs import DEFAULT_MAX_PIXELS, Input
from heq.batch.run import machine
from heq.batch.run.progress import with_progress
from heq.batch.source import labels
from heq.batch.source.side_nodata import with_side_nodata
from heq.batch.storage.base import unreadable
from heq.core.common_options import CommonOptions
from heq.core.image.frame import Frame, with_nodata
from heq.core.options import NODATA
from heq.errors import ImageError
from heq.formats import codec
from heq.formats.catalogue import DICOM
from heq.formats.colour.perceptual import as_perceptual
from heq.formats.picture import AnyPicture, Picture

# These limit the decoded bytes in memory. Work on an image takes a few times its decoded size.
_BYTES_PER_CPU, _SHARE_OF_MEMORY = 160 * 2**20, 1 / 8
_SHARE_WHEN_BUSY = 1 / 10
# A file is read before its decoded size is known, and then waits in memory for room in the budget.
# The lock lets only one large file wait at a time.
_LARGE_FILE_BYTES, _large_file_lock = 16 * 2**20, threading.Lock()
# Pictures up to this size stay outside the budget, which saves taking its lock.
_SMALL_PICTURE_BYTES = 2**18
# Each band has histograms and a curve of its own, however few its pixels.
_MOST_BANDS = 4096


class MemoryBudget:
    """Bounds the decoded bytes that threads hold at once. An image larger than that runs alone.

    Once each CPU has an image, more would only take memory, so the bound is then much lower.
    """

    def __init__(self, capacity: float, cpus: int) -> None:
        self._capacity, self._cpus = capacity, cpus
        self._held: list[int] = []
        self._changed = threading.Condition()

    def acquire(self, size: int) -> None:
        def has_room() -> bool:
            share = 1 if len(self._held) < self._cpus else _SHARE_WHEN_BUSY
            return not self._held or sum(self._held) + size <= share * self._capacity

        with self._changed:
            self._changed.wait_for(has_room)
            self._held.append(size)

    def release(self, size: int) -> None:
        with self._changed:
            self._held.remove(size)
            self._changed.notify_all()


_cpus = machine.usable_cpus()
_budget = MemoryBudget(
    min(_cpus * _BYTES_PER_CPU, machine.usable_memory() * _SHARE_OF_MEMORY), _cpus
)


class _Claim:
    """One picture's share of the budget, from before its file is read until it is closed."""

    def __init__(self, file_size: int) -> None:
        self._held, self._is_waiting = 0, file_size > _LARGE_FILE_BYTES
        if self._is_waiting:
            _large_file_lock.acquire()

    def reserve(self, size: int) -> None:
        if size > _SMALL_PICTURE_BYTES:
            _budget.acquire(size)
            self._held = size
        if self._is_waiting:
            self._is_waiting = False
            _large_file_lock.release()

    def release(self) -> None:
        self.reserve(0)
        if self._held:
            _budget.release(self._held)


@dataclass(frozen=True)
class Reader:
    max_pixels: int | None = None
    """The limit for every image. Without it, a default applies to images that are held whole."""
    as_listed: bool = False
    """True if an input must still be the file that was listed, as one that is read twice must."""
    as_stored: bool = False
    """True to keep a file's own values. Otherwise linear and HDR ones are made perceptual."""

    @contextmanager
    def open(
        self, source: Input, *, whole: bool = False, keep_original: bool = False
    ) -> Iterator[AnyPicture]:
        """Open an input's picture, which counts against the memory budget until the block ends.

        Unless `whole` is set, the picture may have lazy frames, which can be read until then.
        With `keep_original`, so can the file itself, as the picture's `original`. A label image
        or depth map always has that, and its `kept_because` is set.
        """
        claim, version = _Claim(source.size), source.version if self.as_listed else ""
        try:
            with source.open(version=version, size=source.size) as file:
                yield self._read(file, source, claim.reserve, whole, keep_original)
        finally:
            claim.release()

    @contextmanager
    def open_path(self, path: str | Input, *, whole: bool = False) -> Iterator[AnyPicture]:
        """Open a picture that an option names, such as a mask. It is outside the memory budget."""
        source = Input(path, "") if isinstance(path, str) else path
        with storage.open_file(source.path) as file:
            yield self._read(file, source, lambda size: None, whole)

    def read(self, path: str) -> Picture:
        """Read all of a picture that an option names."""
        with self.open_path(path, whole=True) as picture:
            return cast(Picture, picture)

    def check_whole(self, picture: AnyPicture) -> None:
        """Refuse a picture that could be read in chunks, but is too large to be held whole."""
        _check_pixels(picture.pixel_count, self.max_pixels or DEFAULT_MAX_PIXELS)

    def _read(
        self,
        file: BinaryIO,
        source: Input,
        reserve: Callable[[int], None],
        whole: bool,
        keep: bool = False,
    ) -> AnyPicture:
        try:
            file = _in_memory_unless_large(file) if keep else file
            opened, limit = codec.open(file, source.path), self.max_pixels or DEFAULT_MAX_PIXELS
            if opened.chunked and not whole:
                opened = opened.chunked
                limit = self.max_pixels or opened.pixels
            _check_pixels(opened.pixels, limit)
            reserve(opened.memory)
            picture = with_side_nodata(opened.decode(), source, file)
        except OSError as error:
            raise unreadable(error) from None
        if (bands := max(frame.kind.bands for frame in picture.frames)) > _MOST_BANDS:
            raise ImageError(f"it has {bands:,} bands, above the limit of {_MOST_BANDS:,}")
        reason = labels.reason_to_keep(picture, source)
        if is_lazy := not all(isinstance(frame, Frame) for frame in picture.frames):
            picture = replace(picture, frames=with_progress(picture.frames, source.path))
        if reason:
            return replace(picture, original=file, kept_because=reason)
        picture = picture if self.as_stored else as_perceptual(picture)
        if keep:
            return replace(picture, original=file)
        if not is_lazy:
            file.close()
        return picture


def with_user_nodata(picture: AnyPicture, options: CommonOptions) -> AnyPicture:
    """The picture with the values of --nodata as its own levels, which reading may have moved."""
    if not options.nodata:
        return picture
    template, levels = picture.frames[0].template, list(options.nodata)
    if options.calibrated and template.calibrations:
        levels = [template.calibrations[0].levels(value) for value in levels]
        levels = levels if template.kind.dtype.kind == "f" else [round(x, 6) for x in levels]
    elif picture.moved is not None:
        levels = list(map(picture.moved, levels))
    # Reading overwrites DICOM's padding, so that can never count as data.
    padding = map(float, template.nodata_samples()) if picture.format is DICOM else ()
    return replace(picture, frames=with_nodata(picture.frames, NODATA.parse([*padding, *levels])))


def _in_memory_unless_large(file: BinaryIO) -> BinaryIO:
    """A file to be read twice. One of ordinary size is fetched only once, and closed."""
    size = file.seek(0, SEEK_END)
    file.seek(0)
    if size > _LARGE_FILE_BYTES:
        return file
    with file:
        return BytesIO(file.read())


def _check_pixels(pixels: int, limit: int) -> None:
    if pixels > limit:
        raise ImageError(
            f"it has {pixels:,} pixels, above the limit of {limit:,}; "
            "raise --max-pixels to allow it"
        )
