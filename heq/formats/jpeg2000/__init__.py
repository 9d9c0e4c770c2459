"""JPEG 2000, as a JP2 file or a bare codestream."""

from dataclasses import replace
from functools import partial

import numpy as np

from heq.core.image.frame import Array, ColourModel, Frame
from heq.formats import boxes, cmyk
from heq.formats.catalogue import J2K, JP2, Encoding, Format
from heq.formats.damage import check_shape
from heq.formats.jpeg2000 import codestream, container
from heq.formats.picture import Admit, Buffer, Compression, Picture
from heq.formats.samples import gray_if_neutral, interleave, owned, unassociate, widen
from heq.formats.sizing import SettingRange, match_size

# OpenJPEG takes a target PSNR. This linear map from quality gives about that of a JPEG.
_LOWEST_DECIBELS, _DECIBELS_A_QUALITY = 25.0, 0.22
_DECIBELS = SettingRange(lowest=10, usual=36, highest=110, doubling=4.5)


def read(data: bytes, admit: Admit) -> Picture:
    is_bare = data.startswith(codestream.START)
    coded = memoryview(data) if is_bare else boxes.find(data, b"jp2c")
    header = codestream.read_header(coded)
    count = header.rows * header.columns
    # OpenJPEG works in 32 bits whatever the depth.
    admit(count, count * header.components * 4)

    warnings = ["the comments in the codestream were dropped"] if header.has_comments else []
    colours, metadata = container.read(b"" if is_bare else data, header.components, warnings)
    samples = codestream.decode(data)
    check_shape(samples.shape, (header.rows, header.columns, colours.channels))
    is_lossy = not colours.has_palette and codestream.is_lossy(header, samples, len(coded))
    if header.bits <= 16 and not colours.has_palette:
        samples = _widen(samples, header.bits)

    samples, alpha = _without_alpha(samples, colours)
    if colours.is_cmyk and samples.shape[2] == 4:
        samples, warning = cmyk.to_srgb(samples, metadata.icc)
        warnings.append(warning)
        metadata = replace(metadata, icc=b"")
    bands = samples.shape[2]
    model = ColourModel.GRAY if bands == 1 else ColourModel.RGB if bands == 3 else ColourModel.BANDS
    frames = [
        Frame(owned(samples), ColourModel.BANDS if colours.is_gray and bands > 1 else model, alpha)
    ]
    if colours.has_palette:
        frames = gray_if_neutral(frames)
    compression = Compression(coded_bytes=len(coded) if is_lossy else None)
    return Picture(frames, J2K if is_bare else JP2, metadata, warnings, compression)


def write(picture: Picture, target: Format, encoding: Encoding, warnings: list[str]) -> Buffer:
    frame, size = picture.frames[0], picture.compression.coded_bytes
    is_rgb = container.begins_with_rgb(frame, picture.metadata)
    encode = partial(codestream.encode, interleave(frame), mix=is_rgb)
    is_lossy = True
    if encoding.quality and encoding.quality < 100:
        coded = encode(round(_LOWEST_DECIBELS + _DECIBELS_A_QUALITY * encoding.quality))
    elif size and not encoding.quality:
        _, coded = match_size(encode, _DECIBELS, size)
    else:
        coded, is_lossy = encode(), False
    if frame.alpha is not None and is_lossy:
        warnings.append("JPEG 2000 compresses alpha with loss, unless --quality is 100")
    return coded if target is J2K else container.write(coded, frame, picture.metadata)


def _without_alpha(samples: Array, colours: container._ChannelRoles) -> tuple[Array, Array | None]:
    if colours.alpha is None or not 1 < samples.shape[2] > colours.alpha:
        return samples, None
    alpha, pixels = owned(samples[..., colours.alpha]), np.delete(samples, colours.alpha, axis=2)
    if colours.is_associated:
        unassociate(pixels, alpha)
    return pixels, alpha


def _widen(samples: Array, bits: int) -> Array:
    if samples.dtype.kind == "u":
        return widen(samples, 2**bits - 1)
    return samples << (8 * samples.itemsize - bits)
