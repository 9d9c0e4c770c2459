"""The pictures of the README and the reference, which set methods side by side."""

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np
from PIL import Image, ImageOps
from skimage import data

import heq
from tools.docs.examples import PROJECT
from tools.docs.sheets import read, save_sheet, shown

Treatments = dict[str, Callable[[np.ndarray], np.ndarray]]


def sample(name: str) -> np.ndarray:
    return read(PROJECT / "samples" / name)


def cell(pixels: np.ndarray) -> Image.Image:
    return ImageOps.fit(shown(pixels), (300, 200), centering=(0.5, 0.15))


def side_by_side(name: str, samples: list[str], treatments: Treatments) -> None:
    columns: Treatments = {"input": np.asarray, **treatments}
    rows = [[cell(treat(sample(each))) for treat in columns.values()] for each in samples]
    save_sheet(name, rows, [list(columns)])


def faults() -> None:
    """Those that the samples lack are simulated here."""
    page = data.page()
    y, x = np.indices(page.shape)
    faulty = [
        ("dark", sample("dark.jpg")),
        ("dark", sample("gray/backlit.png")),
        # A gain of three in the shadows, which rolls off as a camera's response does.
        ("bright", 265 * (1 - (1 - data.coffee() / 255) ** 3)),
        ("haze", sample("washed-out.jpg")),
        ("cast", sample("good.jpg") * (0.3, 0.6, 0.55) + (10, 70, 70)),
        ("shading", page * cv2.GaussianBlur(np.where(x + 2 * y > 560, 0.55, 1), (0, 0), 9)),
    ]
    rows, captions = [], []
    for fault, levels in faulty:
        pixels = np.rint(levels).clip(0, 255).astype(np.uint8)
        rows.append([cell(pixels), cell(heq.auto(pixels)), cell(heq.auto(pixels, mend=fault))])
        captions.append(["input", "heq auto", f"heq auto --mend {fault}"])
    save_sheet("auto", rows, captions)


def draw_all() -> None:
    photos = ["dark.jpg", "washed-out.jpg"]
    side_by_side("before-after", photos, {"heq equalize": heq.equalize, "heq auto": heq.auto})

    mixed = ["good.jpg", *photos, "gray/backlit.png", "deep/cell.tif"]
    for name, methods in {
        "methods-global": ["equalize", "bbhe", "rsihe", "bhepl"],
        "methods-other": ["stretch", "clahe", "local", "auto"],
    }.items():
        side_by_side(name, mixed, {method: getattr(heq, method) for method in methods})

    spaces = {space: partial(heq.equalize, space=space) for space in ("hsv", "rgb")}
    kept = {"ycrcb, --keep-saturation": partial(heq.equalize, keep_saturation=True)}
    side_by_side("spaces", photos, {"ycrcb": heq.equalize, **kept, **spaces})

    filtered = {"stretch": heq.stretch, "stretch --median 3": partial(heq.stretch, median=3)}
    side_by_side("median", ["gray/salt-and-pepper.png"], filtered)
    faults()
