"""Properties that hold however the options are crossed, on seeded random runs."""

import random
from contextlib import suppress

import numpy as np
import pytest

from heq.core.image.frame import Calibration
from heq.core.methods import METHODS
from heq.errors import HeqError
from tests.adapter import Run, frames_of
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
MASK = np.zeros((20, 24), bool)
MASK[4:14, 3:15] = True
BATCHES = [range(start, start + 25) for start in range(0, 200, 25)]


def picture(rng, dtype, scale, bands):
    top, left = rng.randrange(40), rng.randrange(40)
    crop = COFFEE[top::7, left::9][:20, :24][..., [0, 1, 2, 0][:bands]] / 255
    crop += np.random.default_rng(top).normal(0, 0.004, crop.shape)
    values = scale[0] + crop.clip(0, 1) * (scale[1] - scale[0])
    return (values.clip(0, 255) if dtype == "u1" else values).astype(dtype)


def random_run(seed, **fixed):
    """A method's name, some frames, and options for them."""
    rng = random.Random(seed)
    name, dtype = rng.choice(sorted(METHODS)), rng.choice(sorted(SCALES))
    (low, high), bands = rng.choice(SCALES[dtype]), rng.choice([1, 3, 3, 4])
    planes = [picture(rng, dtype, (low, high), bands) for _ in range(rng.choice([1, 1, 3]))]
    choices = {
        "space": ["rgb", "hsv", "lab", "gray"],
        "range": [
            "full",
            "2%:98%",
            "0.5%:99.5%",
            f"{low + (high - low) / 9}:{high - (high - low) / 4}",
        ],
        "strength": [0.6],
        "mask": [frames_of(MASK.astype("u1"))],
        "inset": ["25%"],
        "keep_outside": [True],
        "nodata": [planes[0].item(7)],
        "median": [3],
        "wrap": [True],
        "keep_mean": [True],
        "keep_saturation": [True],
        "per_frame": [True],
        "calibrated": [True],
        "mend": ["dark", "bright", "haze"],
    }
    known = {each.name for each in METHODS[name].options()}
    options = {k: rng.choice(v) for k, v in choices.items() if k in known and rng.random() < 0.25}
    options |= fixed
    if options.get("keep_outside") and "mask" not in options:
        options["inset"] = "25%"
    if options.get("space") in ("rgb", "gray"):
        options.pop("keep_saturation", None)
    if name == "match":
        other = rng.choice([dtype, "u1"])
        reference = frames_of(picture(rng, other, rng.choice(SCALES[other]), rng.choice([1, 3])))
        options |= rng.choice([{}, {"reference": reference}, *IN_TIME])
    if name == "apply":
        options["curve"] = Run("agcwd", frames_of(picture(rng, dtype, (low, high), bands))).csv()
        options["invert"] = rng.random() < 0.3
    differs = rng.random() < 0.3
    slopes = [0.5 + n * differs for n in range(len(planes))]
    is_calibrated = differs or "calibrated" in options
    units = [(Calibration(slope, -100),) * bands * is_calibrated for slope in slopes]
    frames = [frames_of(p, calibrations=u)[0] for p, u in zip(planes, units, strict=True)]
    return name, frames, options


def runs(seeds, **fixed):
    """The random runs that succeed. Others have options that clash, or do not suit the image."""
    found = []
    for seed in seeds:
        name, frames, options = random_run(seed, **fixed)
        with suppress(HeqError):
            found.append((seed, name, frames, options, Run(name, frames, **options)))
    assert len(found) > len(seeds) / 2
    return found


def inside_of(options):
    inside = MASK.copy() if "mask" in options else np.ones_like(MASK)
    if "inset" in options:
        inside[:5] = inside[-5:] = inside[:, :6] = inside[:, -6:] = False
    return inside


@pytest.mark.parametrize("seeds", BATCHES, ids=str)
def test_pixels_outside_a_mask_never_change(seeds):
    for seed, _, frames, options, run in runs(seeds, keep_outside=True):
        outside = ~inside_of(options)
        for old, new in zip(frames, run.frames, strict=True):
            if new.kind == old.kind:
                assert np.array_equal(new.pixels[outside], old.pixels[outside]), seed
            elif "nodata" not in options:
                luma = old.pixels[outside].astype(float) @ [[0.299], [0.587], [0.114]]
                slack = 1e-4 * np.abs(luma).max() + (old.kind.dtype.kind != "f")
                assert np.abs(new.pixels[outside] - luma).max() <= slack, seed


