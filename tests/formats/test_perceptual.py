"""Two files that look the same give results that look the same. Plain formulas render them."""

import io
import struct
import zlib

import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from tests.pictures import COFFEE, gap, json_lines, load, run

SCENE = COFFEE[::3, ::3] / 255 * 0.7
D65, BT709 = [0.3127, 0.329, 1], [0.64, 0.33, 1, 0.3, 0.6, 1, 0.15, 0.06, 1]
LINEAR = imagecodecs.cms_profile("rgb", whitepoint=D65, primaries=BT709, gamma=1.0)
WIDE = imagecodecs.cms_profile("adobergb")
# From linear sRGB to linear Adobe RGB.
TO_WIDE = np.array([[0.71516, 0.28484, 0], [0, 1, 0], [0, 0.04117, 0.95883]])


def to_light(x):
    return np.where(x <= 0.04045, x / 12.92, ((x + 0.055) / 1.055) ** 2.4)


def to_srgb(light):
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light.clip(0) ** (1 / 2.4) - 0.055)


def pq(nits):
    y = (nits / 10000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * y) / (1 + 18.6875 * y)) ** 78.84375


def hlg(nits):
    """The inverse OOTF and the OETF of BT.2100, for the primaries of BT.709."""
    luminance = np.maximum(nits @ [[0.2126], [0.7152], [0.0722]] / 1000, 1e-12)
    e = nits / 1000 * luminance ** (-0.2 / 1.2)
    upper = 0.17883277 * np.log(np.maximum(12 * e - 0.28466892, 1e-9)) + 0.55991073
    return np.where(e <= 1 / 12, np.sqrt(3 * e), upper)


def words(unit):
    return np.rint(unit * 65535).astype(np.uint16)


def tiff(name, pixels, profile=None):
    tifffile.imwrite(name, pixels, photometric="rgb", iccprofile=profile)


def png(path, pixels, chunks):
    data = cv2.imencode(".png", pixels[..., ::-1])[1].tobytes()
    parts = (
        struct.pack(">I", len(payload)) + kind + payload + zlib.crc32(kind + payload).to_bytes(4)
        for kind, payload in chunks.items()
    )
    path.write_bytes(data[:33] + b"".join(parts) + data[33:])


def hdr_png(path, nits, curve):
    png(path, words(curve(nits)), {b"cICP": bytes([1, 16 if curve is pq else 18, 0, 1])})


def nits_of(name, curve):
    table = np.linspace(0, 1, 100_001) ** 4 * 1000
    greys = curve(np.stack([table] * 3, axis=1))[:, 0]
    nits = np.interp(cv2.imread(name, -1)[..., ::-1] / 65535, greys, table)
    if curve is pq:
        return nits
    scene = (nits / 1000) ** (1 / 1.2)
    return 1000 * scene * (scene @ [[0.2126], [0.7152], [0.0722]]) ** 0.2


def shown(name, page=0):
    """An 8-bit file in sRGB, as Little CMS renders it."""
    with Image.open(name) as image:
        image.seek(page)
        if profile := image.info.get("icc_profile"):
            srgb = ImageCms.createProfile("sRGB")
            image = ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB")
        return np.asarray(image.convert("RGB"))


UNCHANGED = "--strength", 0, "--range", "full"
RAMP = np.dstack([np.tile(np.arange(96) / 255, (16, 1))] * 3)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("b.jpg", ["--quality", 100]),
        ("b.bmp", []),
        *((f"b.{x}", ["--depth", 8]) for x in ("png", "tif")),
    ],
)
def test_eight_bits_of_a_linear_file_get_the_srgb_curve(here, name, options):
    tiff("a.tif", words(to_light(RAMP)), LINEAR)
    run("equalize", "a.tif", name, *UNCHANGED, *options)
    assert gap(shown(name), 255 * RAMP).max() <= 1


@pytest.mark.parametrize("options", [[], ["--space", "gray"]])
def test_every_page_of_a_linear_tiff_states_its_new_curve(here, options):
    with tifffile.TiffWriter("a.tif") as file:
        for _ in range(2):
            file.write(words(to_light(RAMP)), iccprofile=LINEAR, metadata=None)
    run("equalize", "a.tif", "b.tif", *UNCHANGED, "--depth", 8, *options)
    assert gap(shown("b.tif", page=1), 255 * RAMP).max() <= 1


