"""JPEG 2000, as a bare codestream or in the boxes of a JP2 file."""

import io
import math
import re
import struct
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np
from PIL import Image
from PIL.Jpeg2KImagePlugin import Jpeg2KImageFile

from heq.core.image.frame import Array, ColourModel, Frame
from heq.formats import boxes
from heq.formats.catalogue import J2K, JP2, Encoding, Format
from heq.formats.colour import cmyk
from heq.formats.errors import check_shape, ends_early, undecodable, unsupported
from heq.formats.metadata import Metadata, NativeBlock, profile_space
from heq.formats.metadata.resolution import Resolution, Unit
from heq.formats.picture import Buffer, Compression, Opened, Picture
from heq.formats.rate_control import decibels_for, is_too_small_for_lossless
from heq.formats.samples import gray_if_neutral, interleave, owned, unassociate, widen

# OpenJPEG takes a target PSNR. This linear map from quality gives about that of a JPEG.
_LOWEST_DECIBELS, _DECIBELS_A_QUALITY = 25.0, 0.22
# More contrast takes more bytes, so a lossy source's output may be this much larger.
_GROWTH = 1.5
# The estimate from a DCT is high for a wavelet coder, so it is made for a smaller size.
_ESTIMATED_SHARE = 0.5
_BANDS_IN_PILLOW = {"uint8": 4, "uint16": 1}

CODESTREAM_START, _CODESTREAM_END = b"\xff\x4f\xff\x51", b"\xff\xd9"

_SEGMENT = struct.Struct(">HH")
_CODING_STYLE, _COMMENT, _FIRST_TILE = 0xFF52, 0xFF64, 0xFF90
# The far corner and the origin of the picture, and the count of components. Then, of the first
# component, the depth and how many pixels a sample spans across and down.
_SIZE = struct.Struct(">8x4I16xH3B")
_WAVELET_AT = 9
_SIGNED = 0x80
_ENCODER_SIGNATURE = re.compile(rb"(?i)creat(ed|or)|kakadu|kdu-|openjp|jasper|jj2000|lura|grok")

_FILE_HEAD = boxes.pack(b"jP  ", b"\r\n\x87\n") + boxes.pack(b"ftyp", b"jp2 \0\0\0\0jp2 ")
_UUID_BYTES = 16
_UUIDS = {
    b"JpgTiffExif->JP2": "exif",
    bytes.fromhex("be7acfcb97a942e89c71999491e3afac"): "xmp",
    bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38"): "iptc",
}
_GEOJP2 = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_OTHER_BOXES = {
    b"uuid": "vendor boxes",
    b"uinf": "vendor boxes",
    b"xml ": "XML",
    b"asoc": "GML",
    b"jp2i": "rights",
}
# A multi-band picture is tagged as grey, unless its metadata has this block.
_BEGINS_WITH_RGB = NativeBlock(b"colr", b"", is_profile=True)
_ENUMERATED, _PROFILE = 1, 2
_CMYK, _SRGB, _GRAY, _SYCC = 12, 16, 17, 18
_ALPHA, _ASSOCIATED_ALPHA = 1, 2
_WAVELET_CODING = 7
# Numerator and denominator down, the same across, and then the two powers of ten.
_RESOLUTION = struct.Struct(">4H2b")


class CodestreamHeader(NamedTuple):
    rows: int
    columns: int
    components: int
    bits: int
    is_reversible: bool
    has_comments: bool
    """True if there are comments other than the encoder's own signature."""


class _ChannelRoles(NamedTuple):
    """What the components mean."""

    channels: int
    """The number of channels after any palette lookup."""
    alpha: int | None
    is_associated: bool
    is_gray: bool
    is_cmyk: bool
    has_palette: bool


def open(file: BinaryIO) -> Opened:
    data = file.read()
    is_bare = data.startswith(CODESTREAM_START)
    coded = memoryview(data) if is_bare else boxes.find(data, b"jp2c")
    header = read_codestream_header(coded)
    count = header.rows * header.columns
    # OpenJPEG works in 32 bits whatever the depth.
    return Opened(count, count * header.components * 4, partial(_decode, data, coded, header))


