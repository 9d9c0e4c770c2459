"""Slides and other pyramids whose levels are plain pages."""

import cv2
import numpy as np
import pytest
import tifffile

from heq.formats.codec import decode, encode
from tests.formats.made import noise
from tests.formats.tiff.made import landscape, lazily, nodata_tag, pages, reopened
from tests.pictures import json_lines, run

SCENE = np.dstack(landscape(3, 384, 512))
TILED = {"tile": (64, 64)}


def reduced(pixels, factor, method=cv2.INTER_AREA):
    return cv2.resize(pixels, None, fx=1 / factor, fy=1 / factor, interpolation=method)


def slide(side_type=1):
    def described(text, **options):
        return {"description": f"Aperio Image Library v12\r\n{text}"} | options

    return pages(
        (SCENE, described("512x384 JPEG/RGB Q=80|MPP = 0.5", compression="jpeg", **TILED)),
        (reduced(SCENE, 8), described("512x384 -> 64x48")),
        (reduced(SCENE, 4), described("512x384 -> 128x96", **TILED)),
        (noise(24, 32, 3), described("label 32x24", subfiletype=side_type)),
        (noise(20, 60, 3), described("macro 60x20", subfiletype=side_type * 9)),
    )


@pytest.mark.parametrize("side_type", [0, 1])
def test_a_slide_in_a_folder_comes_out_as_a_slide(here, side_type):
    (here / "in").mkdir()
    (here / "in/a.svs").write_bytes(slide(side_type))
    (line,) = json_lines(run("clahe", "in", "out", "--compression", "deflate", "--json"))
    assert line["warnings"] == ["the slide's label, macro and other side pictures were dropped"]
    with tifffile.TiffFile("out/a.svs") as result:
        assert [each.name for each in result.series] == ["Baseline", "Thumbnail"]
        assert len(result.series[0].levels) == 2
        assert [page.is_tiled for page in result.pages] == [True, False, True]
        assert result.pages[0].description.endswith("512x384|MPP = 0.5")
        full, thumbnail, level = (page.asarray() for page in result.pages)
    assert np.abs(level - reduced(full, 4).astype(int)).max() <= 1
    assert np.abs(thumbnail - reduced(full, 8).astype(int)).max() <= 1


def test_a_stripped_slide_marks_its_levels(here):
    (here / "a.svs").write_bytes(slide())
    run("clahe", "a.svs", "b.tif", "--strip")
    with tifffile.TiffFile("b.tif") as result:
        assert [page.is_reduced for page in result.pages] == [False, True, True]


@pytest.mark.parametrize("read", [decode, lazily])
@pytest.mark.parametrize("options", [{}, TILED | {"metadata": {}}])
@pytest.mark.parametrize("method", [cv2.INTER_AREA, cv2.INTER_NEAREST])
@pytest.mark.parametrize("scene", [SCENE, noise(384, 512)], ids=["smooth", "noise"])
def test_plain_pages_that_show_one_scene_are_its_levels(scene, method, options, read):
    levels = [scene, reduced(scene, 2, method), reduced(scene, 4, method)]
    picture = read(pages(*((each, options) for each in levels)))
    assert len(picture.frames) == 1
    written = reopened(encode(picture, "tif")[0])
    assert [page.shape for page in written.pages] == [each.shape for each in levels]
    assert np.array_equal(written.asarray(), scene)


@pytest.mark.parametrize("other", [SCENE[::-1], SCENE // 2, np.zeros_like(SCENE)])
def test_a_smaller_page_that_shows_something_else_is_a_frame(other):
    assert len(decode(pages((SCENE, TILED), (reduced(other, 2), TILED))).frames) == 2


@pytest.mark.parametrize("fill", [-9999, np.nan])
@pytest.mark.parametrize(("other", "frames"), [(SCENE, 1), (SCENE[::-1], 2), (SCENE * np.nan, 2)])
def test_a_common_collar_of_nodata_does_not_make_two_pages_one_scene(other, frames, fill):
    full, small = SCENE[..., 0].astype("f4"), reduced(other[..., 0].astype("f4"), 2)
    full[:, :128] = small[:, :64] = fill
    options = {"extratags": nodata_tag(str(fill))}
    assert len(decode(pages((full, options), (small, options))).frames) == frames


def test_a_smaller_page_with_other_nodata_is_a_frame():
    small, options = reduced(SCENE, 2), {"extratags": nodata_tag("0")}
    small[:, :64] = 0
    assert len(decode(pages((SCENE, options), (small, options))).frames) == 2


@pytest.mark.parametrize("mark", [{"subfiletype": 2}, {"extratags": [(297, "H", 2, (1, 2), True)]}])
def test_the_pages_of_a_document_are_frames_whatever_they_show(mark):
    assert len(decode(pages((SCENE, {}), (reduced(SCENE, 2), mark))).frames) == 2


def test_levels_that_follow_all_full_pages_go_one_to_each():
    planes = landscape(2, 64, 96)
    data = pages(*((p, {}) for p in planes), *((reduced(p, 2), {"subfiletype": 1}) for p in planes))
    written = [page.asarray() for page in reopened(encode(decode(data), "tif")[0]).pages]
    assert np.array_equal(written[1::2], [reduced(each, 2) for each in planes])
