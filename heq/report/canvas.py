"""The image that a plot is drawn on. Positions are in pixels from the top left."""

import textwrap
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
    def __init__(self, caption: Caption, width: int, height: int) -> None:
        self.image = Image.new("RGB", (width, height), "white")
        self.draw = ImageDraw.Draw(self.image)
        self.top = 8
        """The first free row below the caption."""
        for text, font in map(_with_font, caption):
            letters = int(0.95 * width * len(text) / (font.getlength(text) + 1))
            for line in textwrap.wrap(text, max(letters, 1))[:3]:
                self.draw.text((width // 2, self.top), line, INK, font, "ma")
                self.top += LINE
        self.top += 6

    def write(self, x: float, y: float, text: str, anchor: str, size: int = NORMAL) -> None:
        """`anchor` is Pillow's: "mm" centres the text, and "lm" starts it at x."""
        self.draw.text((round(x), round(y)), text, INK, _font(size), anchor)

    def write_upwards(self, x: float, y: float, text: str) -> None:
        length = round(width_of(text)) + 2
        letters = Image.new("L", (length, LINE))
        ImageDraw.Draw(letters).text((0, LINE // 2), text, 255, _font(NORMAL), "lm")
        corner = round(x - LINE / 2), round(y - length / 2)
        self.image.paste(INK, corner, letters.transpose(Image.Transpose.ROTATE_90))

    def picture(self, box: Box, picture: Array, title: str) -> None:
        """Draws an RGB picture under its title, as large as the box allows."""
        box = box._replace(top=box.top + LINE) if title else box
        size = picture.shape[1::-1]
        scale = min(room / side for room, side in zip(box.size, size, strict=True))
        width, height = (max(1, int(side * scale)) for side in size)
        # Enlarging by area keeps pixels square.
        fitted = cv2.resize(picture, (width, height), interpolation=cv2.INTER_AREA)
        x, y = box.centre
        self.image.paste(Image.fromarray(fitted), (x - width // 2, y - height // 2))
        self.write(x, y - height // 2 - 7, title, "ms", LARGE)

    def png(self) -> bytes:
        pixels = cv2.cvtColor(np.asarray(self.image), cv2.COLOR_RGB2BGR)
        return cv2.imencode(".png", pixels)[1].tobytes()


def width_of(text: str) -> float:
    return _font(NORMAL).getlength(text)


@cache
def _font(size: int) -> FreeTypeFont:
    return cast(FreeTypeFont, ImageFont.load_default(size))


@cache
def _system_font() -> FreeTypeFont:
    for name in _SYSTEM_FONTS:
        with suppress(OSError):
            return ImageFont.truetype(name, LARGE)
    return _font(LARGE)


def _with_font(text: str) -> tuple[str, FreeTypeFont]:
    """The text and its font. Characters that the font lacks are written as escapes."""
    text = printable(text)
    font = _font(LARGE) if text.isascii() else _system_font()
    missing = bytes(font.getmask(_NO_GLYPH))
    lacking = (c for c in set(text) if not c.isascii() and bytes(font.getmask(c)) == missing)
    return text.translate({ord(char): ascii(char)[1:-1] for char in lacking}), font
