"""Fit the metric `quality` on finished pictures with simulated faults, and score `heq choose`.

    python -m tools.fit_quality fit PHOTOS
    python -m tools.fit_quality score FOLDER...

A folder to score holds finished pictures, or `low/` and `high/` as for `tools.fit_auto`. The
shipped model was fitted on the same pictures as that one, in about 13 minutes on two cores.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from numpy.random import Generator
from scipy.optimize import Bounds, minimize
from scipy.sparse import csr_array
from scipy.special import expit

import heq
from heq.cli.candidates import WIDE_LIST
from heq.cli.compare_syntax import parse_methods
from heq.core.image.frame import Array, ColourModel, Frame
from heq.core.measure.metrics import measure_all
from heq.core.measure.quality import HARMS, MODEL_FILE
from tools import simulated_faults as faults
from tools.fit_auto import as_files, in_bytes, is_drawing, random_crop, read, sorted_files

# Each example is a crop with these shares of the picture's sides, reduced to at most SIDE pixels.
# A simulation that does not suit a crop gets this many TRIES.
CROP_SIDES, SIDE, TRIES = (0.55, 1), 320, 4
ROUNDS = 4
STYLES = faults.spotlit, faults.night_lights, faults.on_backdrop
EXPOSURES = faults.very_dark, faults.underexposed, faults.overexposed
RARE_FAULTS = faults.flat, faults.faded, faults.tinted, faults.shaded_page
CASTS = faults.under_water, faults.tinted, faults.faded
DAMAGE = (
    *(faults.noisy, faults.banded, faults.harsh, faults.pale),
    *(faults.faded, faults.veiled, faults.veiled, faults.regraded, faults.regraded),
)
CANDIDATES = parse_methods(WIDE_LIST)
# SSIM hardly sees a cast or clipping, so the goal falls by these shares for each level of wrong
# colour and for each percent of the pixels that is newly clipped.
COLOUR_COST, CLIPPING_COST = 0.004, 0.02
HIDDEN_UNITS, WEIGHT_PENALTY, STEPS = 16, 0.03, 600
# One network's choices depend on its random start, so the model is the mean of several.
NETWORKS = 4
# The error counts three times: as it is, between the results of one picture, and between their
# means over a folder of one fault. Fitted to single pictures alone, the model hedges: it gives half
# a remedy to a folder in which no picture is sure to need all.
PICTURE_WEIGHT, FOLDER_WEIGHT, FOLDER_SIZE = 3, 30, 12
# A result counts e times less for each such step below the best, since it will not be chosen.
FOCUS, LEAST_WEIGHT = 0.15, 0.05


class Example(NamedTuple):
    """One input, with a row of statistics and a goal for each of its results."""

    fault: str
    statistics: Array
    goals: Array


def pairs(source: Array, random: Generator) -> Iterator[tuple[str, Array, Array]]:
    """Simulated inputs, each with the name of its fault and the right picture."""
    fine, faulty = [lambda picture, _: (picture, picture), faults.as_shot], []
    if not is_drawing(source):
        fine.append(random.choice(STYLES))
        rare = random.choice(RARE_FAULTS, 2, replace=False)
        faulty = [*EXPOSURES, faults.hazy, faults.under_water, *rare]
    for simulate in (*fine, *faulty):
        crops = (random_crop(source, CROP_SIDES, random, SIDE) for _ in range(TRIES))
        if pair := next(filter(None, (simulate(crop, random) for crop in crops)), None):
            low, high = as_files(pair, simulate not in CASTS, random)
            yield ("none", low, low) if simulate in fine else (simulate.__name__, low, high)


def example(fault: str, low: Array, high: Array, random: Generator) -> Example:
    """The results are the input, the candidates of choose, the right picture and damaged ones."""
    results = [low, *(getattr(heq, c.method.name())(low, **c.keywords) for c in CANDIDATES), high]
    for harm in DAMAGE:
        source = np.atleast_3d(low if random.random() < 0.5 else high) / 255
        results.append(in_bytes(harm(source, random)[0][..., : source.shape[2]]))
    model = ColourModel.RGB if low.ndim == 3 else ColourModel.GRAY
    frames = [[Frame(np.atleast_3d(each), model)] for each in results]
    found = measure_all(frames, frames[0], [Frame(np.atleast_3d(high), model)])
    ssim, clipped = (
        np.array([each.metrics[name] for each in found]) for name in ("ssim", "clipped")
    )
    miscoloured = np.array([colour_error(each, high) for each in results])
    goals = ssim * np.exp(-COLOUR_COST * miscoloured - CLIPPING_COST * 100 * clipped)
    return Example(fault, np.array([each.statistics for each in found]), goals)


def colour_error(result: Array, right: Array) -> float:
    if right.ndim == 2:
        return 0
    red, green, blue = (result[::4, ::4].astype(float) - right[::4, ::4]).T
    return float(np.hypot(red - green, (red + green) / 2 - blue).mean())


def examples_of(number: int, path: Path) -> list[Example]:
    random, source = np.random.default_rng(number), read(path)
    return [example(*pair, random) for _ in range(ROUNDS) for pair in pairs(source, random)]


def fit_network(examples: list[Example], seed: int) -> list[Array]:
    """The two layers, for statistics as they come. No harm has a weight that raises quality."""
    kinds, statistics, goals = map(np.array, zip(*examples, strict=True))
    rows = statistics.reshape(goals.size, -1)
    centres, spreads, random = rows.mean(axis=0), rows.std(axis=0), np.random.default_rng(seed)
    inputs = np.c_[(rows - centres) / spreads, np.ones(len(rows))].astype(np.float32)
    folders = folder_means(kinds, random)
    alone, together = result_weights(goals), result_weights(folders @ goals)

    def layers(flat: Array) -> tuple[Array, Array]:
        hidden, output = np.split(flat, [-HIDDEN_UNITS - 1])
        return hidden.reshape(-1, HIDDEN_UNITS), output

    def loss(flat: Array) -> tuple[float, Array]:
        hidden, output = layers(flat.astype(np.float32))
        units = np.tanh(inputs @ hidden)
        rated = expit(units @ output[:-1] + output[-1])
        errors = rated.reshape(goals.shape) - goals
        # The loss is quadratic in the errors, so it is half their product with its slopes.
        slopes = alone * (errors + PICTURE_WEIGHT * centred(errors, alone))
        slopes += FOLDER_WEIGHT * (folders.T @ (together * centred(folders @ errors, together)))
        slopes *= 100 / len(goals)  # Keeps the loss near 1, as the optimizer's tolerances expect.
        back = (slopes.ravel() * rated * (1 - rated)).astype(np.float32)
        by_hidden = inputs.T @ (np.outer(back, output[:-1]) * (1 - units**2))
        gradient = np.r_[by_hidden.ravel(), back @ units, back.sum()] + WEIGHT_PENALTY * flat
        return (np.vdot(slopes, errors) + WEIGHT_PENALTY * flat @ flat) / 2, gradient

    start = random.normal(0, 0.1, (inputs.shape[1] + 1) * HIDDEN_UNITS + 1)
    least, most = np.full_like(start, -np.inf), np.full_like(start, np.inf)
    most[: len(HARMS) * HIDDEN_UNITS] = least[-HIDDEN_UNITS - 1 : -1] = 0
    limits = {"bounds": Bounds(least, most), "options": {"maxiter": STEPS}}
    hidden, output = layers(minimize(loss, start, jac=True, method="L-BFGS-B", **limits).x)
    scaled = hidden[:-1] / spreads[:, None]
    return [np.vstack([scaled, hidden[-1] - centres @ scaled]), output]


def averaged(networks: list[list[Array]]) -> list[Array]:
    """One network with the units of all, whose output is the mean of theirs."""
    hidden, outputs = zip(*networks, strict=True)
    shares = np.array(outputs) / len(networks)
    return [np.hstack(hidden), np.r_[shares[:, :-1].ravel(), shares[:, -1].sum()]]


def folder_means(kinds: Array, random: Generator) -> csr_array:
    """A matrix whose every row averages random examples that have the fault of that row's."""
    members = np.array([random.choice(np.flatnonzero(kinds == k), FOLDER_SIZE) for k in kinds])
    rows = np.repeat(np.arange(len(kinds)), FOLDER_SIZE)
    weights = np.full(members.size, 1 / FOLDER_SIZE)
    return csr_array((weights, (rows, members.ravel())), shape=(len(kinds),) * 2)


