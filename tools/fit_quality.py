"""Fit the metric `quality` on finished pictures with simulated faults, and score `heq choose`.

    python -m tools.fit_quality fit PHOTOS
    python -m tools.fit_quality score FOLDER...

A folder to score holds finished pictures, or `low/` and `high/` as for `tools.fit_auto`.
"""

from collections.abc import Iterator

import cv2
import numpy as np
from numpy.random import Generator

import heq
from heq.cli.candidates import WIDE_LIST
from heq.cli.compare_syntax import parse_methods
from heq.core.image.frame import Array
from tools import simulated_faults as faults
from tools.fit_auto import as_files, in_bytes, is_drawing, random_crop

SIDE, CROP_SIDES = 320, (0.55, 1)
FINISHED = "finished"
STYLES = faults.spotlit, faults.night_lights, faults.on_backdrop
DAMAGE = faults.noisy, faults.banded, faults.harsh, faults.pale
USUAL_FAULTS = faults.very_dark, faults.underexposed, faults.overexposed, faults.hazy, faults.under_water, faults.faded
RARE_FAULTS = faults.tinted, faults.shaded_page, *DAMAGE[:3]
TRIES = 4


def pairs(source: Array, random: Generator) -> Iterator[tuple[str, Array, Array]]:
    """Simulated inputs, each with the name of its fault and the right picture."""
    fine, faulty = [lambda picture, _: (picture, picture), faults.as_shot], []
    if not is_drawing(source):
        fine.append(STYLES[random.integers(len(STYLES))])
        faulty = [*USUAL_FAULTS, RARE_FAULTS[random.integers(len(RARE_FAULTS))]]
    for simulate in (*fine, *faulty):
        crops = (random_crop(source, CROP_SIDES, random, SIDE) for _ in range(TRIES))
        if pair := next(filter(None, (simulate(crop, random) for crop in crops)), None):
            low, high = as_files(pair, simulate not in (faults.under_water, faults.tinted), random)
            yield (FINISHED, low, low) if simulate in fine else (simulate.__name__, low, high)


def results_for(low: Array, high: Array, random: Generator) -> list[Array]:
    """The input, what the candidates of choose make of it, the right picture, and damaged ones."""
    tried = (getattr(heq, s.method.name())(low, **s.keywords) for s in parse_methods(WIDE_LIST))
    sources = (np.atleast_3d([low, high][random.integers(2)]) / 255 for _ in DAMAGE)
    damaged = (in_bytes(harm(each, random)[0]) for harm, each in zip(DAMAGE, sources, strict=True))
    return [np.dstack([each] * 3) if each.size == each.shape[0] * each.shape[1] else each for each in (low, *tried, high, *damaged)]
