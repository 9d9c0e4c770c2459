"""Writing a label image or depth map that cannot simply be copied, with exactly its values."""

from dataclasses import replace
from io import BytesIO
from typing import BinaryIO, NoReturn

import numpy as np

from heq.batch.jobs import Job
from heq.core.image.frame import AnyFrame, Frame
from heq.errors import ImageError
from heq.formats import codec
from heq.formats.catalogue import BMP, GIF, JPEG, PNG, PNM, TIFF, Encoding, Format, by_extension
from heq.formats.conform import conform
from heq.formats.guard import guarded
from heq.formats.metadata import Metadata
from heq.formats.picture import AnyPicture, Compression, upright, upright_frame


def coding_for(source: AnyPicture, job: Job, asked: Encoding) -> tuple[Job, Encoding]:
    """The job with the format, and the settings, that leave the values as they are."""
    # Data sets hold PNGs that are named .jpg, and such a file stays a PNG.
    is_same = by_extension(job.extension) in (source.format, by_extension(job.input.relative))
    if is_same:
        job = job._replace(name=f"{job.name}.{source.format.extension}")
    if is_same and not asked.strip:
        return job, Encoding()
    compression = None if asked.compression == "jpeg" else asked.compression
    return job, Encoding(strip=asked.strip, compression=compression)


def write(
    source: AnyPicture, result: AnyPicture, extension: str, encoding: Encoding, out: BinaryIO
) -> list[str]:
    """Like `codec.write`, but it is an error if a reader would get other values than the file's."""
    target, file = by_extension(extension), source.original
    assert target is not None
    assert file is not None
    if result.original is not None:
        return codec.write(result, extension, encoding, out)
    file.seek(0)
    if target is source.format is JPEG:
        from heq.formats import jpeg

        out.write(jpeg.stripped(file.read(), source.metadata) or _refuse(source, target, encoding))
        return []
    if _may_store_indices(source):
        lost = _write_indices(source, target, encoding, out)
        if lost is not None:
            return lost
    if target in (JPEG, GIF) or _was_rescaled(source):
        _refuse(source, target, encoding)
    if target is TIFF:
        compression = encoding.compression or ("deflate" if source.is_lossy else None)
        return codec.write(result, extension, replace(encoding, compression=compression), out)
    warnings: list[str] = []
    frames: list[AnyFrame] = [_in_type_of(target, frame.whole()) for frame in result.frames]
    ready = conform(replace(result, frames=frames), target, encoding, warnings)
    lossless = replace(ready, format=target, compression=Compression(lossless=True))
    data, lost = codec.encode(lossless, extension, Encoding())
    if not _same_values(source, codec.decode(bytes(data))):
        _refuse(source, target, encoding)
    out.write(data)
    return warnings + lost


def _refuse(source: AnyPicture, target: Format, encoding: Encoding) -> NoReturn:
    flag = "--strip" if target is source.format and encoding.strip else "--format"
    way_out = f"without {flag}" if source.format.writable else "with --exclude and --copy-rest"
    raise ImageError(
        f"{source.kept_because}, and writing {target.name} would change its values; "
        f"to copy it as it is, run {way_out}; to enhance it, add --all-images"
    )


def _may_store_indices(source: AnyPicture) -> bool:
    """True for a palette, and for black and white that may have one bit a pixel."""
    if source.has_palette:
        return True
    may_have_one_bit = source.format in (PNG, BMP, PNM)
    return may_have_one_bit and bool(np.isin(source.frames[0].whole().pixels, (0, 255)).all())


def _write_indices(
    source: AnyPicture, target: Format, encoding: Encoding, out: BinaryIO
) -> list[str] | None:
    """Write a palette's indices or single bits, of which heq's own readers give only the look.

    Return warnings, or None if the file has neither or the look will do.
    """
    from PIL import Image

    assert source.original is not None
    can_hold = target in (PNG, TIFF, BMP, GIF) and len(source.frames) == 1
    with guarded(lambda _: ImageError("its stored values cannot be read")):
        image = Image.open(source.original)
        if image.mode != "P" and not (image.mode == "1" and can_hold):
            return None
        bare = Image.fromarray(upright(np.asarray(image), source.metadata.orientation))
    if not can_hold:
        _refuse(source, target, encoding)
    if palette := image.getpalette():
        bare.putpalette(palette)
    bare.info = {key: value for key, value in image.info.items() if key == "transparency"}
    bare.save(buffer := BytesIO(), target.name, optimize=False, compression="tiff_adobe_deflate")
    out.write(buffer.getvalue())
    has_more = source.metadata != Metadata() or source.format is TIFF
    return ["its metadata was dropped"] if has_more and not encoding.strip else []


def _was_rescaled(source: AnyPicture) -> bool:
    """True if reading changed the stored values. One bit is 0 or 255 to most readers anyway."""
    if source.moved is None:
        return source.compression.bits not in (None, 1, 8, 16)
    return (source.moved(0), source.moved(1)) not in ((0, 1), (0, 255))


def _in_type_of(target: Format, frame: Frame) -> Frame:
    """The frame in the smallest type of the format that holds its values, if its own is none."""
    types = target.sample_types or ()
    for dtype in () if frame.kind.dtype in types or frame.alpha is not None else types:
        with np.errstate(invalid="ignore"):
            if np.array_equal(pixels := frame.pixels.astype(dtype), frame.pixels):
                return replace(frame, pixels=pixels)
    return frame


def _same_values(first: AnyPicture, second: AnyPicture) -> bool:
    """Grey equals colour that has its value in every band, which is how WebP stores it."""
    old, new = (
        [upright_frame(frame, each.metadata.orientation) for frame in each.frames]
        for each in (first, second)
    )
    return len(old) == len(new) and all(
        (a.pixels == b.pixels).all() and (a.alpha is None or b.alpha is not None or a.alpha.all())
        for a, b in zip(old, new, strict=True)
    )
