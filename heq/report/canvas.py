"""The image that a plot is drawn on. Positions are from the top left, before any `scale`."""

import re
from contextlib import suppress
from functools import cache
from typing import NamedTuple, cast

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from PIL.ImageFont import FreeTypeFont

from heq.core.image.frame import Array
from heq.report.text import printable

INK = "#1c2430"
# Sizes of text, and the height of a line of a caption or title.
NORMAL, LARGE, LINE = 13, 15, 20
# Pillow's own font has little beyond ASCII. Linux, Windows and macOS each have one of these.
_SYSTEM_FONTS = "DejaVuSans.ttf", "arial.ttf", "Arial Unicode.ttf"
# No font has this character, so it is drawn as the font's box for a missing glyph.
_NO_GLYPH = "\uffff"


class Caption(NamedTuple):
    name: str
    details: str

    def lines(self, width: int) -> list[str]:
        return [line for text in self for line in wrapped(text, 0.95 * width, LARGE)[:3]]

    def height(self, width: int) -> int:
        return 14 + LINE * len(self.lines(width))


class Box(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int

    @property
    def size(self) -> tuple[int, int]:
        return self.right - self.left, self.bottom - self.top

    @property
    def centre(self) -> tuple[int, int]:
        return (self.left + self.right) // 2, (self.top + self.bottom) // 2


class Canvas:
    def __init__(self, caption: Caption, width: int, height: int, scale: int = 1) -> None:
        self._scale = scale
        self._image = Image.new("RGB", (width * scale, height * scale), "white")
        self._draw = ImageDraw.Draw(self._image)
        self.top = caption.height(width)
        """The first free row below the caption."""
        for number, line in enumerate(caption.lines(width)):
            self.write(width // 2, 8 + number * LINE, line, "ma", LARGE)

    def write(self, x: float, y: float, text: str, anchor: str, size: int = NORMAL) -> None:
        """`anchor` is Pillow's: "mm" centres the text, and "lm" starts it at x."""
        text, font = _with_font(text, size * self._scale)
        self._draw.text(self._pixels(x, y), text, INK, font, anchor)

    def write_upwards(self, x: float, y: float, text: str) -> None:
        length, font = round(width_of(text)) + 4, _font(NORMAL * self._scale)
        letters = Image.new("L", self._pixels(length, LINE))
        ImageDraw.Draw(letters).text(self._pixels(0, LINE / 2), text, 255, font, "lm")
        corner = self._pixels(x - LINE / 2, y - length / 2)
        self._image.paste(INK, corner, letters.transpose(Image.Transpose.ROTATE_90))

    def line(self, left: int, top: int, right: int, bottom: int) -> None:
        self._draw.line([self._pixels(left, top), self._pixels(right, bottom)], INK, self._scale)

    def paste(self, layer: Image.Image, box: Box) -> None:
        """Reduces a layer that was drawn too large into the box."""
        reduced = layer.resize(self._pixels(*box.size), Image.Resampling.BILINEAR, reducing_gap=1)
        self._image.paste(reduced, self._pixels(box.left, box.top))

    def picture(self, box: Box, picture: Array, title: str) -> None:
        """Draws an RGB picture under its title, as large as the box allows."""
        box = box._replace(top=box.top + LINE) if title else box
        size = picture.shape[1::-1]
        scale = min(room / side for room, side in zip(self._pixels(*box.size), size, strict=True))
        width, height = (max(1, int(side * scale)) for side in size)
        # Enlarging by area keeps pixels square.
        fitted = cv2.resize(picture, (width, height), interpolation=cv2.INTER_AREA)
        x, y = self._pixels(*box.centre)
        self._image.paste(Image.fromarray(fitted), (x - width // 2, y - height // 2))
        self.write(box.centre[0], (y - height // 2) / self._scale - 7, title, "ms", LARGE)

    def png(self) -> bytes:
        pixels = cv2.cvtColor(np.asarray(self._image), cv2.COLOR_RGB2BGR)
        return cv2.imencode(".png", pixels)[1].tobytes()

    def _pixels(self, x: float, y: float) -> tuple[int, int]:
        return round(x * self._scale), round(y * self._scale)


def wrapped(text: str, width: float, size: int) -> list[str]:
    """Lines that fit the width, broken after a space or a colon, or else within a long word."""
    text, font = _with_font(text, size)
    lines: list[str] = []
    for piece in re.findall(r"[^ :]{1,16}[ :]?|[ :]", text):
        if lines and font.getlength(lines[-1] + piece) <= width:
            lines[-1] += piece
        else:
            lines.append(piece)
    return [line.rstrip() for line in lines]


def width_of(text: str) -> float:
    return _font(NORMAL).getlength(text)


@cache
def _font(size: int) -> FreeTypeFont:
    return cast(FreeTypeFont, ImageFont.load_default(size))


@cache
def _system_font(size: int) -> FreeTypeFont:
    for name in _SYSTEM_FONTS:
        with suppress(OSError):
            return ImageFont.truetype(name, size)
    return _font(size)


def _with_font(text: str, size: int) -> tuple[str, FreeTypeFont]:
    """The text and its font. Characters that the font lacks are written as escapes."""
    text = printable(text)
    if text.isascii():
        return text, _font(size)
    font = _system_font(size)
    missing = bytes(font.getmask(_NO_GLYPH))
    lacking = (c for c in set(text) if not c.isascii() and bytes(font.getmask(c)) == missing)
    return text.translate({ord(char): ascii(char)[1:-1] for char in lacking}), font
