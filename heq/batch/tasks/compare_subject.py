"""One image under many methods, which share whatever work they can."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from heq.batch.jobs import Input
from heq.batch.masks import undoing
from heq.batch.reader import Reader
from heq.batch.sources import nodata_in, suited
from heq.batch.tasks.ledger import watched
from heq.core.enhance import enhance, spread_input
from heq.core.image.frame import AnyFrame, Frame, LazyFrame
from heq.core.image.stack import Stack, stacks_by_kind
from heq.core.measure.metrics import cropped
from heq.core.methods.base import AnyMethod, Method, RangedMethod
from heq.core.prepare import prepare, with_nodata
from heq.errors import HeqError, ImageError
from heq.formats.picture import AnyPicture, upright_frame

# Methods ask for the same rows in turn, some of them with a margin.
_PIECES_KEPT = 3


class Subject:
    """Its frames are lazy, so no result is held whole. They can be read until `opened` closes."""

    def __init__(
        self, picture: AnyPicture, source: Input, reader: Reader, opened: ExitStack
    ) -> None:
        self._picture = replace(picture, frames=watched(picture.frames, source.path))
        self._source, self._reader, self._opened = source, reader, opened
        self._suited: dict[Hashable, tuple[AnyPicture, Method]] = {}
        self._stacks: dict[Hashable, list[Stack]] = {}
        self.orientation = picture.metadata.orientation
        self.warnings: list[str] = []

    def original(self, settings: RangedMethod) -> tuple[list[AnyFrame], Sequence[AnyFrame]]:
        """The frames with their range spread over the scale, and their masks."""
        picture, settings = self._suit(settings)
        return spread_input(picture.frames, settings), settings.mask or ()

    def enhanced(self, method: Method) -> AnyPicture:
        """What the method's own command would write."""
        picture, method = self._suit(method)
        stacks = self._surveyed(picture, method)
        self.warnings += [warning for stack in stacks for warning in method.idle(stack)]
        return replace(picture, frames=enhance(picture.frames, method, stacks=stacks))

    def result(self, method: Method, original: list[AnyFrame]) -> Sequence[AnyFrame]:
        """The enhanced frames, on the same footing as the original."""
        frames = self.enhanced(method).frames
        if not method.follows_any_scale:
            return frames
        return enhance(original, replace(self._suit(method)[1], calibrated=False))

    def partner(self, path: str, settings: Method, *, is_result: bool) -> list[AnyFrame]:
        """Another picture of the same scene, turned to lie as the input is stored."""
        try:
            picture: AnyPicture = self._opened.enter_context(self._reader.open_path(path))
            count = picture.frames[0].kind.bands
            is_picked = is_result and count == len(settings.bands or ())
            if count == self._picture.frames[0].kind.bands and not is_picked:
                picking = suited(picture, None, Method(bands=settings.bands), self._reader)
                picture, _ = self._opened.enter_context(picking)
        except HeqError as error:
            raise ImageError(f"{path}: {error}") from None
        # Enhancing may have moved nodata to another level, which the result's tag then names.
        has_own = is_result and picture.frames[0].template.nodata is not None
        frames = with_nodata(picture.frames, None if has_own else nodata_in(picture, settings))
        own, wanted = picture.metadata.orientation, self.orientation
        if own == wanted:
            return frames
        return [upright_frame(upright_frame(f.whole(), own), undoing(wanted)) for f in frames]

    def _suit(self, method: AnyMethod) -> tuple[AnyPicture, AnyMethod]:
        """As `suited`, but the same bands and masks are read once for all methods."""
        key = method.bands, method.nodata, id(method.mask), method.calibrated, method.whole_bytes
        if key not in self._suited:
            suiting = suited(self._picture, self._source, method, self._reader)
            picture, found = self._opened.enter_context(suiting)
            self.warnings += picture.warnings
            if not method.whole_bytes:
                picture = replace(picture, frames=_shared(picture.frames))
            self._suited[key] = picture, replace(found, mask=found.mask and _shared(found.mask))
        picture, first = self._suited[key]
        return picture, replace(method, nodata=first.nodata, mask=first.mask)

    def _surveyed(self, picture: AnyPicture, method: Method) -> list[Stack]:
        """Scenes remember their surveys, so methods that would prepare the same ones share them."""
        scales = tuple(map(method.scale_for, stacks_by_kind(picture.frames)))
        key = picture, scales, method.prefilter, method.compares_frames, method.needs_window
        if key not in self._stacks:
            self._stacks[key] = prepare(picture.frames, method)
        return self._stacks[key]


def _shared(frames: Sequence[AnyFrame]) -> list[AnyFrame]:
    """The frames as lazy ones, whose latest pieces are not read again."""

    @lru_cache(_PIECES_KEPT)
    def chunk(frame: AnyFrame, start: int, stop: int) -> Frame:
        return frame.rows(slice(start, stop))

    def rows(frame: AnyFrame, wanted: slice) -> Frame:
        return chunk(frame, wanted.start, wanted.stop)

    return [
        LazyFrame(cropped(each.template, np.s_[:1, :1]), each.size, partial(rows, each))
        for each in frames
    ]
