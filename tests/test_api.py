import doctest
import inspect
import re
import subprocess
import sys
import typing

import numpy as np
import pytest
from PIL import Image

import heq
from heq.core.methods import METHODS
from tests.pictures import CAMERA, COFFEE, SPACES, enhanced, noise, save


def test_the_public_surface():
    methods = "equalize bbhe dsihe rsihe bhepl atce clahe local match stretch median auto apply"
    methods += " mmbebhe agcwd"
    assert sorted(heq.__all__) == sorted(
        [*methods.split(), "histogram", "measure", "fit", "Transform"]
    )
    assert all(getattr(heq, name).__doc__ for name in heq.__all__)
    assert inspect.signature(heq.clahe).parameters["clip_limit"].default == 2


@pytest.mark.parametrize("name", METHODS)
def test_each_function_has_the_options_of_its_method(name):
    function = getattr(heq, name)
    _, *keywords, shared = inspect.signature(function).parameters.values()
    defaults = {each.name: each.default for each in keywords}
    assert defaults.pop("channel_axis") == "auto"
    (typed_dict,) = typing.get_args(shared.annotation)
    declared = {each.name: each.default for each in METHODS[name].options()}
    assert {*defaults, *typing.get_type_hints(typed_dict)} == set(declared)
    if name == "stretch":
        declared["range"] = None  # No range that can be typed means the same as its default.
    assert defaults == {each: declared[each] for each in defaults}
    assert set(declared) <= set(re.findall(r"\w+", function.__doc__))
    for each in defaults:
        body = inspect.getsource(function).rpartition('"""')[2]
        assert f"{each}={each}" in body or f'"{each}": {each}' in body


def test_type_checkers_see_every_function_and_its_keywords(tmp_path):
    calls = "".join(f"heq.{name}([[0]], strength=0.5).shape\n" for name in METHODS)
    (tmp_path / "user.py").write_text(f"import heq\n{calls}heq.clahe([[0]], clip_limt=3)\n")
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "user.py"]
    errors = [
        line
        for line in subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
        if "error:" in line
    ]
    assert len(errors) == 1, errors
    assert "clip_limt" in errors[0]


