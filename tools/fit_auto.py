"""Fit the exposure model of `auto`, and score `auto` on the scenes that were held back.

    python tools/fit_auto.py fit --good PHOTOS --dark PAIRS --dark MORE --bright PAIRS
    python tools/fit_auto.py score --good PHOTOS --dark PAIRS --haze PAIRS ...

A folder of pairs holds `low/`, the faulty pictures, and `high/`, references of the same names.
"""

import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click
import cv2
import numpy as np
from scipy.optimize import minimize
from scipy.sparse.csgraph import connected_components
from scipy.special import log_softmax

import heq
from heq.core.image.frame import Array
from heq.core.methods.auto import model
from heq.core.methods.auto.bright import LOWERED_WHITE
from heq.core.methods.auto.edits import KNOTS, UINT16_PER_LEVEL, WHITE, CurveEdit
from heq.core.methods.auto.thumbnail import GridSamples, Thumbnail

# Two pictures show one scene if they are at most NEAR apart in name order, and their layouts or
# palettes correlate by more than ALIKE.
NEAR, ALIKE = 2, 0.85
# Each picture also gives this many random crops, with sides between these shares of its own, so
# that the model learns to ignore framing.
CROPS, CROP_SIDES = 5, (0.55, 0.9)
# References and mended pictures are examples of good ones, so that a rerun finds nothing to do.
# They get this lower weight, since the middle frame of a bracket is often not a good picture.
MENDED_WEIGHT = 0.3
# Overexposure is simulated by a gain in this range, and kept if it takes the mean above this level.
BURNING_GAINS, LOWEST_BURNT_MEAN = (1.5, 2.5), 160
WEIGHT_PENALTY = 0.001
# Bounds on a rule's slope, intercept, toe and shoulder. Without them, the best PSNR comes with grey
# shadows (a low toe) and burnt lights (a high shoulder).
RULE_BOUNDS = (0, 1), (-4, 4), (0.92, 1.6), (0.5, 3)
# Added to each squared error, so that a few near-perfect fits do not outweigh the rest.
ERROR_FLOOR = 8.0**2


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


def pairs_in(folder: Path, held_back: bool) -> list[Pair]:
    """The test pairs (every third scene) or the training pairs. A good picture is its own pair."""
    if (folder / "low").is_dir():
        highs = {path.stem: path for path in sorted_files(folder / "high")}
        pairs = [
            Pair(low, highs[low.stem]) for low in sorted_files(folder / "low") if low.stem in highs
        ]
    else:
        pairs = [Pair(path, path) for path in sorted_files(folder)]
    if not pairs:
        raise click.ClickException(f"{folder} holds no pictures")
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
    low: Thumbnail
    high: Thumbnail


def examples(pairs: list[Pair]) -> Iterator[Example]:
    random = np.random.default_rng(0)
    for pair in pairs:
        low, high = map(read, pair)
        yield Example(thumbnail(low), thumbnail(high))
        for side in random.uniform(*CROP_SIDES, CROPS):
            size = (side * np.array(low.shape[:2])).astype(int)
            corner = random.integers(low.shape[:2] - size + 1)
            crop = tuple(map(slice, corner, corner + size))
            yield Example(thumbnail(low[crop]), thumbnail(high[crop]))


def burnt_out(photos: list[Pair]) -> Iterator[Example]:
    """Simulated overexposures, since the real brackets show few people or strong colours."""
    gains = np.random.default_rng(0).uniform(*BURNING_GAINS, len(photos))
    for photo, gain in zip(photos, gains, strict=True):
        good = read(photo.high)
        if good.mean() * gain > LOWEST_BURNT_MEAN:
            yield Example(thumbnail(cv2.convertScaleAbs(good, alpha=gain)), thumbnail(good))


def thumbnail(pixels: Array) -> Thumbnail:
    rows = GridSamples.of(
        pixels, None, 0, len(pixels), lambda some: some * np.uint16(UINT16_PER_LEVEL)
    )
    return Thumbnail(rows.pixels, rows.counted, rows.neighbours)


def error_function(example: Example) -> Callable[[Array], float]:
    """A function that gives, for a rule, the mean squared error of its curve on this example."""
    # Blurred, since `auto` removes the noise that would otherwise count against every gain.
    low, high = (cv2.blur(each.levels, (2, 2)).ravel() for each in example)
    knots = np.rint(low / KNOTS[1]).astype(int)
    shares, sums = (np.bincount(knots, each, len(KNOTS)) / low.size for each in (None, high))
    squares, mean = float(np.mean(high**2)), example.low.brightness.mean()

    def error(rule: Array) -> float:
        curve = model.ExposureCurve.from_rule(rule, mean).curve()
        return float(shares @ curve**2 - 2 * sums @ curve + squares)

    return error


