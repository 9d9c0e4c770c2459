"""Fill and defects have no say in a range, and every object has."""

import pickle

import cv2
import numpy as np
import pytest
import tifffile
from skimage import data

import heq
from heq.core.image.frame import LazyFrame
from tests.adapter import Run, frames_of
from tests.pictures import CAMERA, COFFEE, SPREADING, enhanced, gap, json_lines, load, noise, run


def thermal(columns=160, rows=120):
    scene = cv2.resize(CAMERA, (columns, rows), interpolation=cv2.INTER_AREA)
    return 7000 + 3 * scene.astype("u2") + noise(0, scene.shape, 0, 9, "u2")


def with_holes(image, fill):
    holes = cv2.blur(noise(1, image.shape[:2], 0, 256), (9, 9)) > 138
    image = image.copy()
    image[holes] = fill
    return image, holes


def cells(peaks, ground=120, deviation=4, size=(300, 300), sigma=4):
    """A noisy ground with a round cell for each peak, and the place of each one's core."""
    down, across = np.indices(size)
    image, cores = np.random.default_rng(0).normal(ground, deviation, size), []
    for number, peak in enumerate(peaks, 1):
        distance = np.hypot(down - 60 * number, across - 70 * number)
        image += peak * np.exp(-((distance / sigma) ** 2) / 2)
        cores.append(distance < sigma)
    return image.round(), cores


def in_chunks(name, image, monkeypatch):
    monkeypatch.setattr("heq.core.image.frame._CHUNK_SAMPLES", 1)
    (frame,) = frames_of(image)
    (result,) = Run(name, [LazyFrame(frame.first_pixel(), frame.size, frame.rows)]).frames
    return result.whole().pixels.reshape(image.shape)


@pytest.mark.parametrize("name", [*SPREADING, "auto"])
@pytest.mark.parametrize(
    ("dtype", "fill"), [("u2", 0), ("u2", 65535), ("u2", 30000), ("i2", -9999), ("f4", -9999)]
)
def test_fill_acts_as_nodata(name, dtype, fill):
    image, holes = with_holes(thermal().astype(dtype), fill)
    result = enhanced(name, image)
    assert np.array_equal(result == fill, holes)
    assert np.array_equal(result, enhanced(name, image, nodata=fill))


def test_fill_is_exact_where_floats_are_binned():
    values = np.random.default_rng(0).normal(280, 5, (400, 400)).astype("f4")
    image, holes = with_holes(values, -9999.9)
    result = heq.stretch(image)
    assert np.array_equal(result == np.float32(-9999.9), holes)
    assert 0.45 < result[~holes].mean() < 0.55


def test_a_typed_range_has_no_fill():
    image, holes = with_holes(thermal(), 30000)
    result = heq.stretch(image, range="0%:100%")
    assert (result[holes] == 65535).all()
    assert result[~holes].max() < 2500


