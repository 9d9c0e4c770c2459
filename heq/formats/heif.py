"""Reading HEIC, with pillow-heif."""

from dataclasses import replace
from functools import partial
from typing import BinaryIO

import numpy as np

from heq.errors import ImageError, missing_extra
from heq.formats import items
from heq.formats.catalogue import HEIF
from heq.formats.errors import check_shape
from heq.formats.metadata import Metadata
from heq.formats.picture import Compression, Opened, Picture
from heq.formats.samples import to_frame, unassociate, widen
from heq.formats.video_headers import is_lossless_hevc


def open(file: BinaryIO) -> Opened:
    data = file.read()
    # libheif applies its own size limit on opening a file, so heq parses the size itself first.
    main = items.main_picture(data)
    is_deep = main.properties.get(b"pixi", b"")[-1:] > bytes([8])
    return Opened(main.pixels, main.pixels * (8 if is_deep else 4), partial(_decode, data, main))


def _decode(data: bytes, main: items.MainPicture) -> Picture:
    try:
        import pillow_heif
    except ImportError as error:
        raise ImageError(missing_extra("reading HEIC", "heif")) from error

    warnings = items.losses(data)
    file = pillow_heif.open_heif(data, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    stated = (*file.size[::-1], len(file.mode.partition(";")[0]))
    samples = np.atleast_3d(np.array(file))
    check_shape(samples.shape, stated)
    bits = file.info["bit_depth"]
    frame = to_frame(widen(samples, 2**bits - 1))
    if frame.alpha is not None and frame.alpha.min() == np.iinfo(frame.alpha.dtype).max:
        frame = replace(frame, alpha=None)  # Screenshots have an alpha that hides nothing.
    if frame.alpha is not None and file.premultiplied_alpha:
        unassociate(frame.pixels, frame.alpha)

    icc, exif, xmp = (file.info.get(key) or b"" for key in ("icc_profile", "exif", "xmp"))
    iptc = b"".join(each["data"] for each in file.info["metadata"] if each["type"] == "iptc")
    # libheif has turned the pixels already; the EXIF tag only repeats what it did.
    metadata = Metadata(icc=icc, exif=exif, xmp=xmp, iptc=iptc).cleaned(warnings)
    metadata = metadata.turned_upright(warnings)
    # pillow-heif gives no nclx beside a profile, where HDR photographs have it.
    metadata = replace(metadata, blocks=items.colour_space(main.colour_codes))
    is_lossless = is_lossless_hevc(main.properties.get(b"hvcC", b""))
    return Picture([frame], HEIF, metadata, warnings, Compression(lossless=is_lossless, bits=bits))
