"""Rebuild the samples of recipes.md, run its commands, and draw its pictures."""

import re
import shlex
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np
import pydicom
import tifffile
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage import data

import heq

DOCS = Path(__file__).parent.parent / "docs"
SAMPLES, GAP = DOCS / "samples", 6
RANDOM = np.random.default_rng(0)


def save_tiff(name: str, levels: np.ndarray, **options: object) -> None:
    tifffile.imwrite(SAMPLES / name, levels.astype(np.uint16), compression="zlib", **options)


def microscopy() -> None:
    """Writes a time-lapse that bleaches and flickers, and a volume that fades with depth."""
    cell = data.cell()[260:500:2, 300:540:2] * 12.0
    light = 0.93 ** np.arange(12) * (1 + 0.25 * np.array([0, -1, 1, -1, 1, 0] * 2))
    frames = 100 + RANDOM.poisson(light[:, None, None] * cell)
    save_tiff("time-lapse.tif", frames, imagej=True, metadata={"axes": "TYX"})
    nuclei = gaussian_filter(RANDOM.normal(size=(64, 32, 128)), 2.5) > 0.035
    signal = (0.15 + gaussian_filter(nuclei * 1.0, 1)) * 0.96 ** np.arange(64)[:, None, None]
    volume = RANDOM.poisson(900 * signal)
    save_tiff("volume.tif", volume, imagej=True, metadata={"axes": "ZYX", "spacing": 0.5})


def scene() -> None:
    """Writes a mock satellite file of blue, green, red and near infrared."""
    red, green, blue = np.moveaxis(data.rocket()[::2, ::2], 2, 0) * 9.0 + 400
    bands = np.dstack([blue, green, red, 2 * green - blue + 2000])
    save_tiff("scene.tif", bands, photometric="rgb", extrasamples=["unassalpha"], predictor=2)


def chest() -> None:
    """Writes a CT phantom. Each organ is an ellipse: its centre, radii and Hounsfield value."""
    units = np.full((200, 256), -1000, np.float32)
    organs = [
        ((128, 100), (118, 84), -90),
        ((128, 100), (106, 74), 45),
        ((76, 94), (36, 54), -850),
        ((180, 94), (36, 54), -850),
        ((134, 84), (30, 34), 130),
        ((128, 150), (15, 14), 700),
    ]
    for centre, radii, value in organs:
        cv2.ellipse(units, centre, radii, 0, 0, 360, value, -1)
    vessels = gaussian_filter(RANDOM.normal(size=units.shape), 1.6).clip(0) * 900
    units += (units == -850) * vessels + RANDOM.normal(0, 9, units.shape)
    tags = pydicom.Dataset()
    tags.SOPClassUID, tags.SOPInstanceUID = pydicom.uid.CTImageStorage, "2.25.1"
    stored = (gaussian_filter(units, 0.7) + 1024).clip(0).astype(np.uint16)
    tags.set_pixel_data(stored, "MONOCHROME2", 12, generate_instance_uid=False)
    tags.RescaleSlope, tags.RescaleIntercept, tags.WindowCenter, tags.WindowWidth = (
        1,
        -1024,
        40,
        400,
    )
    tags.save_as(SAMPLES / "ct/chest.dcm", enforce_file_format=True)


def retina() -> None:
    eye = np.asarray(Image.fromarray(data.retina()).reduce(6))
    Image.fromarray(eye[..., 1] + RANDOM.integers(0, 4, eye.shape[:2], np.uint8)).save(
        SAMPLES / "retina/left.png"
    )
    Image.fromarray(eye[..., 0] > 60).save(SAMPLES / "masks/left.png")


def draw(name: str, rows: list[list[np.ndarray]], white: float = 65535, zoom: int = 1) -> None:
    """Saves a grid of pictures. Deep ones are shown with the level `white` as white."""

    def cell(pixels: np.ndarray) -> np.ndarray:
        top = 255 if pixels.dtype == np.uint8 else white
        shown = np.atleast_3d((pixels * (255 / top)).clip(0, 255).astype(np.uint8))
        shown = shown.repeat(3 // shown.shape[2], 2).repeat(zoom, 0).repeat(zoom, 1)
        return np.pad(shown, ((0, GAP), (0, GAP), (0, 0)), constant_values=255)

    page = np.vstack([np.hstack(list(map(cell, row))) for row in rows])[:-GAP, :-GAP]
    Image.fromarray(page).save(DOCS / f"pictures/recipe-{name}.jpg", quality=85)


def pictures(out: Path) -> None:
    def png(path: Path) -> np.ndarray:
        return np.asarray(Image.open(path))

    frames, volume = (tifffile.imread(SAMPLES / name) for name in ("time-lapse.tif", "volume.tif"))
    draw("bleaching", [[*frames[::2]], [*tifffile.imread(out / "even.tif")[::2]]], frames[0].max())
    draw("flicker", [[*frames[:6]], [*tifffile.imread(out / "steady.tif")[:6]]], frames[0].max())
    cuts = heq.stretch(volume, channel_axis=None), tifffile.imread(out / "volume.tif")
    draw("volume", [[each[:, 16] for each in cuts]], zoom=3)
    draw("bands", [[tifffile.imread(SAMPLES / "scene.tif")[..., :3], png(out / "rgb.png")]], 4095)
    whole = heq.stretch(pydicom.dcmread(SAMPLES / "ct/chest.dcm").pixel_array, range="auto")
    draw("window", [[whole, png(out / "stored/chest.png"), png(out / "lung/chest.png")]])
    eye = png(SAMPLES / "retina/left.png")
    draw("mask", [[eye, heq.equalize(eye), png(out / "retina/left.png")]])


def main() -> None:
    for folder in ("ct", "retina", "masks"):
        (SAMPLES / folder).mkdir(parents=True, exist_ok=True)
    for make in (microscopy, scene, chest, retina):
        make()
    with TemporaryDirectory() as out:
        for command in re.findall(
            r"(?m)^heq (.*docs/samples.*)", (DOCS / "recipes.md").read_text("utf-8")
        ):
            words = [re.sub("^out/", f"{out}/", word) for word in shlex.split(command)]
            subprocess.run([sys.executable, "-m", "heq", *words], check=True, cwd=DOCS.parent)
        pictures(Path(out))


if __name__ == "__main__":
    main()
