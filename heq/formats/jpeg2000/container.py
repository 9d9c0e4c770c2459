"""The boxes that a JP2 file puts around its codestream."""

import math
import struct
from dataclasses import replace
from typing import Any, NamedTuple

from heq.core.image.frame import ColourModel, Frame
from heq.formats import boxes
from heq.formats.metadata import Metadata, NativeBlock, dropped_warning, profile_space
from heq.formats.metadata.resolution import Resolution, Unit
from heq.formats.picture import Buffer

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
# The boxes that say how the pixels are stored. An output has its own.
_LAYOUT_BOXES = frozenset({b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jpch", b"jplh", b"free"})
_HEADER_BOXES = frozenset({b"ihdr", b"bpcc", b"colr", b"pclr", b"cmap", b"cdef", b"res "})
# A multi-band picture is tagged as grey, unless its metadata has this block.
_BEGINS_WITH_RGB = NativeBlock(b"colr", b"", is_profile=True)
_ENUMERATED, _PROFILE = 1, 2
_CMYK, _SRGB, _GRAY, _SYCC = 12, 16, 17, 18
_ALPHA, _ASSOCIATED_ALPHA = 1, 2
_WAVELET_CODING = 7
# Numerator and denominator down, the same across, and then the two powers of ten.
_RESOLUTION = struct.Struct(">4H2b")


class _ChannelRoles(NamedTuple):
    """What the components mean."""

    channels: int
    """The number of channels after any palette lookup."""
    alpha: int | None
    is_associated: bool
    is_gray: bool
    is_cmyk: bool
    has_palette: bool


def read(data: bytes, components: int, warnings: list[str]) -> tuple[_ChannelRoles, Metadata]:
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
    roles = {role: channel for channel, role, _ in struct.iter_unpack(">3H", definitions)}
    alpha = roles.get(_ALPHA, roles.get(_ASSOCIATED_ALPHA))
    if not data and components in (2, 4):
        alpha = components - 1
    is_associated, is_gray = _ASSOCIATED_ALPHA in roles, space == _GRAY
    return _ChannelRoles(channels, alpha, is_associated, is_gray, is_cmyk, bool(palette)), metadata


def begins_with_rgb(frame: Frame, metadata: Metadata) -> bool:
    has_further_bands = _BEGINS_WITH_RGB in metadata.blocks and frame.pixels.shape[2] > 3
    return frame.model is ColourModel.RGB or has_further_bands


def write(codestream: Buffer, frame: Frame, metadata: Metadata) -> bytes:
    bands, dtype = frame.pixels.shape[2], frame.pixels.dtype
    components = bands + (frame.alpha is not None)
    depth = 8 * dtype.itemsize - 1 | (dtype.kind == "i") << 7
    size = struct.pack(">IIHBBxx", *frame.size, components, depth, _WAVELET_CODING)
    space = _SRGB if begins_with_rgb(frame, metadata) else _GRAY
    colour = struct.pack(">BxxI", _ENUMERATED, space)
    header = [
        boxes.pack(b"ihdr", size),
        boxes.pack(b"colr", bytes([_PROFILE, 0, 0]) + metadata.icc if metadata.icc else colour),
    ]
    if frame.alpha is not None:
        roles = [struct.pack(">3H", band, 0, band + 1) for band in range(bands)]
        roles.append(struct.pack(">3H", bands, _ALPHA, 0))
        header.append(boxes.pack(b"cdef", struct.pack(">H", components), *roles))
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
    lost = [kind for kind, _ in boxes.walk(boxes.find(data, b"jp2h")) if kind not in _HEADER_BOXES]
    for kind, payload in boxes.walk(data):
        uuid = bytes(payload[:_UUID_BYTES]) if kind == b"uuid" else b""
        if uuid in _UUIDS and _UUIDS[uuid] not in fields:
            fields[_UUIDS[uuid]] = bytes(payload[_UUID_BYTES:])
        elif kind in _OTHER_BOXES and uuid not in _UUIDS:
            label = "georeferencing" if uuid == _GEOJP2 else _OTHER_BOXES[kind]
            blocks.append(NativeBlock(kind, bytes(payload), label))
        elif kind not in _LAYOUT_BOXES:
            lost.append(kind)
    if data:
        lost.remove(b"jp2c")  # The first codestream is the picture.
    warnings += dropped_warning("boxes", lost)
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
