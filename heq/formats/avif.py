"""AVIF. imagecodecs decodes, and encodes stills, since Pillow stops at 8 bits.

Pillow reads the metadata and encodes animations. heq reads and edits the boxes for the rest.
"""

import io
import struct
from dataclasses import replace
from functools import partial
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL.AvifImagePlugin import AvifImageFile
from PIL.Image import Image

from heq.core.image.depth import change_depth
from heq.core.image.frame import Array, ColourModel
from heq.core.image.scale import rescale
from heq.formats import boxes, heif, pillow
from heq.formats.boxes import VERSION_BYTES
from heq.formats.catalogue import AVIF, Encoding, Format
from heq.formats.errors import check_shape, unsupported
from heq.formats.metadata import NCLX, Metadata, exif
from heq.formats.picture import DEFAULT_QUALITY, Buffer, Compression, Opened, Picture, Timing
from heq.formats.rate_control import SettingRange, estimate_size, match_size
from heq.formats.samples import interleave, to_frame, widen

# The flags in the third byte of an av1C box.
_HIGH_DEPTH, _TWELVE_BITS, _HALF_ACROSS, _HALF_DOWN = 0x40, 0x20, 0x08, 0x04
# libavif refuses more than this while it reads the header.
_LARGEST_FOR_LIBAVIF = 16384 * 16384
_DEEPEST = 12
# The encoder's output depends on its thread count, so that is fixed.
_THREADS = 2
_SPEED = 7
_BT709, _SRGB_CURVE = 1, 13
# The colour matrix codes of ITU-T H.273. Only the identity is lossless.
_IDENTITY, _BT601 = 0, 6
_LOSSLESS = 100
_QUALITY = SettingRange(lowest=1, usual=60, highest=DEFAULT_QUALITY, doubling=18)
# A lossless file is larger than this share of a lossless copy made at the fastest speed.
_LOSSLESS_SHARE, _FASTEST = 0.6, 10

_VERSION_0, _VERSION_2 = bytes(4), b"\2\0\0\0"
# An item with one extent: its number, data reference, extent count, offset and length.
_LOCATION = struct.Struct(">HHHII")
_LOCATIONS_HEADER = struct.Struct(">4xHH")
_FOUR_BYTE_OFFSETS_AND_LENGTHS = 0x4400
_ESSENTIAL = 0x80
# By EXIF orientation: quarter turns anticlockwise, then the mirror (0 swaps top and bottom).
_ROTATION_AND_MIRROR = {
    2: (0, 1),
    3: (2, None),
    4: (0, 0),
    5: (1, 0),
    6: (3, None),
    7: (3, 0),
    8: (1, None),
}


def open(file: BinaryIO) -> Opened:
    data = file.read()
    properties = heif.read_properties(data)
    flags = properties.first.get(b"av1C", bytes(3))[2]
    bits = 8 if not flags & _HIGH_DEPTH else 12 if flags & _TWELVE_BITS else 10
    pixel_bytes = 4 if bits == 8 else 8
    if properties.pixels > _LARGEST_FOR_LIBAVIF:
        raise unsupported(f"AVIF of more than {_LARGEST_FOR_LIBAVIF:,} pixels")
    heif.check_complete(data)

    with pillow.open_image(data, AvifImageFile) as image:
        count = image.width * image.height * getattr(image, "n_frames", 1)
    return Opened(count, count * pixel_bytes, partial(_decode, data, properties, flags, bits))


