"""Converting between frames and Pillow images."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from PIL import Image

from heq.core.image.frame import Array, ColourModel, Frame
from heq.formats.colour import cmyk
from heq.formats.samples import gray_if_neutral, interleave, owned, to_frame

_cap_lock = threading.Lock()


@contextmanager
def pixel_limit_lifted(pixels: int) -> Iterator[None]:
    """Lift Pillow's pixel limit, if it would refuse a picture that heq's own limit has admitted.

    The limit is global to the process, which may belong to another program, so it is restored.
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


def as_it_looks(image: Image.Image) -> Array:
    """Convert an image of any mode to an array of grey, grey and alpha, RGB or RGBA.

    Grey of more than 8 bits keeps its sample type, and grey without alpha has two axes.
    """
    if image.mode in ("I", "F") or image.mode.startswith("I;16"):
        return owned(np.asarray(image))
    if image.mode == "CMYK":
        return cmyk.to_srgb(np.asarray(image), image.info.get("icc_profile") or b"")[0]
    if image.mode == "LAB":
        return np.array(image.convert("RGB"))
    if image.mode in ("La", "RGBa"):
        image = image.convert(image.mode.upper())
    mode = ("L" if image.mode in ("1", "L", "LA") else "RGB") + "A" * image.has_transparency_data
    frames = [to_frame(np.asarray(image if image.mode == mode else image.convert(mode)))]
    samples = interleave((gray_if_neutral(frames) if image.mode in ("P", "PA") else frames)[0])
    return samples[..., 0] if samples.shape[2] == 1 else samples


def to_image(frame: Frame) -> Image.Image:
    samples = interleave(frame)
    is_plain_gray = frame.model is ColourModel.GRAY and frame.alpha is None
    return Image.fromarray(samples[..., 0] if is_plain_gray else samples)
