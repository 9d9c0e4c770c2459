"""The files of a set end on one scale, whatever their depth or their colour profile."""

import imagecodecs
import numpy as np
import pytest
import tifffile

from heq.core.image.frame import ColourModel
from heq.formats.colour.codes import PRIMARIES
from heq.formats.colour.description import ColourDescription
from tests.pictures import COFFEE, gap, load, noise, run, save

SRGB = imagecodecs.cms_profile("srgb")
PROPHOTO = imagecodecs.cms_profile(
    "rgb",
    whitepoint=(0.3457, 0.3585, 1),
    primaries=(0.7347, 0.2653, 1, 0.1596, 0.8404, 1, 0.0366, 0.0001, 1),
    gamma=1.8,
)
DISPLAY_P3 = ColourDescription(PRIMARIES[12], 13).profile(ColourModel.RGB)


@pytest.fixture
def kelvin(here):
    """Steady frames, of which the middle one has a hot spot."""
    (here / "in").mkdir()
    for n in range(5):
        frame = noise(0, (40, 50), 2800, 3000, "f4") / 10
        frame[0, 0] = 340 if n == 2 else 290
        tifffile.imwrite(f"in/{n}.tif", frame)
    return frame


@pytest.mark.parametrize("along", ["--rolling 3", "--to-first"])
@pytest.mark.parametrize(("depth", "white"), [("--depth 8", 255), ("--format png", 65535)])
def test_floats_change_their_depth_on_the_range_that_is_given(here, kelvin, along, depth, white):
    command = "match", "in", "out", *along.split(), *depth.split(), "--no-csv"
    assert "--range" in run(*command, code=2).errors
    assert not (here / "out").exists()
    run(*command, "--range", "270:350")
    means = [load(path).mean() / white for path in sorted((here / "out").iterdir())]
    assert means == pytest.approx([(kelvin.mean() - 270) / 80] * 5, abs=0.004)


def test_integers_change_their_depth_on_the_range_too(here):
    for n in range(3):
        save(here / f"in/{n}.png", noise(0, dtype="u2"))
    run("match", "in", "out", "--rolling", "3", "--range", "0:255", "--depth", "8")
    assert np.array_equal(load(here / "out/1.png"), noise(0))


def test_a_later_file_beyond_the_unit_scale_fails_alone(here):
    (here / "in").mkdir()
    for n in range(5):
        tifffile.imwrite(f"in/{n}.tif", noise(n, dtype="f4") / (1 if n == 4 else 255))
    errors = run("match", "in", "out", "--rolling", "3", "--depth", "8", code=1).errors
    assert "4.tif" in errors
    assert load(here / "out/0.tif").mean() == pytest.approx(90, abs=2)


def converted(pixels, old, new):
    spaces = {"colorspace": "rgb", "outcolorspace": "rgb", "planar": False}
    return imagecodecs.cms_transform(pixels, old, new, intent=1, **spaces)


def twins(here, profile):
    """One picture three times. The last is in another colour space."""
    (here / "in").mkdir()
    for n, own in enumerate((SRGB, SRGB, profile)):
        pixels = converted(COFFEE.astype("u2") * 257, SRGB, own)
        tifffile.imwrite(f"in/{n}.tif", pixels, iccprofile=own)


def looks(path, profile):
    return converted(tifffile.imread(path), profile, SRGB) / 257


@pytest.mark.parametrize("profile", [PROPHOTO, DISPLAY_P3], ids=["ProPhoto", "P3"])
@pytest.mark.parametrize("along", ["--rolling 3", "--to-first", "--to-first --space rgb"])
def test_twins_in_two_colour_spaces_stay_alike_along_time(here, profile, along):
    twins(here, profile)
    assert "warning" not in run("match", "in", "out", *along.split()).errors
    assert gap(looks("out/2.tif", profile), COFFEE).mean() < 1
    assert gap(looks("out/1.tif", SRGB), COFFEE).mean() < 1


def test_one_curve_cannot_serve_two_tone_curves(here):
    twins(here, PROPHOTO)
    errors = run("equalize", "in", "out", "--joint", code=2).errors
    assert "0.tif" in errors
    assert "2.tif" in errors
    assert not (here / "out").exists()


def test_one_curve_serves_srgb_beside_display_p3(here):
    twins(here, DISPLAY_P3)
    assert "warning" not in run("equalize", "in", "out", "--joint").errors
    lumas = [
        looks(f"out/{n}.tif", own) @ [0.3, 0.59, 0.11] for n, own in ((0, SRGB), (2, DISPLAY_P3))
    ]
    assert np.median(gap(*lumas)) < 3
