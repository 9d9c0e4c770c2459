"""Seeded arrays to enhance."""

import numpy as np

DEPTHS = ("u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8")
SIZE = (30, 40)

# Each type holds its picture between these levels. Like a sensor, few fill their scale.
_SPANS = {
    "u1": (20, 190),
    "i1": (-90, 70),
    "u2": (300, 4000),
    "i2": (-1000, 1800),
    "u4": (70_000, 3_000_000),
    "i4": (-500_000, 900_000),
    "u8": (5, 2**40),
    "i8": (-(2**35), 2**36),
    "f2": (0.1, 0.8),
    "f4": (0.05, 0.8),
    "f8": (-40.0, 310.0),
}


def picture(depth: str, bands: int = 1, size: tuple[int, int] = SIZE, seed: int = 0) -> np.ndarray:
    """Waves with noise, mostly dark. A corner is 0 in all bands, to serve as nodata."""
    random = np.random.default_rng([seed, bands, *depth.encode()])
    rows, columns = (np.linspace(0, 1, n, dtype=np.float32) for n in size)
    phases = random.uniform(0, 1.5, (2, bands)).astype(np.float32)
    shares = np.sin(5 * rows[:, None, None] + phases[0]) * np.cos(7 * columns[:, None] + phases[1])
    shares = (0.45 + 0.4 * shares + 0.15 * random.random(shares.shape, np.float32)) ** 2
    low, high = _SPANS[depth]
    pixels = (low + (high - low) * shares.astype(np.float64)).astype(depth)
    pixels[:2, :3] = 0
    return pixels[..., 0] if bands == 1 else pixels


def with_alpha(pixels: np.ndarray) -> np.ndarray:
    """Opaque, but for a transparent strip and a translucent one."""
    top = 1 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max
    alpha = np.full(pixels.shape[:2], top, pixels.dtype)
    alpha[:, -4:], alpha[-3:] = 0, top / 2
    return np.dstack([pixels, alpha])


def with_holes(pixels: np.ndarray) -> np.ndarray:
    """With NaN and both infinities, in whole pixels and in single samples."""
    pixels = pixels.copy()
    pixels[5:9, 10:20] = np.nan
    pixels.flat[[500, 601, 702]] = np.inf, -np.inf, np.nan
    return pixels


def with_outliers(pixels: np.ndarray) -> np.ndarray:
    pixels = pixels.copy()
    pixels[20, 7:12] = 1e6 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max
    return pixels


def stack(
    depth: str, frames: int = 4, bands: int = 1, size: tuple[int, int] = SIZE, seed: int = 0
) -> np.ndarray:
    """Frames that fade and flicker."""
    gains = [(1 - 0.5 * n / frames) * (0.85 if n % 2 else 1) for n in range(frames)]
    layers = [picture(depth, bands, size, seed + n) * gain for n, gain in enumerate(gains)]
    return np.stack([layer.astype(depth) for layer in layers])


def mask(size: tuple[int, int] = SIZE, shift: float = 0) -> np.ndarray:
    """An ellipse, moved to the right by a share of the width."""
    rows, columns = (np.linspace(-0.5, 0.5, n, dtype=np.float32) for n in size)
    return (rows[:, None] ** 2 + (columns - shift) ** 2 < 0.14).astype(np.uint8) * 255


def page(seed: int = 0) -> np.ndarray:
    """A page of print, lit from one side."""
    random = np.random.default_rng(seed)
    paper = np.ones((400, 300))
    for row in range(30, 370, 14):
        paper[row : row + 6, 25:275] -= 0.8 * (random.random((3, 125)) < 0.4).repeat(2, 0).repeat(
            2, 1
        )
    light = np.linspace(90 + 15 * seed, 200, 300)
    return (paper * light + random.normal(0, 1.5, paper.shape)).astype(np.uint8)


def stills() -> dict[str, np.ndarray]:
    """Every depth in grey and in colour, and the special cases, all of one size."""
    found = {f"grey-{depth}": picture(depth) for depth in (*DEPTHS, "i8", "f2")}
    found |= {f"rgb-{depth}": picture(depth, 3) for depth in DEPTHS}
    found |= {f"greyalpha-{depth}": with_alpha(picture(depth)) for depth in ("u1", "u2")}
    found |= {f"rgba-{depth}": with_alpha(picture(depth, 3)) for depth in ("u1", "u2", "f4")}
    found |= {f"bands-{depth}": picture(depth, 5) for depth in ("u1", "i2", "f4")}
    return found | {
        "flat-u1": np.full(SIZE, 77, "u1"),
        "flat-u2": np.full(SIZE, 900, "u2"),
        "flat-f4": np.full(SIZE, 7.5, "f4"),
        "flatcolour-u1": np.full((*SIZE, 3), (200, 90, 30), "u1"),
        "flatcolour-u2": np.full((*SIZE, 3), (2000, 900, 300), "u2"),
        "flatgrey-u2": np.full((*SIZE, 3), 900, "u2"),
        "two-levels-u1": mask() // 2 + 40,
        "narrow-rgb-u2": picture("u2", 3) // 100 + 7000,
        "stepped-rgb-u2": picture("u1", 3).astype("u2") * 257,
        "nan-f4": with_holes(picture("f4")),
        "nan-rgb-f4": with_holes(picture("f4", 3) * 900),
        "all-nan-f4": np.full(SIZE, np.nan, "f4"),
        "outliers-u2": with_outliers(picture("u2")),
        "outliers-rgb-u2": with_outliers(picture("u2", 3)),
        "outliers-f4": with_outliers(picture("f4")),
    }


def volumes() -> dict[str, np.ndarray]:
    found = {f"volume-{depth}": stack(depth) for depth in ("u1", "u2", "f4")}
    found |= {f"volume-rgb-{depth}": stack(depth, bands=3) for depth in ("u1", "u2")}
    found["volume-u2"][2] = 500
    found["volume-f4"][1] = with_holes(found["volume-f4"][1])
    return found | {"hyperstack-u2": stack("u2", 6).reshape(3, 2, *SIZE)}