def fit_rule(errors: list[Callable[[Array], float]]) -> Array:
    """The rule with the best mean PSNR."""

    def loss(rule: Array) -> float:
        return float(np.mean([np.log(error(rule) + ERROR_FLOOR) for error in errors]))

    return minimize(loss, [0, 0, 1, 1], bounds=RULE_BOUNDS, tol=1e-6).x


def fit_weights(features: Array, classes: Array, weights: Array) -> Array:
    """Multinomial logistic regression. Returns the weights of each class against class 0."""
    truth, weights = np.eye(classes.max() + 1)[classes], weights[:, None] / weights.sum()

    def loss(numbers: Array) -> tuple[float, Array]:
        table = numbers.reshape(features.shape[1], -1)
        chances = log_softmax(features @ table, axis=1)
        penalised = np.vstack([0 * table[0], table[1:]])
        value = WEIGHT_PENALTY * np.sum(penalised**2) - np.sum(weights * truth * chances)
        slope = 2 * WEIGHT_PENALTY * penalised + features.T @ (weights * (np.exp(chances) - truth))
        return value, slope.ravel()

    start = np.zeros(features.shape[1] * truth.shape[1])
    table = minimize(loss, start, jac=True, method="L-BFGS-B").x.reshape(features.shape[1], -1)
    return (table[:, 1:] - table[:, :1]).T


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
@folder_options("good", "dark", "bright")
@click.option("--output", type=Path, default=model.MODEL_FILE, help="By default heq's own model.")
def fit(good: tuple[Path, ...], output: Path, **faults: tuple[Path, ...]) -> None:
    """Write a model, from the scenes that are not held back."""
    if not (good and all(faults.values())):
        raise click.UsageError("give --good, --dark and --bright, each at least once")
    photos = [pair for folder in good for pair in pairs_in(folder, False)]
    rows = [(model.features(each.low), 0, 1.0) for each in examples(photos)]
    sets = [(f, path.name, examples(pairs_in(path, False))) for f, path in each_set(faults)]
    entries: list[dict[str, Any]] = []
    for fault, name, found in [*sets, ("bright", "good, burnt out", burnt_out(photos))]:
        seen = list(found)
        rule = fit_rule([error_function(each) for each in seen])
        entries.append({"fault": fault, "set": name, "rule": rule.round(4).tolist()})
        for low, high in seen:
            curve = model.ExposureCurve.from_rule(rule, low.brightness.mean()).curve()
            mended = low.edited(
                CurveEdit.of(curve if fault == "dark" else curve * LOWERED_WHITE / WHITE)
            )
            rows.append((model.features(low), len(entries), 1.0))
            rows += [(model.features(each), 0, MENDED_WEIGHT) for each in (high, mended)]
    table = fit_weights(*map(np.array, zip(*rows, strict=True)))
    for entry, weights in zip(entries, table, strict=True):
        entry["weights"] = weights.round(4).tolist()
    output.write_text("[\n" + ",\n".join(map(json.dumps, entries)) + "\n]\n")


@main.command()
@folder_options("good", "dark", "bright", "haze", "cast", "shading")
@click.option("--all", "everything", is_flag=True, help="Score the other scenes too.")
def score(good: tuple[Path, ...], everything: bool, **faults: tuple[Path, ...]) -> None:
    """Print mean PSNR and SSIM for each set, and how many good pictures move."""

    def pictures(folder: Path) -> Iterator[tuple[Array, Array]]:
        pairs = pairs_in(folder, True) + (pairs_in(folder, False) if everything else [])
        if not pairs:
            raise click.ClickException(
                f"{folder} is all one scene, so none is held back: try --all"
            )
        return ((read(pair.low), read(pair.high)) for pair in pairs)

    for fault, folder in each_set(faults):
        scores = [
            [heq.measure(each, high) for each in (low, heq.auto(low), heq.auto(low, mend=fault))]
            for low, high in pictures(folder)
        ]
        means = np.mean([[(each["psnr"], each["ssim"]) for each in row] for row in scores], axis=0)
        columns = zip(("input", "unaided", f"--mend {fault}"), means, strict=True)
        figures = (f"{name} {psnr:.1f} dB, {ssim:.3f}" for name, (psnr, ssim) in columns)
        click.echo(f"{folder.name}, {len(scores)} pairs: {'; '.join(figures)}")
    for folder in good:
        moves = np.array([cv2.absdiff(heq.auto(low), low).mean() for low, _ in pictures(folder)])
        figures = (f"{np.mean(moves > limit):.1%} move by over {limit}" for limit in (10, 20))
        click.echo(f"{folder.name}, {len(moves)} pictures: {'; '.join(figures)}")


if __name__ == "__main__":
    main()
