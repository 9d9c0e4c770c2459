import json
import pickle
import shlex
import subprocess
import sys
from functools import reduce
from itertools import permutations
from operator import add
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data

import heq
from heq.core.image.frame import ColourModel, Frame, LazyFrame
from heq.core.methods.auto import FAULTS as NAMES
from heq.core.methods.auto.model import MODEL_FILE
from heq.core.methods.auto.thumbnail import POOL_SIZE, GridSamples
from tests.adapter import Run, frames_of
from tests.core.methods.test_auto_pages import PAGE, SHADED, as_bytes, grain
from tests.pictures import (
    CAMERA,
    COFFEE,
    SPACES,
    column,
    gap,
    json_lines,
    load,
    noise,
    run,
    save,
)

ROOT = Path(__file__).parents[3]
ASTRONAUT = data.astronaut()[::2, ::2]


BACKLIT = np.where(np.arange(512)[:, None] < 200, CAMERA, CAMERA // 5).astype(np.uint8)
NOISY = as_bytes(COFFEE / 12 + grain(COFFEE.shape, 1))
BURNT = as_bytes(COFFEE * 2.0)
DIVE = as_bytes(ASTRONAUT * (0.3, 0.6, 0.55) + (10, 70, 70))
# Each decision, with the name of its fault, a picture that has it, and the picture before that.
FAULTS = {
    "lifted the exposure": ("dark", COFFEE // 6, COFFEE),
    "lowered the exposure": ("bright", BURNT, COFFEE),
    "cleared a veil": ("haze", COFFEE // 3 + 130, COFFEE),
    "removed a cast": ("cast", DIVE, ASTRONAUT),
    "evened the light": ("shading", SHADED, PAGE),
}
FAULTY = {action: image for action, (_, image, _) in FAULTS.items()} | {"noisy": NOISY}
each_faulty = pytest.mark.parametrize("image", FAULTY.values(), ids=FAULTY)


def told(*images, **options):
    return Run("auto", frames_of(*images), **options).details()


def luma(image):
    return cv2.cvtColor(image, cv2.COLOR_RGB2GRAY) if image.ndim == 3 else image


@pytest.mark.parametrize("action", FAULTS)
def test_each_fault_is_named_and_mended_once(action):
    image = FAULTY[action]
    assert told(image)["decision"] == action
    once = heq.auto(image)
    assert gap(once, image).mean() > 10
    assert gap(heq.auto(once), once).mean() < 1


@pytest.mark.parametrize("action", FAULTS)
@pytest.mark.parametrize("named", [False, True])
def test_mending_comes_near_the_picture_before_the_fault(action, named):
    fault, image, truth = FAULTS[action]
    # What is burnt out cannot come back.
    least = 16 if fault == "bright" else 19
    assert heq.measure(heq.auto(image, mend=fault if named else None), truth)["psnr"] > least


@pytest.mark.parametrize("image", [CAMERA, COFFEE, ASTRONAUT, PAGE])
def test_a_good_picture_is_left_alone(image):
    assert np.array_equal(heq.auto(image), image)
    assert told(image)["decision"] == "left alone"


def test_only_the_named_faults_are_mended():
    dark = COFFEE // 6
    assert np.array_equal(heq.auto(dark, mend=["bright", "haze"]), dark)
    assert told(dark, mend="bright")["reason"] == "it needs no correction for bright"
    assert told(DIVE // 4, mend="cast, DARK")["decision"] == "lifted the exposure, removed a cast"


@pytest.mark.parametrize("options", [{"mend": each} for each in ("fog", "", "dark,", [], 3)])
def test_an_unknown_fault_is_refused_with_the_known_ones(options):
    with pytest.raises(ValueError, match="dark, bright, haze, cast, shading"):
        heq.auto(COFFEE, **options)


def test_a_cast_needs_colour_to_work_on():
    with pytest.raises(ValueError, match="ycrcb or rgb"):
        heq.auto(DIVE, mend="cast", space="lab")
    assert np.array_equal(heq.auto(CAMERA // 2, mend="cast"), CAMERA // 2)
    assert heq.measure(heq.auto(DIVE, mend="cast", space="rgb"), ASTRONAUT)["psnr"] > 25


def test_warm_light_stays_unless_it_is_named():
    warm = as_bytes(ASTRONAUT * (1, 0.8, 0.5))
    assert np.array_equal(heq.auto(warm), warm)
    assert gap(heq.auto(warm, mend="cast"), ASTRONAUT).mean() < gap(warm, ASTRONAUT).mean() / 2


def test_a_close_up_of_leaves_stays_green():
    leaves = as_bytes(CAMERA[..., None] * np.array([0.35, 0.55, 0.15]) + [50, 90, 15])
    assert "cast" not in told(leaves)["decision"]
    assert "cast" in told(leaves[..., [2, 1, 0]])["decision"]


def test_measurements_are_not_balanced_unasked():
    stain = as_bytes((CAMERA[..., None] > 200) * (0, 200, 90))
    assert "cast" not in told(stain)["decision"]
    assert "cast" not in told(DIVE, bands="1,2,3")["decision"]
    assert "cast" not in told(DIVE.astype(np.uint16) * 40)["decision"]
    assert "cast" in told(DIVE.astype(np.uint16) * 40, mend="cast")["decision"]


def test_a_tinted_pedestal_does_not_become_a_coloured_fog():
    result = heq.auto(as_bytes(CAMERA[..., None] / 14 + (4, 2, 4) + grain((512, 512, 3), 0.5)))
    coat = result[CAMERA < 15].mean(axis=0)
    assert coat.max() < 35
    assert np.ptp(coat) < 5


def test_a_lit_street_stays_a_night_scene_unless_darkness_is_named():
    street = COFFEE // 6
    street[20:40:2, 10::12] = 255, 230, 160
    assert np.array_equal(heq.auto(street), street)
    assert "dark" in told(street)["suggest"]
    assert heq.auto(street, mend="dark").mean() > 2 * street.mean()


def test_a_subject_on_black_is_not_taken_for_darkness():
    moon = np.zeros((100, 100), np.uint8)
    moon[30:70, 30:70], moon[42:58, 42:58] = 3, CAMERA[:16, :16]
    assert np.array_equal(heq.auto(moon), moon)


def test_opened_shadows_keep_their_texture_and_gain_no_halo():
    scene = np.full((300, 400), 225.0)
    scene[130:] = 20 + 3 * (np.arange(400) // 3 % 2)
    result = heq.auto(as_bytes(scene), mend="dark").astype(float)
    assert gap(result[:130], 225).max() <= 4
    gain = result[200:].mean() / scene[200:].mean()
    assert gain > 2
    assert result[200:].std() / scene[200:].std() > 0.85 * gain
    assert gap(result[130:].mean(axis=1), result[200:].mean()).max() < 4


def test_haze_is_cleared_further_where_it_is_deeper():
    passed = np.linspace(0.15, 0.95, len(COFFEE))[:, None, None]
    hazy = as_bytes(COFFEE * passed + 205 * (1 - passed))
    done = Run("auto", frames_of(hazy), mend="haze")
    (result,), (change,) = done.frames, done.records
    far, near = (result.pixels[rows].std() / hazy[rows].std() for rows in np.s_[:50, -30:])
    assert far > 1.15 * near
    assert change.curve is None
    assert gap(result.pixels, COFFEE).mean() < gap(hazy, COFFEE).mean() - 10


@pytest.mark.parametrize("shape", [(600, 300), (600, 300, 3)])
def test_noise_is_reduced_and_edges_gain_no_halo(shape):
    scene = np.full(shape, 6.0)
    scene[:, 150:] = 20
    result = heq.auto(as_bytes(scene + grain(shape, 1))).astype(float)
    gain = (result[:, 200:].mean() - result[:, :100].mean()) / 14
    assert 0 < result[:, :100].std() < gain / 2
    profile = result.reshape(600, 300, -1).mean(axis=(0, 2))
    assert gap(profile[130:147], profile[:100].mean()).max() < 3
    assert gap(profile[153:170], profile[200:].mean()).max() < 3


@each_faulty
def test_strength_tempers_it(image):
    assert np.array_equal(heq.auto(image, strength=0), image)
    halfway = (image + heq.auto(image).astype(float)) / 2
    assert gap(heq.auto(image, strength=0.5), halfway).max() <= 0.5


@each_faulty
def test_keep_mean_restores_the_mean(image):
    kept = heq.auto(image, keep_mean=True)
    assert abs(luma(kept).mean() - luma(image).mean()) < 1
    assert not np.array_equal(kept, image)


def test_keep_saturation_keeps_it():
    dark = COFFEE // 2

    def change(**options):
        before, after = (
            cv2.cvtColor(each, cv2.COLOR_RGB2HSV)[..., 1]
            for each in (dark, heq.auto(dark, mend="dark", **options))
        )
        return gap(before, after)[luma(dark) > 15].mean()

    assert change(keep_saturation=True) < 4 < change()


@pytest.mark.parametrize("space", SPACES)
def test_every_space_lifts_and_denoises(space):
    result = heq.auto(NOISY, space=space)
    assert result.ndim == (2 if space == "gray" else 3)
    assert result.mean() > 6 * NOISY.mean()


@pytest.mark.parametrize("action", FAULTS)
@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_deep_data_gives_the_8_bit_result(action, dtype):
    (fault, image, _), scale = FAULTS[action], 257 if dtype == "u2" else 1 / 255
    mend = fault if fault == "cast" else None
    deep = heq.auto((image * float(scale)).astype(dtype), range="full", mend=mend)
    assert gap(deep / scale, heq.auto(image)).mean() < 1


@each_faulty
def test_what_nodata_holds_has_no_say(image):
    results = []
    for hidden in (-1, 9999):
        holed = image.astype(np.int16)
        holed[40:70, 50:120] = hidden
        results.append(heq.auto(holed, nodata=hidden, range="0:255"))
        assert (results[-1][40:70, 50:120] == hidden).all()
        results[-1][40:70, 50:120] = 0
    # A result that lands on the nodata value is moved one step off it.
    assert gap(*results).max() <= 1


def test_a_mask_picks_what_is_judged():
    image = np.hstack([COFFEE // 6, COFFEE])
    mask = np.zeros(image.shape[:2], np.uint8)
    mask[:, :300] = 1
    assert gap(heq.auto(image, mask=mask)[:, :300], heq.auto(COFFEE // 6)).mean() < 3
    assert np.array_equal(heq.auto(image, mask=1 - mask), image)


@each_faulty
def test_any_rows_of_a_lazy_frame_equal_the_whole(image, monkeypatch):
    monkeypatch.setattr("heq.core.image.frame._CHUNK_SAMPLES", 1)
    (frame,) = frames_of(cv2.resize(image, (451, 771), interpolation=cv2.INTER_NEAREST))
    lazy = LazyFrame(frame.rows(slice(0, 1)), frame.size, frame.rows)
    (result,), (whole,) = Run("auto", [lazy]).frames, Run("auto", [frame]).frames
    bands = [result.rows(rows).pixels for rows in np.s_[0:1, 1:253, 253:598, 598:771]]
    assert np.array_equal(np.vstack(bands), whole.pixels)


def test_the_pool_is_bounded_and_the_same_in_any_order():
    planes = [noise(n, (200 + 50 * n, 300), 0, 65535, "u2") for n in range(3)]
    samples = [GridSamples.of(plane, None, 0, len(plane), np.array) for plane in planes]
    pools = [pickle.loads(pickle.dumps(reduce(add, each))) for each in permutations(samples)]
    assert len(pools[0].pixels) == POOL_SIZE
    assert all(np.array_equal(pool.pixels, pools[0].pixels) for pool in pools)
    assert abs(pools[0].pixels.mean() - 32767) < 300


@pytest.mark.parametrize("count", [1, 2])
def test_equal_values_stay_equal_in_a_set(here, count):
    parts = [luma(NOISY), luma(NOISY)[:90, :70]][:count]
    for number, part in enumerate(parts):
        save(here / f"in/{number}.png", part)
    run("auto", "in", "out", "--joint")
    before = np.concatenate([part.ravel() for part in parts])
    after = np.concatenate([load(f"out/{number}.png").ravel() for number in range(count)])
    assert len(set(zip(before, after, strict=True))) == len(set(before))
    assert after.mean() > 6 * before.mean()


def test_a_single_curve_is_in_the_csv(here):
    burnt = luma(BURNT)
    save(here / "in.png", burnt)
    (line,) = json_lines(run("auto", "in.png", "out.png", "--mend", "bright,cast", "--json"))
    assert line["decision"] == "lowered the exposure"
    assert np.array_equal(column("out.png.hist.csv", "mapped")[burnt], load("out.png"))


@settings(max_examples=60, deadline=None)
@given(
    st.lists(st.integers(0, 255), min_size=2, max_size=12),
    st.sampled_from([(1, 7), (9, 8), (30, 41)]),
    st.sampled_from([1, 3]),
    st.sampled_from([None, *NAMES]),
)
def test_odd_pictures_give_finite_curves_that_never_descend(levels, size, bands, fault):
    image = np.random.default_rng(0).choice(np.array(levels, np.uint8), (*size, bands))
    frame = Frame(image, ColourModel.RGB if bands == 3 else ColourModel.GRAY)
    done = Run("auto", [frame], mend=fault)
    (result,), (change,) = done.frames, done.records
    assert result.pixels.shape == image.shape
    if change.curve is not None:
        assert (np.diff(change.curve.values) >= -1e-9).all()
        assert -1e-9 <= change.curve.values[0] <= change.curve.values[-1] <= 255 + 1e-9


def test_the_fitting_script_learns_from_simulated_faults(here):
    for number, scene in enumerate([COFFEE[::4, ::4], ASTRONAUT[::3, ::3], CAMERA[::6, ::6]]):
        save(here / f"photos/{number}.png", scene)
    script = [sys.executable, "-m", "tools.fit_auto", "fit", here / "photos"]
    subprocess.run([*script, "--output", here / "model.json"], check=True, cwd=ROOT)
    fitted, shipped = (json.loads(each.read_text()) for each in (here / "model.json", MODEL_FILE))
    assert all(np.shape(fitted[name]) == np.shape(shipped[name]) for name in shipped)
    assert fitted["rules"]["bright"][1] < 0 < fitted["rules"]["dark"][1]
    assert MODEL_FILE.stat().st_size < 10_000


def lit_from_the_middle(subject, ground):
    rows, columns = np.ogrid[-1:1:256j, -1:1:256j]
    light = np.clip(4 - 7 * np.hypot(rows, columns), 0, 1)[..., None]
    return as_bytes(subject * light + ground * (1 - light) + grain((256, 256, 3), 0.7))


FACE = cv2.resize(data.astronaut()[50:190, 155:295], (256, 256))
CHART = np.full((300, 400, 3), (229, 236, 246), np.uint8)
for bar in range(5):
    CHART[280 - 45 * bar : 280, 40 + 70 * bar : 80 + 70 * bar] = 120, 160, 230
STYLES = {
    "flash": lit_from_the_middle(FACE, FACE / 12),
    "dark skin on a dark ground": lit_from_the_middle(FACE * (0.5, 0.38, 0.33), 9),
    "backlight": BACKLIT,
    "chart": CHART,
}


@pytest.mark.parametrize("name", STYLES)
def test_a_style_is_left_alone(name):
    assert np.array_equal(heq.auto(STYLES[name]), STYLES[name])


@pytest.mark.parametrize("name", ["flash", "dark skin on a dark ground"])
def test_mending_darkness_does_not_burn_out_a_lit_subject(name):
    before, after = (
        luma(x)[90:170, 90:170] for x in (STYLES[name], heq.auto(STYLES[name], mend="dark"))
    )
    assert after.mean() < 1.25 * before.mean()
    assert np.mean(after > 245) < 0.01


@pytest.mark.parametrize(
    ("fault", "image"),
    [("dark", BACKLIT), ("cast", as_bytes(ASTRONAUT * (1, 0.8, 0.5)))],
    ids=["backlight", "warm light"],
)
def test_what_is_unsure_is_suggested_and_then_mended_on_request(here, fault, image):
    save(here / "in/a.png", image)
    done = run("auto", "in", "out", "--json")
    (line,) = json_lines(done)
    assert (line["decision"], line["suggest"]) == ("left alone", [fault])
    assert (here / "out/a.png").read_bytes() == (here / "in/a.png").read_bytes()
    command = shlex.split(done.errors.partition("try: ")[2])
    (mended,) = json_lines(run(*command[1:], "--json"))
    assert gap(load(mended["output"]), image).mean() > 4
    assert mended["suggest"] == []


def test_real_dark_photographs_come_near_their_well_lit_pairs(corpus):
    lows = sorted((corpus / "pairs/low").iterdir())
    for mend, least_ssim in ((None, 0.7), ("dark", 0.72)):
        results = (heq.auto(load(path), mend=mend) for path in lows)
        references = (load(corpus / "pairs/high" / path.name) for path in lows)
        scores = list(map(heq.measure, results, references))
        assert np.mean([each["psnr"] for each in scores]) >= 16.5
        assert np.mean([each["ssim"] for each in scores]) >= least_ssim


def test_real_good_photographs_stay_and_mended_ones_settle(corpus):
    photos = [load(path) for path in sorted((corpus / "photos").iterdir())]
    assert sum(gap(heq.auto(each), each).mean() >= 3 for each in photos) <= 1
    for path in [*(corpus / "dark").iterdir(), *(corpus / "hazy").iterdir()]:
        once = heq.auto(load(path))
        assert gap(heq.auto(once), once).mean() < 5, path.name