def _decode(data: bytes, properties: heif.ItemProperties, flags: int, bits: int) -> Picture:
    warnings = heif.losses(data)
    with pillow.open_image(data, AvifImageFile) as image:
        length = getattr(image, "n_frames", 1)
        size, metadata = image.size[::-1], _read_metadata(data, image, warnings)
        timing = _read_timing(image, length, _play_count(data)) if length > 1 else None
    decoded = imagecodecs.avif_decode(data, numthreads=1)
    planes = decoded if length > 1 else [decoded]
    bits = 8 if decoded.dtype == np.uint8 else max(bits, 10)
    frames = [to_frame(widen(plane, 2**bits - 1)) for plane in planes]
    check_shape((len(frames), *frames[0].size), (length, *size))

    subsampling = "420" if flags & _HALF_DOWN else "422" if flags & _HALF_ACROSS else "444"
    metadata = replace(metadata, blocks=properties.colour_space())
    coded_bytes = _coded_size(data)
    if frames[0].model is ColourModel.GRAY:
        is_lossless = _is_lossless_gray(planes[0], bits, coded_bytes / length)
    else:
        is_lossless = properties.first.get(NCLX, b"")[4:6] == _IDENTITY.to_bytes(2)
    compression = Compression(
        subsampling=subsampling, lossless=is_lossless, bits=bits, coded_bytes=coded_bytes
    )
    return Picture(frames, AVIF, metadata, warnings, compression, timing)


def write(picture: Picture, target: Format, encoding: Encoding, warnings: list[str]) -> Buffer:
    source, first = picture.compression, picture.frames[0]
    write_as = _write_animation if len(picture.frames) > 1 else _write_still
    encode = partial(write_as, encoding.subsampling or source.subsampling, warnings)
    if encoding.quality:
        return encode(picture, encoding.quality)
    if source.lossless and not encoding.subsampling:
        return encode(picture, _LOSSLESS)
    if not source.coded_bytes:
        # Deep grey is seldom a photograph, and more often a measurement.
        is_deep_gray = first.model is ColourModel.GRAY and first.pixels.itemsize > 1
        return encode(picture, _LOSSLESS if is_deep_gray else source.quality)
    # Alpha is always lossless, so it is left out of the search for a quality.
    opaque = replace(picture, frames=[replace(frame, alpha=None) for frame in picture.frames])
    size = source.coded_bytes
    quality, coded = match_size(partial(encode, opaque), _QUALITY, size, _coded_size)
    return coded if first.alpha is None else encode(picture, quality)


def _is_lossless_gray(samples: Array, bits: int, size: float) -> bool:
    """Guess from the size of a lossless copy, since grey has no colour matrix to tell by."""
    encode = partial(
        imagecodecs.avif_encode, level=_LOSSLESS, speed=_FASTEST, bitspersample=bits, numthreads=1
    )
    return size > _LOSSLESS_SHARE * estimate_size(encode, samples)


def _read_metadata(data: bytes, image: Image, warnings: list[str]) -> Metadata:
    icc, tags, xmp = (image.info.get(key) or b"" for key in ("icc_profile", "exif", "xmp"))
    metadata = Metadata(icc=icc, exif=tags, xmp=xmp).cleaned(warnings)
    # Pillow rewrites EXIF whose orientation differs from the container's, which corrupts text and
    # maker notes. So the original block is used.
    if stored := exif.clean(_stored_exif(data), [])[0]:
        return replace(metadata, exif=exif.with_orientation(stored, metadata.orientation))
    return metadata


def _write_still(subsampling: str, warnings: list[str], picture: Picture, quality: int) -> bytes:
    frame, bits = picture.frames[0], 8
    is_gray, is_lossless = frame.model is ColourModel.GRAY, quality == _LOSSLESS
    if is_gray and not is_lossless:
        # Some versions of imagecodecs ignore the quality unless they are given colour.
        frame = replace(frame, pixels=frame.pixels.repeat(3, axis=2))
    samples = interleave(frame)
    if samples.dtype == np.uint16:
        bits = 10 if picture.compression.bits == 10 else _DEEPEST
        if picture.compression.bits != bits:
            warnings.append("AVIF cannot hold 16-bit samples; they were scaled to 12 bits")
        # This input range maps 65535 to the highest value that `bits` can hold.
        samples = rescale(samples, samples.dtype, (0, 0xFFFF**2 / (2**bits - 1)))
    primaries, transfer = _colour_codes(picture.metadata) or (_BT709, _SRGB_CURVE)
    coded = imagecodecs.avif_encode(
        samples[..., 0] if samples.shape[2] == 1 else samples,
        level=quality,
        speed=_SPEED,
        bitspersample=bits,
        pixelformat="yuv400" if is_gray else "yuv444" if is_lossless else f"yuv{subsampling}",
        primaries=primaries,
        transfer=transfer,
        matrix=_IDENTITY if is_lossless and not is_gray else _BT601,
        numthreads=_THREADS,
    )
    return _with_metadata(bytes(coded), picture.metadata)


