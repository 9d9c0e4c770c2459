"""BMP. OpenCV codes the pixels, and the header with its profile and resolution is handled here."""

import numpy as np

from heq.core.image.frame import ColourModel, Frame
from heq.errors import ImageError
from heq.formats import opencv
from heq.formats.bmp import headers, pixels
from heq.formats.catalogue import BMP, Encoding, Format
from heq.formats.picture import Admit, Buffer, Picture
from heq.formats.samples import gray_if_neutral, interleave, to_frame


def read(data: bytes, admit: Admit) -> Picture:
    header = headers.read(data)
    count = header.rows * header.columns
    admit(count, count * 4)
    frame = to_frame(pixels.decode(data, header))
    # Many writers declare alpha and leave it zero, and viewers show those files opaque.
    if frame.alpha is not None and not frame.alpha.any():
        frame.alpha.fill(np.iinfo(frame.alpha.dtype).max)
    warnings: list[str] = []
    metadata = headers.read_metadata(data, header, warnings)
    return Picture(gray_if_neutral([frame]) if header.palette else [frame], BMP, metadata, warnings)


def write(picture: Picture, target: Format, encoding: Encoding, warnings: list[str]) -> Buffer:
    frame = picture.frames[0]
    if frame.model is ColourModel.GRAY and frame.alpha is not None:
        frame = Frame(frame.pixels.repeat(3, axis=2), ColourModel.RGB, frame.alpha)
    samples = interleave(frame)
    if samples.nbytes > 2 * opencv.MOST_BYTES:
        raise ImageError("heq writes no BMP of more than 2 GB; use --format tif")
    coded = opencv.encode(samples, "bmp")
    header = headers.read(coded)
    return headers.assemble(
        header, coded[header.start :], picture.metadata, frame.alpha is not None
    )
