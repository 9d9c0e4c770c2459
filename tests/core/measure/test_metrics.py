import math

import cv2
import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import heq
from heq.core.image.frame import ColourModel, Frame, LazyFrame
from heq.core.measure.metrics import measure_all
from tests.pictures import CAMERA, COFFEE, gap, noise

NAMES = ["ambe", "psnr", "entropy", "emee", "ame", "contrast"]
GAUSSIAN = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("stretch", {"range": "full"}, [0, math.inf, 7.2317, 2.8779, -0.2182, 37.3428]),
        ("equalize", {}, [0.4653, 22.0282, 6.9447, 3.7215, -0.2498, 37.3457]),
        ("bbhe", {}, [18.1046, 20.6414, 6.9740, 3.6688, -0.2368, 37.0581]),
        ("dsihe", {}, [11.4940, 22.2808, 6.9607, 3.6373, -0.2444, 37.3851]),
        ("rsihe", {}, [0.8541, 23.3017, 6.9592, 5.3320, -0.2402, 38.2824]),
        ("rsihe", {"split": "mean"}, [3.9568, 27.2370, 6.9809, 4.9010, -0.2325, 38.0607]),
        ("bhepl", {}, [15.1153, 23.3497, 7.1131, 3.9853, -0.2289, 37.7256]),
        ("atce", {}, [0.4450, 24.4131, 7.0618, 3.2940, -0.2437, 37.4466]),
        ("clahe", {}, [3.6937, 22.1127, 7.6870, 4.9769, -0.2393, 36.6034]),
    ],
)
def test_known_answers_on_the_cameraman(name, options, expected):
    found = heq.measure(getattr(heq, name)(CAMERA, **options), CAMERA)
    assert [found[metric] for metric in NAMES] == pytest.approx(expected, abs=6e-5)


@pytest.mark.parametrize("image", [CAMERA, np.hstack([COFFEE] * 2), noise(0, (11, 13))])
def test_psnr_and_ssim_equal_scikit_image(image):
    result = heq.clahe(image)
    found = heq.measure(result, image)
    axis = 2 if image.ndim == 3 else None
    assert found["ssim"] == pytest.approx(
        structural_similarity(image, result, channel_axis=axis, **GAUSSIAN)
    )
    assert found["psnr"] == pytest.approx(peak_signal_noise_ratio(image, result))


def test_colour_is_measured_on_opencvs_grey():
    gray, found = cv2.cvtColor(COFFEE, cv2.COLOR_RGB2GRAY), heq.measure(COFFEE)
    assert (found["mean"], found["std"]) == pytest.approx((gray.mean(), gray.std()))


def test_deep_data_is_measured_on_the_8_bit_scale():
    result = heq.bbhe(CAMERA)
    deep = heq.measure(result.astype("u2") * 257, CAMERA.astype("u2") * 257, range="full")
    assert deep == pytest.approx(heq.measure(result, CAMERA))


