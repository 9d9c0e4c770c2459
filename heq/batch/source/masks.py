"""The mask of each image: one file for all, or its partner in a folder."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from heq.batch import storage
from heq.batch.inputs.discover import Partners, Selection
from heq.batch.jobs import Input
from heq.batch.source.reader import Reader
from heq.core.image.frame import AnyFrame, ColourModel, Frame, map_frame
from heq.core.image.scale import limits
from heq.errors import ImageError, UsageError, blaming
from heq.formats.catalogue import DICOM, TIFF
from heq.formats.picture import AnyPicture, inverse_orientation, upright_frame


class MaskFiles(NamedTuple):
    """Masks that are opened beside each image: a folder of them, or one too large to hold."""

    path: str
    run: bytes | None = None
    """For a folder, a random id that keeps a worker from reusing an earlier run's listing."""


Masks = Sequence[AnyFrame] | MaskFiles


def load_mask(path: str | None, reader: Reader) -> Masks:
    """The frames of a mask, or `MaskFiles` if they cannot be read until each image is."""
    if path is None:
        return ()
    with blaming(f"mask {path}", UsageError):
        if storage.is_folder(path):
            return MaskFiles(path, os.urandom(8))
        with reader.open_path(path) as picture:
            return _frames(picture) if isinstance(picture.frames[0], Frame) else MaskFiles(path)


def in_memory(masks: Masks, reader: Reader) -> Sequence[AnyFrame]:
    """The frames of the masks, for an array that has no file of its own."""
    return _frames(reader.read(_partner(masks, None))) if isinstance(masks, MaskFiles) else masks


def own_mask(masks: Masks, source: Input) -> str | None:
    """The path of an image's mask, if the masks are a folder that has one for it."""
    return _index(masks).find(source) if isinstance(masks, MaskFiles) and masks.run else None


def masks_for(
    picture: AnyPicture, source: Input, masks: Masks, reader: Reader
) -> AbstractContextManager[Sequence[AnyFrame]]:
    """The frames of a picture's mask, turned to lie as the picture is stored."""
    if not masks or picture.kept_because:
        return nullcontext(())
    if isinstance(masks, MaskFiles):
        return _opened(_partner(masks, source), picture, reader)
    return nullcontext(_turned_like(picture, masks))


@contextmanager
def _opened(path: str, picture: AnyPicture, reader: Reader) -> Iterator[Sequence[AnyFrame]]:
    with ExitStack() as opened:
        with blaming(f"its mask, {path}", ImageError):
            masks = _frames(opened.enter_context(reader.open_path(path)))
        yield _turned_like(picture, masks)


def _turned_like(picture: AnyPicture, masks: Sequence[AnyFrame]) -> Sequence[AnyFrame]:
    """A mask is drawn on the picture as shown."""
    orientation, size = picture.metadata.orientation, picture.frames[0].size
    if orientation == 1 or masks[0].size != size[:: -1 if orientation >= 5 else 1]:
        return masks
    return [upright_frame(each, inverse_orientation(orientation)) for each in masks]


def _partner(masks: MaskFiles, source: Input | None) -> str:
    if masks.run is None:
        return masks.path
    if source is None or (path := own_mask(masks, source)) is None:
        raise ImageError(f"it has no mask in {masks.path}; put exactly one image of its name there")
    return path


@lru_cache(4)
def _index(masks: MaskFiles) -> Partners:
    return Partners(masks.path, Selection())


def _frames(picture: AnyPicture) -> list[AnyFrame]:
    # ImageJ and tifffile save masks as min-is-white, and mean the values that they store.
    zero = picture.moved(0) if picture.moved and picture.format in (TIFF, DICOM) else 0

    def marks(frame: Frame) -> Frame:
        if picture.is_lossy:
            # Ringing lifts the zeros around every edge.
            half = sum(limits(frame.pixels.dtype)) / 2
            far_from_zero = (frame.pixels > half) != (zero > half)
            marked = replace(frame, pixels=far_from_zero, nodata=None).marked()
        else:
            marked = frame.marked(zero)
        return Frame(marked.view("u1")[..., None], ColourModel.GRAY)

    frames = [map_frame(frame, marks) for frame in picture.frames]
    orientation = picture.metadata.orientation
    return frames if orientation == 1 else [upright_frame(f, orientation) for f in frames]
