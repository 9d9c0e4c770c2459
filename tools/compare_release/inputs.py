"""Writing the files that the cases read. Each folder is small enough for one process to cover."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image

from tools.compare_release import pixels
from tools.compare_release.pixels import SIZE, mask, picture, stack

_GDAL_METADATA, _GDAL_NODATA = 42112, 42113

# heq reads a TIFF in chunks if it decodes to more than 48 MiB. These shapes are just beyond that.
_LARGE = (2530, 2490)
_LONG = (100, 256, 256)


def write(root: Path, samples: Mapping[str, Path]) -> None:
    for name, folder in samples.items():
        shutil.copytree(folder, root / name, ignore=shutil.ignore_patterns("__pycache__"))
    for part in (_stills, _stacks, _calibrated, _sets, _faults, _masks, _tables, _odd, _large):
        part(root)


def _stills(root: Path) -> None:
    """`stills` has every depth and kind, and `few` has one file for each main path."""
    arrays = pixels.stills()
    for name, array in (arrays | pixels.volumes() | {"mask": mask()}).items():
        np.save(_place(root / "arrays" / f"{name}.npy"), array)
    for name, array in arrays.items():
        _tiff(root / "stills" / f"{name}.tif", array)
    for name in ("grey-u1", "rgb-u1", "grey-i2", "rgba-u2", "nan-f4", "nan-rgb-f4", "bands-u1"):
        _tiff(root / "few" / f"{name}.tif", arrays[name])
    _pages(root / "few/stack-u2.tif", list(stack("u2")))
    _pages(root / "few/stack-rgb-u1.tif", list(stack("u1", bands=3)))
    _tiff(root / "few/scaled.tif", picture("u2"), extratags=_gdal([(0.05, -20)], nodata=0))

    colour = Image.fromarray(arrays["rgb-u1"])
    for suffix in ("png", "jpg", "webp", "bmp", "gif", "ppm", "jp2"):
        colour.save(_place(root / f"formats/colour-{suffix}.{suffix}"))
    for name in ("grey-u1", "grey-u2", "greyalpha-u1", "rgba-u1"):
        Image.fromarray(arrays[name]).save(root / f"formats/{name}.png")
    exif = Image.Exif()
    exif[274] = 6
    colour.transpose(Image.Transpose.ROTATE_90).save(root / "formats/turned.jpg", exif=exif)
    colour.convert("CMYK").save(root / "formats/cmyk.jpg")
    colour.quantize(16).save(root / "formats/palette.png", transparency=3)
    Image.fromarray(mask() > 0).save(root / "formats/bilevel.png")
    _tiff(root / "formats/white.tif", arrays["grey-u2"], photometric="miniswhite")
    _tiff(root / "formats/map.tif", arrays["rgb-u1"], compression="jpeg", tile=(16, 16))
    (root / "formats/map.tfw").write_text("2\n0\n0\n-2\n100\n200\n")


def _stacks(root: Path) -> None:
    folder = root / "stacks"
    for name, volume in pixels.volumes().items():
        if name.startswith("volume"):
            _pages(folder / f"{name}.tif", list(volume))
    hyper = stack("u2", 12).reshape(3, 2, 2, *SIZE)
    window = {"axes": "TZCYX", "Ranges": (200.0, 3000.0, 400.0, 2000.0)}
    tifffile.imwrite(folder / "imagej.tif", hyper, imagej=True, metadata=window)
    window = {"axes": "CYX", "Ranges": (200.0, 3000.0, 400.0, 2000.0, 0.0, 900.0)}
    tifffile.imwrite(folder / "three-windows.tif", stack("u2", 3), imagej=True, metadata=window)
    depth = {"axes": "ZYX", "spacing": 2.0, "min": 30.0, "max": 150.0}
    tifffile.imwrite(folder / "imagej-depth.tif", stack("u1"), imagej=True, metadata=depth)
    with tifffile.TiffWriter(folder / "hyper.ome.tif", ome=True) as writer:
        for series in (hyper[:, :, 0], hyper[:2, :, 1]):
            metadata = {"axes": "TZYX", "UUID": "urn:uuid:00000000-0000-0000-0000-000000000000"}
            writer.write(series, photometric="minisblack", metadata=metadata)
    kinds = [("u1", 1), ("u2", 1), ("u1", 3), ("u1", 1), ("u2", 1), ("u1", 3), ("u1", 1)]
    _pages(folder / "mixed.tif", [picture(*kind, seed=n) for n, kind in enumerate(kinds)])
    _pages(folder / "sizes.tif", [picture("u1"), picture("u1", size=(20, 24)), picture("u1") // 2])
    _pages(folder / "bilevel.tif", [mask() > 0, mask(shift=0.2) > 0])
    _pages(folder / "bilevel-and-grey.tif", [mask() > 0, picture("u1"), mask(shift=0.2) > 0])
    first, *rest = map(Image.fromarray, stack("u1", bands=3))
    for suffix in ("gif", "png", "webp"):
        path = folder / f"animation-{suffix}.{suffix}"
        first.save(path, save_all=True, append_images=rest, duration=80, lossless=True)


def _calibrated(root: Path) -> None:
    """Files that store physical values, alone and in sets whose calibrations differ."""
    for n, (scale, offset) in enumerate([(0.05, -20), (0.1, -50), (-0.05, 200)]):
        tags = _gdal([(scale, offset)], nodata=0)
        _tiff(root / f"gdal/{n}.tif", picture("u2", seed=n), extratags=tags)
        tags = _gdal([(scale * band, offset) for band in (1, 2, 3, 4, 5)])
        _tiff(root / f"gdal-bands/{n}.tif", picture("i2", 5, seed=n), extratags=tags)
        tags = _gdal([(scale * 1000, offset)], nodata=0)
        _tiff(root / f"gdal-floats/{n}.tif", picture("f4", seed=n), extratags=tags)
        tags = _gdal([(abs(scale), offset)] * 3)
        _tiff(root / f"gdal-colour/{n}.tif", picture("u2", 3, seed=n), extratags=tags)
        tags = _gdal([(2, offset)])
        _tiff(root / f"gdal-offsets/{n}.tif", picture("u2", seed=n), extratags=tags)
    for n, (slope, intercept) in enumerate([(1, -1024), (2, -1000), (0.5, 0), (1, -1024)]):
        _dicom(root / f"dicom/{n}.dcm", picture("i2", seed=n), [(slope, intercept)])
    _dicom(root / "dicom/inverted.dcm", picture("i2"), [(1, 0)], "MONOCHROME1")
    _dicom(root / "dicom/frames.dcm", stack("i2"), [(1, -1024), (2, -1000), (0.5, 0), (1, 0)])
    for name in ("gdal/0.tif", "gdal-bands/0.tif", "gdal-floats/0.tif", "gdal-colour/0.tif"):
        shutil.copy(root / name, _place(root / "calibrated" / name.replace("/0", "")))
    for name in ("1.dcm", "inverted.dcm", "frames.dcm"):
        shutil.copy(root / "dicom" / name, root / "calibrated")
    _tiff(root / "calibrated/plain.tif", picture("u2"))


def _sets(root: Path) -> None:
    """Folders of one kind each, whose natural order is not their sorted order."""
    for depth, bands in [("u1", 1), ("u1", 3), ("u2", 1), ("u2", 3), ("f4", 1), ("f8", 3)]:
        folder = root / "sets" / f"{'rgb' if bands == 3 else 'grey'}-{depth}"
        for number, frame in enumerate(stack(depth, 5, bands), 8):
            _tiff(folder / f"{number}.tif", frame)
    _pages(root / "sets/grey-u2/stack.tif", list(stack("u2", seed=9)))
    (root / "sets/grey-u1/0-broken.tif").write_bytes(b"II*\0broken")


def _faults(root: Path) -> None:
    """Pictures with each fault that `auto` knows."""
    with Image.open(root / "samples/good.jpg") as image:
        good = np.asarray(image.resize((200, 150))) / 255
    noise = np.random.default_rng(0).normal(0, 0.006, good.shape)
    rows = np.linspace(0, 1, len(good))[:, None, None]
    veil = 0.7 - 0.55 * rows
    faults = {
        "good": good,
        "sunset": np.where(rows < 0.3, 0.85 + 0.1 * good, 0.08 + 0.12 * good),
        "dark": 0.3 * good**1.5 + noise,
        "black": 0.06 * good + (0.03, 0.02, 0.04) + noise,
        "bright": 2.6 * good + 0.1,
        "pale": 0.45 * good + 0.4,
        "hazy": (1 - veil) * good + 0.85 * veil,
        "cast": good * (0.3, 0.8, 0.9) + (0, 0.1, 0.1),
        "no-red": good * (0.03, 0.7, 0.8) + (0, 0.15, 0.2),
        "backlit": np.where(rows < 0.4, 0.8 + 0.15 * good, 0.2 * good),
    }
    for name, shares in faults.items():
        _tiff(root / f"faults/{name}.tif", (shares.clip(0, 1) * 255).astype("u1"))
    for name in ("dark", "hazy", "backlit"):
        _tiff(
            root / f"faults/{name}-grey.tif", (faults[name][..., 1].clip(0, 1) * 255).astype("u1")
        )
    for name in ("black", "cast"):
        _tiff(root / f"faults/{name}-u2.tif", (faults[name].clip(0, 1) * 65535).astype("u2"))
    _tiff(root / "faults/dark-f4.tif", pixels.with_holes(faults["dark"].astype("f4")))
    dark = [(faults["dark"].clip(0, 1) * top).astype("u1") for top in (255, 180)]
    _pages(root / "faults/dark-stack.tif", dark)
    pages = [pixels.page(seed) for seed in range(3)]
    _tiff(root / "faults/page.tif", pages[0])
    _tiff(root / "faults/page-cream.tif", (pages[1][..., None] * (1, 0.95, 0.8)).astype("u1"))
    _pages(root / "pages/book.tif", pages)
    _tiff(root / "pages/leaf.tif", pages[1])
    _pages(root / "books/mixed.tif", [pages[0], np.dstack([pages[1]] * 3), pages[2], pages[0] > 90])
    _pages(root / "books/deep.tif", [each.astype("u2") * 16 for each in pages[:2]])


def _masks(root: Path) -> None:
    Image.fromarray(mask()).save(_place(root / "masks/one.png"))
    Image.fromarray(mask()).convert("RGB").save(root / "masks/lossy.jpg")
    Image.fromarray(mask() * 0).save(root / "masks/empty.png")
    Image.fromarray(mask((150, 200))).save(root / "masks/faults.png")
    _pages(root / "masks/stack.tif", [mask(shift=n / 10) * (n != 2) for n in range(4)])
    # The last file is left without a mask.
    for number, path in enumerate(sorted((root / "few").iterdir())[:-1]):
        Image.fromarray(mask(shift=number / 30)).save(_place(root / f"masks/few/{path.stem}.png"))
    for number in range(8, 13):
        Image.fromarray(mask(shift=number / 50)).save(_place(root / f"masks/set/{number}.png"))


def _tables(root: Path) -> None:
    tables = {
        "curve.csv": "0,0\n64,120\n200,230\n255,255\n",
        "falling.csv": "level;mapped\r\n0;255\r\n100;100,5\r\n255;0\r\n",
        "deep.csv": "0,0\n1000,30000\n4000,60000\n65535,65535\n",
        "floats.csv": "0.0,0.0\n0.25,0.6\n1.0,1.0\n",
        "physical.csv": "-1000,-1000\n0,100\n150,160\n3000,3000\n",
        "weights.csv": "level,weight\n10,1\n100,5\n180,2\n250,1\n",
        "column.csv": "1\n4\n9\n4\n1\n",
        "bad.csv": "level,mapped\n0,zero\n",
        "empty.csv": "",
        "list.txt": "in/tables/listed/a.tif\nin/tables/listed/deeper/b.tif\nin/tables/absent.tif\n",
        "list-0.txt": "in/tables/listed/a.tif\0in/tables/listed/deeper/b.tif\0",
    }
    for name, text in tables.items():
        _place(root / "tables" / name).write_bytes(text.encode())
    _tiff(root / "tables/listed/a.tif", picture("u1"))
    _tiff(root / "tables/listed/deeper/b.tif", picture("u2", 3))


def _odd(root: Path) -> None:
    """Files that are broken, tiny or oddly named."""
    for name in ("colour-png.png", "colour-jpg.jpg", "colour-gif.gif", "white.tif"):
        whole = (root / "formats" / name).read_bytes()
        _place(root / f"odd/cut-{name}").write_bytes(whole[: len(whole) * 2 // 3])
    (root / "odd/empty.png").touch()
    (root / "odd/text.jpg").write_text("This is no image.")
    (root / "odd/notes.txt").write_text("This is passed over.")
    for name in ("misnamed.jpg", "no-extension", "=sum é.png"):
        shutil.copy(root / "formats/grey-u1.png", root / "odd" / name)
    _tiff(root / "odd/complex.tif", picture("f4").astype("c8"))
    _tiff(root / "odd/pixel.tif", np.full((1, 1, 3), (9, 80, 200), "u1"))
    _tiff(root / "odd/row.tif", picture("u2")[5:6])
    _tiff(root / "odd/column.tif", picture("u1")[:, 5:6])
    _tiff(root / "odd/huge-values.tif", (picture("f8") - 100) * 1e300)
    _tiff(root / "odd/wide-u8.tif", picture("u8"))
    (root / "nothing").mkdir()


def _large(root: Path) -> None:
    """Files that go through in chunks. Wide samples pass the limit with the fewest pixels."""
    folder = root / "large"
    floats = pixels.with_holes(picture("f8", size=_LARGE)).round(1)
    floats[1200:1700, :900] = np.nan
    _tiff(folder / "grey-f8.tif", floats, rowsperstrip=64)
    colour = pixels.with_alpha(picture("u2", 3, _LARGE))
    _tiff(folder / "rgba-u2.tif", colour, tile=(256, 256))
    _tiff(folder / "strips-u2.tif", colour, rowsperstrip=37)
    _tiff(folder / "rgb-u1.tif", picture("u1", 3, (4110, 4090)), rowsperstrip=100)
    _tiff(folder / "rgb-f8.tif", pixels.with_holes(picture("f8", 3, (1460, 1440))), rowsperstrip=50)
    tags = _gdal([(0.05 * band, -20) for band in range(1, 9)], nodata=0)
    _tiff(folder / "bands-u2.tif", picture("u2", 8, (1790, 1770)), tile=(256, 256), extratags=tags)
    _tiff(folder / "mask.tif", mask(_LARGE), compression="zlib")
    frames, *size = _LONG
    _pages(folder / "stack-f8.tif", list(stack("f8", frames, size=tuple(size)).round()))
    hyper = (stack("u2", 4 * frames, size=tuple(size)) // 16).reshape(-1, 5, 4, *size)
    tifffile.imwrite(folder / "hyper-u2.tif", hyper, imagej=True, metadata={"axes": "TZCYX"})
    _tiff(folder / "stack-mask.tif", mask(tuple(size)))


def _place(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _tiff(path: Path, array: np.ndarray, **options: Any) -> None:
    _pages(path, [array], **options)


def _pages(path: Path, pages: list[np.ndarray], **options: Any) -> None:
    """A TIFF whose pages are grey, RGB, either with alpha, or bands, by their shape."""
    with tifffile.TiffWriter(_place(path)) as writer:
        for page in pages:
            bands = page.shape[2] if page.ndim == 3 else 1
            layout = {
                "photometric": "rgb" if bands in (3, 4) else "minisblack",
                "planarconfig": "contig" if bands > 1 else None,
                "extrasamples": ["unassalpha"] if bands in (2, 4) else None,
            }
            writer.write(page, metadata=None, **layout | options)


def _gdal(calibrations: list[tuple[float, float]], nodata: int | None = None) -> list[tuple]:
    items = "".join(
        f'<Item name="{role.upper()}" sample="{band}" role="{role}">{value}</Item>'
        for band, calibration in enumerate(calibrations)
        for role, value in zip(("scale", "offset"), calibration, strict=True)
    )
    tags = [(_GDAL_METADATA, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>", True)]
    return tags if nodata is None else [*tags, (_GDAL_NODATA, "s", 0, str(nodata), True)]


def _dicom(
    path: Path,
    array: np.ndarray,
    calibrations: list[tuple[float, float]],
    photometric: str = "MONOCHROME2",
) -> None:
    """A CT with a window and padding, and a slope and an intercept for each frame."""
    from pydicom import Dataset, uid

    data = Dataset()
    data.SOPClassUID, data.SOPInstanceUID, data.Modality = uid.CTImageStorage, "1.2.3", "CT"
    data.set_pixel_data(array, photometric, 16, generate_instance_uid=False)
    data.WindowCenter, data.WindowWidth = 40, 900
    data.add_new("PixelPaddingValue", "SS", 0)
    holders = [data] if array.ndim == 2 else [Dataset() for _ in calibrations]
    for holder, (slope, intercept) in zip(holders, calibrations, strict=True):
        holder.RescaleSlope, holder.RescaleIntercept = slope, intercept
    if array.ndim == 3:
        data.PerFrameFunctionalGroupsSequence = [Dataset() for _ in holders]
        for group, holder in zip(data.PerFrameFunctionalGroupsSequence, holders, strict=True):
            group.PixelValueTransformationSequence = [holder]
    data.save_as(_place(path), enforce_file_format=True)
