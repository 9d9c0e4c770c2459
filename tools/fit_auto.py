"""Fit the model of `auto` on finished pictures, and score `auto` on scenes that were held back.

    python -m tools.fit_auto fit --all PHOTOS
    python -m tools.fit_auto score --good PHOTOS --dark PAIRS --haze PAIRS ...

A folder of pairs holds `low/`, the faulty pictures, and `high/`, references of the same names.

The shipped model was fitted on the pictures that `auto_pictures.txt` lists, from
github.com/imazen/codec-corpus at commit 55decfe. The prefixes cid- and clic- name the set, and
CLIC's names are cut to ten digits. They were reduced to at most 512 pixels a side and saved as
JPEG, so a new model will differ a little. Fit only on pictures that allow commercial use.

`fit` takes five minutes and rewrites `model.json`. Without --all it holds back every third scene,
and `score` uses only those.
"""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click
import cv2
import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize
from scipy.sparse.csgraph import connected_components
from scipy.special import log_softmax

import heq
from heq.core.image.frame import Array
from heq.core.methods.auto.edits import KNOTS, UINT16_PER_LEVEL
from heq.core.methods.auto.evidence import LAYOUT_MEASURES, measures
from heq.core.methods.auto.model import CLASSES, MODEL_FILE, ExposureCurve, Model
from heq.core.methods.auto.thumbnail import GridSamples, Thumbnail
from tools.simulated_faults import EXAMPLES, as_shot

# Two pictures show one scene if they are at most NEAR apart in name order, and their layouts or
# palettes correlate by more than ALIKE.
NEAR, ALIKE = 2, 0.85
# Each example is a random crop, reduced to this many pixels a side.
SIDE = 176
# A close-up of fur, sky or water lacks highlights, blacks or a colour, and yet has no fault. So
# this many more good examples are made of each picture, from crops with these shares of its sides.
CLOSE_UPS, CLOSE_UP_SIDES, USUAL_SIDES = 20, (0.25, 0.6), (0.7, 1)
# These shares of the examples are grey, lack positions as a stack's do, and went through JPEG.
GREY_SHARE, POOLED_SHARE, JPEG_SHARE = 0.12, 0.08, 0.6
# A picture is a drawing if this share of it is flat colour or paper. No camera gives one a fault.
DRAWN_SHARE = 0.45
HIDDEN_UNITS, WEIGHT_PENALTY, STEPS = 16, 0.002, 250
# All simulations run this often on each picture. With fewer, the model varies with the seed.
ROUNDS = 3
# A false alarm weighs this many times as much as a miss.
GOOD_WEIGHT = 1.5
# Bounds on a rule's slope, intercept, toe and shoulder. Without them, the best PSNR comes with grey
# shadows (a low toe) and burnt lights (a high shoulder).
RULE_BOUNDS = (0, 1), (-4, 4), (0.92, 1.6), (0.5, 3)
# Added to each squared error, so that a few near-perfect fits do not outweigh the rest.
ERROR_FLOOR = 8.0**2
# The decisions that mend each fault.
DECISIONS = {
    "dark": ["lifted the exposure", "opened the shadows"],
    "bright": ["lowered the exposure"],
    "haze": ["cleared a veil"],
    "cast": ["removed a cast"],
    "shading": ["evened the light"],
}


class Pair(NamedTuple):
    low: Path
    high: Path


def read(path: Path) -> Array:
    pixels = cv2.imread(str(path))
    if pixels is None:
        raise click.ClickException(f"{path} is not a picture")
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB)


def sorted_files(folder: Path) -> list[Path]:
    def by_number(path: Path) -> list[str]:
        return [part.zfill(12) for part in re.split(r"(\d+)", path.name)]

    return sorted(folder.glob("*.*"), key=by_number)


def pairs_in(folder: Path, held_back: bool, everything: bool) -> list[Pair]:
    """The test pairs (every third scene), the others, or all. A good picture is its own pair."""
    if (folder / "low").is_dir():
        highs = {path.stem: path for path in sorted_files(folder / "high")}
        pairs = [
            Pair(low, highs[low.stem]) for low in sorted_files(folder / "low") if low.stem in highs
        ]
    else:
        pairs = [Pair(path, path) for path in sorted_files(folder)]
    if not pairs:
        raise click.ClickException(f"{folder} holds no pictures")
    if everything:
        return pairs
    numbers = scene_numbers([pair.high for pair in pairs])
    return [pair for pair, n in zip(pairs, numbers, strict=True) if (n % 3 == 1) == held_back]


