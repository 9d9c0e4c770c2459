"""PNG and animated PNG."""

from functools import partial
from typing import BinaryIO

from heq.formats.catalogue import PNG, Encoding, Format
from heq.formats.errors import check_shape, unsupported
from heq.formats.picture import Buffer, Opened, Picture
from heq.formats.png import ancillary, animation, chunks, pixels
from heq.formats.png.chunks import PngChunk, PngHeader
from heq.formats.samples import gray_if_neutral, to_frame

_LONGEST_FOR_LIBPNG = 1_000_000


def open(file: BinaryIO) -> Opened:
    data, warnings = file.read(), list[str]()
    header, found = chunks.read_header(data), chunks.read_chunks(data, warnings)
    kinds = [chunk.kind for chunk in found]
    frames = kinds.count(b"fcTL") if b"acTL" in kinds else 0
    count = header.rows * header.columns * (frames or 1)
    memory = count * header.decoded_pixel_bytes(b"tRNS" in kinds)
    return Opened(count, memory, partial(_decode, data, header, found, frames > 0, warnings))


def _decode(
    data: bytes, header: PngHeader, found: list[PngChunk], animated: bool, warnings: list[str]
) -> Picture:
    if max(header.rows, header.columns) > _LONGEST_FOR_LIBPNG:
        raise unsupported(f"PNG of more than {_LONGEST_FOR_LIBPNG:,} pixels a side")

    timing = None
    if animated:
        images, timing = animation.read(header, found, warnings)
    else:
        images = [pixels.decode_still(data, header, found)]
    frames = [to_frame(image) for image in images]
    for frame in frames:
        check_shape(frame.pixels.shape, header.shape)
    if has_palette := header.colour_type == chunks.INDEXED:
        frames = gray_if_neutral(frames)
    metadata = ancillary.read_metadata(header, found, warnings)
    warnings = list(dict.fromkeys(warnings))
    return Picture(frames, PNG, metadata, warnings, timing=timing, has_palette=has_palette)


def write(picture: Picture, target: Format, encoding: Encoding, warnings: list[str]) -> Buffer:
    header = PngHeader.for_frame(picture.frames[0])
    out = bytearray(chunks.SIGNATURE)
    chunks.append(out, b"IHDR", header.pack())
    for kind, payload in ancillary.write_metadata(picture.metadata, header):
        chunks.append(out, kind, payload)
    if picture.timing:
        animation.write(out, picture.frames, picture.timing)
    else:
        for part in pixels.deflate(picture.frames[0]):
            chunks.append(out, b"IDAT", part)
    chunks.append(out, b"IEND", b"")
    return out
