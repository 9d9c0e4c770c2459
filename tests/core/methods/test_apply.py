"""A run's CSV repeats the run, or `apply` says that it cannot."""

import random

import numpy as np
import pytest

from heq.core.image.frame import Calibration
from heq.core.image.stack import Stack
from heq.core.methods import METHODS
from heq.errors import HeqError
from tests.adapter import Run, frames_of, method_named
from tests.pictures import COFFEE

# For each type, the levels that black and white of the test picture get.
SCALES = {
    "u1": [(0, 255), (10, 70), (170, 400)],
    "u2": [(0, 65535), (7000, 7800), (300, 400)],
    "i2": [(-1000, 3000)],
    "i4": [(-5000, 900_000)],
    "f4": [(0, 1), (0.1, 0.2), (276, 312), (-40, 2820)],
    "f8": [(0, 1), (-3, 3)],
}
IN_TIME = {"target": None, "rolling": 3}, {"target": None, "to_first": True}


def picture(rng, dtype, scale, bands):
    top, left = rng.randrange(40), rng.randrange(40)
    crop = COFFEE[top::7, left::9][:20, :24][..., [0, 1, 2, 0][:bands]] / 255
    crop += np.random.default_rng(top).normal(0, 0.004, crop.shape)
    values = scale[0] + crop.clip(0, 1) * (scale[1] - scale[0])
    return (values.clip(0, 255) if dtype == "u1" else values).astype(dtype)


def random_run(seed):
    """A method's name, some frames, and options for them."""
    rng = random.Random(seed)
    name, dtype = rng.choice(sorted(METHODS)), rng.choice(sorted(SCALES))
    (low, high), bands = rng.choice(SCALES[dtype]), rng.choice([1, 3, 3, 4])
    planes = [picture(rng, dtype, (low, high), bands) for _ in range(rng.choice([1, 1, 3]))]
    mask = np.zeros((20, 24), np.uint8)
    mask[4:12, 3:10] = 1
    choices = {
        "space": ["rgb", "hsv", "lab", "gray"],
        "range": ["full", "2%:98%", f"{low + (high - low) / 9}:{high - (high - low) / 4}"],
        "strength": [0.6],
        "mask": [frames_of(mask)],
        "keep_outside": [True],
        "nodata": [planes[0].item(7)],
        "median": [3],
        "keep_mean": [True],
        "keep_saturation": [True],
        "per_frame": [True],
        "calibrated": [True],
        "mend": ["dark", "bright", "haze"],
    }
    known = {each.name for each in METHODS[name].options()}
    options = {k: rng.choice(v) for k, v in choices.items() if k in known and rng.random() < 0.25}
    if name == "match":
        other = rng.choice([dtype, "u1"])
        reference = frames_of(picture(rng, other, rng.choice(SCALES[other]), rng.choice([1, 3])))
        options |= rng.choice([{}, {"reference": reference}, *IN_TIME])
    if name == "apply":
        options["curve"] = Run("agcwd", frames_of(picture(rng, dtype, (low, high), bands))).csv()
        options["invert"] = rng.random() < 0.3
    units = (Calibration(0.5, -100),) * bands if "calibrated" in options else ()
    return name, frames_of(*planes, calibrations=units), options


@pytest.mark.parametrize("seed", range(200))
def test_a_csv_repeats_its_run_or_says_that_it_cannot(seed):
    name, frames, options = random_run(seed)
    try:
        run = Run(name, frames, **options)
    except HeqError:
        return  # The options contradict each other, or do not suit the image.
    csv = run.csv()
    if any(record.curve is None for record in run.records):
        with pytest.raises(HeqError, match="mapped is empty"):
            method_named("apply", curve=csv)
        return
    unsaved = ["nodata", *(["mask", "keep_outside"] if "keep_outside" in options else [])]
    given = {key: options[key] for key in unsaved if key in options}

    def warnings(**more):
        method = method_named("apply", curve=csv, **more)
        return [w for w in method.warnings(Stack(frames, [0])) if "does not repeat" in w]

    assert len(warnings()) - len(warnings(**given)) == len(given.keys() - {"mask"})
    if warnings(**given):
        assert name == "auto"
        return
    try:
        repeated = Run("apply", frames, curve=csv, **given).frames
    except HeqError as error:
        # A range that misses most of the data is on another scale than the data, as is its curve.
        if "range" in options and "on another scale" in str(error):
            return
        raise
    for first, again in zip(run.frames, repeated, strict=True):
        expected = first.pixels.astype(np.float64)
        # A CSV holds a curve over 32 bits or more to about one step of 16 bits.
        slack = 0 if first.pixels.itemsize <= 2 else np.abs(expected).max() / 65535
        assert np.abs(again.pixels - expected).max() <= slack