def scene_numbers(references: list[Path]) -> Array:
    """Numbers the pictures by scene, so that no scene is in both training and test sets.

    Only references are looked at, so sets that share their references are split alike.
    """
    layouts, palettes = [], []
    for pixels in map(read, references):
        step = -(-max(pixels.shape) // 384)
        small = pixels[step // 2 :: step, step // 2 :: step].copy()
        layouts.append(cv2.resize(small, (8, 8), interpolation=cv2.INTER_AREA).mean(2).ravel())
        counts = cv2.calcHist([small], [0, 1, 2], None, [8] * 3, [0, 256] * 3).ravel()
        palettes.append(np.sqrt(counts / counts.sum()))
    alike = np.maximum(np.corrcoef(layouts), np.inner(palettes, palettes)) > ALIKE
    order = np.arange(len(references))
    return connected_components(alike & (abs(order[:, None] - order) <= NEAR))[1]


class Example(NamedTuple):
    kind: str
    measures: Array
    error: Callable[[Array], float]
    """For a rule, the mean squared error that its curve leaves."""


def examples(source: Array, random: Generator) -> Iterator[Example]:
    is_drawn = is_drawing(source)
    plans = [(*each, USUAL_SIDES) for each in EXAMPLES]
    plans.append(("good", as_shot, CLOSE_UPS, CLOSE_UP_SIDES))
    for kind, simulate, count, sides in ROUNDS * plans:
        for _ in range(0 if is_drawn and simulate is not as_shot else count):
            if (pair := simulate(random_crop(source, sides, random), random)) is None:
                continue
            low, high = as_files(pair, kind not in ("water", "tint"), random)
            found = measures(thumb := thumbnail(low))
            if random.random() < POOLED_SHARE:
                found[-LAYOUT_MEASURES:] = np.nan
            yield Example(kind, found, error_function(low, high, thumb.brightness.mean()))


def is_drawing(source: Array) -> bool:
    is_flat = (source[:, 1:] == source[:, :-1]).all(axis=2) & (source[:, 1:].mean(axis=2) > 60)
    return bool(is_flat.mean() > DRAWN_SHARE)


def as_files(pair: tuple[Array, Array], may_be_grey: bool, random: Generator) -> list[Array]:
    """A faulty and a right picture in 8 bits. Some become grey, and most faulty ones JPEG."""
    low, high = map(in_bytes, pair)
    if may_be_grey and random.random() < GREY_SHARE:
        low, high = (cv2.cvtColor(each, cv2.COLOR_RGB2GRAY) for each in (low, high))
    if random.random() < JPEG_SHARE:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(random.integers(75, 98))]
        low = cv2.imdecode(cv2.imencode(".jpg", low, quality)[1], cv2.IMREAD_UNCHANGED)
    return [low, high]


def in_bytes(picture: Array) -> Array:
    return np.clip(picture * 255 + 0.5, 0, 255).astype(np.uint8)


def random_crop(
    source: Array, sides: tuple[float, float], random: Generator, longest: int = SIDE
) -> Array:
    """A crop as floats on 0..1. Half are sampled and not averaged, as a large picture's grid is."""
    size = (random.uniform(*sides, 2) * source.shape[:2]).astype(int)
    corner = random.integers(source.shape[:2] - size + 1)
    rows, columns = np.maximum(size * min(1, longest / size.max()), 16).astype(int)
    how = int(random.choice([cv2.INTER_AREA, cv2.INTER_NEAREST]))
    crop = source[tuple(map(slice, corner, corner + size))]
    return cv2.resize(crop, (columns, rows), interpolation=how) / np.float32(255)


def thumbnail(pixels: Array) -> Thumbnail:
    rows = GridSamples.of(
        pixels, None, 0, len(pixels), lambda some: some * np.uint16(UINT16_PER_LEVEL)
    )
    return Thumbnail(rows.pixels, rows.counted, rows.neighbours)


def error_function(low: Array, high: Array, mean: float) -> Callable[[Array], float]:
    # Blurred, since `auto` removes the noise that would otherwise count against every gain.
    low, high = (cv2.blur(each.astype(np.float32), (2, 2)).ravel() for each in (low, high))
    knots = np.rint(low / KNOTS[1]).astype(int)
    shares, sums = (np.bincount(knots, each, len(KNOTS)) / low.size for each in (None, high))
    squares = float(np.mean(high**2))

    def error(rule: Array) -> float:
        curve = ExposureCurve.from_rule(rule, mean).curve()
        return float(shares @ curve**2 - 2 * sums @ curve + squares)

    return error


def fit_rule(errors: list[Callable[[Array], float]]) -> Array:
    """The rule with the best mean PSNR."""

    def loss(rule: Array) -> float:
        return float(np.mean([np.log(error(rule) + ERROR_FLOOR) for error in errors]))

    return minimize(loss, [0, 0, 1, 1], bounds=RULE_BOUNDS, tol=1e-6).x


def fit_network(inputs: Array, classes: Array) -> tuple[Array, Array]:
    """The weights of the hidden and the output layer, by cross-entropy with a penalty on size."""
    inputs, truth = np.c_[inputs, np.ones(len(inputs))], np.eye(len(CLASSES))[classes]
    weights = np.where(classes == 0, GOOD_WEIGHT, 1)[:, None]
    weights, first = weights / weights.sum(), inputs.shape[1] * HIDDEN_UNITS

    def layers(numbers: Array) -> tuple[Array, Array]:
        return numbers[:first].reshape(-1, HIDDEN_UNITS), numbers[first:].reshape(-1, len(CLASSES))

    def loss(numbers: Array) -> tuple[float, Array]:
        hidden, output = layers(numbers)
        units = np.c_[np.tanh(inputs @ hidden), np.ones(len(inputs))]
        logs = log_softmax(units @ output, axis=1)
        errors = weights * (np.exp(logs) - truth)
        back = (errors @ output.T * (1 - units**2))[:, :-1]
        slope = np.r_[(inputs.T @ back).ravel(), (units.T @ errors).ravel()]
        value = WEIGHT_PENALTY * numbers @ numbers - np.sum(weights * truth * logs)
        return value, slope + 2 * WEIGHT_PENALTY * numbers

    start = np.random.default_rng(0).normal(0, 0.1, first + (HIDDEN_UNITS + 1) * len(CLASSES))
    return layers(minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": STEPS}).x)


def fitted(found: list[Example]) -> Model:
    rules = {
        kind: fit_rule([each.error for each in found if each.kind == kind])
        for kind in ("very dark", "dark", "bright")
    }
    table = np.array([each.measures for each in found])
    centres, spreads = np.nanmean(table, axis=0).round(3), np.nanstd(table, axis=0).round(3)
    model = Model(centres, np.maximum(spreads, 0.001), np.empty(0), np.empty(0), rules)
    classes = np.array([CLASSES.index(each.kind) for each in found])
    hidden, output = fit_network(model.standardized(table), classes)
    return model._replace(hidden=hidden, output=output)


def as_json(model: Model) -> str:
    def text(value: object) -> str:
        return json.dumps(value, separators=(",", ":"), default=lambda x: x.round(3).tolist())

    return "{\n" + ",\n".join(f'"{k}":{text(v)}' for k, v in model._asdict().items()) + "\n}\n"


def answers(paths: list[Path]) -> list[dict[str, Any]]:
    """What `heq auto --dry-run --json` says of each file."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "heq", "auto", *paths, out, "--dry-run", "--json", "-q"]
        return list(map(json.loads, subprocess.check_output(command).splitlines()))


def folder_options(*names: str) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        folder = click.Path(exists=True, file_okay=False, path_type=Path)
        for name in reversed(names):
            command = click.option(f"--{name}", multiple=True, type=folder)(command)
        return command

    return decorate


def each_set(faults: dict[str, tuple[Path, ...]]) -> list[tuple[str, Path]]:
    return [(fault, folder) for fault in sorted(faults) for folder in faults[fault]]


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("photos", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--output", type=Path, default=MODEL_FILE, help="By default heq's own model.")
@click.option("--all", "everything", is_flag=True, help="Hold no scene back.")
def fit(photos: Path, output: Path, everything: bool) -> None:
    """Write a model, from the finished pictures in PHOTOS that are not held back."""
    sources = enumerate(read(pair.low) for pair in pairs_in(photos, False, everything))
    found = [each for n, source in sources for each in examples(source, np.random.default_rng(n))]
    if lacking := set(CLASSES) - {each.kind for each in found}:
        raise click.ClickException(f"these pictures give no example of {', '.join(lacking)}")
    output.write_text(as_json(fitted(found)))


@main.command()
@folder_options("good", *DECISIONS)
@click.option("--all", "everything", is_flag=True, help="Score the other scenes too.")
def score(good: tuple[Path, ...], everything: bool, **faults: tuple[Path, ...]) -> None:
    """Print mean PSNR and SSIM for each set, and how many good pictures move."""

    def chosen(folder: Path) -> list[Pair]:
        pairs = pairs_in(folder, True, everything)
        if not pairs:
            raise click.ClickException(f"{folder} is one scene, so none is held back: try --all")
        return pairs

    for fault, folder in each_set(faults):
        pairs = chosen(folder)
        scores = [
            [heq.measure(each, high) for each in (low, heq.auto(low), heq.auto(low, mend=fault))]
            for low, high in (map(read, pair) for pair in pairs)
        ]
        means = np.mean([[(each["psnr"], each["ssim"]) for each in row] for row in scores], axis=0)
        columns = zip(("input", "unaided", f"--mend {fault}"), means, strict=True)
        figures = [f"{name} {psnr:.1f} dB, {ssim:.3f}" for name, (psnr, ssim) in columns]
        said = answers([pair.low for pair in pairs])
        mended = sum(any(text in each["decision"] for text in DECISIONS[fault]) for each in said)
        figures.append(f"{mended} mended, {sum(fault in e['suggest'] for e in said)} suggested")
        click.echo(f"{folder.name}, {len(pairs)} pairs: {'; '.join(figures)}")
    for folder in good:
        paths = [pair.low for pair in chosen(folder)]
        moves = np.array([cv2.absdiff(heq.auto(each), each).mean() for each in map(read, paths)])
        figures = [f"{np.sum(moves > limit)} move by over {limit}" for limit in (10, 20)]
        figures.append(f"{sum(bool(each['suggest']) for each in answers(paths))} get a suggestion")
        click.echo(f"{folder.name}, {len(paths)} pictures: {'; '.join(figures)}")


if __name__ == "__main__":
    main()