def _decode(data: bytes, coded: memoryview, header: CodestreamHeader) -> Picture:
    is_bare = data.startswith(CODESTREAM_START)
    warnings = ["the comments in the codestream were dropped"] if header.has_comments else []
    roles, metadata = _read_container(b"" if is_bare else data, header.components, warnings)
    if not is_bare:
        # OpenJPEG would take any bytes after the last box for another.
        data = b"".join(boxes.pack(*box) for box in boxes.walk(data))
    samples = decode_pixels(data)
    check_shape(samples.shape, (header.rows, header.columns, roles.channels))
    # No field says that a reversible codestream was truncated to a bit rate.
    is_lossy = not roles.has_palette and (
        not header.is_reversible or is_too_small_for_lossless(samples, header.bits, len(coded))
    )
    if header.bits <= 16 and not roles.has_palette:
        samples = _widen(samples, header.bits)

    samples, alpha = _without_alpha(samples, roles)
    if roles.is_cmyk and samples.shape[2] == 4:
        samples, warning = cmyk.to_srgb(samples, metadata.icc)
        warnings.append(warning)
        metadata = replace(metadata, icc=b"")
    bands = samples.shape[2]
    model = ColourModel.GRAY if bands == 1 else ColourModel.RGB if bands == 3 else ColourModel.BANDS
    frames = [
        Frame(owned(samples), ColourModel.BANDS if roles.is_gray and bands > 1 else model, alpha)
    ]
    if roles.has_palette:
        frames = gray_if_neutral(frames)
    bits = header.bits if header.bits < 16 and header.bits != 8 and not roles.has_palette else None
    compression = Compression(bits=bits, coded_bytes=len(coded) if is_lossy else None)
    return Picture(frames, J2K if is_bare else JP2, metadata, warnings, compression)


def write(picture: Picture, target: Format, encoding: Encoding, warnings: list[str]) -> Buffer:
    frame, size = picture.frames[0], picture.compression.coded_bytes
    is_rgb = _begins_with_rgb(frame, picture.metadata)
    is_lossy = encoding.quality < 100 if encoding.quality else bool(size)
    if size and not encoding.quality:
        coded = _encode_in_size(frame, _GROWTH * size, is_rgb)
    else:
        decibels = _LOWEST_DECIBELS + _DECIBELS_A_QUALITY * (encoding.quality or 100)
        coded = _encode(frame, round(decibels) if is_lossy else 0, is_rgb)
    if frame.alpha is not None and is_lossy:
        warnings.append("JPEG 2000 compresses alpha with loss, unless --quality is 100")
    return coded if target is J2K else _write_container(coded, frame, picture.metadata)


def _without_alpha(samples: Array, roles: _ChannelRoles) -> tuple[Array, Array | None]:
    if roles.alpha is None or not 1 < samples.shape[2] > roles.alpha:
        return samples, None
    alpha, pixels = owned(samples[..., roles.alpha]), np.delete(samples, roles.alpha, axis=2)
    if roles.is_associated:
        unassociate(pixels, alpha)
    return pixels, alpha


def _widen(samples: Array, bits: int) -> Array:
    if samples.dtype.kind == "u":
        return widen(samples, 2**bits - 1)
    return samples << (8 * samples.itemsize - bits)


def read_codestream_header(coded: Buffer) -> CodestreamHeader:
    is_reversible, has_comments, position = True, False, 2
    try:
        right, bottom, left, top, count, depth, across, down = _SIZE.unpack_from(coded)
        while (segment := _SEGMENT.unpack_from(coded, position))[0] != _FIRST_TILE:
            payload = coded[position + _SEGMENT.size : position + 2 + segment[1]]
            if segment[0] == _CODING_STYLE:
                is_reversible = any(payload[_WAVELET_AT : _WAVELET_AT + 1])
            has_comments |= segment[0] == _COMMENT and not _ENCODER_SIGNATURE.search(payload)
            position += 2 + segment[1]
    except struct.error as error:
        raise ends_early() from error
    rows, columns = _samples_between(top, bottom, down), _samples_between(left, right, across)
    return CodestreamHeader(
        rows, columns, count, (depth & ~_SIGNED) + 1, is_reversible, has_comments
    )


