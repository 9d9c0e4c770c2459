"""Colour descriptions are read, cross formats, and are rendered where they are not RGB."""

import io
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms
from PIL.PngImagePlugin import PngInfo

from heq.core.image.frame import ColourModel
from heq.formats import codec
from heq.formats.catalogue import Encoding
from heq.formats.colour.description import describe, display_profile
from heq.formats.metadata import Metadata

RGB = ColourModel.RGB
COLOURS = np.random.default_rng(0).integers(90, 170, (2, 4, 3), np.uint8)
PATCHES = COLOURS.repeat(16, 0).repeat(16, 1)
P3_TO_SRGB = np.array([[1.2249, -0.2249, 0], [-0.0421, 1.0421, 0], [-0.0196, -0.0786, 1.0983]])
SRGB = imagecodecs.cms_profile("srgb")


def png(codes=b"", **options):
    info, out = PngInfo(), io.BytesIO()
    if codes:
        info.add(b"cICP", codes)
    Image.fromarray(PATCHES).save(out, "PNG", pnginfo=info, **options)
    return out.getvalue()


def shown(data):
    """The middle of each patch, as Pillow renders the file."""
    image = Image.open(io.BytesIO(data))
    profile = io.BytesIO(image.info["icc_profile"])
    srgb = ImageCms.profileToProfile(
        image.convert("RGB"),
        profile,
        ImageCms.createProfile("sRGB"),
        flags=ImageCms.Flags.NOOPTIMIZE,
    )
    return np.asarray(srgb, float)[8::16, 8::16]


def gamma_profile(gamma):
    primaries = [0.64, 0.33, 1, 0.21, 0.71, 1, 0.15, 0.06, 1]
    white = [0.3127, 0.329, 1]
    return imagecodecs.cms_profile("rgb", whitepoint=white, primaries=primaries, gamma=gamma)


def lab_behind_rgb():
    """An RGB profile whose table passes the channels on as L*, a* and b*."""
    matrix = (np.eye(3) * 65536).astype(">i4").tobytes()
    ramps, grid = bytes(range(256)) * 3, np.indices((2, 2, 2), np.uint8).transpose(1, 2, 3, 0) * 255
    table = b"mft1" + bytes([0, 0, 0, 0, 3, 3, 2, 0]) + matrix + ramps + grid.tobytes() + ramps
    header = (144 + len(table)).to_bytes(4) + bytes(4) + b"\2\x10\0\0scnrRGB Lab " + SRGB[24:128]
    return header + struct.pack(">I4sII", 1, b"A2B0", 144, len(table)) + table


def colours_as_lab():
    """The sRGB of the patches if they hold L*, a* and b*, by the formulas of CIELAB."""
    lightness, a, b = np.moveaxis(COLOURS * [100 / 255, 1, 1] - [0, 128, 128], 2, 0)
    y = (lightness + 16) / 116
    xyz = np.dstack([y + a / 500, y, y - b / 200]) ** 3 * [0.9642, 1, 0.8249]
    to_srgb = [[3.1339, -1.6169, -0.4906], [-0.9788, 1.9161, 0.0335], [0.0719, -0.229, 1.4052]]
    light = (xyz @ np.transpose(to_srgb)).clip(0, 1)
    return 255 * np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


@pytest.mark.parametrize(("gamma", "transfer"), [(1, "linear"), (1.8, "display"), (2.6, "display")])
def test_a_profile_gives_its_primaries_and_curve(gamma, transfer):
    metadata = Metadata(icc=gamma_profile(gamma))
    description = describe(metadata, RGB, [])
    assert description.transfer == transfer
    assert np.allclose(description.primaries[1], (0.21, 0.71), atol=0.001)
    assert (display_profile(metadata, RGB) == metadata.icc) == (transfer == "display")


@pytest.mark.parametrize("profile", [b"nonsense", SRGB[:200]])
def test_a_damaged_profile_gets_a_warning(profile):
    warnings = []
    assert describe(Metadata(icc=profile), RGB, warnings) is None
    assert "damaged" in warnings[0]


@pytest.mark.parametrize("extension", ["jpg", "png", "tif", "webp"])
@pytest.mark.parametrize("source", ["nclx", "cICP over a profile"])
def test_display_p3_looks_the_same_in_another_format(source, extension):
    data = bytes(imagecodecs.avif_encode(PATCHES, level=100, primaries=12, transfer=13))
    if source != "nclx":
        tagged = codec.decode(png(b"\x0c\x0d\0\1", icc_profile=SRGB))
        data = codec.encode(tagged, "avif", Encoding(quality=100))[0]
    out, warnings = codec.encode(codec.decode(data), extension, Encoding(quality=100, strip=True))
    light = ((COLOURS / 255 + 0.055) / 1.055) ** 2.4 @ P3_TO_SRGB.T
    assert np.abs(shown(out) - 255 * (1.055 * light ** (1 / 2.4) - 0.055)).max() < 3.5
    assert not any("dropped" in each for each in warnings)


def test_a_format_without_a_description_says_so():
    assert "colour space" in codec.encode(codec.decode(png(b"\x0c\x0d\0\1")), "ppm")[1][0]


def test_an_animation_keeps_its_codes():
    data = png(b"\x09\x10\0\1", save_all=True, append_images=[Image.fromarray(~PATCHES)])
    again = codec.decode(codec.encode(codec.decode(data), "avif")[0])
    assert len(again.frames) == 2
    assert describe(again.metadata, RGB, []).transfer == "pq"


def test_channels_that_are_not_rgb_are_rendered():
    data = png(icc_profile=lab_behind_rgb())
    picture = codec.decode(data)
    assert np.abs(picture.frames[0].pixels[8::16, 8::16] - colours_as_lab()).max() < 2
    assert not picture.metadata.icc
    assert "not RGB" in picture.warnings[0]


@pytest.mark.parametrize("scale", [np.uint16(257), np.float32(1 / 255)])
def test_a_deep_tiff_is_rendered_too(scale):
    file, profile = io.BytesIO(), lab_behind_rgb()
    tifffile.imwrite(file, PATCHES * scale, photometric="rgb", iccprofile=profile)
    frame = codec.decode(file.getvalue()).frames[0]
    assert np.abs(frame.pixels[8::16, 8::16] / scale - colours_as_lab()).max() < 2
