"""Reading and writing in any format. Safe to call from many threads at once."""

import io
import shutil
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib import import_module
from typing import Any, BinaryIO, Protocol, TypeVar, cast

from heq.core.image.frame import ColourModel
from heq.errors import ImageError
from heq.formats import foreign
from heq.formats.catalogue import (
    HEAD_BYTES,
    HEIF,
    TIFF,
    Encoding,
    Format,
    by_extension,
    sniff,
)
from heq.formats.colour.perceptual import as_coded
from heq.formats.colour.render import render_if_not_rgb
from heq.formats.conform import conform
from heq.formats.errors import check_shape, damaged, undecodable, unreadable
from heq.formats.guard import guarded
from heq.formats.picture import AnyPicture, Buffer, Opened, Picture

_T = TypeVar("_T")

_AS_THE_SOURCE = Encoding()
_COPY_BLOCK_BYTES = 2**20
_BANDS = {ColourModel.GRAY: 1, ColourModel.RGB: 3}


class Codec(Protocol):
    """What each format's module provides. TIFF's `write` differs, since it streams to a file."""

    def open(self, file: BinaryIO) -> Opened:
        """Read the header, and decode no pixels yet."""

    def write(
        self, picture: Picture, target: Format, encoding: Encoding, warnings: list[str]
    ) -> Buffer:
        """Encode a picture that `conform` has prepared, and add to `warnings` what else is lost."""


def open(file: BinaryIO, name: str = "") -> Opened:
    """Read the header of a seekable file. Its `name` serves only to explain a failure."""
    head = file.read(HEAD_BYTES)
    if (source := sniff(head)) is None:
        raise _unrecognised(head, name)
    file.seek(0)
    opened = _call(partial(_codec(source.module).open, file), source, name)
    if opened.pixels <= 0:
        raise damaged("its header gives no size")
    return _with_checks(opened, source, name)


def write(picture: Picture[Any], extension: str, encoding: Encoding, out: BinaryIO) -> list[str]:
    """Write to an empty, seekable file, and return warnings about what the format could not hold.

    The TIFF writer requests the rows of lazy frames from top to bottom. An exception raised by such
    a request reaches the caller unchanged.
    """
    target = by_extension(extension)
    if target is None or not target.writable:
        raise ImageError(f"heq cannot write .{extension.lstrip('.')} files")
    if picture.original is not None and target is picture.format:
        picture.original.seek(0)
        shutil.copyfileobj(picture.original, out, _COPY_BLOCK_BYTES)
        return list(_unused_setting_warnings(encoding, target, picture))
    warnings: list[str] = []
    coded = as_coded(picture, target, encoding, warnings)
    ready: Picture[Any] = conform(coded, target, encoding, warnings)
    warnings += _unused_setting_warnings(encoding, target, ready)
    if target is TIFF:
        from heq.formats import tiff

        tiff.write(ready, encoding, out, warnings)
    else:
        with guarded(lambda _: ImageError(f"it cannot be written as {target.name}")):
            data = _codec(target.module).write(ready, target, encoding, warnings)
        out.write(data)
    return list(dict.fromkeys(warnings))


def can_stream(extension: str) -> bool:
    """True if lazy frames can be written to this format without loading them whole."""
    return by_extension(extension) is TIFF


def decode(data: bytes) -> Picture:
    """Read a picture from the bytes of a file."""
    # Without the close, reference cycles in a library's objects would keep the bytes alive.
    with io.BytesIO(data) as file:
        return open(file).decode()


def encode(
    picture: Picture[Any], extension: str, encoding: Encoding = _AS_THE_SOURCE
) -> tuple[Buffer, list[str]]:
    """Return the bytes of the file that `write` would make, and its warnings."""
    out = io.BytesIO()
    warnings = write(picture, extension, encoding, out)
    return out.getvalue(), warnings


def _unused_setting_warnings(
    encoding: Encoding, target: Format, picture: AnyPicture
) -> Iterator[str]:
    """Yield a warning for each setting that has no effect on this output."""
    for name in TIFF.settings:
        if getattr(encoding, name) and name not in target.settings:
            yield f"--{name} changes nothing in {target.name} output"
        elif name == "subsampling" and encoding.subsampling and not _has_colour(picture):
            yield "--subsampling changes nothing, since it is not in colour"


def _has_colour(picture: AnyPicture) -> bool:
    return any(frame.kind.model is ColourModel.RGB for frame in picture.frames)


def _unrecognised(head: bytes, name: str) -> ImageError:
    if not head:
        return ImageError("the file is empty")
    if found := foreign.by_content(head) or foreign.by_name(name):
        return found.error()
    cause = "not an image in a format that heq reads"
    if name == "-" or name.lower().endswith((".txt", ".lst")):
        # It names no real file, so that it is safe to paste.
        cause += f"; if it is a list of paths, use --files-from {'-' if name == '-' else 'FILE'}"
    return ImageError(cause)


def _call(step: Callable[[], _T], source: Format, name: str) -> _T:
    """Take a step in reading a file, and put any failure in heq's words."""
    try:
        with guarded(partial(_read_error, source)):
            return step()
    except ImageError:
        # Many raw files begin as TIFFs do, and then look like damaged ones.
        if source is TIFF and foreign.by_name(name) is foreign.CAMERA_RAW:
            raise foreign.CAMERA_RAW.error() from None
        raise


def _read_error(source: Format, error: Exception) -> Exception:
    if isinstance(error, OSError) and error.errno:
        return unreadable(error)
    return undecodable(source.name)


def _with_checks(opened: Opened, source: Format, name: str) -> Opened:
    def decode() -> Picture[Any]:
        picture = _call(opened.decode, source, name)
        if source is not TIFF:
            _check_frames(picture, opened.pixels)
        return render_if_not_rgb(picture)

    chunked = opened.chunked and _with_checks(opened.chunked, source, name)
    return Opened(opened.pixels, opened.memory, decode, chunked)


def _check_frames(picture: Picture, stated_pixels: int) -> None:
    """Check the frames against the header, in case a library changes the order of its axes."""
    pixels = picture.pixel_count
    # HEIC codes whole blocks, and crops them afterwards.
    if pixels != stated_pixels and not (picture.format is HEIF and pixels < stated_pixels):
        raise ImageError(f"it decodes to {pixels:,} pixels, but its header says {stated_pixels:,}")
    for frame in picture.frames:
        bands = _BANDS.get(frame.model, frame.kind.bands)
        check_shape(frame.pixels.shape, (*frame.size, bands))
        if frame.alpha is not None:
            check_shape(frame.alpha.shape, frame.size)


@cache
def _codec(module: str) -> Codec:
    """Import a format's module on first use, so that a run loads only the libraries it needs."""
    return cast(Codec, import_module(f"heq.formats.{module}"))
