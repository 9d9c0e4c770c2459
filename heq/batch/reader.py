"""Opening images within the limits on pixels and on memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from typing import BinaryIO, cast

from heq.batch import storage
from heq.batch.jobs import DEFAULT_MAX_PIXELS, Input
from heq.batch.run.budget import Claim
from heq.batch.storage.base import unreadable
from heq.core.image.frame import Frame
from heq.errors import ImageError
from heq.formats import codec
from heq.formats.picture import AnyPicture, Picture


@dataclass(frozen=True)
class Reader:
    max_pixels: int | None = None
    """Binds every image. Without it, the default limit binds those that are held whole."""

    @contextmanager
    def open(self, source: Input, *, whole: bool = False) -> Iterator[AnyPicture]:
        """An input's picture, which counts against the process's budget until the block ends.

        Unless `whole` is asked for, it may have lazy frames, which can be read until then.
        """
        claim, data = Claim(source.size), source.data
        try:
            with storage.open_file(source.path) if data is None else BytesIO(data) as file:
                yield self._read(file, claim.reserve, whole)
        finally:
            claim.release()

    @contextmanager
    def open_path(self, path: str, *, whole: bool = False) -> Iterator[AnyPicture]:
        """A picture that goes with the jobs, such as a mask. It does not wait for the budget."""
        with storage.open_file(path) as file:
            yield self._read(file, lambda size: None, whole)

    def read(self, path: str) -> Picture:
        """Such a picture, held whole."""
        with self.open_path(path, whole=True) as picture:
            return cast(Picture, picture)

    def check_whole(self, picture: AnyPicture) -> None:
        """Refuse a picture that may go through in pieces, but is too large to be held."""
        _check(picture.pixel_count, self.max_pixels or DEFAULT_MAX_PIXELS)

    def _read(self, file: BinaryIO, reserve: Callable[[int], None], whole: bool) -> AnyPicture:
        def admit(limit: int | None, pixels: int, size: int) -> None:
            _check(pixels, limit)
            reserve(size)

        lazily = None if whole else partial(admit, self.max_pixels)
        try:
            picture = codec.read(
                file, partial(admit, self.max_pixels or DEFAULT_MAX_PIXELS), lazily
            )
        except OSError as error:
            raise unreadable(error) from None
        # A thread may hold dozens of tiny pictures, and open files are few.
        if all(isinstance(frame, Frame) for frame in picture.frames):
            file.close()
        return picture


def _check(pixels: int, limit: int | None) -> None:
    if limit is not None and pixels > limit:
        raise ImageError(
            f"it has {pixels:,} pixels, above the limit of {limit:,}; "
            "raise --max-pixels if it is genuine"
        )
