"""Colour descriptions are read, cross formats, and are rendered where they are not RGB."""

import io
import struct
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms
from PIL.PngImagePlugin import PngInfo

from heq.core.image.colour import to_gray
from heq.core.image.frame import ColourModel
from heq.formats import codec
from heq.formats.catalogue import Encoding
from heq.formats.colour.codes import PQ
from heq.formats.colour.description import describe, display_profile
from heq.formats.metadata import Metadata

RGB = ColourModel.RGB
COLOURS = np.random.default_rng(0).integers(90, 170, (2, 4, 3), np.uint8)
PATCHES = COLOURS.repeat(16, 0).repeat(16, 1)
P3_TO_SRGB = np.array([[1.2249, -0.2249, 0], [-0.0421, 1.0421, 0], [-0.0196, -0.0786, 1.0983]])
SRGB = imagecodecs.cms_profile("srgb")


def png(codes=b"", chunks=None, pixels=PATCHES, **options):
    info, out = PngInfo(), io.BytesIO()
    for kind, payload in ({b"cICP": codes} if codes else chunks or {}).items():
        info.add(kind, payload)
    Image.fromarray(pixels).save(out, "PNG", pnginfo=info, **options)
    return out.getvalue()


def shown(data):
    """The middle of each patch, as Pillow renders the file."""
    image = Image.open(io.BytesIO(data))
    profile = image.info.get("icc_profile") or codec.decode(data).metadata.icc
    srgb = ImageCms.profileToProfile(
        image.convert("L" if profile[16:20] == b"GRAY" else "RGB"),
        io.BytesIO(profile),
        ImageCms.createProfile("sRGB"),
        outputMode="RGB",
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


@pytest.mark.parametrize("gamma", [1, 1.8, 2.6])
def test_only_a_linear_profile_gets_another_curve_and_it_keeps_its_primaries(gamma):
    own = gamma_profile(gamma)
    profile = display_profile(Metadata(icc=own), RGB)
    assert (profile == own) == (gamma != 1)
    greens = [
        ImageCms.ImageCmsProfile(io.BytesIO(p)).profile.green_colorant for p in (own, profile)
    ]
    assert np.allclose(*greens, atol=0.001)


def test_a_profile_is_hdr_if_its_cicp_tag_says_so():
    assert describe(Metadata(icc=SRGB + b"cicp\0\0\0\0\x09\x10\0\1"), RGB, []).curve == PQ


def gamma_and_primaries(gamma, *xy):
    chunks = {b"gAMA": round(100_000 / gamma).to_bytes(4)}
    return chunks | {b"cHRM": struct.pack(">8I", *(round(100_000 * each) for each in xy))}


@pytest.mark.parametrize("extension", ["jpg", "tif", "webp", "avif"])
@pytest.mark.parametrize("gamma", [1, 1.8, 2.2])
def test_gama_and_chrm_become_a_profile(gamma, extension):
    chunks = gamma_and_primaries(gamma, 0.3127, 0.329, 0.64, 0.33, 0.21, 0.71, 0.15, 0.06)
    out, _ = codec.encode(codec.decode(png(chunks=chunks)), extension, Encoding(quality=100))
    assert np.abs(shown(out) - shown(png(icc_profile=gamma_profile(gamma)))).max() < 4


@pytest.mark.parametrize(
    "chunks",
    [
        gamma_and_primaries(2.2, 0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06),
        gamma_and_primaries(2.2, *[0] * 8),
        {b"sRGB": b"\0", b"gAMA": (100_000).to_bytes(4)},
        {b"gAMA": bytes(4), b"cHRM": b"short"},
    ],
)
def test_chunks_that_say_srgb_or_nonsense_give_no_profile(chunks):
    out, warnings = codec.encode(codec.decode(png(chunks=chunks)), "jpg")
    assert (Image.open(io.BytesIO(out)).info.get("icc_profile"), warnings) == (None, [])


@pytest.mark.parametrize("extension", ["webp", "gif", "bmp"])
@pytest.mark.parametrize("gamma", [1.4, 2.6])
def test_a_grey_profile_crosses_to_a_format_that_stores_colour(gamma, extension):
    data = png(pixels=PATCHES[..., 0], icc_profile=imagecodecs.cms_profile("gray", gamma=gamma))
    out, warnings = codec.encode(codec.decode(data), extension, Encoding(quality=100))
    assert codec.decode(out).metadata.icc[16:20] == b"RGB "
    assert np.abs(shown(out) - shown(data)).max() <= 2
    assert not any("profile" in each for each in warnings)


def test_a_grey_result_keeps_the_curve_of_a_colour_profile():
    data = png(pixels=PATCHES[..., [0, 0, 0]], icc_profile=gamma_profile(1.8))
    picture = codec.decode(data)
    out, _ = codec.encode(replace(picture, frames=[to_gray(picture.frames[0])]), "png")
    assert Image.open(io.BytesIO(out)).info["icc_profile"][16:20] == b"GRAY"
    assert np.abs(shown(out) - shown(data)).max() <= 1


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
    assert describe(again.metadata, RGB, []).curve == PQ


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
