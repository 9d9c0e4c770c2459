"""Faults and styles that are simulated on finished pictures, to fit `auto` and `quality` on.

Each function takes RGB floats on 0..1 and a random generator. It returns the faulty or styled
picture and the picture that mending should give, or None if the source does not suit it.
"""

from collections.abc import Callable

import cv2
import numpy as np
from numpy.random import Generator

from heq.core.image.frame import Array

Pair = tuple[Array, Array]
Simulation = Callable[[Array, Generator], Pair | None]
GAMMA = 2.2


def as_shot(picture: Array, random: Generator) -> Pair:
    """The picture within the variation of cameras and editors, which is no fault."""
    if random.random() < 0.15:
        picture = picture[..., random.permutation(3)]  # A strong colour of any hue is no cast.
    varied = picture ** np.exp(random.normal(0, 0.13)) * np.exp(random.normal(0, 0.03, 3))
    veil = random.uniform(0, 0.1) * (random.random() < 0.4)
    varied = veil + varied * random.uniform(0.86 - veil, 1.08 - veil)
    return varied, varied


def spotlit(picture: Array, random: Generator) -> Pair | None:
    """A well-exposed subject on a dark ground, as under a flash, on a stage or in a studio."""
    subject = _oval(picture, random, random.uniform(0.15, 0.4), random.uniform(0.01, 0.1))
    ground = random.uniform(0.02, 0.3) * (picture if random.random() < 0.7 else picture.mean())
    lit = picture * subject + ground * (1 - subject)
    return (lit, lit) if np.quantile(lit.max(axis=2), 0.98) > 0.5 else None


def night_lights(picture: Array, random: Generator) -> Pair | None:
    """A dark scene whose small lights are bright and colourful, as a city's are."""
    grey = picture.mean(axis=2)
    detail = grey - cv2.blur(grey, (9, 9))
    if (least := np.quantile(detail, random.uniform(0.88, 0.98))) < 0.06:
        return None
    lights = cv2.GaussianBlur((detail > least).astype(np.float32), (0, 0), 0.7)[..., None]
    colour = random.permutation([1, random.uniform(0.6, 1), random.uniform(0.3, 1)])
    night = picture * random.uniform(0.08, 0.4) + 1.2 * lights * colour
    return night, night


def on_backdrop(picture: Array, random: Generator) -> Pair:
    """A subject on a white or pale backdrop."""
    subject = _oval(picture, random, random.uniform(0.2, 0.5), 0.003)
    white = 1 if random.random() < 0.6 else random.uniform(0.85, 1)
    cut_out = picture * subject + white * (1 - subject)
    return cut_out, cut_out


def very_dark(picture: Array, random: Generator) -> Pair | None:
    return _exposed(picture, random, -random.uniform(3.5, 9), 1, (0.005, 0.16))


def underexposed(picture: Array, random: Generator) -> Pair | None:
    return _exposed(picture, random, -random.uniform(1.5, 3), 6, (0.06, 0.36))


def overexposed(picture: Array, random: Generator) -> Pair | None:
    return _exposed(picture, random, random.uniform(1.3, 3), 5, (0.52, 0.93))


def hazy(picture: Array, random: Generator) -> Pair | None:
    """A pale light over the scene: even, as on a faded print, or thickening with distance."""
    depth = _distance(picture, random) ** random.uniform(1, 3) if random.random() < 0.7 else 1
    passed = random.uniform(0.15, 0.75) ** (depth / np.mean(depth))
    light = random.uniform(0.5, 0.95) * np.exp(random.normal(0, 0.035, 3))
    veiled = picture * passed + light * (1 - passed)
    darkest, typical = np.quantile(veiled[::2, ::2].min(axis=2), [0.02, 0.5])
    return (veiled, picture) if darkest > 0.12 and typical > 0.36 else None


def under_water(picture: Array, random: Generator) -> Pair:
    """Water absorbs red on the way down and to the camera, and adds its own colour."""
    path = random.uniform(0.3, 1.4) * (0.6 + _distance(picture, random))
    absorbed = np.array([random.uniform(1.2, 3), 1, random.uniform(0.9, 1.3)])
    light = np.array([random.uniform(0.2, 0.8), random.uniform(0.75, 1), random.uniform(0.5, 1)])
    water = random.uniform(0.35, 0.75) * np.array(
        [random.uniform(0, 0.6), 1, random.uniform(0.4, 1.3)]
    )
    passed = np.exp(-absorbed * path)
    return picture * light * passed + water * (1 - passed), picture


def tinted(picture: Array, random: Generator) -> Pair:
    """A wrong white balance, mostly along the axis from warm to cold."""
    warmth = random.uniform(0.13, 0.4) * random.choice([1, 1, -1])
    gains = np.exp([0.7 * warmth, random.normal(0, 0.05), -1.3 * warmth])
    return picture * gains / gains.max() ** 0.6, picture


def flat(picture: Array, random: Generator) -> Pair:
    """Grey blacks and dull whites, as from a scanner."""
    black, white = random.uniform(0.05, 0.3), random.uniform(0.6, 0.92)
    return black + picture * (white - black), picture


def faded(picture: Array, random: Generator) -> Pair:
    """An old print, whose dyes have faded unevenly."""
    black, white = random.normal(0, 0.07, (2, 3))
    return (1 - picture) * black + picture * white + flat(picture, random)[0], picture


