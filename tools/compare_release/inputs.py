"""Writing the files that the cases read."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image

# Each type holds its picture between these levels. Like a sensor, few fill their scale.
_SPANS = {
    "u1": (20, 190),
    "i1": (-90, 70),
    "u2": (300, 4000),
    "i2": (-1000, 1800),
    "u4": (70_000, 3_000_000),
    "i4": (-500_000, 900_000),
    "f4": (0.05, 0.8),
    "f8": (-40.0, 310.0),
}
_GDAL_METADATA, _GDAL_NODATA = 42112, 42113


def write(root: Path, samples: Path) -> None:
    shutil.copytree(samples, root / "samples")
    for name in ("tiff", "formats", "set", "gdal", "dicom"):
        (root / name).mkdir()
    _tiffs(root / "tiff")
    _formats(root / "formats")
    for n, (scale, offset) in enumerate([(1, -1024), (2, -1000), (0.5, 0)]):
        _tiff(root / f"set/{n}.tif", _picture("u2", 3, seed=n) // (n + 1))
        _geotiff(root / f"gdal/{n}.tif", _picture("u2", seed=n), scale, offset)
        _dicom(root / f"dicom/{n}.dcm", _picture("i2", seed=n), scale, offset)
    # heq reads a TIFF in chunks if it decodes to more than 48 MiB.
    _tiff(root / "large.tif", _picture("u2", 3, size=(2910, 2890)), tile=(256, 256))
    Image.fromarray(np.tri(30, 40, 5, dtype="u1") * 255).save(root / "mask.png")
    (root / "curve.csv").write_text("0,0\n64,120\n200,230\n255,255\n")
    (root / "broken.png").write_text("This is no image.")


def _picture(
    depth: str, bands: int = 1, size: tuple[int, int] = (30, 40), seed: int = 0
) -> np.ndarray:
    """Waves with noise, mostly dark. A corner is 0 in all bands, to serve as nodata."""
    random = np.random.default_rng(seed)
    rows, columns = (np.linspace(0, 1, n, dtype="f4")[:, None] for n in size)
    phases = random.random((2, bands), "f4")
    waves = np.sin(5 * rows + phases[0])[:, None] * np.cos(7 * columns + phases[1])
    shares = (0.45 + 0.4 * waves + 0.15 * random.random(waves.shape, "f4")) ** 2
    low, high = _SPANS[depth]
    pixels = (low + (high - low) * shares).astype(depth)
    pixels[:2, :3] = 0
    return pixels.squeeze()


def _tiffs(folder: Path) -> None:
    for depth in _SPANS:
        _tiff(folder / f"grey-{depth}.tif", _picture(depth))
    for depth in ("u1", "u2", "f4"):
        _tiff(folder / f"rgb-{depth}.tif", _picture(depth, 3))
    holes, alpha = _picture("f4"), np.tri(30, 40, 25, dtype="u2") * 65535
    holes[5, 10:13] = np.nan, np.inf, -np.inf
    _tiff(folder / "nan.tif", holes)
    _tiff(folder / "rgba.tif", np.dstack([_picture("u2", 3), alpha]), extrasamples=["unassalpha"])
    _tiff(folder / "bands.tif", _picture("i2", 5), planarconfig="contig")
    _tiff(folder / "flat.tif", np.full((30, 40), 77, "u1"))
    stack = np.stack([_picture("u2", seed=n) // (n + 1) for n in range(6)])
    _tiff(folder / "stack.tif", stack)
    _tiff(folder / "hyper.tif", stack.reshape(3, 2, 30, 40), imagej=True, metadata={"axes": "TZYX"})


def _formats(folder: Path) -> None:
    first, *rest = (Image.fromarray(_picture("u1", 3, seed=n)) for n in range(3))
    for suffix in ("png", "jpg", "webp", "bmp", "ppm", "jp2", "avif"):
        first.save(folder / f"{suffix}.{suffix}")
    first.save(folder / "animation.gif", save_all=True, append_images=rest)
    first.quantize(16).save(folder / "palette.png", transparency=3)
    Image.fromarray(_picture("u2")).save(folder / "deep.png")


def _tiff(path: Path, pixels: np.ndarray, **options: Any) -> None:
    photometric = "rgb" if pixels.shape[-1] in (3, 4) else "minisblack"
    tifffile.imwrite(path, pixels, photometric=photometric, **{"metadata": None} | options)


def _geotiff(path: Path, pixels: np.ndarray, scale: float, offset: float) -> None:
    items = "".join(
        f'<Item name="{role.upper()}" sample="0" role="{role}">{value}</Item>'
        for role, value in (("scale", scale), ("offset", offset))
    )
    tags = {_GDAL_METADATA: f"<GDALMetadata>{items}</GDALMetadata>", _GDAL_NODATA: "0"}
    _tiff(path, pixels, extratags=[(code, "s", 0, text, True) for code, text in tags.items()])


def _dicom(path: Path, pixels: np.ndarray, slope: float, intercept: float) -> None:
    from pydicom import Dataset, uid  # An extra, which the tests of this tool do without.

    data = Dataset()
    data.SOPClassUID, data.SOPInstanceUID, data.Modality = uid.CTImageStorage, "1.2.3", "CT"
    data.set_pixel_data(pixels, "MONOCHROME2", 16, generate_instance_uid=False)
    data.WindowCenter, data.WindowWidth = 40, 900
    data.RescaleSlope, data.RescaleIntercept = slope, intercept
    data.add_new("PixelPaddingValue", "SS", 0)
    data.save_as(path, enforce_file_format=True)
