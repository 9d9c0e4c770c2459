"""What holds for every method: depth, nodata, masks, frames and modifiers."""

import cv2
import numpy as np
import pytest

import heq
from heq.core.image.frame import ColourModel, Frame
from tests.adapter import Run, frames_of
from tests.grids import in_pairs
from tests.pictures import CAMERA, COFFEE, GLOBAL, SPACES, SPREADING, enhanced, gap, noise

GREY = CAMERA[::2, ::2]
DARK = [(COFFEE // 5, "ycrcb"), (COFFEE // 12, "lab")]
PICTURES = [(GREY, "gray"), *((COFFEE, space) for space in SPACES), *DARK]
PICTURE_IDS = ["grey", *SPACES, "dark", "dark lab"]
EVERY = [*SPREADING, "median", "auto"]


def test_equalize_equals_opencv_bit_for_bit():
    for seed in range(300):
        plane = noise(seed, (3 + seed % 11, 17), seed % 100, 102 + seed % 150)
        assert np.array_equal(heq.equalize(plane), cv2.equalizeHist(plane))


@pytest.mark.parametrize(("image", "space"), PICTURES, ids=PICTURE_IDS)
@pytest.mark.parametrize("name", SPREADING)
def test_deep_data_gives_the_8_bit_result_whatever_band_it_lies_in(name, image, space):
    wide = image.astype(np.uint16) * 257
    shallow = enhanced(name, image, space=space, range="full")
    assert gap(enhanced(name, wide, space=space, range="full") / 257, shallow).mean() < 2
    narrow = 30000 + 8 * image.astype(np.uint16)
    assert gap(*(enhanced(name, each, space=space) / 257 for each in (narrow, wide))).mean() < 2


@pytest.mark.parametrize("name", [*GLOBAL, "clahe", "auto"])
@pytest.mark.parametrize("colour", [False, True])
def test_smooth_deep_data_does_not_band(name, colour):
    ramp = (np.linspace(0, 1, 300 * 300).reshape(300, 300) ** 2 * 20000 + 500).astype(np.uint16)
    image = np.dstack([ramp, ramp // 2, ramp // 3]) if colour else ramp
    assert len(np.unique(enhanced(name, image))) > 5000


@pytest.mark.parametrize(
    ("name", "dtype", "kind"),
    in_pairs(SPREADING, ["i2", "i4", "u4", "i8", "f2", "f4", "f8", ">u2"], ["grey", "colour"]),
)
def test_every_type_gives_the_16_bit_result_on_its_own_scale(name, dtype, kind):
    image = GREY if kind == "grey" else COFFEE
    source = (image.astype(int) * 4 + (100 if "u" in dtype else -700)).astype(dtype)
    result = enhanced(name, source)
    assert result.dtype == source.dtype
    low, high = (0, 1) if dtype[0] == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    expected = enhanced(name, image.astype(np.uint16) * 4) / 65535
    assert gap((result.astype(float) - low) / (high - low), expected).mean() < 0.004


@pytest.mark.parametrize("name", EVERY)
def test_signed_bytes_give_the_unsigned_result(name):
    signed = (GREY.astype(int) - 128).astype(np.int8)
    assert np.array_equal(enhanced(name, signed).astype(int) + 128, enhanced(name, GREY))


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_flat_and_tiny_images(name, dtype):
    for flat in (np.full((9, 7), 77), np.full((1, 1), 3), np.full((5, 6, 3), (9, 80, 200))):
        for space in SPACES[:4]:
            assert np.array_equal(enhanced(name, flat.astype(dtype), space=space), flat)
    for shape in [(1, 9), (9, 1), (2, 2, 3), (1, 5, 1)]:
        assert enhanced(name, noise(0, shape, dtype=dtype)).shape == shape


@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 65535), ("f4", 1)])
@pytest.mark.parametrize("name", [*SPREADING, "auto"])
def test_pure_black_and_white_is_left_alone(name, dtype, white):
    page = (GREY[::4, ::4] > 100).astype(dtype) * white
    colour = np.dstack([page] * 3)
    for options in ({}, {"keep_mean": True}, {"range": "1%:99%"}, {"strength": 0.5}):
        assert np.array_equal(enhanced(name, page, **options), page)
        for space in ("ycrcb", "hsv", "lab", "rgb"):
            assert np.array_equal(enhanced(name, colour, space=space, **options), colour)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_two_other_levels_are_still_stretched(dtype):
    marks = np.dstack([GREY > 100] * 3).astype(dtype)
    for image in (marks, marks[..., 0]):
        assert np.array_equal(heq.stretch(40 + 100 * image), image * np.iinfo(dtype).max)


@pytest.mark.parametrize(("name", "space", "dtype"), in_pairs(EVERY, SPACES[:4], ["u1", "u2"]))
def test_transparent_pixels_are_neither_counted_nor_changed(name, space, dtype):
    alpha = noise(1, COFFEE.shape[:2], 1, 256)
    alpha[80:] = 255
    alpha[:60, :90] = 0
    first = np.dstack([COFFEE // 3, alpha]).astype(dtype)
    second = first.copy()
    second[:60, :90, :3] = 255
    results = [enhanced(name, each, space=space) for each in (first, second)]
    assert np.array_equal(results[0][alpha > 0], results[1][alpha > 0])
    assert np.array_equal(results[0][alpha == 0], first[alpha == 0])
    assert np.array_equal(results[0][..., 3], alpha)
    assert not np.array_equal(results[0], first)


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("image", [GREY, COFFEE], ids=["grey", "colour"])
@pytest.mark.parametrize(("dtype", "nodata"), [("u1", 0), ("u1", 255), ("i2", -32768), ("f4", 0)])
def test_nodata_stays_and_nothing_joins_it(name, image, dtype, nodata):
    source = (image // 2 + 20).astype(dtype)
    source[:40] = nodata
    result = np.atleast_3d(enhanced(name, source, nodata=nodata))
    assert (result[:40] == nodata).all()
    assert not (result[40:] == nodata).all(axis=2).any()


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("image", [GREY, COFFEE], ids=["grey", "colour"])
def test_nan_and_infinity_stay_where_they_are(name, image):
    source = image.astype(np.float32) / 8 + 280
    source[5:9, 5:9], source[20, 20], source[30, 30] = np.nan, np.inf, -np.inf
    result, finite = enhanced(name, source, strength=0.9), np.isfinite(source)
    assert np.array_equal(result[~finite], source[~finite], equal_nan=True)
    assert np.isfinite(result[finite]).all()
    assert np.isnan(enhanced(name, np.full((8, 8), np.nan, np.float32))).all()


@pytest.mark.parametrize("name", GLOBAL)
def test_a_mask_picks_the_histogram_and_the_curve_applies_everywhere(name):
    mask = np.zeros(GREY.shape, np.uint8)
    mask[128:] = 9
    result = enhanced(name, GREY, mask=mask)
    assert np.array_equal(result[128:], enhanced(name, GREY[128:]))
    assert not np.array_equal(result[:128], GREY[:128])


@pytest.mark.parametrize("name", [*SPREADING, "median"])
def test_strength_blends_input_and_result(name):
    source = GREY // 2 + 30
    full = enhanced(name, source)
    assert np.array_equal(enhanced(name, source, strength=0), source)
    expected = np.floor(source + (full - source.astype(float)) / 2 + 0.5)
    assert np.array_equal(enhanced(name, source, strength=0.5), expected)


@pytest.mark.parametrize("name", ["bbhe", "clahe", "stretch"])
@pytest.mark.parametrize("image", [GREY, COFFEE], ids=["grey", "colour"])
def test_no_strength_on_deep_data_is_the_spread_input(name, image):
    source = 30000 + 8 * image.astype(np.uint16)
    spread = heq.stretch(source, range="auto", space="rgb")
    assert gap(enhanced(name, source, strength=0), spread).max() <= 1


@pytest.mark.parametrize("name", SPREADING)
def test_keep_mean_restores_the_mean_and_leaves_black_and_white(name):
    source = cv2.cvtColor(COFFEE, cv2.COLOR_RGB2GRAY) // 2
    plain, kept = enhanced(name, source), enhanced(name, source, keep_mean=True)
    assert abs(kept.mean() - source.mean()) < 0.5 < abs(plain.mean() - source.mean())
    assert (kept[plain == 0] == 0).all()
    assert (kept[plain == 255] == 255).all()


@pytest.mark.parametrize("image", [GREY, COFFEE])
def test_stretching_the_full_range_changes_nothing_at_any_strength(image):
    deep = image.astype(np.uint16) * 50
    assert gap(heq.stretch(deep, range="full", strength=0.4), deep).max() <= 1


def test_stretch_is_linear_and_clamps():
    ramp = np.arange(256, dtype=np.uint8)[None]
    expected = np.floor(np.clip((ramp - 50.0) * 255 / 100, 0, 255) + 0.5 + 1e-9)
    assert np.array_equal(heq.stretch(ramp, range=(50, 150)), expected)


def test_the_automatic_range_ignores_a_hot_pixel():
    source = 1000 + CAMERA.astype(np.uint16)
    source[0, 0] = 65535
    assert np.median(heq.stretch(source, range="auto")) > 30000


def test_a_split_level_is_on_the_inputs_scale():
    shallow = heq.dsihe(GREY, split=60)
    assert shallow[GREY <= 60].max() == 60 < shallow[GREY > 60].min()
    deep = heq.dsihe(30000 + 8 * GREY.astype(np.uint16), split=30000 + 8 * 60, range="30000:32040")
    assert gap(deep / 257, shallow).max() < 2


def test_frames_of_one_kind_share_a_curve_but_local_methods_go_frame_by_frame():
    planes = [GREY[:100] // 2, GREY[100:200]]

    def frames():
        grey = [Frame(plane[..., None].copy(), ColourModel.GRAY) for plane in planes]
        return [grey[0], Frame(COFFEE.copy(), ColourModel.RGB), grey[1]]

    first, colour, last = (frame.pixels for frame in Run("equalize", frames()).frames)
    assert np.array_equal(np.vstack([first, last])[..., 0], cv2.equalizeHist(np.vstack(planes)))
    assert np.array_equal(colour, heq.equalize(COFFEE))
    assert np.array_equal(Run("clahe", frames()).frames[2].pixels[..., 0], heq.clahe(planes[1]))


def test_other_bands_are_enhanced_each_on_its_own():
    cube = np.dstack([noise(band, low=0, high=100 * band + 50, dtype="u2") for band in range(5)])
    expected = np.dstack([heq.bhepl(cube[..., band]) for band in range(5)])
    assert np.array_equal(heq.bhepl(cube), expected)


@pytest.mark.parametrize("name", EVERY)
def test_the_result_does_not_depend_on_the_number_of_threads(name):
    image, threads, results = np.tile(COFFEE // 3, (3, 3, 1)), cv2.getNumThreads(), []
    try:
        for count in (1, 3):
            cv2.setNumThreads(count)
            results.append(enhanced(name, image))
    finally:
        cv2.setNumThreads(threads)
    assert np.array_equal(*results)


def test_infinite_colour_stays_infinite_in_grey():
    image = (COFFEE / 255).astype(np.float32)
    image[0], image[1], image[2] = np.inf, -np.inf, np.nan
    result = heq.equalize(image, space="gray")
    assert np.array_equal(result[:3], image[:3, :, 0], equal_nan=True)


@pytest.mark.parametrize(("dtype", "level"), [("f4", 500), ("f4", -3), ("f8", 0), ("i4", 1234)])
def test_flat_wide_colour_is_counted_at_its_own_level(dtype, level):
    run = Run("equalize", frames_of(np.full((4, 4, 3), level, dtype)))
    (record,) = run.records
    assert (run.pixels == level).all()
    assert record.before.occupied.tolist() == [level]


@pytest.mark.parametrize("name", EVERY)
def test_every_nodata_value_stays_and_nothing_joins_it(name):
    source = GREY // 2 + 60
    source[:20], source[-20:] = 0, 255
    result = enhanced(name, source, nodata=[0, 255])
    assert np.array_equal(result == 0, source == 0)
    assert np.array_equal(result == 255, source == 255)


def test_colour_is_nodata_only_where_all_its_bands_have_one_value():
    source = COFFEE // 2 + 9
    source[:9] = 255, 0, 0
    assert heq.histogram(source, nodata=[0, 255]).sum() == source[..., 0].size