def _read_timing(image: Image, length: int, plays: int) -> Timing:
    durations = []
    for number in range(length):
        image.seek(number)
        image.load()
        durations.append(image.info["duration"])
    return Timing(tuple(durations), plays)


def _write_animation(
    subsampling: str, warnings: list[str], picture: Picture, quality: int
) -> bytes:
    """Write with Pillow, since imagecodecs cannot set frame durations."""
    frames, metadata, timing = picture.frames, picture.metadata, picture.playback()
    if frames[0].pixels.dtype != np.uint8:
        warnings.append("an AVIF animation is written with 8 bits; the samples were scaled")
        frames, _ = change_depth(frames, np.dtype(np.uint8))
    if timing.plays:
        warnings.append("the AVIF animation now repeats for ever")
    first, *rest = map(pillow.to_image, frames)
    out = io.BytesIO()
    first.save(
        out,
        "AVIF",
        save_all=True,
        append_images=rest,
        duration=[max(round(each), 1) for each in timing.milliseconds],
        quality=quality,
        subsampling="4:0:0" if frames[0].model is ColourModel.GRAY else ":".join(subsampling),
        speed=_SPEED,
        max_threads=_THREADS,
        advanced={"alpha:lossless": "1"},
        icc_profile=metadata.icc,
        exif=metadata.exif,
        xmp=metadata.xmp,
    )
    return _without_dates(_with_colour_codes(out.getvalue(), metadata))


def _with_colour_codes(coded: bytes, metadata: Metadata) -> bytes:
    """Set an animation's primaries and curve, in its track and its still. Pillow cannot."""
    if not metadata.blocks:
        return coded
    head_bytes = len(coded) - len(boxes.find(coded, b"mdat"))
    first, *rest = coded[:head_bytes].split(b"colr" + NCLX)
    codes = metadata.blocks[0].payload
    parts = [first, *(codes + part[len(codes) :] for part in rest)]
    return (b"colr" + NCLX).join(parts) + coded[head_bytes:]


def _colour_codes(metadata: Metadata) -> tuple[int, ...]:
    """The source's primaries and transfer curve, or nothing for sRGB."""
    return struct.unpack(">HH", metadata.blocks[0].payload) if metadata.blocks else ()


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


def _coded_size(data: Buffer) -> int:
    """Estimate the size of the pixel data as the file without its header, EXIF and XMP."""
    file = bytes(data)
    described = (
        _item(file, number) for number, kind in heif.items(file) if kind in heif.METADATA_ITEMS
    )
    return max(len(file) - len(boxes.find(file, b"meta")) - sum(map(len, described)), 1)


def _stored_exif(data: bytes) -> bytes:
    """The EXIF block as it lies in the file. Empty if there is none."""
    for number, kind in heif.items(data):
        if kind == b"Exif":
            item = _item(data, number)
            return item[4 + int.from_bytes(item[:4]) :]
    return b""


def _item(data: bytes, wanted: int) -> bytes:
    """An item's content, joined from its extents."""
    table = io.BytesIO(boxes.find(data, b"meta", b"iloc"))

    def take(size: int) -> int:
        return int.from_bytes(table.read(size))

    version = take(VERSION_BYTES) >> 24
    offset_bytes, length_bytes = divmod(take(1), 16)
    base_bytes, index_bytes = divmod(take(1), 16)
    number_bytes = 4 if version > 1 else 2
    for _ in range(take(number_bytes)):
        number, in_header = take(number_bytes), version and take(2)
        take(2)  # The data reference.
        base, extents = take(base_bytes), []
        for _ in range(take(2)):
            take(index_bytes if version else 0)
            extents.append((base + take(offset_bytes), take(length_bytes)))
        if number == wanted:
            source = boxes.find(data, b"meta", b"idat") if in_header else memoryview(data)
            return b"".join(source[start : start + size] for start, size in extents)
    return b""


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