def test_an_8_bit_linear_file_stays_linear_only_if_its_levels_keep_their_units(here):
    levels = np.rint(255 * RAMP + 100).astype(np.uint8)
    tiff("a.tif", levels, LINEAR)
    tiff("twin.tif", np.rint(255 * to_srgb(levels / 255)).astype(np.uint8))
    run("equalize", "a.tif", "twin.tif", "out")
    assert gap(shown("out/a.tif"), shown("out/twin.tif")).max() <= 1
    run("median", "a.tif", "median.tif")
    assert np.array_equal(tifffile.imread("median.tif"), levels)


def test_linear_grey_looks_the_same_in_webp(here):
    profile = imagecodecs.cms_profile("gray", gamma=1.0)
    Image.fromarray(words(to_light(RAMP[..., 0]))).save("a.png", icc_profile=profile)
    run("equalize", "a.png", "b.webp", *UNCHANGED, "--quality", 100)
    assert gap(shown("b.webp"), 255 * RAMP).max() <= 2


@pytest.mark.parametrize("options", [["--space", "gray"], ["--bands", 2]])
def test_a_linear_gama_chunk_goes_with_its_profile(here, options):
    chunks = {b"gAMA": (100_000).to_bytes(4), b"iCCP": b"p\0\0" + zlib.compress(LINEAR)}
    png(here / "a.png", words(to_light(RAMP)), chunks)
    run("equalize", "a.png", "b.png", *UNCHANGED, *options, "--depth", 8)
    assert b"gAMA" not in (here / "b.png").read_bytes()
    assert gap(shown("b.png"), 255 * RAMP).max() <= 1


def test_hlg_and_pq_of_the_same_light_give_the_same_colours(here):
    nits = np.random.default_rng(0).uniform(0, 1, (20, 20, 3)) ** 3 * 500
    for curve in (pq, hlg):
        hdr_png(here / f"{curve.__name__}.png", nits, curve)
    run("equalize", "pq.png", "hlg.png", "out", "--format", "tif", *UNCHANGED)
    assert gap(tifffile.imread("out/pq.tif"), tifffile.imread("out/hlg.tif")).max() < 100
    run("equalize", "hlg.png", "same.png", *UNCHANGED)
    assert np.array_equal(cv2.imread("same.png", -1), cv2.imread("hlg.png", -1))


@pytest.mark.parametrize("dtype", ["u2", "f4"])
@pytest.mark.parametrize("method", ["equalize", "clahe", "auto"])
def test_a_linear_file_looks_like_its_twin_and_stays_linear(here, method, dtype):
    top = 65535 if dtype == "u2" else 1
    tiff("linear.tif", (to_light(SCENE) * top + 0.5 * (top > 1)).astype(dtype), LINEAR)
    tiff("twin.tif", (SCENE * top).astype(dtype))
    run(method, "linear.tif", "twin.tif", "out")
    seen = to_srgb(tifffile.imread("out/linear.tif") / top)
    assert gap(seen, tifffile.imread("out/twin.tif") / top).mean() < 3 / 255
    with tifffile.TiffFile("out/linear.tif") as file:
        assert file.pages[0].iccprofile == LINEAR


def test_apply_repeats_a_linear_run_and_no_change_is_exact(here):
    tiff("a.tif", words(to_light(SCENE)), LINEAR)
    run("bhepl", "a.tif", "b.tif")
    run("apply", "a.tif", "c.tif", "--curve", "b.tif.hist.csv")
    assert np.array_equal(tifffile.imread("b.tif"), tifffile.imread("c.tif"))
    run("equalize", "a.tif", "same.tif", "--strength", 0, "--range", "full")
    assert np.array_equal(tifffile.imread("same.tif"), tifffile.imread("a.tif"))


@pytest.mark.parametrize("curve", [pq, hlg])
def test_hdr_is_enhanced_up_to_reference_white_and_keeps_its_highlights(here, curve):
    nits = 203 * to_light(SCENE)
    nits[:4, :4] = 800
    hdr_png(here / "hdr.png", nits, curve)
    tiff("twin.tif", words(to_srgb(np.minimum(nits / 203, 1))))
    run("equalize", "hdr.png", "twin.tif", "out")
    result = nits_of("out/hdr.png", curve)
    assert (
        gap(to_srgb(result[4:] / 203), tifffile.imread("out/twin.tif")[4:] / 65535).mean() < 0.004
    )
    assert result[4:].max() < 204
    assert result[:4, :4] == pytest.approx(800, rel=0.01)
    assert b"cICP" in (here / "out/hdr.png").read_bytes()