def result_weights(goals: Array) -> Array:
    best = goals[:, : 1 + len(CANDIDATES)].max(axis=1, keepdims=True)
    weights = np.exp(np.minimum(goals - best, 0) / FOCUS) + LEAST_WEIGHT
    return weights / weights.sum(axis=1, keepdims=True)


def centred(errors: Array, weights: Array) -> Array:
    return errors - (weights * errors).sum(axis=1, keepdims=True)


def heq_output(*arguments: object) -> list[str]:
    command = [sys.executable, "-m", "heq", *map(str, arguments), "--quiet"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def fit(folder: Path) -> None:
    """Fit the model on the pictures in FOLDER, and write it into the package."""
    with Pool() as pool:
        found = pool.starmap(examples_of, enumerate(sorted_files(folder)), chunksize=1)
    examples = [each for own in found for each in own]
    layers = averaged([fit_network(examples, seed) for seed in range(NETWORKS)])
    rounded = [each.round(4).tolist() for each in layers]
    MODEL_FILE.write_text(json.dumps(rounded, separators=(",", ":")) + "\n", "utf-8")


@main.command()
@click.argument("folders", nargs=-1, type=click.Path(exists=True, file_okay=False, path_type=Path))
def score(folders: tuple[Path, ...]) -> None:
    """Print the mean SSIM over each whole folder of what choose picks, and of other choices."""
    print("| Set | Images | Winner | Its SSIM | Input | `auto` | By EMEE | The best |")
    for folder in folders:
        low, high = (folder / "low", folder / "high") if (folder / "low").is_dir() else [folder] * 2
        ranking = "choose", low, "--table=text", "--metrics=ssim"
        truth = heq_output(*ranking, "--reference", high, "--sample", sys.maxsize)[1:]
        ssim = {method: value for method, *_, value in map(str.split, truth)}
        winner, by_emee = (
            heq_output(*ranking, "--rank-by", metric)[1].split()[0]
            for metric in ("quality", "emee")
        )
        _, _, images, best = truth[0].split()
        cells = (ssim[each] for each in (winner, "original", "auto", by_emee))
        print(f"| {folder.name} | {images} | `{winner}` | {' | '.join(cells)} | {best} |")


if __name__ == "__main__":
    main()
