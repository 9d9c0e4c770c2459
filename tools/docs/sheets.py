"""Draws grids of pictures into docs/pictures."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, ImageDraw, ImageFont

PICTURES = Path(__file__).parents[2] / "docs/pictures"
_GAP, _CAPTION = 6, 26


def read(path: Path) -> np.ndarray:
    return tifffile.imread(path) if path.suffix == ".tif" else np.asarray(Image.open(path))


def shown(pixels: np.ndarray, white: float = 65535, zoom: int = 1) -> Image.Image:
    """The pixels as a viewer shows them. Above 8 bits, the level `white` is white."""
    if pixels.dtype != np.uint8:
        pixels = (pixels * (255 / white)).clip(0, 255).astype(np.uint8)
    return Image.fromarray(pixels.repeat(zoom, 0).repeat(zoom, 1))


def save_sheet(
    name: str, rows: Sequence[Sequence[Image.Image]], captions: Sequence[Sequence[str]]
) -> None:
    """`captions` go above the pictures of the first rows, from the left."""
    width, height = (side + _GAP for side in rows[0][0].size)
    size = len(rows[0]) * width - _GAP, len(rows) * height + len(captions) * _CAPTION - _GAP
    sheet, top = Image.new("RGB", size, "white"), 0
    for number, row in enumerate(rows):
        if number < len(captions):
            for column, text in enumerate(captions[number]):
                corner = column * width, top + 3
                ImageDraw.Draw(sheet).text(corner, text, "black", ImageFont.load_default(16))
            top += _CAPTION
        for column, cell in enumerate(row):
            sheet.paste(cell, (column * width, top))
        top += height
    sheet.save(PICTURES / f"{name}.jpg", quality=85)


def save_reduced(name: str, path: Path) -> None:
    picture = Image.open(path).convert("RGB")
    picture.thumbnail((1400, 1400))
    picture.save(PICTURES / f"{name}.jpg", quality=85)