def test_a_reference_replaces_the_original_for_psnr_and_ssim_only():
    found = heq.measure(CAMERA, CAMERA // 2, reference=CAMERA)
    assert (found["psnr"], found["ssim"]) == (math.inf, 1)
    assert found["ambe"] > 60


def test_uncounted_pixels_take_no_part():
    bordered = np.pad(CAMERA | 1, ((64, 0), (0, 0)))
    found, expected = heq.measure(bordered, nodata=0), heq.measure(CAMERA | 1)
    # The grid of patches moves with the border.
    assert found == pytest.approx(expected | {n: found[n] for n in ("noise", "quality")})
    assert found == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("deviation", [1, 3, 10])
@pytest.mark.parametrize("bands", [1, 3])
def test_noise_is_that_of_the_flat_areas_in_levels(deviation, bands):
    scene = np.dstack([np.hstack([CAMERA, np.full_like(CAMERA, 100), CAMERA * 0])] * bands)
    grain = np.random.default_rng(0).normal(0, deviation, scene.shape) * (scene > 0)
    grainy = np.clip(scene + grain + 0.5, 0, 255).astype(np.uint8).squeeze()
    assert heq.measure(grainy, scene.squeeze())["noise"] == pytest.approx(deviation, rel=0.1)
    assert heq.measure(grainy)["noise"] == pytest.approx(deviation, rel=0.25)


def test_clipped_counts_only_what_was_not_black_or_white_before():
    original = np.uint8([[0, 0, 255, 255, 9, 9, 9, 9, 9, 9]])
    result = np.uint8([[0, 7, 255, 0, 0, 255, 1, 254, 9, 9]])
    assert heq.measure(result, original)["clipped"] == 0.3
    assert heq.measure(original)["clipped"] == 0
    assert heq.measure(result, original, mask=np.arange(10)[None] > 3)["clipped"] == 2 / 6


def test_colour_and_change_are_near_their_formulas_over_all_pixels():
    result = heq.clahe(COFFEE, keep_saturation=True)
    red, green, blue = np.moveaxis(result.astype(float), 2, 0)
    a, b = red - green, (red + green) / 2 - blue
    found = heq.measure(result, COFFEE)
    expected = math.hypot(a.std(), b.std()) + 0.3 * math.hypot(a.mean(), b.mean())
    assert found["colour"] == pytest.approx(expected, rel=0.03)
    assert found["change"] == pytest.approx(gap(result, COFFEE).mean(), rel=0.03)
    assert heq.measure(heq.clahe(COFFEE, space="gray"), COFFEE)["colour"] == 0


def test_what_is_undefined_is_not_a_number():
    found = heq.measure(np.full((4, 4), 9, np.uint8))
    assert all(math.isnan(found[name]) for name in ("ssim", "emee", "ame"))
    assert (found["entropy"], found["contrast"]) == (0, -math.inf)


def in_pieces(frame, asked):
    def rows(wanted):
        asked.extend(range(wanted.start, wanted.stop))
        return frame.rows(wanted)

    return LazyFrame(frame.rows(slice(1)), frame.size, rows)


def plain_metrics(result, original, counted):
    """The formulas over whole grey planes, in float64."""
    x, y = (np.where(counted, each, 0).astype(float) for each in (result, original))
    _, similarity = structural_similarity(y, x, data_range=255, full=True, **GAUSSIAN)
    rows, columns = (side // 8 for side in x.shape)
    blocks = np.where(counted, x, np.nan)[: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8)
    ratios = blocks.max(axis=(1, 3)) / (blocks.min(axis=(1, 3)) + 1)
    return {
        "mean": x[counted].mean(),
        "ambe": abs(x[counted].mean() - y[counted].mean()),
        "psnr": 10 * np.log10(255**2 / np.mean((x - y)[counted] ** 2)),
        "ssim": similarity[5:-5, 5:-5][counted[5:-5, 5:-5]].mean(),
        "emee": np.nanmean(ratios * np.log(ratios)),
        "eme": np.nanmean(
            20 * np.log10((blocks.max(axis=(1, 3)) + 1) / (blocks.min(axis=(1, 3)) + 1))
        ),
        "clipped": np.mean(((x == 255) & (y < 255))[counted]),
    }


@pytest.mark.parametrize("height", [259, 530])
def test_lazy_frames_and_masks_are_read_once_and_measured_as_if_whole(height):
    image = cv2.resize(CAMERA, (4100, height)) | 1
    counted = np.indices(image.shape).sum(axis=0) % 700 > 90
    planes, asked = [image, counted, heq.clahe(image) | 1, 255 - image // 2], [[], [], [], []]
    original, mask, *results = (
        [in_pieces(Frame(plane[..., None], ColourModel.GRAY), rows)]
        for plane, rows in zip(planes, asked, strict=True)
    )
    same, *found = measure_all([original, *results], original, masks=mask)
    assert asked == [list(range(height))] * 4
    assert (same.metrics["ssim"], same.metrics["psnr"]) == (1, math.inf)
    for sums, plane in zip(found, planes[2:], strict=True):
        expected = plain_metrics(plane, image, counted)
        assert {name: sums.metrics[name] for name in expected} == pytest.approx(expected, abs=1e-5)
        assert sums.metrics == pytest.approx(heq.measure(plane, image, mask=counted), abs=1e-4)


def test_results_measured_together_do_not_affect_each_other():
    original = [Frame(COFFEE, ColourModel.RGB)]
    holed = heq.bbhe(COFFEE)
    holed[50:90] = 0
    results = [
        [Frame(heq.atce(COFFEE, space="gray")[..., None], ColourModel.GRAY)],
        [Frame(holed, ColourModel.RGB, nodata=0)],
        [Frame(holed, ColourModel.RGB)],
        [Frame(holed, ColourModel.BANDS)],
    ]
    together = [each.metrics for each in measure_all(results, original)]
    for result, own in zip(results, together, strict=True):
        assert own == pytest.approx(measure_all([result], original)[0].metrics, rel=1e-5)
    assert together[1]["psnr"] > together[2]["psnr"] == pytest.approx(together[3]["psnr"])


def test_each_frame_can_have_its_own_mask():
    frames = [Frame(noise(seed, (20, 20, 1)), ColourModel.GRAY) for seed in (0, 1)]
    masks = [Frame(np.full((20, 20, 1), value, np.uint8), ColourModel.GRAY) for value in (0, 1)]
    (masked,), (alone,) = (
        measure_all([frames], frames, masks=masks),
        measure_all([frames[1:]], frames[1:]),
    )
    assert masked.metrics == alone.metrics


@pytest.mark.parametrize(("level", "other"), [(247, 85), (85, 221), (255, 254), (0, 255)])
def test_ssim_keeps_four_digits_on_flat_pictures_where_float32_is_at_its_worst(level, other):
    found = heq.measure(*(np.full((30, 30), each, np.uint8) for each in (level, other)))
    expected = (2 * level * other + 2.55**2) / (level**2 + other**2 + 2.55**2)
    assert found["ssim"] == pytest.approx(expected, abs=1e-4)
