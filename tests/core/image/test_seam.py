"""Panoramas of a full turn, whose left and right edges are neighbours."""

import json

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import heq
from heq.formats.metadata import xmp
from tests.pictures import json_lines, run


def noise(dtype="uint8", shape=(24, 40)):
    levels = np.random.default_rng(0).random(shape) * np.linspace(0.3, 1, shape[1])
    return (levels if dtype == "float32" else levels * np.iinfo(dtype).max).astype(dtype)


def thrice(plane):
    return np.hstack([plane] * 3)


def middle(plane):
    return np.hsplit(plane, 3)[1]


def packet(projection="equirectangular", cropped="40", *, elements=False):
    values = {
        "ProjectionType": projection,
        "CroppedAreaImageWidthPixels": cropped,
        "FullPanoWidthPixels": "40",
    }
    form = "<p:{0}> {1} </p:{0}>" if elements else " p:{0}='{1}'"
    body = "".join(form.format(*each) for each in values.items())
    start = '<rdf:Description xmlns:p="http://ns.google.com/photos/1.0/panorama/"'
    return f"{start}{'>' + body if elements else body + '>'}</rdf:Description>".encode()


def warnings_of(*words):
    return json.dumps(json_lines(run(*words, "--json", "--no-csv"))[0]["warnings"])


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        (heq.local, {"window": 9}),
        (heq.local, {"window": 35}),
        (heq.median, {"window": 5}),
        (heq.stretch, {"median": 7}),
    ],
)
def test_a_window_sees_what_it_would_between_two_copies(method, options, dtype):
    image, mask = noise(dtype), np.random.default_rng(1).random((24, 40)) > 0.2
    image[5:9, :2] = 0
    options = options | {"nodata": 0} | ({} if method is heq.median else {"range": "full"})
    result = method(image, wrap=True, mask=mask, **options)
    assert np.array_equal(result, middle(method(thrice(image), mask=thrice(mask), **options)))
    rolled = method(np.roll(image, 7, 1), wrap=True, mask=np.roll(mask, 7, 1), **options)
    assert np.array_equal(rolled, np.roll(result, 7, 1))


def test_a_cut_block_goes_on_at_the_left():
    expected = heq.local(thrice(noise()), window=16, blocks=True)[:, :40]
    assert np.array_equal(heq.local(noise(), window=16, blocks=True, wrap=True), expected)


def test_clahe_equals_opencv_between_two_copies():
    image = noise(shape=(32, 64))
    expected = middle(cv2.createCLAHE(40, (12, 2)).apply(thrice(image)))
    assert np.array_equal(heq.clahe(image, clip_limit=40, tiles=(4, 2), wrap=True), expected)


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_clahe_joins_where_the_tiles_do_not_divide_the_width(dtype):
    image = noise(dtype, (31, 403))
    image[:, -1] = image[:, 0]
    result = heq.clahe(image, clip_limit=0, tiles=(5, 2), wrap=True) / np.iinfo(dtype).max
    assert abs(result[:, 0] - result[:, -1]).max() < 0.015


@pytest.mark.parametrize("fault", ["dark", "haze", "shading"])
def test_the_gains_of_auto_join(fault):
    turn = np.linspace(0, 2 * np.pi, 1280, endpoint=False)
    low, swing = {"dark": (60, 55), "haze": (150, 50), "shading": (150, 70)}[fault]
    image = np.tile(low + swing * np.sin(6 * turn), (160, 1))
    if fault == "dark":
        image[:60] = 250
    image[:, -1] = image[:, 0]
    image = (image * 257).astype(np.uint16)

    def change_when_turned(wrap):
        result, turned = (
            heq.auto(np.roll(image, shift, 1), mend=fault, range="full", wrap=wrap) / 257
            for shift in (0, 640)
        )
        return abs(np.roll(result, 640, 1) - turned).max()

    assert change_when_turned(True) < 0.1 < change_when_turned(False)


def test_auto_takes_no_side_for_a_border():
    image = noise(shape=(120, 240)) // 8 + 20
    image[:, :20] = image[:, -20:] = 8
    assert (heq.auto(image, mend="dark")[:, :10] == 8).all()
    assert (heq.auto(image, mend="dark", wrap=True)[:, :10] != 8).all()


@pytest.mark.parametrize("elements", [False, True])
def test_only_a_full_turn_counts(elements):
    assert xmp.is_full_turn(packet(elements=elements), 2)
    assert xmp.is_full_turn(packet("cylindrical", elements=elements), 2)
    for other in (packet("cubemap"), packet(cropped="39"), packet(cropped="wide"), b""):
        assert not xmp.is_full_turn(other, 2)


def test_a_tagged_tiff_wraps_in_chunks(tmp_path):
    image, tag = noise("uint16", (600, 4201)), packet()
    tifffile.imwrite(tmp_path / "in.tif", image, extratags=[(700, "B", len(tag), tag)])
    assert warnings_of("clahe", tmp_path / "in.tif", tmp_path / "out.tif", "--median", 3) == "[]"
    expected = heq.clahe(image, median=3, wrap=True)
    assert np.array_equal(tifffile.imread(tmp_path / "out.tif"), expected)


@pytest.mark.parametrize("orientation", [5, 6, 7, 8])
@pytest.mark.parametrize("name", ["local", "clahe"])
def test_a_panorama_that_is_stored_on_its_side_equals_the_upright_one(tmp_path, name, orientation):
    exif, source, mask = Image.Exif(), tmp_path / "in.png", tmp_path / "mask.png"
    exif[0x0112] = orientation
    Image.fromarray(noise().T).save(source, exif=exif)
    upright = np.asarray(ImageOps.exif_transpose(Image.open(source)))
    Image.fromarray(inside := upright > 20).save(mask)
    assert warnings_of(name, source, tmp_path / "a.png", "--wrap", "--mask", mask) == "[]"
    assert (result := Image.open(tmp_path / "a.png")).getexif()[0x0112] == orientation
    expected = getattr(heq, name)(upright, wrap=True, mask=inside)
    assert np.array_equal(ImageOps.exif_transpose(result), expected)


def test_a_warning_where_nothing_is_wrapped(tmp_path):
    Image.fromarray(noise()).save(source := tmp_path / "in.png")
    assert "changes nothing" in warnings_of("equalize", source, tmp_path / "b.png", "--wrap")


def test_apply_asks_for_the_wrap_of_its_run(tmp_path):
    Image.fromarray(noise()).save(source := tmp_path / "in.png")
    heq.fit("equalize", noise(), median=5, wrap=True).save(curve := tmp_path / "curve.csv")
    assert "had --wrap" in run("apply", source, tmp_path / "a.png", "--curve", curve, code=2).errors
    assert warnings_of("apply", source, tmp_path / "b.png", "--curve", curve, "--wrap") == "[]"
    expected = heq.equalize(noise(), median=5, wrap=True)
    assert np.array_equal(np.asarray(Image.open(tmp_path / "b.png")), expected)
    assert np.array_equal(heq.fit("equalize", noise(), median=5, wrap=True)(noise()), expected)


def test_a_picture_that_was_cropped_after_tagging_is_no_full_turn():
    sizes = b'p:CroppedAreaImageWidthPixels="800" p:FullPanoWidthPixels="800"'
    tagged = (
        b'<x xmlns:p="http://ns.google.com/photos/1.0/panorama/" %b'
        b' p:CroppedAreaImageHeightPixels="400" p:ProjectionType="equirectangular"/>' % sizes
    )
    assert [xmp.is_full_turn(tagged, aspect) for aspect in (2, 3, 1.5)] == [True, True, False]