def decode_pixels(data: bytes) -> Array:
    """Decode a JP2 file or a bare codestream to (rows, columns, components)."""
    try:
        return np.atleast_3d(imagecodecs.jpeg2k_decode(data, planar=False, numthreads=1))
    except NotImplementedError as error:
        raise unsupported("JPEG 2000 whose components differ in size or depth") from error
    except imagecodecs.Jpeg2kError as error:
        raise undecodable("JPEG 2000") if _CODESTREAM_END in data else ends_early() from error


def _encode(frame: Frame, decibels: int, is_rgb: bool) -> Buffer:
    """Encode a bare codestream with this PSNR, or losslessly if `decibels` is 0."""
    return imagecodecs.jpeg2k_encode(
        interleave(frame),
        level=decibels,
        codecformat="j2k",
        planar=False,
        reversible=not decibels,
        mct=is_rgb,
        numthreads=1,
    )


def _encode_in_size(frame: Frame, size: float, is_rgb: bool) -> Buffer:
    """Encode a bare codestream of about `size` bytes.

    Only Pillow takes a size. For the pictures that it cannot hold, the PSNR is estimated.
    """
    samples = interleave(frame)
    if samples.shape[2] > _BANDS_IN_PILLOW.get(samples.dtype.name, 0):
        _, decibels = decibels_for(frame, _ESTIMATED_SHARE * size)
        return _encode(frame, max(math.ceil(decibels), 1), is_rgb)
    out = io.BytesIO()
    Image.fromarray(samples[..., 0] if samples.shape[2] == 1 else samples).save(
        out,
        Jpeg2KImageFile.format,
        no_jp2=True,
        irreversible=True,
        mct=int(is_rgb),
        quality_layers=[samples.nbytes / size],
    )
    return out.getvalue()


def _samples_between(start: int, end: int, step: int) -> int:
    return len(range(start + -start % step, end, step)) if step else 0


def _read_container(
    data: bytes, components: int, warnings: list[str]
) -> tuple[_ChannelRoles, Metadata]:
    """Read the boxes of a JP2 file. Empty `data` gives the defaults for a bare codestream."""
    header = boxes.find(data, b"jp2h")
    colour = bytes(boxes.find(header, b"colr"))
    is_enumerated = colour[:1] == bytes([_ENUMERATED])
    space = int.from_bytes(colour[3:7]) if is_enumerated else None
    icc = b"" if is_enumerated else colour[3:]
    if space not in (None, _CMYK, _SRGB, _GRAY, _SYCC):
        warnings.append(f"the tag that names colour space {space} was dropped")
    palette, mapping = boxes.find(header, b"pclr"), boxes.find(header, b"cmap")
    channels = len(mapping) // 4 if palette and mapping else components
    metadata = replace(_read_boxes(data, warnings), icc=icc, resolution=_read_resolution(header))
    if space in (_SRGB, _SYCC) and channels > 3:
        metadata = replace(metadata, blocks=(*metadata.blocks, _BEGINS_WITH_RGB))

    is_cmyk = space == _CMYK or profile_space(icc) == b"CMYK"
    definitions = boxes.find(header, b"cdef")[2:]
    channel_of = {role: channel for channel, role, _ in struct.iter_unpack(">3H", definitions)}
    alpha = channel_of.get(_ALPHA, channel_of.get(_ASSOCIATED_ALPHA))
    if not data and components in (2, 4):
        alpha = components - 1
    is_associated, is_gray = _ASSOCIATED_ALPHA in channel_of, space == _GRAY
    return _ChannelRoles(channels, alpha, is_associated, is_gray, is_cmyk, bool(palette)), metadata