@pytest.mark.parametrize("name", sorted(set(METHODS) - {"apply"}))
@pytest.mark.parametrize("space", SPACES)
def test_results_are_new_arrays_of_the_same_shape_and_type(name, space):
    for bands in ((), (1,), (2,), (3,), (4,)):
        image = noise(0, (20, 30, *bands), dtype=np.uint16)[::-1, ::2]
        if bands in ((2,), (4,)):
            image[..., -1] = 65535
        image.flags.writeable = False
        result = enhanced(name, image, space=space)
        grey = {(3,): (), (4,): (2,)}.get(bands, bands)
        assert result.shape == (20, 15, *(grey if space == "gray" else bands))
        assert result.dtype == image.dtype
        assert not np.shares_memory(result, image)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: heq.equalize(CAMERA, space="xyz"), "one of ycrcb, hsv"),
        (lambda: heq.rsihe(CAMERA, recursion=9), "from 0 to 8"),
        (lambda: heq.clahe(CAMERA, tiles=(0, 3)), "from 1 to 256"),
        (lambda: heq.clahe(CAMERA, clip_limit=float("nan")), "0 or more"),
        (lambda: heq.local(CAMERA, window=4), "odd"),
        (lambda: heq.stretch(CAMERA, range="9:3"), "LO below HI"),
        (lambda: heq.stretch(CAMERA, range="300:900"), "outside uint8"),
        (lambda: heq.dsihe(CAMERA, split=300), "outside"),
        (lambda: heq.bbhe(COFFEE, bands=4), "no band 4; it has bands 1 to 3"),
        (lambda: heq.bbhe(CAMERA, range="window"), "no display window"),
        (lambda: heq.bbhe(CAMERA, calibrated=True), "no calibration"),
        (lambda: heq.bbhe(CAMERA, keep_outside=True), "needs --mask"),
        (lambda: heq.bbhe(COFFEE, channel_axis=3), "channel_axis must be"),
        (lambda: heq.match(CAMERA), "exactly one of --reference"),
        (lambda: heq.apply(CAMERA), "needs a curve"),
        (lambda: heq.bbhe(CAMERA, mask=np.ones((3, 4))), "mask is 4x3"),
        (lambda: heq.bbhe(CAMERA, nodata=10**400), "a number"),
        (lambda: heq.bbhe(np.ma.masked_less(CAMERA, 9)), "masked array"),
        (lambda: heq.bbhe(CAMERA > 9), "integers or floats"),
        (lambda: heq.bbhe(np.zeros((0, 3))), "rows, columns"),
        (lambda: heq.measure(CAMERA, COFFEE), "512x512 but the original is 300x200"),
    ],
)
def test_bad_arguments_say_what_is_allowed(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_an_unknown_keyword_is_a_type_error():
    with pytest.raises(TypeError, match=r"bbhe\(\) got an unexpected keyword argument 'tiles'"):
        heq.bbhe(CAMERA, tiles=3)


def test_a_reference_may_be_a_path(tmp_path):
    by_path = heq.match(CAMERA, reference=save(tmp_path / "look.png", COFFEE))
    assert np.array_equal(by_path, heq.match(CAMERA, reference=COFFEE))


def test_apply_takes_a_table_or_points():
    assert np.array_equal(heq.apply(CAMERA, curve=np.arange(256)[::-1]), 255 - CAMERA)
    halved = heq.apply(CAMERA, curve=np.array([[0, 0], [200, 100]]))
    assert np.array_equal(halved, np.minimum((CAMERA.astype(int) + 1) // 2, 100))


def test_histogram_counts_the_channel_of_a_space():
    assert np.array_equal(heq.histogram(CAMERA), np.bincount(CAMERA.ravel(), minlength=256))
    each = [np.bincount(COFFEE[..., band].ravel() // 16, minlength=16) for band in range(3)]
    assert np.array_equal(heq.histogram(COFFEE, space="rgb", bins=16), each)


@pytest.mark.parametrize("dtype", ["i4", "i8", "f8"])
def test_wide_colour_keeps_its_scale_under_apply(dtype):
    image = COFFEE.astype(dtype) * 100
    lifted = heq.apply(image, curve=np.array([[0, 500], [30000, 30500]]))
    assert np.abs(lifted - image - 500).max() <= 1


def test_the_alpha_of_a_mask_marks_nothing_by_itself():
    mask = np.tri(512, dtype=np.uint8)
    opaque = np.dstack([mask] * 3 + [np.full_like(mask, 255)])
    assert np.array_equal(heq.bbhe(CAMERA, mask=opaque), heq.bbhe(CAMERA, mask=mask > 0))


@pytest.mark.parametrize("name", heq.__all__)
def test_the_example_in_each_docstring_runs(name):
    function = getattr(heq, name)
    assert "Parameters\n" in inspect.getdoc(function) or function is heq.Transform
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(function), {}, name, None, 0)
    assert doctest.DocTestRunner().run(test) == (0, len(test.examples)) != (0, 0)


def test_channels_first_needs_its_axis():
    first = np.moveaxis(COFFEE, 2, 0)
    with pytest.raises(ValueError, match="channel_axis=0"):
        heq.clahe(first)
    assert np.array_equal(np.moveaxis(heq.clahe(first, channel_axis=0), 0, 2), heq.clahe(COFFEE))
    assert np.array_equal(
        heq.bbhe(first, channel_axis=0, space="gray"), heq.bbhe(COFFEE, space="gray")
    )
    assert np.array_equal(heq.histogram(first, channel_axis=0), heq.histogram(COFFEE))
    assert heq.measure(first, first // 2, channel_axis=0) == heq.measure(COFFEE, COFFEE // 2)


def test_bands_are_picked_first_and_alpha_counts_as_one():
    four = np.dstack([COFFEE, CAMERA[:200, :300]])
    assert np.array_equal(heq.bbhe(four, bands=(4, 1, 2)), heq.bbhe(four[..., [3, 0, 1]]))
    assert np.array_equal(heq.bbhe(four, bands=2), heq.bbhe(four[..., 1]))


def test_a_pillow_image_is_read_as_it_looks():
    palette = Image.fromarray(COFFEE).quantize(40)
    assert np.array_equal(heq.equalize(palette), heq.equalize(np.asarray(palette.convert("RGB"))))
