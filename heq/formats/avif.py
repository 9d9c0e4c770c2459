"""AVIF. imagecodecs decodes, and Pillow reads the metadata.

OpenCV writes the still pictures that it codes rightly, and imagecodecs codes the others.
Pillow writes animations.
"""

import io
import re
import struct
from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import Any, BinaryIO

import cv2
import imagecodecs
import numpy as np
from PIL.AvifImagePlugin import AvifImageFile
from PIL.Image import Exif, Image, fromarray

from heq.core.image.depth import change_depth
from heq.core.image.frame import Array, ColourModel
from heq.errors import ImageError
from heq.formats import boxes, items, opencv, pillow
from heq.formats.boxes import VERSION_BYTES
from heq.formats.catalogue import AVIF, Encoding, Format
from heq.formats.errors import check_shape, unsupported
from heq.formats.metadata import NCLX, Metadata, exif, ifd
from heq.formats.picture import (
    DEFAULT_QUALITY,
    Buffer,
    Compression,
    Opened,
    Picture,
    Timing,
    upright_frame,
)
from heq.formats.rate_control import decibels_for, is_too_small_for_lossless
from heq.formats.samples import interleave, narrow, to_frame, widen
from heq.formats.video_headers import av1_colour_codes

# The flags in the third byte of an av1C box.
_HIGH_DEPTH, _TWELVE_BITS, _HALF_ACROSS, _HALF_DOWN = 0x40, 0x20, 0x08, 0x04
# libavif refuses more than this while it reads the header.
_LARGEST_FOR_LIBAVIF = 16384 * 16384
_DEEPEST = 12
# The encoder's output depends on its thread count, so that is fixed.
_THREADS = 2
_SPEED = 7
_LOSSLESS = 100
# Code points of ITU-T H.273: primaries with a transfer curve, and matrices.
_SRGB, _UNSPECIFIED = (1, 13), (2, 2)
_IDENTITY, _BT601 = 0, 6
# Fitted on photographs, so that an output is about 1.3 times the size of its source.
_ESTIMATED_GROWTH, _QUALITY_A_DECIBEL, _QUALITY_OFFSET = 1.2, 2.88, -50
# In the iloc box that libavif writes, the offset and length of each item.
_LOCATIONS_AT, _LOCATION = 8, struct.Struct(">6sII")


def open(file: BinaryIO) -> Opened:
    data = file.read()
    main = items.main_picture(data)
    if main.pixels > _LARGEST_FOR_LIBAVIF:
        raise unsupported(f"AVIF of more than {_LARGEST_FOR_LIBAVIF:,} pixels")
    with AvifImageFile(io.BytesIO(data)) as image:
        count = image.width * image.height * getattr(image, "n_frames", 1)
    flags = main.properties.get(b"av1C", bytes(3))[2]
    memory = count * (8 if flags & _HIGH_DEPTH else 4)
    return Opened(count, memory, partial(_decode, data, main, flags))


def _decode(data: bytes, main: items.MainPicture, flags: int) -> Picture:
    warnings = items.losses(data)
    if b"clap" in main.properties:
        warnings.append("its crop box was dropped, so the whole picture shows")
    with AvifImageFile(io.BytesIO(data)) as image:
        length = getattr(image, "n_frames", 1)
        size, metadata = image.size[::-1], _read_metadata(data, image, warnings)
        timing = _read_timing(image, length, _play_count(data)) if length > 1 else None
    decoded = imagecodecs.avif_decode(data, numthreads=1)
    planes = decoded if length > 1 else [decoded]
    bits = 8 if decoded.dtype == np.uint8 else 12 if flags & _TWELVE_BITS else 10
    frames = [to_frame(widen(plane, 2**bits - 1)) for plane in planes]
    check_shape((len(frames), *frames[0].size), (length, *size))

    # The first frame stands for an animation.
    coded = b"".join(main.tiles)
    coded_bytes = len(coded) or len(data) // length
    codes = main.colour_codes or av1_colour_codes(coded)
    if frames[0].model is ColourModel.GRAY:
        gray = np.atleast_3d(planes[0])[..., :1]
        is_lossless = not is_too_small_for_lossless(gray, bits, coded_bytes)
    else:
        is_lossless = codes is not None and codes[2] == _IDENTITY
    subsampling = "420" if flags & _HALF_DOWN else "422" if flags & _HALF_ACROSS else "444"
    compression = Compression(
        subsampling=subsampling, lossless=is_lossless, bits=bits, coded_bytes=coded_bytes
    )
    metadata = replace(metadata, blocks=items.colour_space(codes))
    return Picture(frames, AVIF, metadata, warnings, compression, timing)


