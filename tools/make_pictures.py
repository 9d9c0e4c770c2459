"""Rebuild the pictures in the README and the docs from the samples."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps

import heq

PICTURES = Path(__file__).parent.parent / "docs/pictures"
SAMPLES = Path(__file__).parent.parent / "samples"
CELL, GAP, CAPTION = (300, 200), 6, 26

Treatment = Callable[[np.ndarray], np.ndarray]


def sheet(name: str, samples: list[str], treatments: dict[str, Treatment]) -> None:
    """Saves a contact sheet with a row for each sample: the input, then each treatment's result."""
    columns: dict[str, Treatment] = {"input": np.asarray, **treatments}
    width, height = CELL[0] + GAP, CELL[1] + GAP
    page = Image.new("RGB", (len(columns) * width - GAP, len(samples) * height + CAPTION), "white")
    for column, (label, treat) in enumerate(columns.items()):
        ImageDraw.Draw(page).text((column * width, 3), label, "black", ImageFont.load_default(17))
        for row, sample in enumerate(samples):
            pixels = treat(np.asarray(Image.open(SAMPLES / sample)))
            shown = Image.fromarray((pixels >> 8 * (pixels.itemsize - 1)).astype(np.uint8))
            cell = ImageOps.fit(shown, CELL, centering=(0.5, 0.15))
            page.paste(cell, (column * width, CAPTION + row * height))
    page.save(PICTURES / name, quality=85)


def main() -> None:
    PICTURES.mkdir(exist_ok=True)
    headline = {"heq equalize": heq.equalize, "heq auto": heq.auto}
    sheet("before-after.jpg", ["dark.jpg", "washed-out.jpg"], headline)

    faults = ["good.jpg", "dark.jpg", "washed-out.jpg", "gray/backlit.png", "deep/cell.tif"]
    for name, methods in {
        "methods-global.jpg": ["equalize", "bbhe", "rsihe", "bhepl"],
        "methods-other.jpg": ["stretch", "clahe", "local", "auto"],
    }.items():
        sheet(name, faults, {method: getattr(heq, method) for method in methods})

    spaces = {space: partial(heq.equalize, space=space) for space in ("ycrcb", "hsv", "rgb")}
    kept = {"ycrcb, --keep-saturation": partial(heq.equalize, keep_saturation=True)}
    sheet("spaces.jpg", ["dark.jpg", "washed-out.jpg"], {"ycrcb": heq.equalize, **kept, **spaces})

    filtered = {"stretch": heq.stretch, "stretch --median 3": partial(heq.stretch, median=3)}
    sheet("median.jpg", ["gray/salt-and-pepper.png"], filtered)

    with TemporaryDirectory() as folder:
        command = ["bhepl", SAMPLES / "gray/camera.png", folder, "--plot", "-q"]
        subprocess.run([sys.executable, "-m", "heq", *command], check=True)
        plot = Image.open(Path(folder, "camera.png.hist.png"))
        plot.convert("RGB").save(PICTURES / "plot.jpg", quality=85)


if __name__ == "__main__":
    main()
