"""The functions of stretch, against their formulas."""

import numpy as np
import pytest

import heq
from heq.batch.update.recipe import changed_options
from heq.cli.compare_syntax import parse_methods
from heq.core.methods import Stretch

FORMULAS = {
    "gamma:2.2": lambda x: x ** (1 / 2.2),
    "log": lambda x: np.log(1000 * x + 1) / np.log(1001),
    "asinh": lambda x: np.arcsinh(x / 0.1) / np.arcsinh(10),
}
TYPES = ["uint8", "uint16", "int16", "uint32", "float32"]
RAMP = np.arange(200).reshape(10, 20)
RANGE = (10, 111)
X = np.clip((RAMP - 10) / 101, 0, 1)


def assert_near(result, expected, slack=1e-5):
    """Compare with values on 0..1. Integers may be off by their rounding as well."""
    if result.dtype.kind != "f":
        info = np.iinfo(result.dtype)
        result = (result.astype(float) - info.min) / (info.max - info.min)
        slack += 0.5 / (info.max - info.min)
    assert np.abs(result - expected).max() <= slack


def neutral(dtype):
    return np.dstack([RAMP] * 3).astype(dtype)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("function", FORMULAS)
def test_grey_follows_the_formula_even_where_it_was_not_counted(function, dtype):
    result = heq.stretch(RAMP.astype(dtype), range=RANGE, function=function, mask=RAMP > 150)
    assert_near(result, FORMULAS[function](X))


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("space", ["ycrcb", "hsv", "rgb", "gray"])
@pytest.mark.parametrize("strength", [1, 0.5])
def test_neutral_colour_follows_the_formula(space, dtype, strength):
    options = {"range": RANGE, "function": "log", "strength": strength}
    result = heq.stretch(neutral(dtype), space=space, **options)
    expected = FORMULAS["log"](X)
    slack = 5e-4 if dtype == "float32" else 1e-5
    if strength < 1:
        expected = (expected + RAMP / (255 if dtype == "uint8" else 199)) / 2
        slack += 0.5 / 255 if dtype == "uint8" else 2e-5
    assert_near(np.atleast_3d(result), expected[..., None], slack)


def test_keep_saturation_keeps_the_colour_of_a_faint_star():
    image = np.uint16([[[400, 200, 100], [0, 0, 0], [60000] * 3]])
    star = heq.stretch(image, range="full", function="log", keep_saturation=True)[0, 0]
    assert star[2] > 5000
    assert star / star[2] == pytest.approx([4, 2, 1], rel=0.01)


@pytest.mark.parametrize("shape", [(4, 4), (4, 4, 3)])
@pytest.mark.parametrize("range_", ["full", (0, 255)])
def test_a_blank_slice_goes_through_a_fixed_range(shape, range_):
    result = heq.stretch(np.full(shape, 64, np.uint8), range=range_, function="gamma:2")
    assert (result == 128).all()


@pytest.mark.parametrize("space", ["ycrcb", "lab", "rgb"])
def test_keep_mean(space):
    result = heq.stretch(neutral("uint8"), function="log", keep_mean=True, space=space)
    assert result.mean() == pytest.approx(RAMP.mean(), abs=3)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
@pytest.mark.parametrize("bands", [1, 3])
def test_a_saved_curve_serves_levels_that_the_fit_never_saw(tmp_path, dtype, bands):
    image = np.random.default_rng(0).integers(0, 130, (20, 20, bands)).astype(dtype).squeeze()
    transform = heq.fit("stretch", image[:2, :2], range=RANGE, function="log")
    transform.save(tmp_path / "curve.csv")
    expected = heq.stretch(image, range=RANGE, function="log")
    np.testing.assert_allclose(transform(image), expected, atol=1e-4)
    loaded = heq.Transform.load(tmp_path / "curve.csv")
    np.testing.assert_allclose(loaded(image), expected, atol=1e-4)


@pytest.mark.parametrize("bad", ["gamma", "gamma:0", "log:", "log:nan", "linear:2", "sqrt", 2])
def test_a_bad_function_is_refused(bad):
    with pytest.raises(ValueError, match="function must be linear, gamma:G"):
        heq.stretch(RAMP, function=bad)


def test_update_sees_one_spelling():
    def seen(text):
        return repr(changed_options(Stretch.parse(function=text)))

    assert seen("log") == seen("LOG:1e3") != seen("log:100")
    assert seen("linear") == seen("gamma:1") == "{}"


def test_compare_keeps_the_colon_in_a_function():
    first, second = parse_methods(["stretch:function=asinh:0.02:range=1%:99%,stretch:function=log"])
    assert first.keywords == {"function": "asinh:0.02", "range": "1%:99%"}
    assert second.keywords == {"function": "log"}
