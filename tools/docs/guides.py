"""The pictures of what the examples in the docs write."""

import shutil
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pydicom
from playwright.sync_api import sync_playwright

import heq
from tools.docs.samples import SAMPLES
from tools.docs.sheets import PICTURES, read, save_reduced, save_sheet, shown


def images(folder: Path) -> list[np.ndarray]:
    return [read(p) for p in sorted(folder.rglob("*")) if p.suffix in (".jpg", ".png", ".tif")]


def before_and_after(
    name: str, before: Iterable[np.ndarray], after: Iterable[np.ndarray], white: float = 65535
) -> None:
    rows = [[shown(each, white) for each in row] for row in (before, after)]
    save_sheet(name, rows, [["input"], ["result"]])


def in_a_row(name: str, pictures: dict[str, np.ndarray], zoom: int = 1) -> None:
    save_sheet(name, [[shown(each, zoom=zoom) for each in pictures.values()]], [list(pictures)])


def mosaic(tiles: list[np.ndarray]) -> np.ndarray:
    return np.vstack([np.hstack(tiles[:2]), np.hstack(tiles[2:])])


def report(path: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1000, "height": 760})
        page.goto(path.as_uri())
        page.screenshot(path=PICTURES / "report.jpg", quality=85)


def draw_all(out: Path) -> None:
    for name in ("shoot", "prints", "dataset", "thermal"):
        before_and_after(name, images(SAMPLES / name), images(out / name))
    frames = images(SAMPLES / "time-lapse"), images(out / "steady")
    before_and_after("time-lapse", *(each[-6:] for each in frames))
    cells = read(SAMPLES / "cell.tif")
    before_and_after("bleaching", cells, read(out / "cell.tif"), cells[0].max())

    in_a_row("pages", {"input": images(SAMPLES / "pages")[0], "result": images(out / "pages")[0]})
    volume = heq.stretch(read(SAMPLES / "volume.tif"), channel_axis=None)
    in_a_row("volume", {"input": volume[:, 16], "result": read(out / "volume.tif")[:, 16]}, 3)
    tiles = images(SAMPLES / "tiles")
    alone = [heq.stretch(each, bands=(3, 2, 1), nodata=0) for each in tiles]
    joint = mosaic(images(out / "tiles"))
    stored = mosaic(tiles)[..., :3]
    in_a_row("tiles", {"input": stored, "without --joint": mosaic(alone), "result": joint}, 2)
    whole = heq.stretch(pydicom.dcmread(SAMPLES / "ct/chest.dcm").pixel_array, range="auto")
    windows = {f"{name} window": images(out / name)[0] for name in ("stored", "lung")}
    in_a_row("window", {"whole range": whole, **windows})
    eye, masked = images(SAMPLES / "retina")[0], images(out / "retina")[0]
    in_a_row("mask", {"input": eye, "without a mask": heq.equalize(eye), "result": masked})

    save_reduced("paper", next((out / "paper/plots").glob("camera*")))
    save_reduced("plot", out / "look.png.hist.png")
    report(out / "checks/report.html")
