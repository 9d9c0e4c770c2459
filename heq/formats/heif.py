"""HEIC, which is only read."""

from dataclasses import replace

import numpy as np

from heq.errors import ImageError, missing_extra
from heq.formats import heif_header
from heq.formats.catalogue import HEIF
from heq.formats.damage import check_shape, undecodable
from heq.formats.metadata import Metadata
from heq.formats.picture import Admit, Compression, Picture
from heq.formats.samples import to_frame, unassociate, widen


def read(data: bytes, admit: Admit) -> Picture:
    try:
        import pillow_heif
    except ImportError as error:
        raise ImageError(missing_extra("reading HEIC", "heif")) from error

    # libheif applies its own size limit on opening a file, so heq parses the size itself first.
    properties = heif_header.read_properties(data)
    is_deep = properties.first.get(b"pixi", b"")[-1:] > bytes([8])
    admit(properties.pixels, properties.pixels * (8 if is_deep else 4))
    heif_header.check_complete(data)

    # The crop (`clap`) is not lost, since libheif applies it.
    warnings = heif_header.losses(data, b"iptc", b"clap")
    try:
        file = pillow_heif.open_heif(data, convert_hdr_to_8bit=False, hdr_to_16bit=False)
        stated = (*file.size[::-1], len(file.mode.partition(";")[0]))
        samples = np.atleast_3d(np.array(file))
    except (EOFError, OSError, RuntimeError, SyntaxError, ValueError) as error:
        raise undecodable(HEIF.name) from error
    check_shape(samples.shape, stated)
    bits = file.info["bit_depth"]
    frame = to_frame(widen(samples, 2**bits - 1))
    if frame.alpha is not None and file.premultiplied_alpha:
        unassociate(frame.pixels, frame.alpha)

    icc, exif, xmp = (file.info.get(key) or b"" for key in ("icc_profile", "exif", "xmp"))
    iptc = b"".join(each["data"] for each in file.info["metadata"] if each["type"] == "iptc")
    # libheif has turned the pixels already; the EXIF tag only repeats what it did.
    metadata = Metadata(icc=icc, exif=exif, xmp=xmp, iptc=iptc).cleaned(warnings).turned_upright()
    if not icc:
        metadata = replace(metadata, blocks=properties.colour_space())
    return Picture([frame], HEIF, metadata, warnings, Compression(bits=bits))