def _begins_with_rgb(frame: Frame, metadata: Metadata) -> bool:
    has_further_bands = _BEGINS_WITH_RGB in metadata.blocks and frame.pixels.shape[2] > 3
    return frame.model is ColourModel.RGB or has_further_bands


def _write_container(codestream: Buffer, frame: Frame, metadata: Metadata) -> bytes:
    bands, dtype = frame.pixels.shape[2], frame.pixels.dtype
    components = bands + (frame.alpha is not None)
    depth = 8 * dtype.itemsize - 1 | (dtype.kind == "i") << 7
    size = struct.pack(">IIHBBxx", *frame.size, components, depth, _WAVELET_CODING)
    space = _SRGB if _begins_with_rgb(frame, metadata) else _GRAY
    colour = struct.pack(">BxxI", _ENUMERATED, space)
    header = [
        boxes.pack(b"ihdr", size),
        boxes.pack(b"colr", bytes([_PROFILE, 0, 0]) + metadata.icc if metadata.icc else colour),
    ]
    if frame.alpha is not None:
        channel_of = [struct.pack(">3H", band, 0, band + 1) for band in range(bands)]
        channel_of.append(struct.pack(">3H", bands, _ALPHA, 0))
        header.append(boxes.pack(b"cdef", struct.pack(">H", components), *channel_of))
    if metadata.resolution and metadata.resolution.unit is not Unit.NONE:
        header.append(boxes.pack(b"res ", _write_resolution(metadata.resolution)))

    described = {uuid: getattr(metadata, name) for uuid, name in _UUIDS.items()}
    extras = [boxes.pack(b"uuid", uuid, content) for uuid, content in described.items() if content]
    extras += [boxes.pack(block.code, block.payload) for block in metadata.blocks if block.payload]
    picture = boxes.pack(b"jp2c", codestream)
    return b"".join([_FILE_HEAD, boxes.pack(b"jp2h", *header), *extras, picture])


def _read_boxes(data: bytes, warnings: list[str]) -> Metadata:
    fields: dict[str, Any] = {}
    blocks = []
    for kind, payload in boxes.walk(data):
        uuid = bytes(payload[:_UUID_BYTES]) if kind == b"uuid" else b""
        if uuid in _UUIDS and _UUIDS[uuid] not in fields:
            fields[_UUIDS[uuid]] = bytes(payload[_UUID_BYTES:])
        elif kind in _OTHER_BOXES and uuid not in _UUIDS:
            label = "georeferencing" if uuid == _GEOJP2 else _OTHER_BOXES[kind]
            blocks.append(NativeBlock(kind, bytes(payload), label))
    if sum(kind == b"jp2c" for kind, _ in boxes.walk(data)) > 1:
        warnings.append("only the first picture in this file was kept")
    return Metadata(**fields, blocks=tuple(blocks)).cleaned(warnings)


def _read_resolution(header: memoryview) -> Resolution | None:
    box = boxes.find(header, b"res ", b"resc") or boxes.find(header, b"res ", b"resd")
    if len(box) != _RESOLUTION.size:
        return None
    y, y_below, x, x_below, y_power, x_power = _RESOLUTION.unpack(box)
    if not (x and y and x_below and y_below):
        return None
    return Resolution.from_metres(x / x_below * 10.0**x_power, y / y_below * 10.0**y_power)


def _write_resolution(resolution: Resolution) -> bytes:
    x, y = resolution.per_metre()
    # The power of ten that leaves the most digits in 16 bits.
    x_power, y_power = (math.ceil(math.log10(each / 0xFFFF)) for each in (x, y))
    fields = (round(y / 10.0**y_power), 1, round(x / 10.0**x_power), 1, y_power, x_power)
    return boxes.pack(b"resc", _RESOLUTION.pack(*fields))
