"""Finding and decoding what a case wrote, without heq."""

import csv
import os
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, ImageOps, ImageSequence

Rows = list[dict[str, str]]


def results(folder: Path) -> set[Path]:
    """The images, arrays and CSVs below a folder. `os.walk` skips the link to the inputs."""
    suffixes = {".csv", ".npy", *Image.registered_extensions()}
    return {
        Path(parent, name).relative_to(folder)
        for parent, _, names in os.walk(folder)
        for name in names
        if Path(name).suffix.lower() in suffixes and not name.endswith(".hist.png")
    }


def frames(path: Path) -> list[np.ndarray]:
    if path.suffix == ".npy":
        return [np.load(path)]
    if path.suffix.lower() in (".tif", ".tiff"):
        with tifffile.TiffFile(path) as tiff:
            return [page.asarray() for page in tiff.pages]
    with Image.open(path) as image:
        upright = map(ImageOps.exif_transpose, ImageSequence.Iterator(image))
        return [np.asarray(each.convert("RGBA") if each.mode == "P" else each) for each in upright]


def table(path: Path) -> tuple[list[str], Rows]:
    with path.open(newline="", encoding="utf-8") as file:
        reader = csv.DictReader(file, restval="")
        return list(reader.fieldnames or []), list(reader)