def shaded_page(picture: Array, random: Generator) -> Pair:
    """A page of print of the picture's size, photographed under uneven light."""
    ink, scale = np.zeros(picture.shape[:2], np.uint8), random.uniform(0.25, 0.5)
    height, width = ink.shape
    for baseline in range(20, height - 10, int(scale * random.uniform(30, 45))):
        letters = random.choice(
            list("etaoinshrdlu   "), int(random.uniform(0.03, 0.06) * width / scale)
        )
        font = cv2.FONT_HERSHEY_SIMPLEX
        cv2.putText(ink, "".join(letters), (15, baseline), font, scale, 255, 1, cv2.LINE_AA)
    page = random.uniform(0.9, 1) * (1 - random.uniform(0.6, 0.95) * np.dstack([ink] * 3) / 255)
    light = cv2.resize(random.uniform(0.35, 0.9, (3, 3)), (width, height))[..., None]
    grain = random.normal(0, random.uniform(0.002, 0.012), light.shape)
    return page * light * np.exp(random.normal(0, 0.04, 3)) + grain, page


def noisy(picture: Array, random: Generator) -> Pair:
    shape = (*picture.shape[:2], random.choice([1, 3]))
    return picture + random.normal(0, random.uniform(0.01, 0.08), shape), picture


def banded(picture: Array, random: Generator) -> Pair:
    steps = random.integers(6, 50)
    return np.round(picture * steps) / steps, picture


def harsh(picture: Array, random: Generator) -> Pair:
    """So much contrast that shadows and lights are clipped."""
    return picture.mean() + (picture - picture.mean()) * random.uniform(1.4, 3), picture


def veiled(picture: Array, random: Generator) -> Pair:
    """Blended with an even grey of any level."""
    passed = random.uniform(0.2, 0.85)
    return picture * passed + random.random() * (1 - passed), picture


def regraded(picture: Array, random: Generator) -> Pair:
    """Darker or lighter, by a gain or by a gamma."""
    amount = np.exp(random.normal(0, 0.6))
    return picture * amount if random.random() < 0.5 else picture**amount, picture


def pale(picture: Array, random: Generator) -> Pair:
    grey = picture.mean(axis=2, keepdims=True)
    return grey + (picture - grey) * max(random.uniform(-0.2, 0.6), 0), picture


def _exposed(
    picture: Array, random: Generator, stops: float, most_range: float, means: tuple[float, float]
) -> Pair | None:
    """The scene at a wrong and at the right exposure, if the mean of the first is within `means`.

    A finished picture has its highlights pulled down, so up to `most_range` stops are restored.
    """
    # Windows and skies lie to one side, so the highlights of one side gain the most.
    side = np.linspace(0, random.normal(0, 0.25), picture.shape[1], dtype=np.float32)[:, None]
    blurred = cv2.blur(picture.mean(axis=2), (int(random.integers(3, 30)),) * 2)[..., None]
    blurred += side + 0.3 * _distance(picture, random)
    highlights = np.clip((blurred - blurred.mean()) / (2 * blurred.std() + 0.05), 0, 1)
    shoulder, contrast = random.uniform(0, 1.5), random.uniform(1, 1.25)
    shown = picture**GAMMA
    scene = (shown / (1 + shoulder * (1 - shown))) ** (1 / contrast)
    scene = scene * 2 ** (highlights * most_range * random.random())
    scene += scene.mean() * random.uniform(0, 0.05) * random.random()  # This is the lens's flare.

    def camera(light: Array) -> Array:
        light = np.clip(light, 0, 1) ** contrast
        light = light * (1 + shoulder) / (1 + shoulder * light)
        return np.where(light < 0.0031, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)

    # The right exposure is one that gives an ordinary mean.
    goal = np.clip(random.normal(0.44, 0.07), 0.3, 0.6)
    for _ in range(3):
        scene *= (goal / max(camera(scene[::4, ::4]).mean(), 0.02)) ** 2
    light = scene * 2**stops
    if not means[0] < camera(light[::4, ::4]).mean() < means[1]:
        return None
    # Shot noise grows with the root of the light, and read noise is the same everywhere.
    deviation = np.sqrt(light / 10 ** random.uniform(3.5, 6) + 10 ** random.uniform(-9, -6.8))
    return camera(light + deviation * random.standard_normal(light.shape, np.float32)), camera(
        scene
    )


def _distance(picture: Array, random: Generator) -> Array:
    """A smooth map on 0..1 that mostly rises towards the top."""
    coarse = random.random((4, 4)) * 0.5 + np.linspace(0.5, 0, 4)[:, None]
    return cv2.resize(coarse.astype(np.float32), picture.shape[1::-1])[..., None]


def _oval(picture: Array, random: Generator, radius: float, softness: float) -> Array:
    """A map that is 1 in an oval near the middle, and falls to 0 around it."""
    rows, columns = (
        np.linspace(0, 1, side) - random.uniform(0.38, 0.62) for side in picture.shape[:2]
    )
    aspect = random.uniform(0.7, 1.4)
    distance = np.hypot(rows[:, None] * aspect, columns / aspect)
    return np.clip((radius - distance) / softness + 0.5, 0, 1)[..., None].astype(np.float32)


EXAMPLES: list[tuple[str, Simulation, int]] = [
    ("good", as_shot, 26),
    ("good", spotlit, 3),
    ("good", night_lights, 2),
    ("good", on_backdrop, 2),
    ("very dark", very_dark, 8),
    ("dark", underexposed, 12),
    ("bright", overexposed, 12),
    ("haze", hazy, 12),
    ("water", under_water, 6),
    ("tint", tinted, 6),
]
"""The classes of `auto`, each with a simulation and how often that is tried on each picture."""
