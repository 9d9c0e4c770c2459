"""An input that several methods take, as in `compare`."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache, partial

from heq.batch.jobs import Input
from heq.batch.source.masks import masks_for
from heq.batch.source.opening import Opener, Source
from heq.batch.source.reader import Reader, with_user_nodata
from heq.core.common_options import CommonOptions
from heq.core.image.frame import AnyFrame, Frame, LazyFrame
from heq.core.image.stack import Stack
from heq.core.options import WINDOW
from heq.errors import ImageError, blaming
from heq.formats.bands import pick
from heq.formats.colour.convert import into_profile, stated_profile
from heq.formats.colour.description import describe
from heq.formats.picture import AnyPicture, inverse_orientation, upright_frame

# The methods read the same rows in turn, some of them with a halo.
_CHUNKS_KEPT = 3


class SharedInput:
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
