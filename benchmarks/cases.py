"""The benchmarks. Each yields races: a title, and contenders with heq first."""

import importlib
import shutil
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from benchmarks import images
from benchmarks.timing import OUTPUT, Contender

HEQ = str(Path(sys.executable).with_name("heq"))
LIKE_THE_PEERS = ["--quality", "95", "--subsampling", "420"]
# The least PSNR, in dB, between heq's output and a peer's. OpenCV does what heq does. The other
# peers round Y and define equalization in their own ways.
SAME, SIMILAR, EQUAL = 35.0, 10.0, 200.0

_LABELS = {
    "loop": "OpenCV loop",
    "pool": "OpenCV pool",
    "deep": "OpenCV pool",
    "tuned": "OpenCV tuned pool",
}

Races = Iterator[tuple[str, list[Contender]]]


@dataclass
class Material:
    """The inputs, each made when first needed."""

    scratch: Path
    jpeg_source: Path | None
    png_source: Path | None

    @cached_property
    def jpegs(self) -> Path:
        source = self.jpeg_source or images.made(self.scratch / "camera", "jpg", 10, 2400, 3600)
        return images.repeated(self.scratch / "jpegs", source, (".jpg", ".jpeg"), 3)

    @cached_property
    def photos(self) -> Path:
        source = self.png_source or images.made(self.scratch / "small", "png", 16, 512, 768)
        return images.repeated(self.scratch / "photos", source, (".png",), 1)

    @cached_property
    def pngs(self) -> Path:
        return images.repeated(self.scratch / "pngs", self.photos, (".png",), 12)


def heq(method: str, source: Path, *options: str, name: str = "") -> Contender:
    command = [HEQ, method, str(source), OUTPUT, "-q", *LIKE_THE_PEERS, *options]
    return Contender(name or f"heq {method}", command)


def peer(name: str, source: Path, agreement: float | None, *more: str) -> Contender:
    script = str(Path(__file__).with_name("peers.py"))
    label = name.partition(":")[0]
    return Contender(
        _LABELS.get(label, label),
        [sys.executable, script, name, str(source), OUTPUT, *more],
        agreement,
    )


def other_libraries() -> Iterator[str]:
    yield "pillow"
    try:
        importlib.import_module("pyvips")
    except (ImportError, OSError):
        print("pyvips is left out: it needs the pyvips package and libvips", file=sys.stderr)
    else:
        yield "pyvips"
    if shutil.which("mogrify"):
        yield "mogrify"
    else:
        print("mogrify is left out: it needs ImageMagick", file=sys.stderr)


def equalize(material: Material) -> Races:
    for title, source in (("JPEG", material.jpegs), ("PNG", material.pngs)):
        opencv = [peer(f"{name}:equalize", source, SAME) for name in ("pool", "tuned", "loop")]
        others = [peer(name, source, SIMILAR) for name in other_libraries()]
        yield f"equalize, {title}", [heq("equalize", source), *opencv, *others]


def clahe(material: Material) -> Races:
    for title, source in (("JPEG", material.jpegs), ("PNG", material.pngs)):
        opencv = [peer(f"{name}:clahe", source, SAME) for name in ("pool", "tuned")]
        yield f"clahe, {title}", [heq("clahe", source), *opencv]


def methods(material: Material) -> Races:
    source = material.jpegs
    plain = [heq(name, source) for name in ("equalize", "bbhe", "dsihe", "rsihe", "bhepl", "atce")]
    lab = heq("equalize", source, "--space", "lab", name="heq equalize --space lab")
    yield (
        "Methods, JPEG",
        [*plain, heq("match", source, "--target", "gaussian"), heq("auto", source), lab],
    )


def deep(material: Material) -> Races:
    folders = {"40 grey of 4": (40, 2000, 2000, 1), "10 RGB of 6": (10, 2000, 3000, 3)}
    for title, sizes in folders.items():
        source = images.deep(material.scratch / title, *sizes)
        # OpenCV's 16-bit CLAHE clips 65,536 bins, and so gives another picture.
        for method, agreement in (("equalize", SIMILAR), ("clahe", None)):
            rival = peer(f"deep:{method}", source, agreement)
            yield f"{method}, 16-bit TIFF: {title} megapixels", [heq(method, source), rival]
        shutil.rmtree(source)


def huge(material: Material) -> Races:
    makers: dict[str, Callable[[Path], Path]] = {
        "8,222 x 7,590 tiled grey": partial(images.tiled, rows=7_590, columns=8_222),
        "26,000 x 24,000 tiled grey": partial(images.tiled, rows=24_000, columns=26_000),
        "400 16-bit frames of 1024 x 1024": partial(images.stack, frames=400, side=1024),
    }
    for title, make in makers.items():
        source = make(material.scratch / "huge")
        rivals = [peer("libvips", source, None)] if "pyvips" in other_libraries() else []
        yield title, [heq("equalize", source), heq("clahe", source), *rivals]
        shutil.rmtree(source)


