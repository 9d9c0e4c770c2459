"""What a frame knows of itself: its place, its physical units and its display window."""

import numpy as np
import pytest

from heq.core.image.frame import Place
from heq.formats.codec import decode
from tests.formats.made import noise, tiff
from tests.formats.tiff.made import by_gdal, gdal_reads, landscape, pages


def places(data):
    return [frame.place for frame in decode(data).frames]


@pytest.mark.parametrize(
    ("axes", "options"),
    [("TZCYX", {"imagej": True}), ("TZCYX", {"imagej": True, "truncate": True})]
    + [(axes, {"ome": ome}) for axes in ("TZCYX", "CZTYX") for ome in (True, False)],
)
def test_each_frame_knows_its_time_and_depth(axes, options):
    stack = noise(2, 5, 6, 8, 9)
    frames = decode(tiff(stack, metadata={"axes": axes}, **options)).frames
    expected = stack.transpose([axes.index(letter) for letter in "TZYXC"])
    assert len(frames) == np.prod(expected.shape[:2])
    for frame in frames:
        assert frame.place.series == 0
        assert np.array_equal(frame.pixels, expected[frame.place.time, frame.place.depth])


def test_other_axes_and_other_images_are_series():
    by_position = tiff(noise(2, 2, 8, 9), metadata={"axes": "TRYX"})
    assert places(by_position) == [Place(0, 0), Place(1, 0), Place(0, 1), Place(1, 1)]
    images = [(noise(2, 8, 9), {"metadata": {"axes": axes}}) for axes in ("TYX", "ZYX")]
    expected = [Place(0, 0), Place(0, 1), Place(1, None, 0), Place(1, None, 1)]
    assert places(pages(*images, ome=True)) == expected


@pytest.mark.parametrize(
    "options",
    [{}, {"metadata": None}, {"metadata": None, "description": "ImageJ=1.54\nimages=2\nslices=2"}],
)
def test_the_frames_of_a_plain_stack_have_no_place(options):
    assert places(tiff(noise(2, 8, 9), **options)) == [None, None]


@pytest.mark.parametrize("options", [{}, {"nbits": 12}, {"photometric": "miniswhite"}])
def test_levels_as_read_give_the_physical_values(options):
    def calibrate(dataset):
        dataset.scales, dataset.offsets = (0.5, 2), (0, -7)

    data = by_gdal(landscape(2, dtype="u2"), calibrate, **options)
    (frame,) = decode(data).frames
    physical = [
        each.physical(frame.pixels[..., n].astype(float))
        for n, each in enumerate(frame.calibrations)
    ]
    expected = gdal_reads(data) * [[[0.5]], [[2]]] + [[[0]], [[-7]]]
    assert np.allclose(physical, expected, atol=0.07)
    assert decode(by_gdal(landscape())).frames[0].calibrations == ()


@pytest.mark.parametrize(
    ("shape", "fields", "windows"),
    [
        ((8, 9), {"min": 10.5, "max": 900}, ((10.5, 900),)),
        ((2, 8, 9), {"Ranges": (1.0, 2.0, 3.0, 4.0)}, ((1, 2), (3, 4))),
        ((8, 9), {"min": 0, "max": 0}, ()),
        ((8, 9), {}, ()),
    ],
)
def test_the_display_range_of_imagej_is_the_window(shape, fields, windows):
    data = tiff(noise(*shape, dtype="u2"), imagej=True, metadata=fields)
    assert decode(data).frames[0].windows == windows


def test_a_window_is_inverted_with_the_levels():
    options = {"description": "ImageJ=1.54\nmin=5\nmax=55", "metadata": None}
    assert decode(tiff(noise(8, 9), photometric="miniswhite", **options)).frames[0].windows == (
        (200, 250),
    )
