"""Simulates the small files that the guides run on, from pictures that scikit-image ships."""

import json
from pathlib import Path

import cv2
import numpy as np
import pydicom
import tifffile
from PIL import Image, ImageDraw, ImageFont, ImageOps
from scipy.ndimage import gaussian_filter
from skimage import data

SAMPLES = Path(__file__).parents[2] / "docs/samples"
RANDOM = np.random.default_rng(0)
PHOTOS = {"astronaut": data.astronaut, "cat": data.chelsea, "coffee": data.coffee}
PAGE_TEXT = """Minutes of the harbour committee

The committee met on Tuesday in the old customs house.
It agreed to repair the north pier before the winter,
to buy two lamps for the landing stage, and to raise
the fee for visiting boats by a tenth. The harbour
master reported that the channel has silted up again,
and asked for a survey in the spring. Members thanked
the volunteers who painted the lighthouse in August.
The next meeting will be held after the herring fair."""


def place(name: str) -> Path:
    (SAMPLES / name).parent.mkdir(parents=True, exist_ok=True)
    return SAMPLES / name


def save(name: str, levels: np.ndarray) -> None:
    Image.fromarray(np.rint(levels).clip(0, 255).astype(np.uint8)).save(place(name), quality=90)


def save_tiff(name: str, levels: np.ndarray, **options: object) -> None:
    tifffile.imwrite(place(name), levels.astype(np.uint16), compression="zlib", **options)


def small(photo: np.ndarray) -> np.ndarray:
    return np.asarray(ImageOps.fit(Image.fromarray(photo), (300, 200), centering=(0.5, 0.15)))


def photographs() -> None:
    """Writes each photograph underexposed, and as a print whose dyes have faded towards red."""
    for (name, load), stops in zip(PHOTOS.items(), (2, 2.5, 3.5), strict=True):
        photo = small(load())
        save(f"shoot/{name}.jpg", photo * 2 ** (-stops / 2.2) + RANDOM.normal(0, 0.6, photo.shape))
        faded = photo * (0.45, 0.6, 0.5) + (125, 65, 60)
        save(f"prints/{name}.jpg", np.pad(faded, ((8, 8), (8, 8), (0, 0)), constant_values=248))


def page() -> None:
    """Writes a page under a lamp at its left, with the shadow of a hand."""
    sheet = Image.new("L", (660, 380), 235)
    ImageDraw.Draw(sheet).text((30, 24), PAGE_TEXT, 45, ImageFont.load_default(22), spacing=11)
    rows, columns = np.indices(sheet.size[::-1])
    shadow = gaussian_filter(np.where(columns + rows > 680, 0.55, 1), 14)
    lit = gaussian_filter(np.asarray(sheet, float), 0.6) * (1 - columns / 1300) * shadow
    save("pages/minutes.jpg", lit + RANDOM.normal(0, 1.5, lit.shape))


def flicker() -> None:
    """Writes frames between which both the exposure and the white balance jump."""
    rocket = np.asarray(Image.fromarray(data.rocket()).reduce(4))
    for number in range(1, 10):
        gains = RANDOM.uniform(1.1, 1.5) * RANDOM.uniform(0.85, 1.15, 3)
        save(f"time-lapse/frame-{number}.jpg", rocket * gains)


def training_set() -> None:
    """Writes flat pictures of coins, each with a mask, and a file of annotations."""
    coins = data.coins()
    parts = {"a": coins[10:160, :200], "b": coins[153:, 184:]}
    for name, part in parts.items():
        save(f"dataset/images/{name}.png", 60 + part * 0.4)
        save(f"dataset/masks/{name}.png", 255 * (gaussian_filter(part, 2) > 110))
    place("dataset/classes.json").write_text(json.dumps(["background", "coin"]) + "\n")


def microscopy() -> None:
    """Writes a time-lapse that bleaches, and a volume that fades with depth."""
    cell = data.cell()[260:500:2, 300:540:2] * 12.0
    light = 0.85 ** np.arange(6)
    frames = 100 + RANDOM.poisson(light[:, None, None] * cell)
    save_tiff("cell.tif", frames, imagej=True, metadata={"axes": "TYX"})
    nuclei = gaussian_filter(RANDOM.normal(size=(64, 32, 128)), 2.5) > 0.035
    signal = (0.15 + gaussian_filter(nuclei * 1.0, 1)) * 0.96 ** np.arange(64)[:, None, None]
    volume = RANDOM.poisson(900 * signal)
    save_tiff("volume.tif", volume, imagej=True, metadata={"axes": "ZYX", "spacing": 0.5})


def thermal() -> None:
    """Writes raw frames of a wall, in which one spot heats up."""
    wall = 7000 + 1.5 * cv2.resize(data.brick(), (160, 120), interpolation=cv2.INTER_AREA)
    rows, columns = np.indices(wall.shape)
    spot = np.exp(-((rows - 60) ** 2 + (columns - 100) ** 2) / 900)
    for number, heat in enumerate((60, 200, 400), 1):
        save_tiff(
            f"thermal/frame-{number}.tif", wall + heat * spot + RANDOM.normal(0, 2, wall.shape)
        )


def tiles() -> None:
    """Writes four GeoTIFF tiles of blue, green, red and near infrared, with a nodata corner."""
    coast = gaussian_filter(RANDOM.normal(size=(192, 192)), 14) * 20 + np.linspace(-5, 2.2, 192)
    ground = gaussian_filter(RANDOM.normal(size=coast.shape), 2.5)[..., None]
    land = (700, 900, 800, 2600) + ground * (900, 900, 2000, -2500)
    sea = (900, 700, 450, 200) + coast[..., None] * (60, 80, 30, 10)
    bands = np.where(coast[..., None] > 0, land, sea).clip(50) + RANDOM.normal(0, 4, land.shape)
    bands[np.indices(coast.shape).sum(0) < 40] = 0
    for row, column in np.ndindex(2, 2):
        tags = [
            ("ModelPixelScaleTag", "d", 3, (10, 10, 0)),
            ("ModelTiepointTag", "d", 6, (0, 0, 0, 500_000 + 960 * column, 5e6 - 960 * row, 0)),
            ("GeoKeyDirectoryTag", "H", 12, (1, 1, 0, 2, 1024, 0, 1, 1, 3072, 0, 1, 32631)),
            ("GDAL_NODATA", "s", 0, "0"),
        ]
        tile = bands[96 * row :, 96 * column :][:96, :96]
        layout = {"photometric": "minisblack", "planarconfig": "contig", "predictor": 2}
        save_tiff(f"tiles/{row}-{column}.tif", tile, extratags=tags, metadata=None, **layout)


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
    tags.save_as(place("ct/chest.dcm"), enforce_file_format=True)


def retina() -> None:
    eye = np.asarray(Image.fromarray(data.retina()).reduce(6))
    save("retina/left.png", eye[..., 1] + RANDOM.integers(0, 4, eye.shape[:2]))
    save("retina-masks/left.png", 255 * (eye[..., 0] > 60))


def write_all() -> None:
    for write in (
        photographs,
        page,
        flicker,
        training_set,
        microscopy,
        thermal,
        tiles,
        chest,
        retina,
    ):
        write()