def local(material: Material) -> Races:
    source = images.grey(material.scratch / "grey", material.photos, 6)
    for window in ("3", "15", "63", "127"):
        rival = peer("scikit-image", source, EQUAL, window)
        yield f"local, window {window}", [heq("local", source, "--window", window), rival]


def small(material: Material) -> Races:
    source = images.thumbnails(material.scratch / "10000", 10_000)
    opencv = [peer(f"{name}:equalize", source, SAME - 5) for name in ("loop", "pool")]
    yield "10,000 JPEGs of 128 by 128, no CSVs", [heq("equalize", source, "--no-csv"), *opencv]


def training(material: Material) -> Races:
    """Files whose fixed cost outweighs their pixels."""
    for count, side in ((6_000, 128), (1_500, 480)):
        source = images.thumbnails(material.scratch / f"training-{side}", count, side)
        runs = [heq("equalize", source, "--no-csv"), peer("tuned:equalize", source, SAME - 5)]
        yield f"{count:,} JPEGs of {side} by {side}, no CSVs", runs
    source = images.thermal(material.scratch / "thermal", "tif", 3_000, 120, 160)
    runs = [heq("equalize", source, "--no-csv"), peer("deep:equalize", source, SAME)]
    yield "3,000 16-bit TIFFs of 160 by 120 that use 800 levels, no CSVs", runs


def memory(material: Material) -> Races:
    """Inputs with many frames, bands, files or tiles, where the figure to read is peak memory."""
    folder = material.scratch / "memory"

    def run(method: str, *options: str) -> Contender:
        return heq(method, folder, *options, name=" ".join(["heq", method, *options]))

    cube = partial(images.cube, rows=512, columns=614, bands=224)
    cases: dict[str, tuple[Callable[[Path], Path], list[Contender]]] = {
        "2,000 16-bit frames of 512 by 512": (
            partial(images.stack, frames=2_000, side=512),
            [run("equalize")],
        ),
        "128 by 128 by 300 bands": (
            partial(cube, rows=128, columns=128, bands=300),
            [run("equalize")],
        ),
        "614 by 512 by 224 bands": (cube, [run("clahe")]),
        "614 by 512 by 224 bands, planar": (partial(cube, planar=True), [run("clahe")]),
        "1,000 16-bit PNGs of 64 by 64": (
            partial(images.thermal, extension="png", count=1_000, rows=64, columns=64),
            [run("equalize", "--joint"), run("match", "--rolling", "5")],
        ),
        "One 16-bit megapixel": (
            partial(images.deep, count=1, rows=1_000, columns=1_000, bands=1),
            [run("clahe", "--tiles", "256x256")],
        ),
        "A dark JPEG of 100 megapixels": (
            partial(images.dark, rows=8_660, columns=11_548),
            [run("auto"), run("auto", "--nodata", "0")],
        ),
    }
    for title, (make, runs) in cases.items():
        make(folder)
        yield title, runs
        shutil.rmtree(folder)


def lzw(material: Material) -> Races:
    makers = {
        "8-bit RGB": partial(images.photograph, 0, 6_000, 8_000),
        "16-bit grey": partial(images.sensor, 0, 6_000, 8_000, 1),
    }
    for title, make in makers.items():
        source = images.lzw(material.scratch / "lzw", make())
        runs = [heq("clahe", source), heq("equalize", source)]
        yield f"One LZW TIFF of 48 megapixels, {title}", runs
        shutil.rmtree(source)


def many(material: Material) -> Races:
    sources = {n: images.thumbnails(material.scratch / f"many-{n}", n) for n in (5_000, 50_000)}
    runs = [heq("equalize", source, name=f"{count:,} files") for count, source in sources.items()]
    yield "Many small files, with CSVs", runs


def large(material: Material) -> Races:
    sizes = {10: (2500, 4000), 100: (8000, 12500)}
    for extension in ("jpg", "png", "tif"):
        sources = {
            megapixels: images.made(
                material.scratch / f"{extension}-{megapixels}", extension, 1, *size
            )
            for megapixels, size in sizes.items()
        }
        for method in ("equalize", "clahe"):
            runs = [heq(method, source, name=f"{n} megapixels") for n, source in sources.items()]
            yield f"One large RGB .{extension}, {method}", runs


def start(material: Material) -> Races:
    source = images.thumbnails(material.scratch / "one", 1)
    baseline = Contender("import cv2", [sys.executable, "-c", "import cv2"])
    one = heq("equalize", source, name="heq, one small image")
    yield "Start-up", [baseline, Contender("heq --help", [HEQ, "--help"]), one]


CASES: dict[str, Callable[[Material], Races]] = {
    case.__name__: case
    for case in (
        *(equalize, clahe, methods, deep, local),
        *(small, training, many, large, lzw, huge, memory, start),
    )
}