def test_hdr_is_tone_mapped_for_a_format_that_cannot_hold_it(here):
    nits = 203 * to_light(SCENE)
    nits[:16, :16], nits[:16, 16:32] = 900, 190
    hdr_png(here / "hdr.png", nits, pq)
    done = run("equalize", "hdr.png", "a.bmp", "--strength", 0, "--range", "full")
    assert "tone-mapped to sRGB" in done.errors
    assert gap(load("a.bmp")[16:], 255 * SCENE[16:]).max() <= 1
    assert 235 < load("a.bmp")[0, 20, 0] < load("a.bmp")[0, 0, 0]


@pytest.mark.parametrize("more", [[], ["--joint"]])
@pytest.mark.parametrize(("image", "reference"), [("wide", "plain"), ("plain", "wide")])
def test_a_reference_is_brought_into_the_images_colour_space(here, image, reference, more):
    scene = COFFEE[::3, ::3] / 255
    tiff("plain.tif", words(scene))
    tiff("wide.tif", words((to_light(scene) @ TO_WIDE.T) ** (256 / 563)), WIDE)
    run("match", f"{image}.tif", "out", "--reference", f"{reference}.tif", "--space", "rgb", *more)
    assert gap(*(tifffile.imread(f"{at}/{image}.tif") for at in (".", "out"))).mean() < 150


def test_a_reference_with_an_srgb_profile_is_like_one_without(here):
    tiff("a.tif", COFFEE[::4, ::4] // 2)
    tiff("plain.tif", COFFEE[::3, ::3])
    tiff("tagged.tif", COFFEE[::3, ::3], imagecodecs.cms_profile("srgb"))
    for name in ("plain", "tagged"):
        run("match", "a.tif", name, "--reference", f"{name}.tif")
    assert (here / "plain/a.tif").read_bytes() == (here / "tagged/a.tif").read_bytes()


def test_a_damaged_profile_gets_a_warning_and_the_untagged_result(here):
    tiff("damaged.tif", words(SCENE), LINEAR[:150])
    tiff("plain.tif", words(SCENE))
    assert (
        run("equalize", "damaged.tif", "plain.tif", "out").errors.count("profile is damaged") == 1
    )
    assert np.array_equal(tifffile.imread("out/damaged.tif"), tifffile.imread("out/plain.tif"))


@pytest.mark.parametrize("command", [["median"], ["equalize", "--median", 3, "--strength", 0]])
def test_a_median_takes_hot_pixels_out_of_hdr(here, command):
    nits = np.full((20, 20, 3), 30.0)
    nits[:, 10:], nits[5, 5], nits[5, 15] = 600, 1000, 0
    hdr_png(here / "hdr.png", nits, pq)
    run(*command, "hdr.png", "out.png", *["--range", "full"] * (len(command) > 1))
    assert nits_of("out.png", pq)[5, [5, 15], 0] == pytest.approx([30, 600], rel=0.01)


@pytest.mark.parametrize("options", [["--space", "gray"], ["--bands", 2]])
def test_one_channel_of_hdr_keeps_its_highlights(here, options):
    hdr_png(here / "hdr.png", np.dstack([np.linspace(1, 900, 400).reshape(20, 20)] * 3), pq)
    run("equalize", "hdr.png", "out.png", *options, "--strength", 0, "--range", "full")
    assert gap(cv2.imread("out.png", -1), cv2.imread("hdr.png", -1)[..., 1]).max() < 100


def test_a_linear_file_is_read_alike_by_hist_and_with_a_nodata_tag(here):
    tiff("a.tif", words(to_light(SCENE)), LINEAR)
    run("hist", "a.tif", "counts")
    run("match", "a.tif", "b.tif", "--reference", "counts/a.tif.hist.csv", "--range", "full")
    assert gap(tifffile.imread("a.tif"), tifffile.imread("b.tif")).mean() < 100
    run("equalize", "a.tif", "once.tif", "--nodata", 77)
    run("equalize", "once.tif", "twice.tif")
    assert np.median(tifffile.imread("twice.tif")) < 1.1 * np.median(tifffile.imread("once.tif"))
    with tifffile.TiffFile("twice.tif") as file:
        assert file.pages[0].nodata == 77


def test_mixed_colour_spaces_are_converted_along_time_and_in_compare(here):
    (here / "in").mkdir()
    tiff("in/a.tif", words(SCENE))
    tiff("in/b.tif", words((to_light(SCENE) @ TO_WIDE.T) ** (256 / 563)), WIDE)
    run("match", "in", "out", "--to-first")
    assert (
        np.abs(tifffile.imread("out/b.tif") - tifffile.imread("in/b.tif").astype(int)).mean() < 257
    )
    options = "--methods", "bbhe", "--range", "full", "--json"
    compared = run("compare", "in/a.tif", "--reference", "in/b.tif", *options)
    assert json_lines(compared)[0]["psnr"] > 45
