"""AVIF. Pillow reads the metadata and codes animations, but only imagecodecs goes beyond 8 bits."""

import io
from dataclasses import replace
from functools import partial

import imagecodecs
import numpy as np
from PIL.AvifImagePlugin import AvifImageFile
from PIL.Image import Image

from heq.core.image.depth import change_depth
from heq.core.image.frame import Array, ColourModel
from heq.core.image.scale import rescale
from heq.formats import heif_header, pillow
from heq.formats.avif import container
from heq.formats.catalogue import AVIF, Encoding, Format
from heq.formats.damage import check_shape, unsupported
from heq.formats.metadata import Metadata, exif
from heq.formats.picture import DEFAULT_QUALITY, Admit, Buffer, Compression, Picture, Timing
from heq.formats.samples import interleave, to_frame, widen
from heq.formats.sizing import SettingRange, estimate_size, match_size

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


def read(data: bytes, admit: Admit) -> Picture:
    properties = heif_header.read_properties(data)
    flags = properties.first.get(b"av1C", bytes(3))[2]
    bits = 8 if not flags & _HIGH_DEPTH else 12 if flags & _TWELVE_BITS else 10
    pixel_bytes = 4 if bits == 8 else 8
    if properties.pixels > _LARGEST_FOR_LIBAVIF:
        admit(properties.pixels, properties.pixels * pixel_bytes)
        raise unsupported(f"AVIF of more than {_LARGEST_FOR_LIBAVIF:,} pixels")
    heif_header.check_complete(data)

    warnings = heif_header.losses(data)
    with pillow.open_image(data, AvifImageFile) as image:
        length = getattr(image, "n_frames", 1)
        count = image.width * image.height * length
        admit(count, count * pixel_bytes)
        size, metadata = image.size[::-1], _read_metadata(data, image, warnings)
        timing = _read_timing(image, length, container.plays(data)) if length > 1 else None
    decoded = imagecodecs.avif_decode(data, numthreads=1)
    planes = decoded if length > 1 else [decoded]
    bits = 8 if decoded.dtype == np.uint8 else max(bits, 10)
    frames = [to_frame(widen(plane, 2**bits - 1)) for plane in planes]
    check_shape((len(frames), *frames[0].size), (length, *size))

    subsampling = "420" if flags & _HALF_DOWN else "422" if flags & _HALF_ACROSS else "444"
    metadata = replace(metadata, blocks=properties.colour_space())
    coded_bytes = container.coded_bytes(data)
    if frames[0].model is ColourModel.GRAY:
        is_lossless = _is_lossless_gray(planes[0], bits, coded_bytes / length)
    else:
        is_lossless = properties.first.get(heif_header.NCLX, b"")[4:6] == _IDENTITY.to_bytes(2)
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
    quality, coded = match_size(partial(encode, opaque), _QUALITY, size, container.coded_bytes)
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
    if stored := exif.clean(container.stored_exif(data), [])[0]:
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
    primaries, transfer = container.colour_codes(picture.metadata) or (_BT709, _SRGB_CURVE)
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
    return container.with_metadata(bytes(coded), picture.metadata)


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
    if metadata.blocks:
        warnings.append("the tag that names the colour space was dropped")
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
    return container.without_dates(out.getvalue())
