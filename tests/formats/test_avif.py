import imagecodecs
import numpy as np
import pytest

from heq.formats import boxes
from tests.formats.made import (
    EVERY_KIND,
    convert,
    difference,
    pixels_of,
    saved,
    scene,
)


@pytest.mark.parametrize("bits", [10, 12])
def test_deep_samples_widen_and_return_to_their_depth(bits):
    stored = (scene().astype(np.uint16) << (bits - 8)) + 1
    data = bytes(imagecodecs.avif_encode(stored, level=100, bitspersample=bits))
    assert difference(pixels_of(data), stored * (65535 / (2**bits - 1))) < 1
    out, warnings = convert(data, "avif")
    assert difference(imagecodecs.avif_decode(out), stored) < 2**bits / 200
    assert not warnings


def test_sixteen_bits_become_twelve_with_a_warning():
    out, warnings = convert(saved(np.full((8, 8), 65535, np.uint16), "PNG"), "avif")
    assert (imagecodecs.avif_decode(out) == 4095).all()
    assert "12 bits" in warnings


def test_grey_stays_grey():
    out, _ = convert(saved(scene()[..., 0], "PNG"), "avif")
    assert difference(pixels_of(out), scene()[..., :1]) < 2


def test_an_hdr_colour_space_is_kept_or_named():
    data = bytes(imagecodecs.avif_encode(scene(), level=90, primaries=9, transfer=16, matrix=9))
    assert b"nclx\0\x09\0\x10" in convert(data, "avif")[0]
    assert "colour space" in convert(data, "png")[1]


def test_an_animation_holds_no_date():
    out, _ = convert(EVERY_KIND["animated avif"](), "avif")
    assert not any(boxes.find(out, b"moov", b"mvhd")[4:12])
