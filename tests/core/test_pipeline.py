"""The range is one stage: a CSV repeats its run, depths agree, and an image matches itself."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import heq
from tests.adapter import Run, frames_of
from tests.pictures import COFFEE, GLOBAL, SPACES, enhanced, gap

SCENE = COFFEE[::3, ::3]
# As (type, its span of levels, the level of black).
DEPTHS = [("u1", 255, 0), ("u2", 65535, 0), ("i2", 65535, -32768), ("f4", 1, 0), ("i4", 2**20, 0)]


@st.composite
def pictures(draw, depths=DEPTHS):
    """A photograph in some band of some type's scale, from a sliver of it to all."""
    dtype, span, black = draw(st.sampled_from(depths))
    width = draw(st.sampled_from([0.002, 0.06, 0.3, 1] if span > 255 else [0.1, 0.3, 1]))
    low = draw(st.sampled_from([0, 0.4])) * (1 - width)
    grain = np.random.default_rng(draw(st.integers(0, 9))).random(SCENE.shape)
    image = (low + width * (SCENE + draw(st.booleans()) * grain) / 256) * span + black
    return (image if draw(st.booleans()) else image[..., 1]).astype(dtype)


def on_255(image):
    span = 1 if image.dtype.kind == "f" else 2 ** (8 * image.itemsize) - 1
    return image.astype(float) * 255 / span


def with_its_csv(image, name, **options):
    run = Run(name, frames_of(image), **options)
    return run.pixels, run.csv()


def applied(image, csv, **options):
    return Run("apply", frames_of(image), curve=csv, **options).pixels


@pytest.mark.parametrize("name", GLOBAL)
@settings(max_examples=40)
@given(
    image=pictures(),
    space=st.sampled_from(SPACES),
    range_=st.sampled_from(["auto", "full", "2%:97%"]),
    more=st.sampled_from([{}, {"keep_mean": True}, {"strength": 0.6}, {"median": 3}]),
)
def test_a_runs_csv_repeats_the_run(name, image, space, range_, more):
    result, csv = with_its_csv(image, name, space=space, range=range_, **more)
    assert gap(on_255(applied(image, csv)), on_255(result)).mean() < 0.05


@pytest.mark.parametrize("space", ["ycrcb", "lab"])
def test_a_csv_remembers_that_saturation_was_kept(space):
    result, csv = with_its_csv(SCENE // 4, "bbhe", space=space, keep_saturation=True)
    assert np.array_equal(applied(SCENE // 4, csv), result)


@pytest.mark.parametrize("space", SPACES[:3])
@pytest.mark.parametrize(("dtype", "gain"), [("u1", 0.2), ("u2", 9), ("f4", 3)])
def test_inverting_undoes_the_range_of_colour(space, dtype, gain):
    image = (SCENE * gain + 20).astype(dtype)
    result, csv = with_its_csv(image, "stretch", space=space, range="0%:100%")
    assert gap(applied(result, csv, invert=True), image).mean() < 0.5 * max(gain, 1)


def test_an_edit_of_mapped_counts_where_the_csv_has_corrections():
    result, csv = with_its_csv(SCENE // 5, "stretch", space="gray")
    header, *rows = (line.split(",") for line in csv.decode().splitlines())
    assert header[5] == "correction"
    lines = [header, *([*row[:4], str(int(row[4]) + 10), *row[5:]] for row in rows)]
    edited = applied(SCENE // 5, "\n".join(map(",".join, lines)).encode())
    assert np.array_equal(edited, np.minimum(result.astype(int) + 10, 255))


@pytest.mark.parametrize("name", [*GLOBAL, "clahe"])
@settings(max_examples=15)
@given(
    gain=st.sampled_from([0.15, 0.5, 1]),
    space=st.sampled_from(SPACES),
    range_=st.sampled_from(["full", "1%:99%"]),
)
def test_one_picture_gives_one_result_at_8_and_16_bits(name, gain, space, range_):
    shallow = (COFFEE * gain).astype("u1")
    results = (
        on_255(enhanced(name, each, space=space, range=range_))
        for each in (shallow, shallow.astype("u2") * 257)
    )
    assert gap(*results).mean() < 1


@given(image=pictures(DEPTHS[:4]), space=st.sampled_from(SPACES[:4]))
def test_an_image_matched_to_itself_stays_as_it_is(image, space):
    result = heq.match(image, reference=image, space=space, range="full")
    assert gap(on_255(result), on_255(image)).max() < 0.3


@pytest.mark.parametrize("space", SPACES[:4])
def test_a_deep_photograph_matches_itself_under_the_automatic_range_too(space):
    image = COFFEE.astype("u2") * 120 + 9000
    assert gap(on_255(heq.match(image, reference=image, space=space)), on_255(image)).mean() < 0.3


def test_colour_is_spread_before_its_channel_is_taken():
    dark = COFFEE // 4 + 9
    levelled = np.floor((dark - 9.0) * 255 / 63 + 0.5).astype("u1")
    assert np.array_equal(heq.stretch(dark, range="9:72"), levelled)
    assert gap(heq.bbhe(dark, range="9:72"), heq.bbhe(levelled)).mean() < 1


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_percentiles_are_taken_band_by_band_in_rgb(dtype):
    image = (COFFEE * [1, 0.5, 0.2]).astype(dtype)
    each = np.dstack([heq.stretch(image[..., band]) for band in range(3)])
    assert np.array_equal(heq.stretch(image, space="rgb"), each)


def test_stretch_keeps_the_mean_of_colour():
    dark = COFFEE // 3
    assert heq.measure(heq.stretch(dark, keep_mean=True), dark)["ambe"] < 0.5
