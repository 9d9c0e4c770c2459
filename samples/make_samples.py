"""Rebuild the sample pictures from the photographs that scikit-image ships."""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage import data

HERE = Path(__file__).parent
GAMMA = 2.2


def save(name: str, levels: np.ndarray) -> None:
    path = HERE / name
    path.parent.mkdir(exist_ok=True)
    Image.fromarray(np.rint(levels).clip(0, 255).astype(np.uint8)).save(path, quality=92)


def exposed(image: np.ndarray, stops: float | np.ndarray) -> np.ndarray:
    """The picture with its light multiplied by 2 ** stops."""
    return image * 2.0 ** (stops / GAMMA)


def backlit(image: np.ndarray) -> np.ndarray:
    """As if exposed for a bright sky: all below the sky's tones loses four stops."""
    ground = 1 / (1 + np.exp((gaussian_filter(image.astype(float), 1) - 178) / 6))
    below_horizon = 1 / (1 + np.exp((205 - np.arange(len(image))[:, None]) / 8))
    ground = np.maximum(ground * (image < 120), below_horizon)
    return exposed(image, 0.5 - 4.5 * gaussian_filter(ground, 0.7))


def main() -> None:
    random = np.random.default_rng(1)
    coffee, camera = data.coffee(), data.camera()
    save("good.jpg", data.astronaut())
    save("dark.jpg", exposed(coffee, -5) + random.normal(0, 0.8, coffee.shape))
    save("washed-out.jpg", 125 + 0.45 * data.chelsea())
    save("gray/backlit.png", backlit(camera))
    save("gray/camera.png", camera)
    save("gray/low-contrast.png", 95 + 0.25 * data.gravel()[:320])

    specks = random.random(data.text().shape)
    faded = 70 + 0.5 * data.text()
    save(
        "gray/salt-and-pepper.png", np.where(specks < 0.02, 0, np.where(specks > 0.98, 255, faded))
    )

    # A 12-bit sensor with an offset, in a 16-bit file.
    cell = gaussian_filter(data.cell()[200:560, 150:550].astype(float), 0.7)
    counts = 400 + 9 * cell + random.normal(0, 4, cell.shape)
    (HERE / "deep").mkdir(exist_ok=True)
    tifffile.imwrite(
        HERE / "deep/cell.tif", counts.astype(np.uint16), compression="zlib", predictor=2
    )

    rocket = np.asarray(Image.fromarray(data.rocket()).reduce(2))
    for number in range(1, 13):
        save(f"sequence/frame-{number}.jpg", rocket * random.uniform(0.85, 1.15))


if __name__ == "__main__":
    main()