def _with_metadata(coded: bytes, metadata: Metadata) -> bytes:
    """Add the profile, orientation, EXIF and XMP to a still picture. imagecodecs cannot."""
    meta = {kind: bytes(payload) for kind, payload in boxes.walk(boxes.find(coded, b"meta"))}
    locations = list(_LOCATION.iter_unpack(meta[b"iloc"][_LOCATIONS_HEADER.size :]))
    contents = {number: coded[start : start + size] for number, _, _, start, size in locations}
    primary = meta[b"pitm"][VERSION_BYTES:]

    # An EXIF item begins with the offset of its TIFF header.
    described = {b"Exif\0": metadata.exif and bytes(4) + metadata.exif}
    described[b"mime\0application/rdf+xml\0"] = metadata.xmp
    entries = meta[b"iinf"][VERSION_BYTES + 2 :]
    for kind, content in described.items():
        if content:
            number = max(contents) + 1
            contents[number] = content
            entries += boxes.pack(b"infe", _VERSION_2, struct.pack(">HH", number, 0), kind)
            reference = boxes.pack(b"cdsc", struct.pack(">HH", number, 1), primary)
            meta[b"iref"] = meta.get(b"iref", _VERSION_0) + reference
    meta[b"iinf"] = _VERSION_0 + struct.pack(">H", len(contents)) + entries
    meta[b"iprp"] = _with_properties(meta[b"iprp"], _properties(metadata))

    def head(start: int) -> bytes:
        meta[b"iloc"] = _LOCATIONS_HEADER.pack(_FOUR_BYTE_OFFSETS_AND_LENGTHS, len(contents))
        for number, content in contents.items():
            meta[b"iloc"] += _LOCATION.pack(number, 0, 1, start, len(content))
            start += len(content)
        children = (boxes.pack(kind, payload) for kind, payload in meta.items())
        file_type = boxes.pack(b"ftyp", boxes.find(coded, b"ftyp"))
        return file_type + boxes.pack(b"meta", _VERSION_0, *children)

    # The offsets count from the start of the file, so the head is measured first.
    return head(len(head(0) + boxes.pack(b"mdat"))) + boxes.pack(b"mdat", *contents.values())


def _properties(metadata: Metadata) -> list[tuple[bytes, int]]:
    """Property boxes, each with the flag that says whether a reader must understand it."""
    found = [(boxes.pack(b"colr", b"prof", metadata.icc), 0)] if metadata.icc else []
    turns, mirror = _ROTATION_AND_MIRROR.get(metadata.orientation, (0, None))
    if turns:
        found.append((boxes.pack(b"irot", bytes([turns])), _ESSENTIAL))
    if mirror is not None:
        found.append((boxes.pack(b"imir", bytes([mirror])), _ESSENTIAL))
    return found


def _with_properties(iprp: bytes, added: list[tuple[bytes, int]]) -> bytes:
    """Add properties to the main picture, whose associations libavif lists first."""
    listed, associations = boxes.find(iprp, b"ipco"), bytearray(boxes.find(iprp, b"ipma"))
    first_index = len(list(boxes.walk(listed))) + 1
    count_at = VERSION_BYTES + 4 + 2
    end = count_at + 1 + associations[count_at]
    associations[end:end] = [flag | index for index, (_, flag) in enumerate(added, first_index)]
    associations[count_at] += len(added)
    properties = boxes.pack(b"ipco", listed, *(box for box, _ in added))
    return properties + boxes.pack(b"ipma", associations)
