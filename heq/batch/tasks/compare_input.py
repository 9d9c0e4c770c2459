"""One input of `compare`, read and counted once for all the methods that can share that work."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache, partial
from operator import itemgetter

from heq.batch.jobs import Input
from heq.batch.run.progress import with_progress
from heq.batch.source.masks import inverse_orientation
from heq.batch.source.opening import adapted_to, nodata_in, options_for
from heq.batch.source.reader import Reader
from heq.batch.tasks.enhance import with_results
from heq.core.common_options import CommonOptions
from heq.core.image.frame import AnyFrame, Frame, LazyFrame, with_nodata
from heq.core.image.stack import Chunk, Stack
from heq.core.measure.baseline import spread_input
from heq.core.methods import Method
from heq.core.options import WINDOW
from heq.core.pipeline import apply, stacks_of
from heq.core.streaming import collect_frames
from heq.errors import ImageError, blaming
from heq.formats.bands import pick
from heq.formats.colour.convert import into_profile, stated_profile
from heq.formats.colour.description import describe
from heq.formats.picture import AnyPicture, upright_frame

# The methods read the same rows in turn, some of them with a halo.
_CHUNKS_KEPT = 3


class CompareInput:
    """Its results are lazy, so that none is held whole. They can be read until `opened` closes."""

    def __init__(
        self, picture: AnyPicture, source: Input, reader: Reader, opened: ExitStack
    ) -> None:
        self._picture = replace(picture, frames=with_progress(picture.frames, source.path))
        self._source, self._reader, self._opened = source, reader, opened
        self._adapted: dict[Hashable, tuple[AnyPicture, CommonOptions]] = {}
        self._stacks: dict[Hashable, list[Stack]] = {}
        self.orientation = picture.metadata.orientation
        self.warnings: list[str] = []

    def original(self, options: CommonOptions) -> tuple[list[AnyFrame], Sequence[AnyFrame]]:
        """The frames with their range spread over the scale, and their masks."""
        picture, options = self._options_for(options)
        return spread_input(picture.frames, options), options.masks_of(picture.frames)

    def enhanced(self, method: Method) -> AnyPicture:
        """What the method's own command would write."""
        picture, options = self._options_for(method.common)
        method = adapted_to(picture, replace(method, common=options), self._reader)
        stacks = self._stacks_of(picture, method.common)
        self.warnings += [warning for stack in stacks for warning in method.warnings(stack)]
        return with_results(picture, _enhance(stacks, method), method)

    def result(self, method: Method, original: list[AnyFrame]) -> Sequence[AnyFrame]:
        """The frames to measure. A method that keeps its input's units gets the spread original."""
        frames = self.enhanced(method).frames
        if not method.keeps_units:
            return frames
        options = replace(self._options_for(method.common)[1], calibrated=False)
        return _enhance(stacks_of(original, options), replace(method, common=options))

    def partner(self, path: str, options: CommonOptions, *, is_result: bool) -> list[AnyFrame]:
        """The input's ground truth or earlier result, turned to lie as the input is stored."""
        with blaming(path, ImageError):
            picture: AnyPicture = self._opened.enter_context(self._reader.open_path(path))
            # One without a description is left, since other tools drop their input's.
            if describe(picture.metadata, picture.frames[0].kind.model, []):
                picture = into_profile(picture, stated_profile(self._picture))
            count = picture.frames[0].kind.bands
            is_picked = is_result and count == len(options.bands or ())
            if options.bands and count == self._picture.frames[0].kind.bands and not is_picked:
                picture = pick(picture, options.bands)
        # Enhancing may have moved nodata to another level, which the result's tag then names.
        has_own = is_result and picture.frames[0].template.nodata is not None
        frames = with_nodata(picture.frames, None if has_own else nodata_in(picture, options))
        if (own := picture.metadata.orientation) == self.orientation:
            return frames
        back = inverse_orientation(self.orientation)
        return [upright_frame(upright_frame(frame, own), back) for frame in frames]

    def _options_for(self, options: CommonOptions) -> tuple[AnyPicture, CommonOptions]:
        """Call `options_for` only once for methods with the same bands, nodata and mask."""
        switches = options.calibrated, options.exact, options.wrap
        key = options.bands, options.nodata, id(options.mask), *switches
        if key not in self._adapted:
            adapting = options_for(self._picture, self._source, options, self._reader)
            picture, found = self._opened.enter_context(adapting)
            self.warnings += picture.warnings
            if not options.exact:
                picture = replace(picture, frames=_with_cached_chunks(picture.frames))
            masks = found.mask and _with_cached_chunks(found.mask)
            self._adapted[key] = picture, replace(found, mask=masks)
        picture, first = self._adapted[key]
        return picture, replace(options, nodata=first.nodata, mask=first.mask)

    def _stacks_of(self, picture: AnyPicture, options: CommonOptions) -> list[Stack]:
        """Stacks cache their counts, so methods that would make the same stacks share them."""
        levels = options.convert_to, options.compares_frames, options.range == WINDOW
        key = picture, options.median, options.inset, options.keep_outside, *levels
        if key not in self._stacks:
            self._stacks[key] = stacks_of(picture.frames, options)
        return self._stacks[key]


def _enhance(stacks: Sequence[Stack], method: Method) -> list[AnyFrame]:
    """Fit and apply as `enhance_file` does, but without counting for a CSV."""

    def enhanced_chunks(stacks: Iterable[Stack]) -> Iterator[Chunk]:
        for stack in stacks:
            yield from map(itemgetter(1), apply(method.fit(stack), stack))

    return collect_frames(enhanced_chunks, stacks, method.common)


def _with_cached_chunks(frames: Sequence[AnyFrame]) -> list[AnyFrame]:
    """The frames as lazy ones whose latest chunks are not read again."""

    @lru_cache(_CHUNKS_KEPT)
    def read(frame: AnyFrame, start: int, stop: int) -> Frame:
        return frame.rows(slice(start, stop))

    def rows(frame: AnyFrame, wanted: slice) -> Frame:
        return read(frame, wanted.start, wanted.stop)

    return [LazyFrame(f.template.first_pixel(), f.size, partial(rows, f)) for f in frames]
