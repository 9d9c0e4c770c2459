"""The folders of images that the benchmarks run on."""

import shutil
from pathlib import Path

import cv2
import numpy as np
import tifffile
from skimage import data

PHOTOGRAPHS = [data.astronaut, data.coffee, data.chelsea, data.rocket]


def photograph(number: int, rows: int, columns: int) -> np.ndarray:
    """A photograph enlarged to this size, with grain, so that it compresses as a real one does."""
    source = PHOTOGRAPHS[number % len(PHOTOGRAPHS)]()[..., ::-1]
    image = cv2.resize(source, (columns, rows), interpolation=cv2.INTER_CUBIC)
    return cv2.add(image, np.random.default_rng(number).integers(0, 7, image.shape, np.uint8))


def made(folder: Path, extension: str, count: int, rows: int, columns: int) -> Path:
    folder.mkdir(parents=True)
    for number in range(count):
        image = photograph(number, rows, columns)
        cv2.imwrite(str(folder / f"{number}.{extension}"), image)
    return folder


def dark(folder: Path, rows: int, columns: int) -> Path:
    folder.mkdir(parents=True)
    cv2.imwrite(str(folder / "0.jpg"), photograph(0, rows, columns) // 16)
    return folder


def sensor(number: int, rows: int, columns: int, bands: int) -> np.ndarray:
    """A photograph in 16 bits, with noise in the low ones, so that most levels occur."""
    image = photograph(number, rows, columns)[..., :bands].astype(np.uint16) * 230 + 1000
    return (
        image + np.random.default_rng(number).integers(0, 230, image.shape, np.uint16)
    ).squeeze()


def deep(folder: Path, count: int, rows: int, columns: int, bands: int) -> Path:
    folder.mkdir(parents=True)
    for number in range(count):
        tifffile.imwrite(folder / f"{number}.tif", sensor(number, rows, columns, bands))
    return folder


def tiled(folder: Path, rows: int, columns: int) -> Path:
    """One uncompressed 8-bit grey TIFF, made tile by tile."""
    folder.mkdir(parents=True)
    side, photo = 512, photograph(0, 4096, 4096)[..., 1] // 2
    corners = ((y % 4096, x % 4096) for y in range(0, rows, side) for x in range(0, columns, side))
    tiles = (photo[y : y + side, x : x + side] for y, x in corners)
    tifffile.imwrite(folder / "0.tif", tiles, shape=(rows, columns), dtype="u1", tile=(side, side))
    return folder


def stack(folder: Path, frames: int, side: int) -> Path:
    folder.mkdir(parents=True)
    photo = sensor(0, side + frames, side, 1)
    pages = (photo[number : number + side] for number in range(frames))
    tifffile.imwrite(folder / "0.tif", pages, shape=(frames, side, side), dtype="u2")
    return folder


def thermal(folder: Path, extension: str, count: int, rows: int, columns: int) -> Path:
    """16-bit frames that use 800 levels, which drift from one frame to the next."""
    folder.mkdir(parents=True)
    photo = sensor(0, rows + 100, columns, 1).astype(np.float32)
    photo = cv2.normalize(photo, None, 0, 799, cv2.NORM_MINMAX).astype(np.uint16)
    write = tifffile.imwrite if extension == "tif" else cv2.imwrite
    for number in range(count):
        frame = photo[number % 100 :][:rows] + 7_000 + number % 50
        write(str(folder / f"{number}.{extension}"), frame)
    return folder


def cube(folder: Path, rows: int, columns: int, bands: int, planar: bool = False) -> Path:
    """One 16-bit hyperspectral TIFF. Its bands use from 2,000 to 8,000 levels each."""
    folder.mkdir(parents=True)
    photo = sensor(0, rows, columns, 3)
    planes = np.stack([photo[..., n % 3] // (8 + n % 23) + 10 * n for n in range(bands)])
    tifffile.imwrite(
        folder / "0.tif",
        planes if planar else np.moveaxis(planes, 0, -1),
        photometric="minisblack",
        planarconfig="separate" if planar else "contig",
    )
    return folder


def lzw(folder: Path, image: np.ndarray) -> Path:
    """One TIFF in strips of LZW, which is slow to decode."""
    folder.mkdir(parents=True)
    tifffile.imwrite(folder / "0.tif", image, compression="lzw", predictor=True, rowsperstrip=16)
    return folder


def repeated(folder: Path, source: Path, extensions: tuple[str, ...], times: int) -> Path:
    """Copies of a folder's images of one format."""
    files = sorted(path for path in source.rglob("*") if path.suffix.lower() in extensions)
    if not files:
        raise SystemExit(f"{source} has no {extensions[0]} files")
    folder.mkdir(parents=True)
    for number, path in enumerate(files * times):
        shutil.copyfile(path, folder / f"{number}{extensions[0]}")
    return folder


def grey(folder: Path, source: Path, times: int) -> Path:
    """Grey copies, uncompressed so that the method rather than a codec takes the time."""
    folder.mkdir(parents=True)
    for number, path in enumerate(sorted(source.iterdir()) * times):
        cv2.imwrite(str(folder / f"{number}.pgm"), cv2.imread(str(path), cv2.IMREAD_GRAYSCALE))
    return folder


def thumbnails(folder: Path, count: int, side: int = 128) -> Path:
    """Square JPEGs. Larger ones are cut from enlarged photographs."""
    folder.mkdir(parents=True)
    if side <= 128:
        photographs = [load()[..., ::-1] for load in PHOTOGRAPHS]
    else:
        photographs = [photograph(n, side + 160, side + 320) for n in range(4)]
    crops = (photographs[n % 4][n : n + side, 2 * n : 2 * n + side] for n in range(160))
    files = [cv2.imencode(".jpg", crop)[1].tobytes() for crop in crops]
    for number in range(count):
        (folder / f"{number}.jpg").write_bytes(files[number % len(files)])
    return folder


def agreement(first: Path, second: Path) -> float:
    """The lowest PSNR between images of the same name in two folders, over the first twenty."""
    names, others = (
        {p.name for p in each.iterdir() if p.suffix != ".csv"} for each in (first, second)
    )
    if names != others:
        raise SystemExit(f"{first} and {second} hold different files")
    flags = cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION
    return min(
        cv2.PSNR(cv2.imread(str(first / name), flags), cv2.imread(str(second / name), flags))
        for name in sorted(names, key=lambda name: (len(name), name))[:20]
    )