def _read_metadata(data: bytes, image: Image, warnings: list[str]) -> Metadata:
    icc, tags, xmp = (image.info.get(key) or b"" for key in ("icc_profile", "exif", "xmp"))
    metadata = Metadata(icc=icc, exif=tags, xmp=xmp).cleaned(warnings)
    # Pillow rewrites EXIF whose orientation differs from the container's, which corrupts text and
    # maker notes. So the original block is used.
    if stored := exif.clean(items.stored_exif(data), [])[0]:
        return replace(metadata, exif=exif.with_orientation(stored, metadata.orientation))
    return metadata


def _read_timing(image: Image, length: int, plays: int) -> Timing:
    durations = []
    for number in range(length):
        image.seek(number)
        image.load()
        durations.append(image.info["duration"])
    return Timing(tuple(durations), plays)


def _play_count(data: bytes) -> int:
    """Return how often an animation plays, or 0 for ever. The edit list repeats to fill a track."""
    header, edits = (
        boxes.find(data, b"moov", b"trak", *p) for p in [[b"tkhd"], [b"edts", b"elst"]]
    )
    if not header or not edits:
        return 0
    if not edits[3] & 1:
        return 1
    (total,) = struct.unpack_from(">28xQ" if header[0] else ">20xI", header)
    (once,) = struct.unpack_from(">8xQ" if edits[0] else ">8xI", edits)
    is_endless = total == 2 ** (64 if header[0] else 32) - 1
    return 0 if is_endless or not once else min(-(-total // once), 0xFFFF)


def write(picture: Picture, target: Format, encoding: Encoding, warnings: list[str]) -> Buffer:
    quality = encoding.quality or _default_quality(picture, encoding)
    subsampling = encoding.subsampling or picture.compression.subsampling
    write_as = _write_animation if len(picture.frames) > 1 else _write_still
    coded = write_as(picture, quality, subsampling, warnings)

    # Neither OpenCV nor Pillow takes the primaries and the curve, which begin each nclx box.
    mark, codes = b"colr" + NCLX, struct.pack(">HH", *_colour_codes(picture.metadata))
    head_bytes = len(coded) - len(boxes.find(coded, b"mdat"))
    first, *rest = coded[:head_bytes].split(mark)
    return mark.join([first, *(codes + part[len(codes) :] for part in rest)]) + coded[head_bytes:]


def _default_quality(picture: Picture, encoding: Encoding) -> int:
    source, frame = picture.compression, picture.frames[0]
    if source.lossless and not encoding.subsampling:
        return _LOSSLESS
    if source.coded_bytes:
        decibels, _ = decibels_for(frame, _ESTIMATED_GROWTH * source.coded_bytes)
        return min(max(round(_QUALITY_OFFSET + _QUALITY_A_DECIBEL * decibels), 1), DEFAULT_QUALITY)
    # Deep grey is seldom a photograph, and more often a measurement.
    is_deep_gray = frame.model is ColourModel.GRAY and frame.pixels.itemsize > 1
    return _LOSSLESS if is_deep_gray else source.quality


def _colour_codes(metadata: Metadata) -> tuple[int, ...]:
    """The primaries and transfer curve to state. Beside a profile, sRGB's would contradict it."""
    if metadata.blocks:
        return struct.unpack(">HH", metadata.blocks[0].payload)
    return _UNSPECIFIED if metadata.icc else _SRGB


def _write_still(picture: Picture, quality: int, subsampling: str, warnings: list[str]) -> bytes:
    metadata, samples, bits = picture.metadata, interleave(picture.frames[0]), 8
    if samples.dtype == np.uint16:
        bits = 10 if picture.compression.bits == 10 else _DEEPEST
        if picture.compression.bits != bits:
            warnings.append("AVIF cannot hold 16-bit samples; they were scaled to 12 bits")
        samples = narrow(samples, bits)
    if samples.shape[2] in (2, 4) and samples[..., -1].min() == 2**bits - 1:
        samples = samples[..., :-1]  # libavif leaves out an alpha that hides nothing.
    if _suits_opencv(samples.shape[2], quality, subsampling, metadata):
        return _by_opencv(samples, quality, bits, metadata)
    return _by_imagecodecs(samples, quality, bits, subsampling, metadata)


def _suits_opencv(channels: int, quality: int, subsampling: str, metadata: Metadata) -> bool:
    # Its wheels for Windows have no AVIF.
    if channels == 2 or not cv2.haveImageWriter(".avif"):
        return False
    # It takes the rotation from EXIF, but not from the LONG that some phones write.
    if metadata.orientation != 1:
        entry = ifd.TagTree(metadata.exif).root().entries[ifd.Tag.Orientation]
        if entry.type != ifd.SHORT:
            return False
    # With loss it blurs alpha, codes colour only as 4:2:0, and marks the AV1 data as sRGB.
    is_plain_colour = channels == 3 and subsampling == "420" and not metadata.blocks
    return quality == _LOSSLESS or channels == 1 or is_plain_colour


def _by_opencv(samples: Array, quality: int, bits: int, metadata: Metadata) -> bytes:
    blocks = {
        cv2.IMAGE_METADATA_EXIF: metadata.exif,
        cv2.IMAGE_METADATA_XMP: metadata.xmp,
        cv2.IMAGE_METADATA_ICCP: metadata.icc,
    }
    arrays = {kind: np.frombuffer(block, np.uint8) for kind, block in blocks.items() if block}
    settings = [cv2.IMWRITE_AVIF_QUALITY, quality, cv2.IMWRITE_AVIF_DEPTH, bits]
    settings += [cv2.IMWRITE_AVIF_SPEED, _SPEED]
    is_done, coded = cv2.imencodeWithMetadata(
        ".avif", opencv.swap_red_and_blue(samples), [*arrays], [*arrays.values()], settings
    )
    if not is_done:
        raise ImageError("it cannot be written as AVIF")
    return coded.tobytes()


def _by_imagecodecs(
    samples: Array, quality: int, bits: int, subsampling: str, metadata: Metadata
) -> bytes:
    is_gray, has_alpha = samples.shape[2] < 3, samples.shape[2] in (2, 4)
    is_rgb = quality == _LOSSLESS and not is_gray
    subsampling = "400" if is_gray else "444" if is_rgb else subsampling
    if is_gray and quality != _LOSSLESS:
        # Some versions of imagecodecs ignore the quality unless they are given colour.
        samples = samples.take([0, 0, 0, 1][: 3 + has_alpha], axis=2)
    primaries, transfer = _colour_codes(metadata)
    coded = imagecodecs.avif_encode(
        np.ascontiguousarray(samples[..., 0] if samples.shape[2] == 1 else samples),
        level=quality,
        speed=_SPEED,
        bitspersample=bits,
        pixelformat=f"yuv{subsampling}",
        primaries=primaries,
        transfer=transfer,
        matrix=_IDENTITY if is_rgb else _BT601,
        numthreads=_THREADS,
    )
    # imagecodecs writes no metadata and Pillow only 8 bits, so the picture replaces one pixel.
    pixel = fromarray(np.zeros((1, 1, 3 + has_alpha), np.uint8))
    return _with_picture(_by_pillow(pixel, subsampling, metadata), bytes(coded))


def _with_picture(host: bytes, guest: bytes) -> bytes:
    """Give `host` the picture of `guest`. libavif wrote both, so their fields lie alike."""
    head, content = bytearray(host), boxes.find(host, b"mdat")
    old, new = (items.properties(each) for each in (head, guest))
    for wanted in (b"ispe", b"pixi", b"av1C", NCLX):
        # Colour comes before alpha, and the two share a property that is the same for both.
        values = cycle(payload for kind, payload in new if kind == wanted)
        for payload in (payload for kind, payload in old if kind == wanted):
            payload[:] = next(values)

    table, added = boxes.find(head, b"meta", b"iloc")[_LOCATIONS_AT:], b""
    locations = _LOCATION.iter_unpack(boxes.find(guest, b"meta", b"iloc")[_LOCATIONS_AT:])
    for index, (item, start, size) in enumerate(locations):
        _LOCATION.pack_into(table, index * _LOCATION.size, item, len(host) + len(added), size)
        added += guest[start : start + size]
    # The brand of a profile promises a depth and a size that may no longer hold.
    brands = boxes.find(head, b"ftyp")
    brands[:] = re.sub(b"MA1[AB]", b"miaf", brands)
    header = bytes(head).removesuffix(boxes.pack(b"mdat", content))
    return header + boxes.pack(b"mdat", content, added)


def _write_animation(
    picture: Picture, quality: int, subsampling: str, warnings: list[str]
) -> bytes:
    """Write with Pillow, since imagecodecs takes no durations and OpenCV no metadata."""
    frames, metadata, timing = picture.frames, picture.metadata, picture.playback()
    if metadata.orientation != 1:
        # Pillow crashes on an animation that has an orientation.
        frames = [upright_frame(frame, metadata.orientation) for frame in frames]
        metadata = metadata.turned_upright(warnings)
    if frames[0].pixels.dtype != np.uint8:
        warnings.append("an AVIF animation is written with 8 bits; the samples were scaled")
        frames, _ = change_depth(frames, np.dtype(np.uint8))
    if timing.plays:
        warnings.append("the AVIF animation now repeats for ever")
    first, *rest = map(pillow.to_image, frames)
    coded = _by_pillow(
        first,
        "400" if frames[0].model is ColourModel.GRAY else subsampling,
        metadata,
        save_all=True,
        append_images=rest,
        duration=[max(round(each), 1) for each in timing.milliseconds],
        quality=quality,
        advanced={"alpha:lossless": "1"},
    )
    return _without_dates(coded)


def _by_pillow(image: Image, subsampling: str, metadata: Metadata, **options: Any) -> bytes:
    out = io.BytesIO()
    options |= {"icc_profile": metadata.icc, "exif": _StoredExif(metadata), "xmp": metadata.xmp}
    options |= {"subsampling": ":".join(subsampling), "speed": _SPEED, "max_threads": _THREADS}
    image.save(out, "AVIF", **options)
    return out.getvalue()


class _StoredExif(Exif):
    """Gives Pillow the orientation, but keeps it from rewriting the block and its maker notes."""

    def __init__(self, metadata: Metadata) -> None:
        super().__init__()
        self[ifd.Tag.Orientation], self._block = metadata.orientation, metadata.exif

    def __bool__(self) -> bool:
        return bool(self._block)

    def tobytes(self, offset: int = 8) -> bytes:
        return self._block


def _without_dates(coded: bytes) -> bytes:
    """Zero an animation's timestamps, so that the same input always gives the same bytes."""
    out = bytearray(coded)
    movie = boxes.find(out, b"moov")
    headers = [boxes.find(movie, b"mvhd")]
    for kind, track in boxes.walk(movie):
        if kind == b"trak":
            headers += [boxes.find(track, b"tkhd"), boxes.find(track, b"mdia", b"mdhd")]
    for header in headers:
        size = 16 if header[0] else 8
        header[VERSION_BYTES : VERSION_BYTES + size] = bytes(size)
    return bytes(out)
