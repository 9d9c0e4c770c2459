"""JPEG. libjpeg-turbo decodes and encodes the pixels, and heq handles the segments around them."""

from dataclasses import replace

from heq.core.image.frame import ColourModel, Frame
from heq.formats.catalogue import JPEG, Encoding, Format
from heq.formats.jpeg import markers, pixels, segments
from heq.formats.jpeg.quality import estimate_quality
from heq.formats.picture import DEFAULT_QUALITY, Admit, Buffer, Compression, Picture
from heq.formats.samples import widen


def read(data: bytes, admit: Admit) -> Picture:
    header = markers.read_header(data)
    count = header.rows * header.columns
    admit(count, count * header.components * (1 if header.bits <= 8 else 2))

    warnings: list[str] = []
    scans = markers.read_scans(data, header)
    metadata = segments.read_metadata(data, header, scans, warnings)
    samples = pixels.decode(data, header, scans, warnings)
    if header.bits != 8:
        samples = widen(samples, 2**header.bits - 1)
    if header.components == 4:
        from heq.formats.cmyk import to_srgb

        # JPEG stores inks inverted, as Photoshop first did.
        samples, warning = to_srgb(~samples, metadata.icc)
        warnings.append(warning)
        metadata = replace(metadata, icc=b"")

    frame = Frame(samples, ColourModel.GRAY if header.components == 1 else ColourModel.RGB)
    quality = estimate_quality(header.quantisation) or DEFAULT_QUALITY
    return Picture([frame], JPEG, metadata, warnings, Compression(quality, header.subsampling))


def write(picture: Picture, target: Format, encoding: Encoding, warnings: list[str]) -> Buffer:
    coded = pixels.encode(
        picture.frames[0].pixels,
        encoding.quality or picture.compression.quality,
        encoding.subsampling or picture.compression.subsampling,
    )
    head = segments.write_metadata(picture.metadata, warnings)
    if not head:
        return coded
    return b"".join([markers.SOI, *head, markers.after_jfif(coded)])
