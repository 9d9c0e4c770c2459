"""Rebuild the picture in auto.md. Faults that the samples lack are simulated here."""

from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps
from skimage import data

import heq

DOCS = Path(__file__).parent.parent / "docs"
CELL, GAP, CAPTION = (300, 200), 6, 26


def sample(name: str) -> np.ndarray:
    return np.asarray(Image.open(DOCS.parent / "samples" / name))


def as_bytes(levels: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(levels), 0, 255).astype(np.uint8)


def overexposed(photo: np.ndarray) -> np.ndarray:
    """A gain of three in the shadows, rolling off towards white as a camera's response does."""
    return as_bytes(265 * (1 - (1 - photo / 255) ** 3))


def shadowed(page: np.ndarray) -> np.ndarray:
    rows, columns = np.indices(page.shape)
    shadow = cv2.GaussianBlur(np.where(columns + 2 * rows > 560, 0.55, 1), (0, 0), 9)
    return as_bytes(page * shadow)


def main() -> None:
    good = sample("good.jpg")
    faulty = [
        ("dark", sample("dark.jpg")),
        ("dark", sample("gray/backlit.png")),
        ("bright", overexposed(data.coffee())),
        ("haze", sample("washed-out.jpg")),
        ("cast", as_bytes(good * (0.3, 0.6, 0.55) + (10, 70, 70))),
        ("shading", shadowed(data.page())),
    ]
    width, height = CELL[0] + GAP, CELL[1] + CAPTION
    sheet = Image.new("RGB", (3 * width - GAP, len(faulty) * height), "white")
    for row, (fault, pixels) in enumerate(faulty):
        cells = {
            "input": pixels,
            "heq auto": heq.auto(pixels),
            f"heq auto --mend {fault}": heq.auto(pixels, mend=fault),
        }
        for column, (label, shown) in enumerate(cells.items()):
            left, top = column * width, row * height
            ImageDraw.Draw(sheet).text((left, top + 4), label, "black", ImageFont.load_default(16))
            cell = ImageOps.fit(Image.fromarray(shown), CELL, centering=(0.5, 0.15))
            sheet.paste(cell, (left, top + CAPTION))
    sheet.save(DOCS / "pictures/auto.jpg", quality=85)


if __name__ == "__main__":
    main()
