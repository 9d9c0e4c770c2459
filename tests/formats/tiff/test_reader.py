import struct
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageSequence

from heq.core.image.frame import ColourModel, Frame
from heq.errors import ImageError
from heq.formats.codec import decode, encode
from tests.formats.made import (
    camera_exif,
    convert,
    difference,
    noise,
    opened,
    pixels_of,
    saved,
    scene,
    shown,
    tiff,
)
from tests.formats.test_damage import patched
from tests.formats.tiff.made import gdal_reads, nodata_tag, pages, reopened


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "f2", "f4", "f8"])
def test_every_sample_type_is_kept(dtype, order):
    pixels = noise(20, 30, dtype=dtype)
    out, _ = convert(tiff(pixels, byteorder=order), "tif")
    by_libtiff = imagecodecs.tiff_decode(out)
    assert by_libtiff.dtype == dtype
    assert np.array_equal(by_libtiff, pixels)


@pytest.mark.parametrize(
    "options",
    [{"tile": (16, 16)}, {"bigtiff": True}, {"compression": "zstd"}, {"planarconfig": "separate"}],
)
def test_every_layout_becomes_one_that_opencv_or_pillow_reads(options):
    stored = np.moveaxis(scene(), 2, 0) if "planarconfig" in options else scene()
    data = tiff(stored, photometric="rgb", **options)
    assert np.array_equal(pixels_of(data), scene())
    assert np.array_equal(shown(convert(data, "tif")[0]), scene())


@pytest.mark.parametrize("compression", ["raw", "group4", "group3"])
def test_bilevel_scans_are_read_as_they_look(compression):
    image = Image.fromarray(noise(20, 30) > 127)
    data = saved(image, "TIFF", compression=compression)
    assert np.array_equal(pixels_of(data)[..., 0], image.convert("L"))


def test_min_is_white_is_inverted_with_its_nodata():
    data = tiff(np.array([[0, 55]], np.uint8), photometric="miniswhite", extratags=nodata_tag("0"))
    (frame,) = decode(data).frames
    assert (frame.pixels.tolist(), frame.nodata) == ([[[255], [200]]], 255)


@pytest.mark.parametrize("mode", ["P", "CMYK", "YCbCr", "LAB"])
@pytest.mark.parametrize("orientation", [1, 3, 6])
def test_other_colour_models_become_rgb(mode, orientation):
    image = Image.fromarray(scene()).convert(mode)
    data = saved(image, "TIFF", tiffinfo={274: orientation})
    assert difference(pixels_of(data), np.asarray(image.convert("RGB"))) < 2


def test_associated_alpha_is_undone():
    stored = np.array([[[10, 20, 40, 51], [0, 0, 0, 0]]], np.uint8)
    out, _ = convert(tiff(stored, photometric="rgb", extrasamples=["assocalpha"]), "png")
    assert shown(out, "RGBA").tolist() == [[[50, 100, 200, 51], [0, 0, 0, 0]]]


def test_extra_bands_stay_in_their_places():
    pixels, extras = noise(8, 8, 6), (0, 2, 0)
    data = tiff(pixels, photometric="rgb", extrasamples=extras)
    (frame,) = decode(data).frames
    assert (frame.model, frame.pixels.shape[2]) == (ColourModel.BANDS, 5)
    assert np.array_equal(frame.alpha, pixels[..., 4])
    page = reopened(convert(data, "tif")[0]).pages[0]
    assert page.extrasamples == extras
    assert np.array_equal(page.asarray(), pixels)


def test_a_mask_and_an_overview_are_kept():
    valid = noise(48, 64) > 99
    mask = (valid, {"photometric": "mask", "subfiletype": 4})
    data = pages((scene(), {}), mask, (scene(24, 32), {"subfiletype": 1}))
    assert np.array_equal(decode(data).frames[0].valid, valid)
    out, warnings = convert(data, "tif")
    assert [page.subfiletype for page in reopened(out).pages] == [0, 4, 1, 5]
    assert np.array_equal(reopened(out).pages[1].asarray(), valid)
    assert not warnings
    assert "overviews" in convert(data, "png")[1]