@pytest.mark.parametrize("seeds", BATCHES, ids=str)
def test_deep_pixels_inside_a_mask_stay_within_the_range_of_the_input(seeds):
    for seed, name, frames, options, run in runs(seeds, keep_outside=True):
        # These name other levels for the result, or mean others by the input's.
        has_own_levels = {"reference", "curve", "range"} & options.keys()
        if frames[0].kind.dtype == "u1" or has_own_levels or frames[0].calibrations:
            continue
        old, new = (np.array([each.pixels for each in f], float) for f in (frames, run.frames))
        slack = 1e-4 * np.ptp(old) + ("nodata" in options) * (1 + np.abs(old).max() / 2**15)
        assert old.min() - slack <= new.min(), (seed, name)
        assert new.max() <= old.max() + slack, (seed, name)


def respelled(options):
    """The same options as someone else might type them."""
    spellings = {
        "space": lambda v: {"gray": " Grey"}.get(v, v.upper()),
        "range": lambda v: tuple(f" {x[:-1]}e0%" if "%" in x else x.upper() for x in v.split(":")),
        "strength": lambda v: "0.60",
        "inset": lambda v: "25.0%",
        "nodata": lambda v: f"{v},{v}",
        "median": lambda v: "+3",
        "mend": lambda v: [v.title(), v],
        "rolling": str,
    }
    return {
        name: spellings[name](value) if name in spellings else "yes" if value is True else value
        for name, value in options.items()
    }


@pytest.mark.parametrize("seeds", BATCHES, ids=str)
def test_the_spelling_of_an_option_never_matters(seeds):
    for seed, name, frames, options, run in runs(seeds):
        again = Run(name, frames, **respelled(options))
        assert again.csv() == run.csv(), seed
        for first, second in zip(run.frames, again.frames, strict=True):
            assert np.array_equal(first.pixels, second.pixels), seed


@pytest.mark.parametrize("seeds", BATCHES, ids=str)
def test_apply_repeats_its_run_or_fails(seeds):
    for seed, name, frames, options, run in runs(seeds):
        csv = run.csv()
        if any(record.curve is None for record in run.records):
            with pytest.raises(HeqError, match="mapped is empty"):
                Run("apply", frames, curve=csv)
            continue
        unsaved = ["mask", "inset", "keep_outside"] if "keep_outside" in options else []
        unsaved += ["nodata", "calibrated"] if {"nodata", "calibrated"} <= options.keys() else []
        unsaved += ["wrap"] if "median" in options else []
        if given := {key: options[key] for key in unsaved if key in options}:
            with pytest.raises(HeqError, match=r"again|auto itself"):
                Run("apply", frames, curve=csv)
        causes = ["auto itself"] * (name == "auto")
        causes += ["shared calibration"] * (len({frame.calibrations for frame in frames}) > 1)
        # A range that misses most of the data is on another scale than the data, as is its curve.
        causes += ["on another scale"] * ("range" in options)
        try:
            repeated = Run("apply", frames, curve=csv, **given).frames
        except HeqError as error:
            if any(cause in str(error) for cause in causes):
                continue
            raise
        for first, again in zip(run.frames, repeated, strict=True):
            expected = first.pixels.astype(np.float64)
            # A CSV holds a curve over 32 bits or more to about one step of 16 bits.
            slack = 0 if first.pixels.itemsize <= 2 else np.abs(expected).max() / 65535
            assert np.abs(again.pixels - expected).max() <= slack, seed


def assert_apply_repeats(name, frames, slack=0, **options):
    run = Run(name, frames, **options)
    again = Run("apply", frames, curve=run.csv())
    assert np.abs(again.pixels.astype(float) - run.pixels).max() <= slack


@pytest.mark.parametrize(
    ("name", "dtype", "scale", "options"),
    [
        ("equalize", "u2", (7000, 7800), {"range": "7010.5:7792.5"}),
        ("equalize", "i2", (-1000, 3000), {"range": "-989.5:2992.5"}),
        ("stretch", "u2", (0, 65535), {"strength": 0.6, "keep_mean": True}),
    ],
)
def test_apply_repeats_colour_whose_range_ends_between_two_levels(name, dtype, scale, options):
    for seed in range(6):
        frames = frames_of(picture(random.Random(seed), dtype, scale, 3))
        assert_apply_repeats(name, frames, **options)


@pytest.mark.parametrize(
    ("name", "scale", "units", "options"),
    [
        ("stretch", (0, 1e-4), Calibration(0.5, -100), {"range": "full", "space": "rgb"}),
        ("equalize", (0, 1e-9), Calibration(1e4, 0), {}),
        ("equalize", (-3, 3), Calibration(0.5, -100), {"inset": "25%"}),
    ],
)
def test_apply_repeats_calibrated_floats_that_lie_close_together(name, scale, units, options):
    for seed in range(3):
        pixels = picture(random.Random(seed), "f8", scale, 3)
        frames = frames_of(pixels, calibrations=(units,) * 3)
        assert_apply_repeats(name, frames, 1 / 65535, calibrated=True, **options)
