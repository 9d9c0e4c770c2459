"""Frames to and from Pillow, for the formats that it codes."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from PIL import Image, ImageFile

from heq.core.image.frame import Array, ColourModel, Frame
from heq.formats import cmyk
from heq.formats.damage import undecodable
from heq.formats.samples import gray_if_neutral, interleave, owned, to_frame

_cap_lock = threading.Lock()


@contextmanager
def allowing(pixels: int) -> Iterator[None]:
    """Lift Pillow's cap, if it is in the way of a picture that the caller's own limit admitted.

    The cap guards the whole process, which may be another program's, so it is put back.
    """
    with _cap_lock:
        cap = Image.MAX_IMAGE_PIXELS
        if cap is not None and pixels > cap:
            Image.MAX_IMAGE_PIXELS = None
            try:
                yield
            finally:
                Image.MAX_IMAGE_PIXELS = cap
            return
    yield


def open_image(data: bytes, plugin: type[ImageFile.ImageFile]) -> ImageFile.ImageFile:
    """Read a header. Naming the plugin spares importing all the others."""
    try:
        return plugin(io.BytesIO(data))
    except (OSError, SyntaxError) as error:
        raise undecodable(plugin.format or "an image") from error


def current_frame(image: Image.Image, *, alpha: bool, gray: bool = False) -> Frame:
    mode = ("L" if gray else "RGB") + "A" * alpha
    return to_frame(np.asarray(image if image.mode == mode else image.convert(mode)))


def as_it_looks(image: Image.Image) -> Array:
    """Grey, grey and alpha, RGB or RGBA. Deep grey keeps its type, and plain grey has two axes."""
    if image.mode in ("I", "F") or image.mode.startswith("I;16"):
        return owned(np.asarray(image))
    if image.mode == "CMYK":
        return cmyk.to_srgb(np.asarray(image), image.info.get("icc_profile") or b"")[0]
    if image.mode == "LAB":
        return np.array(image.convert("RGB"))
    if image.mode in ("La", "RGBa"):
        image = image.convert(image.mode.upper())
    is_gray = image.mode in ("1", "L", "LA")
    frames = [current_frame(image, alpha=image.has_transparency_data, gray=is_gray)]
    samples = interleave((gray_if_neutral(frames) if image.mode in ("P", "PA") else frames)[0])
    return samples[..., 0] if samples.shape[2] == 1 else samples


def to_image(frame: Frame) -> Image.Image:
    samples = interleave(frame)
    is_plain_gray = frame.model is ColourModel.GRAY and frame.alpha is None
    return Image.fromarray(samples[..., 0] if is_plain_gray else samples)