def test_pages_keep_their_own_size_and_tags():
    second = {"description": "second", "resolution": (50, 50)}
    out, _ = convert(pages((scene(), {}), (noise(24, 32), second)), "tif")
    image = opened(out)
    assert [page.size for page in ImageSequence.Iterator(image)] == [(64, 48), (32, 24)]
    image.seek(1)
    assert (image.tag_v2[270], image.info["dpi"]) == ("second", (50, 50))


def test_pages_of_different_orientation_each_stay_the_right_way_up():
    data = pages((scene(), {}), (scene(), {"extratags": [(274, "H", 1, 3, True)]}))
    out = reopened(convert(data, "tif")[0])
    assert np.array_equal(out.pages[1].asarray(), scene()[::-1, ::-1])
    assert out.pages[1].tags.valueof(274, 1) == 1


def test_a_cut_between_pages_fails():
    data = pages((noise(8, 8), {}), (noise(8, 8), {}))
    with pytest.raises(ImageError, match="ends early"):
        decode(data[: reopened(data).pages[1].offset])


def test_georeferencing_is_kept_and_statistics_are_not():
    items = '<Item name="STATISTICS_MEAN" sample="0">4</Item><Item name="SENSOR">x</Item>'
    geo = {33550: (30.0, 30.0, 0.0), 33922: (0.0, 0.0, 0.0, 5e5, 4e6, 0.0)}
    tags = [(code, "d", len(value), value, True) for code, value in geo.items()]
    tags += [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>", True), (281, "H", 1, 9, True)]
    data = tiff(noise(8, 8), extratags=tags + nodata_tag("7"))
    kept = opened(convert(data, "tif")[0]).tag_v2
    assert {code: kept[code] for code in geo} == geo
    assert kept[42112] == '<GDALMetadata><Item name="SENSOR">x</Item></GDALMetadata>'
    assert (kept[42113], kept.get(281)) == ("7", None)
    stripped = opened(convert(data, "tif", strip=True)[0]).tag_v2
    assert (stripped[42113], stripped.get(33550)) == ("7", None)
    assert "georeferencing, nodata" in convert(data, "png")[1]


@pytest.mark.parametrize("order", "<>")
def test_tags_of_every_type_are_kept(order):
    tags = [
        (318, 5, 2, (1, 3, 2, 7), True),
        (65000, 10, 1, (-1, 3), True),
        (65001, "h", 3, (-1, 2, 3), True),
        (65002, "f", 1, 0.5, True),
        (65003, "s", 0, "words", True),
    ]
    data = tiff(noise(8, 8), byteorder=order, extratags=tags)
    before, after = opened(data).tag_v2, opened(convert(data, "tif")[0]).tag_v2
    assert [after[code] for code, *_ in tags] == [before[code] for code, *_ in tags]


def test_jpeg_in_separate_planes_is_read():
    planes = np.moveaxis(scene(), 2, 0)
    coded = (bytes(imagecodecs.jpeg8_encode(plane.copy(), 95)) for plane in planes)
    options = {"compression": "jpeg", "planarconfig": "separate", "rowsperstrip": 48}
    data = tiff(coded, shape=planes.shape, dtype="u1", photometric="rgb", **options)
    assert difference(pixels_of(data), scene()) < 2


def test_nodata_that_the_output_cannot_hold_becomes_zero():
    data = tiff(np.array([[-3.4e38, 0, 1]], np.float32), extratags=nodata_tag("-3.4e+38"))
    assert opened(convert(data, "tif")[0]).tag_v2[42113] == "-3.4e+38"
    out, warnings = convert(data, "tif", depth=8)
    assert (opened(out).tag_v2[42113], shown(out, "L").tolist()) == ("0", [[0, 1, 255]])
    assert "now 0" in warnings


@pytest.mark.parametrize(
    ("axes", "options"),
    [
        ("ZCYX", {"imagej": True}),
        ("ZCYX", {"imagej": True, "truncate": True}),
        ("ZCYX", {"ome": True}),
        ("CZYX", {"ome": True, "byteorder": ">"}),
        ("CTYX", {}),
    ],
)
@pytest.mark.parametrize("encoding", [{}, {"strip": True}, {"depth": 16}])
def test_the_channel_axis_becomes_bands_and_is_restored(axes, options, encoding):
    stack = noise(2, 5, 8, 9)
    data = tiff(stack, metadata={"axes": axes}, **options)
    frames = decode(data).frames
    assert {frame.model for frame in frames} == {ColourModel.BANDS}
    assert np.array_equal([f.pixels for f in frames], np.moveaxis(stack, axes.index("C"), -1))
    (series,) = reopened(convert(data, "tif", **encoding)[0]).series
    assert (series.axes, series.kind) == (axes, reopened(data).series[0].kind)
    assert np.array_equal(series.asarray(), stack * np.uint16(257 if "depth" in encoding else 1))


def test_imagej_keeps_spacing_and_labels():
    known = {"axes": "ZYX", "spacing": 0.5, "Labels": ["a", "b"]}
    data = tiff(noise(2, 8, 8), imagej=True, resolution=(4, 4), metadata=known)
    out = reopened(convert(data, "tif")[0])
    assert (out.imagej_metadata["spacing"], out.imagej_metadata["Labels"]) == (0.5, ["a", "b"])
    assert out.pages[0].resolution == (4, 4)


def test_ome_states_the_new_type_and_the_old_pixel_size():
    data = tiff(noise(8, 8, dtype="f4"), ome=True, metadata={"PhysicalSizeX": 0.25})
    xml = opened(convert(data, "tif", depth=8)[0]).tag_v2[270]
    assert 'Type="uint8"' in xml
    assert 'PhysicalSizeX="0.25"' in xml


@pytest.mark.parametrize("options", [{"ome": True}, {"imagej": True}, {}])
def test_a_colour_stack_turned_grey_keeps_its_axes(options):
    picture = decode(tiff(noise(2, 8, 9, 3), metadata={"axes": "TYXS"}, **options))
    frames = [Frame(frame.pixels[..., :1].copy(), ColourModel.GRAY) for frame in picture.frames]
    out, _ = encode(replace(picture, frames=frames), "tif")
    (series,) = reopened(out).series
    assert (series.axes, series.shape) == ("TYX", (2, 8, 9))


@pytest.mark.parametrize("metadata", [None, {}, {"note": "kept"}])
@pytest.mark.parametrize(
    ("shape", "options", "axes"),
    [
        ((4, 16, 24), {"photometric": "minisblack"}, "ZYX"),
        ((2, 4, 16, 24), {"photometric": "minisblack"}, "ZYX"),
        ((4, 16, 24, 3), {"photometric": "rgb"}, "ZYXS"),
        ((3, 3, 16, 24), {"photometric": "rgb", "planarconfig": "separate"}, "ZSYX"),
        ((3, 5, 16, 24), {"photometric": "rgb", "planarconfig": "separate"}, "ZSYX"),
    ],
)
def test_a_volume_in_one_page_keeps_its_axes(shape, options, axes, metadata):
    volume = noise(*shape)
    out = reopened(convert(tiff(volume, volumetric=True, metadata=metadata, **options), "tif")[0])
    (series,) = out.series
    assert series.axes.endswith(axes)
    assert np.array_equal(series.asarray(), volume.swapaxes(0, 1) if axes == "ZSYX" else volume)
    assert out.shaped_metadata[0].items() >= (metadata or {}).items()


def in_two_tiles(first, second, like, **options):
    """A page that its tiles overhang, from their coded bytes."""
    shape = (12, 20, *like.shape[2:])
    return tiff(iter([first, second]), shape=shape, dtype=like.dtype, tile=(16, 16), **options)


@pytest.mark.parametrize("value", [np.finfo("f4").min, np.finfo("f4").max, -9999])
def test_the_blocks_that_a_sparse_file_leaves_out_are_nodata(value):
    tile = noise(16, 16).astype("f4")
    tag = (42113, "s", 0, f"{value:g}", True)
    (frame,) = decode(in_two_tiles(tile, None, tile, extratags=[tag])).frames
    assert frame.has_data()[:, :16].all()
    assert not frame.has_data()[:, 16:].any()


@pytest.mark.parametrize("shape", [(16, 16), (16, 16, 3)])
def test_nan_is_taken_from_the_mask_of_lerc(shape):
    tile, valid = noise(*shape).astype("f4"), np.tri(16, dtype=bool)
    coded = [bytes(imagecodecs.lerc_encode(tile, masks=mask)) for mask in (valid, None)]
    kind = "rgb" if tile.ndim == 3 else "minisblack"
    data = in_two_tiles(*coded, tile, compression="lerc", photometric=kind)
    holed = tile.copy()
    holed[~valid] = np.nan
    expected = np.atleast_3d(np.hstack([holed, tile])[:12, :20])
    assert np.array_equal(pixels_of(data), expected, equal_nan=True)


def test_bands_of_lerc_may_each_have_a_mask():
    bands, valid = noise(3, 16, 16).astype("f4"), noise(3, 16, 16) % 3 > 0
    coded = bytes(imagecodecs.lerc_encode(bands, masks=valid, planar=True))
    expected = np.moveaxis(np.where(valid, bands, np.nan), 0, -1)
    data = in_two_tiles(coded, coded, expected, compression="lerc", photometric="rgb")
    assert np.array_equal(pixels_of(data)[:, :16], expected[:12], equal_nan=True)


def test_alpha_is_taken_from_the_mask_of_lerc():
    tile, valid = noise(16, 16, 4), np.tri(16, dtype=bool)
    masked = bytes(imagecodecs.lerc_encode(tile[..., :3].copy(), masks=valid))
    options = {"compression": "lerc", "photometric": "rgb", "extrasamples": ["unassalpha"]}
    data = in_two_tiles(masked, bytes(imagecodecs.lerc_encode(tile)), tile, **options)
    (frame,) = decode(data).frames
    assert np.array_equal(frame.alpha, np.hstack([valid * 255, tile[..., 3]])[:12, :20])
    assert np.array_equal(frame.pixels[:, :16][valid[:12]], tile[:12, :, :3][valid[:12]])


def test_big_endian_floats_in_lerc_are_refused():
    # The coder takes some swapped floats for NaN, and they cannot be had back.
    tile = noise(16, 16).astype("f4")
    coded = bytes(imagecodecs.lerc_encode(tile))
    with pytest.raises(ImageError, match="big-endian TIFF with LERC"):
        decode(in_two_tiles(coded, coded, tile, compression="lerc", byteorder=">"))


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_neutral_lab_stays_neutral(dtype):
    top = np.iinfo(dtype).max
    lab = np.array([[[top, 0, 0], [top // 2, 0, 0], [0, 0, 0]]], dtype)
    rgb = pixels_of(tiff(lab, photometric="cielab"))[0]
    assert not np.ptp(rgb, axis=1).any()
    assert rgb[:, 0] / top == pytest.approx([1, 119 / 255, 0], abs=0.004)


@pytest.mark.parametrize("options", [{}, {292: 1}, {266: 2}])
@pytest.mark.parametrize("compression", ["group3", "group4"])
def test_fax_with_long_runs_is_read_as_it_was_written(compression, options):
    page = np.repeat(noise(60, 40) > 200, np.arange(40) ** 2 % 331, axis=1)
    page[::7], page[3::9] = True, False
    data = saved(page, "TIFF", compression=compression, tiffinfo=options)
    assert np.array_equal(pixels_of(data)[..., 0], page * 255)


@pytest.mark.parametrize("pixels", [scene(), noise(8, 9)])
def test_a_page_without_photometric_is_read_as_gdal_reads_it(pixels):
    data = patched(tiff(pixels), struct.pack("<HHI", 262, 3, 1), 0, "<H", 263)
    (frame,) = decode(data).frames
    assert frame.model is not ColourModel.BANDS
    assert np.array_equal(np.moveaxis(frame.pixels, 2, 0), gdal_reads(data))


def test_min_is_white_in_64_unsigned_bits_is_refused():
    with pytest.raises(ImageError, match="64-bit min-is-white"):
        decode(tiff(np.array([[0, 1, 1000]], np.uint64), photometric="miniswhite"))


def test_camera_raw_is_refused():
    thumbnail = scene(8, 8), {"subifds": 1}
    sensor = noise(16, 16), {"photometric": "cfa"}
    phase_one = bytearray(convert(saved(scene(), "JPEG", exif=camera_exif()), "tif")[0])
    phase_one[8:16] = b"IIIICwaR"
    for data in (pages(thumbnail, sensor), bytes(phase_one)):
        with pytest.raises(ImageError, match="camera raw"):
            decode(data)


def test_subsampled_planes_are_unsupported_and_not_damaged():
    data = tiff(noise(3, 8, 8), photometric="ycbcr", planarconfig="separate")
    with pytest.raises(ImageError, match="YCbCr is not supported"):
        decode(patched(data, struct.pack("<HHI", 530, 3, 2), 8, "<HH", 4, 4))


@pytest.mark.parametrize(
    ("code", "name"), [(34412, "LSM"), (33628, "MetaMorph"), (37724, "Photoshop layers")]
)
def test_a_tag_that_describes_the_original_file_is_dropped_and_named(code, name):
    data = tiff(noise(8, 8), extratags=[(code, "B", 8, bytes(8), True)])
    out, warnings = convert(data, "tif")
    assert code not in reopened(out).pages[0].tags
    assert name in warnings


def test_another_format_warns_that_it_drops_private_tags():
    data = tiff(noise(8, 8), extratags=[(65003, "s", 0, "words", True)])
    assert "TIFF tags" in convert(data, "png")[1]


def test_both_descriptions_of_micro_manager_are_kept():
    xml = reopened(tiff(noise(8, 8), ome=True)).ome_metadata
    second = [(271, "s", 0, "ImageJ=1.49h\nunit=um\n", True)]
    data = tiff(noise(8, 8), description=xml, metadata=None, extratags=second)
    data = patched(data, struct.pack("<HH", 271, 2), 0, "<H", 270)
    out = reopened(convert(data, "tif")[0])
    assert (out.ome_metadata, out.imagej_metadata["unit"]) == (xml, "um")


def test_a_lone_strip_may_state_no_length():
    data = patched(tiff(noise(8, 9)), struct.pack("<HHI", 279, 4, 1), 8, "<I", 0)
    assert np.array_equal(pixels_of(data)[..., 0], noise(8, 9))


def test_the_withdrawn_kind_of_jpeg_is_read_and_replaced():
    coded = saved(scene(), "JPEG", quality=90)
    options = {"shape": scene().shape, "dtype": "u1", "compression": "jpeg", "rowsperstrip": 48}
    data = patched(tiff(iter([coded]), **options), struct.pack("<HHI", 259, 3, 1), 8, "<H", 6)
    assert difference(pixels_of(data), scene()) < 4
    out, _ = convert(data, "tif")
    assert reopened(out).pages[0].compression == 7
    assert difference(shown(out), scene()) < 5


@pytest.mark.parametrize("rows", [4, 48])
def test_subsampled_ycbcr_is_read_as_libtiff_reads_it(rows):
    units = noise(48 // rows, rows // 2 * 32 * 6)
    strips = (imagecodecs.zlib_encode(each.tobytes()) for each in units)
    options = {"photometric": "ycbcr", "compression": "zlib", "rowsperstrip": rows}
    data = tiff(strips, shape=(48, 64, 3), dtype="u1", **options)
    data = patched(data, struct.pack("<HHI", 530, 3, 2), 8, "<HH", 2, 2)
    assert np.array_equal(np.moveaxis(pixels_of(data), 2, 0), gdal_reads(data)[:3])


def test_fax_may_hold_runs_of_no_pixels():
    """Some coders count those among the changes of the row above, and so does libtiff."""
    horizontal, passing, as_above, end = "001", "0001", "1", "000000000001"
    empty_runs, two_white_three_black = "00110101" + "0000110111", "0111" + "10"
    first = horizontal + empty_runs + horizontal + two_white_three_black + as_above
    coded = np.packbits([int(bit) for bit in first + passing + as_above * 3 + end * 2])
    options = {"dtype": bool, "photometric": "miniswhite", "compression": "zlib"}
    data = tiff(iter([coded.tobytes()]), shape=(2, 8), **options)
    data = patched(data, struct.pack("<HHI", 259, 3, 1), 8, "<H", 4)
    assert pixels_of(data)[..., 0].tolist() == [[255, 255, 0, 0, 0, 255, 255, 255]] * 2
