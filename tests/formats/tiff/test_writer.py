"""The same kind of file out, as GDAL and tifffile see it."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from PIL import Image
from rasterio.env import GDALVersion

from heq.core.image.frame import LazyFrame, map_frame
from heq.errors import ImageError
from heq.formats.codec import decode, encode
from heq.formats.tiff import writer
from tests.formats.made import (
    camera_exif,
    convert,
    difference,
    noise,
    saved,
    scene,
    shown,
    tiff,
)
from tests.formats.tiff.made import by_gdal, gdal_reads, in_gdal, landscape, lazily, pages, reopened
from tests.formats.tiff.test_decoding import BY_GDAL, TILES, with_a_hole


def kind_of(data):
    file = reopened(data)
    names = "compression predictor photometric planarconfig chunks bitspersample subfiletype"
    each = [[getattr(page, name) for name in names.split()] for page in file.pages]
    return file.byteorder, file.is_bigtiff, each


def cornered(dataset):
    dataset.write_mask(np.add.outer(*map(np.arange, dataset.shape)) > 200)


def under(change, data):
    picture = lazily(data)
    frames = [map_frame(f, lambda f: replace(f, pixels=change(f.pixels))) for f in picture.frames]
    out, warnings = encode(replace(picture, frames=frames), "tif")
    return out, "; ".join(warnings)


LOSSLESS = {name: make for name, make in BY_GDAL.items() if "jpeg" not in name} | {
    "bigtiff": lambda: by_gdal(landscape(2, dtype="u4"), bigtiff="yes", compress="packbits"),
    "swapped": lambda: by_gdal(
        landscape(3, dtype="u2"), endianness="big", compress="lzw", predictor=2
    ),
    "swapped lerc": lambda: by_gdal(landscape(dtype="u2"), endianness="big", compress="lerc"),
    "lzma": lambda: by_gdal(landscape(dtype="f8"), compress="lzma"),
    "lerc and zstd": lambda: by_gdal(landscape(3, dtype="i2"), compress="lerc_zstd", **TILES),
    "lerc bands": lambda: by_gdal(with_a_hole("f4", np.nan).repeat(3, 0), compress="lerc"),
    "lerc alpha": lambda: by_gdal(
        landscape(4), compress="lerc_deflate", photometric="rgb", alpha="yes"
    ),
    "lerc with a mask for each band": lambda: by_gdal(
        np.where(noise(3, 20, 30) > 50, noise(3, 20, 30, dtype="f4"), np.nan), compress="lerc"
    ),
    "webp": lambda: by_gdal(landscape(3), compress="webp", webp_lossless=True, **TILES),
}


@pytest.mark.parametrize("kind", LOSSLESS)
def test_the_storage_and_the_samples_are_kept(kind):
    if kind.startswith("lerc") and "band" in kind and not GDALVersion.runtime().at_least("3.10"):
        pytest.skip("this GDAL cannot read its own LERC with NaN in several bands")
    data = LOSSLESS[kind]()
    out, warnings = convert(data, "tif")
    assert (kind_of(out), warnings) == (kind_of(data), "")
    assert np.array_equal(gdal_reads(out), gdal_reads(data), equal_nan=True)
    assert len(out) < 1.3 * len(data) + 300


@pytest.mark.parametrize("compression", ["png", "jpeg2000", "jpegxl"])
def test_picture_codings_are_kept_without_loss(compression):
    data = tiff(scene(), compression=compression, tile=(32, 32))
    out, _ = convert(data, "tif")
    assert kind_of(out) == kind_of(data)
    assert np.array_equal(reopened(out).asarray(), reopened(data).asarray())


@pytest.mark.parametrize(
    ("bands", "options"),
    [
        (3, {"photometric": "ycbcr"}),
        (3, TILES),
        (3, {"interleave": "band"}),
        (1, {}),
        (4, {"photometric": "minisblack"}),
        (3, {"photometric": "minisblack"}),
    ],
)
def test_jpeg_stays_jpeg_of_about_its_size(bands, options):
    data = by_gdal(landscape(bands, 200, 300), compress="jpeg", jpeg_quality=80, **options)
    out, _ = convert(data, "tif")
    assert kind_of(out) == kind_of(data)
    assert 0.8 < len(out) / len(data) < 1.25
    assert difference(gdal_reads(out), gdal_reads(data)) < 1
    assert difference(decode(out).frames[0].pixels, decode(data).frames[0].pixels) < 1
    assert len(convert(data, "tif", quality=98)[0]) > 1.5 * len(out)


@pytest.mark.parametrize(
    ("name", "code"),
    [(None, 8), ("none", 1), ("deflate", 8), ("zstd", 50000), ("lzw", 5), ("jpeg", 7)],
)
def test_a_compression_can_be_named(name, code):
    out, _ = convert(saved(scene(), "PNG"), "tif", compression=name)
    assert reopened(out).pages[0].compression == code
    assert difference(np.moveaxis(gdal_reads(out), 0, 2), scene()) <= (3 if name == "jpeg" else 0)


def test_deflate_steps_in_where_jpeg_would_do_harm():
    data = by_gdal(landscape(), compress="jpeg", nodata=0)
    out, warnings = convert(data, "tif")
    assert (reopened(out).pages[0].compression, "smear" in warnings) == (8, True)
    assert np.array_equal(gdal_reads(out), gdal_reads(data))
    out, warnings = convert(data, "tif", compression="jpeg")
    assert (reopened(out).pages[0].compression, "smears" in warnings) == (7, True)
    out, warnings = convert(by_gdal(landscape(), compress="jpeg"), "tif", depth=16)
    assert (reopened(out).pages[0].compression, "uint16" in warnings) == (8, True)
    with pytest.raises(ImageError, match="use --depth 8"):
        convert(out, "tif", compression="jpeg")


@pytest.mark.parametrize("compression", ["group4", "group3", "tiff_ccitt", "raw", "packbits"])
@pytest.mark.parametrize("photometric", [0, 1])
def test_fax_stays_fax_while_it_has_two_levels(compression, photometric):
    page = Image.fromarray(scene(200, 301)[..., 0] > 120)
    data = saved(page, "TIFF", compression=compression, tiffinfo={262: photometric})
    out, warnings = under(lambda pixels: pixels, data)
    assert (kind_of(out), warnings) == (kind_of(data), "")
    assert np.array_equal(shown(out, "1"), page)
    assert len(out) < len(data) + 200
    out, _ = under(lambda pixels: pixels // 2, data)
    assert np.array_equal(shown(out, "L"), np.asarray(page) * 127)


def test_overviews_show_the_new_tones_and_mind_nodata():
    bands = np.full((1, 128, 256), 100, "u1")
    bands[:, :, :33], bands[:, 64:] = 0, landscape(1, 64, 256)
    data = by_gdal(bands, lambda dataset: dataset.build_overviews([2, 4]), nodata=0, **TILES)
    out, _ = under(lambda pixels: pixels * 2, data)
    half, quarter = (gdal_reads(out, overview_level=level)[0] for level in (0, 1))
    assert half[:32].tolist() == [[0] * 16 + [200] * 112] * 32
    assert quarter[:16].tolist() == [[0] * 8 + [200] * 56] * 16
    means = 2 * bands[0, 64:].reshape(16, 4, 64, 4).mean(axis=(1, 3))
    assert np.abs(quarter[16:] - means).max() <= 1


@pytest.mark.parametrize("edit", [lambda dataset: None, cornered])
@pytest.mark.parametrize(
    "options", [{"compress": "deflate"}, {"compress": "jpeg", "bigtiff": "yes"}]
)
def test_a_cloud_optimized_file_stays_so(edit, options, tmp_path):
    cogeo = pytest.importorskip("rio_cogeo")
    data = by_gdal(landscape(3, 601, 1100), edit, driver="COG", blocksize=256, **options)
    out, _ = under(np.invert, data)
    (path := tmp_path / "out.tif").write_bytes(out)
    assert cogeo.cog_validate(path, strict=True, quiet=True) == (True, [], [])
    assert kind_of(out) == kind_of(data)
    with in_gdal(data) as before, in_gdal(out) as after:
        assert after.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert np.array_equal(after.dataset_mask(), before.dataset_mask())
        assert difference(after.read(), ~before.read()) < 1
        full = after.read().astype("f4")
    for level in range(3):
        with in_gdal(out, overview_level=level) as small:
            means = [
                cv2.resize(band, small.shape[::-1], interpolation=cv2.INTER_AREA) for band in full
            ]
            valid = small.dataset_mask() > 0
            assert valid.mean() > 0.9
            assert difference(small.read()[:, valid], np.array(means)[:, valid]) < 4


def test_an_ome_pyramid_is_rebuilt():
    stack, options = landscape(2, 64, 96, "u2"), {"tile": (16, 16), "photometric": "minisblack"}
    full = stack, options | {"subifds": 2, "metadata": {"axes": "CYX"}}
    levels = [(stack[:, ::n, ::n] * 0, options | {"subfiletype": 1}) for n in (2, 4)]
    (series,) = reopened(convert(pages(full, *levels, ome=True), "tif")[0]).series
    assert (series.kind, series.axes, len(series.levels)) == ("ome", "CYX", 3)
    means = stack.reshape(2, 16, 4, 24, 4).mean(axis=(2, 4))
    assert np.abs(series.levels[2].asarray() - means).max() <= 1


def test_each_row_is_pulled_once_and_imagej_gets_its_pages_in_one_run():
    stack, pulled = noise(2, 3, 600, 3001), []
    picture = lazily(tiff(stack, imagej=True))

    def watched(number, frame):
        def rows(wanted):
            pulled.extend((number, row) for row in range(wanted.start, wanted.stop))
            return frame.rows(wanted)

        return LazyFrame(frame.template, frame.size, rows)

    frames = [watched(*each) for each in enumerate(picture.frames)]
    out, _ = encode(replace(picture, frames=frames), "tif")
    assert pulled == [(number, row) for number in range(2) for row in range(600)]
    assert out[reopened(out).pages[0].dataoffsets[0] :] == stack.tobytes()


@pytest.mark.parametrize("error", [ImageError("mine"), OSError(28, "full"), ValueError("fault")])
@pytest.mark.parametrize("extension", ["tif", "png"])
def test_what_pulling_raises_passes_through(error, extension):
    def rows(_):
        raise error

    picture = lazily(tiff(noise(8, 8)))
    with pytest.raises(type(error)) as caught:
        encode(replace(picture, frames=[replace(picture.frames[0], rows=rows)]), extension)
    assert caught.value is error


@pytest.mark.parametrize(("pixels", "big"), [(noise(90, 90, 3), True), (scene(90, 90) * 0, False)])
def test_bigtiff_is_used_only_where_the_coded_file_needs_it(pixels, big, monkeypatch):
    monkeypatch.setattr(writer, "LARGEST_CLASSIC", 20_000)
    out, _ = convert(saved(pixels, "PNG", exif=camera_exif()), "tif")
    assert reopened(out).is_bigtiff == big
    assert np.array_equal(np.moveaxis(gdal_reads(out), 0, 2), pixels)
    assert reopened(out).pages[0].tags.valueof("GPSTag")["GPSLatitude"] == (48, 1, 51, 1, 30, 1)