def test_named_methods_know_no_fill_on_8_bits():
    image, _ = with_holes(CAMERA // 4, 255)
    assert np.array_equal(heq.equalize(image), cv2.equalizeHist(image))


def test_ink_on_paper_of_one_value_keeps_its_distance_from_it():
    page = np.full((100, 100), 255, "u1")
    page[:10, :10] = noise(1, (10, 10), 20, 90)
    assert heq.stretch(page)[:10, :10].max() < 90


def test_a_tile_may_be_nearly_all_fill():
    tile = thermal()
    tile[12:] = 0
    assert np.array_equal(heq.stretch(tile), heq.stretch(tile, nodata=0))


@pytest.mark.parametrize(("dtype", "codes"), [("f4", (-9999, -9998)), ("u2", (65535, 65534))])
def test_two_codes_are_both_fill(dtype, codes):
    image, _ = with_holes(thermal().astype(dtype), codes[0])
    image[5:9, 5:9] = codes[1]
    assert np.array_equal(heq.stretch(image), heq.stretch(image, nodata=codes))


def test_each_band_has_its_own_fill_and_keeps_it_in_its_csv():
    bands = [with_holes(thermal().astype("i2"), 0)[0], thermal().astype("i2") - 7300]
    done = Run("stretch", frames_of(np.dstack(bands)))
    assert np.array_equal(done.pixels, np.dstack([heq.stretch(each) for each in bands]))
    again = Run("apply", frames_of(np.dstack(bands)), curve=done.csv())
    assert np.array_equal(again.pixels, done.pixels)


@pytest.mark.parametrize(("dtype", "levels"), [("u2", (9000, 12000)), ("f4", (-15, 9500))])
def test_two_flat_patches_are_objects(dtype, levels):
    image = thermal().astype(dtype)
    image[10:40, 10:40], image[60:90, 60:90] = levels
    result = heq.stretch(image)
    assert result[20, 20] < result[70, 70] == result.max() == (1 if dtype == "f4" else 65535)
    assert result.min() == 0


def test_a_single_row_is_too_thin_for_the_grid_and_is_still_stretched():
    assert np.ptp(heq.stretch(noise(0, (1, 900)))) == 255


def test_a_single_hole_with_a_code_stays():
    image = thermal().astype("f4")
    image[3, 3] = -9999
    assert heq.stretch(image)[3, 3] == -9999


@pytest.mark.parametrize("name", ["stretch", "clahe", "auto"])
def test_saturation_has_no_say_and_turns_white(name):
    image = thermal()
    image[:20] = 16383
    result = enhanced(name, image)
    assert (result[:20] == 65535).all()
    assert np.ptp(result[20:]) > 60000


def test_a_blank_slice_keeps_the_fill_of_its_stack():
    image, _ = with_holes(thermal().astype("f4"), -9999)
    result = heq.stretch(np.stack([image, np.full_like(image, -9999)]), channel_axis=None)
    assert np.array_equal(result[0], heq.stretch(image))
    assert (result[1] == -9999).all()


def test_a_fitted_curve_keeps_its_fill_when_pickled_or_saved(tmp_path):
    image, _ = with_holes(thermal().astype("i2"), -9999)
    transform = heq.fit("stretch", [image, image])
    transform.save(tmp_path / "a.csv")
    for each in pickle.loads(pickle.dumps(transform)), heq.Transform.load(tmp_path / "a.csv"):
        assert np.array_equal(each(image), heq.stretch(image))


@pytest.mark.parametrize("options", [[], ["--joint"]])
def test_a_run_tells_its_range_and_fill_and_can_be_repeated(here, options):
    image, holes = with_holes(thermal().astype("f4"), -9999)
    tifffile.imwrite("a.tif", image)
    done = run("stretch", "a.tif", "out/", "--json", "-v", *options)
    (told,) = json_lines(done)
    low, high = np.percentile(image[~holes], [0.5, 99.5], method="nearest")
    assert (*told["black"], *told["white"], *told["fill"]) == pytest.approx(
        (low, high, -9999), abs=2
    )
    assert f"black {told['black'][0]:g}, white {told['white'][0]:g}, fill -9999" in done.errors
    run("apply", "a.tif", "again/", "--curve", "out/a.tif.hist.csv")
    assert gap(tifffile.imread("again/a.tif"), tifffile.imread("out/a.tif")).max() < 1e-6


def test_fill_beyond_the_scale_does_not_darken_a_png(here):
    image, holes = with_holes(thermal().astype("f4"), -9999)
    tifffile.imwrite("a.tif", image)
    run("stretch", "a.tif", "a.png", "--depth", 8)
    assert gap(load("a.png"), 255 * heq.stretch(image).clip(0, 1)).max() <= 1
    assert not load("a.png")[holes].any()


@pytest.mark.parametrize("name", [*SPREADING, "auto"])
@pytest.mark.parametrize(
    ("size", "count", "level"), [((32, 24), 2, 0), ((160, 120), 192, 16383), ((80, 60), 1, 65535)]
)
def test_stuck_pixels_change_no_result_by_more_than_a_few_levels(name, size, count, level):
    clean = thermal(*size)
    broken, stuck = clean.copy(), np.random.default_rng(1).choice(clean.size, count, False)
    broken.flat[stuck] = level
    difference = gap(enhanced(name, broken), enhanced(name, clean)) / 257
    assert np.delete(difference, stuck).mean() < 4


@pytest.mark.parametrize("name", ["stretch", "auto"])
def test_objects_count_and_hot_pixels_and_lines_do_not(name):
    clean = thermal()
    clean[20:24, 30:34], clean[80:84, 90:94] = 11000, 14000
    broken, random = clean.copy(), np.random.default_rng(2)
    broken[50], broken[:, 60:62] = random.integers(40000, 50000, 160), 52000
    broken[range(90, 110), range(10, 30)] = 45000
    broken.flat[random.choice(clean.size, 150, False)] = random.integers(40000, 60000, 150)
    for image in clean, broken:
        result = enhanced(name, image) / 257
        assert np.median(result[20:24, 30:34]) == pytest.approx(255 * 4 / 7, abs=3)
        assert np.median(result[80:84, 90:94]) > 254


def test_point_targets_do_not_set_the_range_of_radar():
    random = np.random.default_rng(0)
    clean = random.gamma(4, 0.02, (128, 128)).astype("f4")
    scene = clean.copy()
    scene.flat[random.choice(scene.size, 40, False)] = 10 ** random.uniform(0.5, 3, 40)
    assert np.median(gap(heq.auto(scene), heq.auto(clean))) < 0.02


@pytest.mark.parametrize("name", ["stretch", "auto"])
@pytest.mark.parametrize(("dtype", "peaks"), [("u2", (2900, 1400, 700)), ("u1", (120, 80, 45))])
def test_a_few_cells_stay_apart_on_a_dark_ground(name, dtype, peaks):
    image, cores = cells(peaks, *((14, 1.5) if dtype == "u1" else (120, 4)))
    result = enhanced(name, image.astype(dtype)) / (np.iinfo(dtype).max / 255)
    assert np.median(result) <= 30
    assert all((result[core] > 254).mean() <= 0.2 for core in cores)
    assert np.diff([result[core].mean() for core in cores]).max() < -20


@pytest.mark.parametrize("tint", [1, (1, 0.96, 0.85)])
@pytest.mark.parametrize("ink", [40, 170])
def test_a_few_words_do_not_turn_paper_into_noise(tint, ink):
    page = np.random.default_rng(0).normal(232, 1.5, (500, 400)).round().astype("u1")
    cv2.putText(page, "see you", (40, 60), cv2.FONT_HERSHEY_SIMPLEX, 0.6, ink, 1, cv2.LINE_AA)
    page = (page[..., None] * np.array(tint, ndmin=1)).astype("u1")
    paper, result = page[200:], heq.stretch(page)
    assert result[200:].mean() > paper.mean() - 5
    assert result[200:].std(axis=(0, 1)).max() < 3 * paper.std(axis=(0, 1)).max()
    assert np.ptp(result) > np.ptp(page)


def test_what_is_clipped_already_does_not_keep_a_photograph_dull():
    assert heq.stretch(data.moon()).std() > 1.5 * data.moon().std()


def test_a_lamp_does_not_keep_a_photograph_dark():
    room = COFFEE // 8
    lit = cv2.circle(room.copy(), (50, 100), 4, (200, 190, 150), -1)
    assert np.median(gap(heq.stretch(lit), heq.stretch(room))) < 10


@pytest.mark.parametrize("name", ["stretch", "clahe", "auto"])
def test_an_object_across_two_chunks_is_found(name, monkeypatch):
    image, _ = with_holes(thermal(100, 600), 0)
    image[254:258, 40:44], image[400, 7] = 14000, 60000
    result = in_chunks(name, image, monkeypatch)
    assert np.array_equal(result, enhanced(name, image))
    assert np.median(result) < 10000


def test_one_bright_slice_among_many_is_not_cut_off():
    slices = np.stack([thermal(40, 30)] * 300)
    slices[7] += 5000
    assert np.count_nonzero(heq.stretch(slices, channel_axis=None) == 65535) < 10
