import io

import imagecodecs
import numpy as np
import pytest
from PIL import ImageCms

from heq.errors import ImageError
from heq.formats.codec import decode
from heq.formats.dicom import holds_image
from tests.formats.made import (
    by_opencv,
    convert,
    dicom,
    difference,
    noise,
    opened,
    pixels_of,
    saved,
    scene,
)

pydicom = pytest.importorskip("pydicom")


@pytest.mark.parametrize(
    ("stored", "photometric", "tags", "expected"),
    [
        (np.array([[0, 4095]], "u2"), "MONOCHROME2", {"WindowCenter": 9}, [0, 4095]),
        (np.array([[0, 4095]], "u2"), "MONOCHROME1", {}, [4095, 0]),
        (np.array([[0, 4095]], "u2"), "MONOCHROME2", {"RescaleSlope": -1}, [4095, 0]),
        (
            np.array([[0, 4095]], "u2"),
            "MONOCHROME2",
            {"PresentationLUTShape": "INVERSE"},
            [4095, 0],
        ),
        (
            np.array([[0, 4095]], "u2"),
            "MONOCHROME1",
            {"PresentationLUTShape": "INVERSE"},
            [4095, 0],
        ),
        (np.array([[-2048, 0, 2047]], "i2"), "MONOCHROME2", {}, [0, 2048, 4095]),
    ],
)
def test_values_come_out_unsigned_with_black_lowest(stored, photometric, tags, expected):
    out, warnings = convert(dicom(stored, photometric, **tags), "png")
    assert by_opencv(out).tolist() == [expected]
    assert b"Doe" not in out
    assert not warnings


def test_padding_is_zero_and_nothing_else_is():
    data = dicom(np.array([[-2000, -2048, 5]], "i2"), PixelPaddingValue=-2000)
    (frame,) = decode(data).frames
    assert (frame.pixels.ravel().tolist(), frame.nodata) == ([0, 1, 2053], 0)


def test_every_frame_is_kept():
    stack = noise(3, 8, 9)
    out, _ = convert(dicom(stack, bits=8), "tif")
    assert np.array_equal(imagecodecs.tiff_decode(out, index=None), stack)


@pytest.mark.parametrize(
    ("syntax", "code"),
    [
        (
            "1.2.840.10008.1.2.4.70",
            lambda x: imagecodecs.jpeg8_encode(x, lossless=True, bitspersample=12),
        ),
        ("1.2.840.10008.1.2.4.80", imagecodecs.jpegls_encode),
        (
            "1.2.840.10008.1.2.4.90",
            lambda x: imagecodecs.jpeg2k_encode(x, codecformat="j2k", bitspersample=12),
        ),
    ],
)
def test_compressed_pixels_need_no_further_package(syntax, code):
    stored = noise(16, 16, dtype=np.uint16) >> 4
    assert np.array_equal(pixels_of(dicom(stored, coded=(syntax, code(stored))))[..., 0], stored)


def test_a_file_without_a_preamble_is_read():
    assert np.array_equal(pixels_of(dicom(noise(4, 4), bits=8)[132:])[..., 0], noise(4, 4))


def test_such_a_file_may_lack_its_first_elements():
    data = dicom(noise(4, 4), bits=8)
    assert np.array_equal(pixels_of(data[data.index(b"\2\0\2\0UI") :])[..., 0], noise(4, 4))


def test_the_colour_profile_is_kept():
    icc = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    out, _ = convert(dicom(noise(4, 4, 3), "RGB", bits=8, ICCProfile=icc), "png")
    assert opened(out).info["icc_profile"] == icc


def tags_of(data):
    return pydicom.dcmread(io.BytesIO(data))


def item(**tags):
    dataset = pydicom.Dataset()
    dataset.update(tags)
    return dataset


def physical(frame):
    ((scale, offset, _, _),) = frame.calibrations
    return frame.pixels[..., 0] * float(scale) + offset


@pytest.mark.parametrize("photometric", ["MONOCHROME1", "MONOCHROME2"])
@pytest.mark.parametrize("slope", [1, 0.25, -2])
@pytest.mark.parametrize(("dtype", "bits"), [("u2", 12), ("i2", 12), ("i2", 16), ("u1", 4)])
def test_levels_lead_to_the_physical_values(photometric, slope, dtype, bits):
    stored = noise(6, 7, dtype=dtype) >> (8 * np.dtype(dtype).itemsize - bits)
    data = dicom(stored, photometric, bits, RescaleSlope=slope, RescaleIntercept=-1024)
    (frame,) = decode(data).frames
    assert np.allclose(physical(frame), pydicom.pixels.apply_modality_lut(stored, tags_of(data)))
    assert frame.calibrations[0].stated


def test_without_a_rescale_levels_lead_to_the_stored_values():
    stored = noise(6, 7, dtype="i2")
    (frame,) = decode(dicom(stored, "MONOCHROME1", 16)).frames
    assert np.array_equal(physical(frame), stored)
    assert (frame.calibrations[0].stated, frame.windows) == (False, ())


@pytest.mark.parametrize("photometric", ["MONOCHROME1", "MONOCHROME2"])
@pytest.mark.parametrize(
    "window",
    [
        {"WindowCenter": [40, 700], "WindowWidth": [400, 10]},
        {"WindowCenter": 40, "WindowWidth": 1},
        {"WindowCenter": 40, "WindowWidth": 90, "VOILUTFunction": "LINEAR_EXACT"},
    ],
)
def test_the_window_shows_what_pydicom_shows(photometric, window):
    stored = np.arange(-2048, 2048, dtype="i2").reshape(64, 64)
    data = dicom(stored, photometric, RescaleSlope=2, RescaleIntercept=-100, **window)
    tags, (frame,) = tags_of(data), decode(data).frames
    seen = pydicom.pixels.apply_windowing(pydicom.pixels.apply_modality_lut(stored, tags), tags)
    seen = (seen - seen.min()) / np.ptp(seen)
    expected = 1 - seen if photometric == "MONOCHROME1" else seen
    assert np.allclose(np.interp(frame.pixels[..., 0], frame.windows[0], (0, 1)), expected)


def test_functional_groups_give_each_frame_its_scale_and_window():
    def rescale(slope):
        return [item(RescaleSlope=slope, RescaleIntercept=0)]

    own = item(PixelValueTransformationSequence=rescale(5))
    shared = item(
        PixelValueTransformationSequence=rescale(2),
        FrameVOILUTSequence=[item(WindowCenter=50.5, WindowWidth=101)],
    )
    data = dicom(
        noise(2, 4, 4),
        bits=8,
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=[item(), own],
    )
    found = [(frame.calibrations[0].scale, *frame.windows) for frame in decode(data).frames]
    assert found == [(2, (0, 50)), (5, (0, 20))]


def in_place(place, group, **tags):
    """The keywords that put these attributes at the top level, or in a kind of functional group."""
    if place == "top":
        return tags
    group = "UnassignedSharedConvertedAttributesSequence" if place == "converted" else group
    holder = "PerFrame" if place == "own" else "Shared"
    return {f"{holder}FunctionalGroupsSequence": [item(**{group: [item(**tags)]})]}


def table(entries):
    lut = item()
    lut.add_new("LUTDescriptor", "US", [len(entries), 0, 16])
    lut.add_new("LUTData", "OW", np.array(entries, "<u2").tobytes())
    return [lut]


PLACES = ["top", "shared", "own", "converted"]
RAMP = np.array([[0, 1, 2, 3]], "u2")


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(("photometric", "sign"), [("MONOCHROME2", -1), ("MONOCHROME1", 1)])
@pytest.mark.parametrize(
    ("group", "tags"),
    [
        ("PixelValueTransformationSequence", {"RescaleSlope": -1, "RescaleIntercept": 9}),
        ("PixelValueTransformationSequence", {"ModalityLUTSequence": table([900, 500, 9, 0])}),
        ("FrameVOILUTSequence", {"VOILUTSequence": table([900, 500, 9, 0])}),
    ],
)
def test_a_falling_step_inverts_wherever_it_stands(place, photometric, sign, group, tags):
    out, warnings = convert(dicom(RAMP, photometric, **in_place(place, group, **tags)), "png")
    assert np.diff(by_opencv(out).astype(int)).tolist() == [[sign] * 3]
    assert not warnings


def test_each_frame_follows_its_own_slope():
    groups = [item(PixelValueTransformationSequence=[item(RescaleSlope=s)]) for s in (1, -1)]
    data = dicom(np.stack([RAMP, RAMP]), PerFrameFunctionalGroupsSequence=groups)
    assert [frame.pixels[0, 0, 0] for frame in decode(data).frames] == [0, 4095]


@pytest.mark.parametrize(("entries", "warned"), [([0, 9, 500, 900], False), ([0, 9, 5, 900], True)])
def test_a_table_that_turns_back_is_named(entries, warned):
    out, warnings = convert(dicom(RAMP, ModalityLUTSequence=table(entries)), "png")
    assert np.array_equal(by_opencv(out), RAMP)
    assert ("modality LUT" in warnings) == warned


@pytest.mark.parametrize(("dtype", "prefix"), [("<f4", "Float"), ("<f8", "DoubleFloat")])
@pytest.mark.parametrize(("limit", "count"), [(None, 1), (-2000.0, 2)])
def test_float_padding_is_nodata(dtype, prefix, limit, count):
    stored = np.array([[-1000.1, -2000, 3, 5]], dtype)
    tags = tags_of(dicom(RAMP))
    del tags.PixelData, tags.BitsStored, tags.HighBit, tags.PixelRepresentation
    tags.BitsAllocated = 8 * stored.itemsize
    tags.update({f"{prefix}PixelData": stored.tobytes(), f"{prefix}PixelPaddingValue": -1000.1})
    tags.update({f"{prefix}PixelPaddingRangeLimit": limit})
    tags.save_as(out := io.BytesIO())
    (frame,) = decode(out.getvalue()).frames
    assert frame.pixels[frame.has_data()].ravel().tolist() == stored[0, count:].tolist()


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("group", "name"),
    [
        ("PixelMeasuresSequence", "PixelSpacing"),
        ("FramePixelDataPropertiesSequence", "ImagerPixelSpacing"),
    ],
)
def test_the_spacing_is_found_wherever_it_stands(place, group, name):
    out, _ = convert(dicom(RAMP, **in_place(place, group, **{name: [0.5, 0.25]})), "png")
    assert opened(out).info["dpi"] == pytest.approx((40 * 2.54, 20 * 2.54))


def test_other_statements_of_the_pixel_size():
    region = item(PhysicalUnitsXDirection=3, PhysicalDeltaX=0.025)
    region.update({"PhysicalUnitsYDirection": 3, "PhysicalDeltaY": 0.05})
    for tags in (
        {"PixelSpacing": [0, 0], "NominalScannedPixelSpacing": [0.5, 0.25]},
        {"ImagePlanePixelSpacing": [0.5, 0.25]},
        {"SequenceOfUltrasoundRegions": [region]},
    ):
        out, _ = convert(dicom(RAMP, **tags), "png")
        assert opened(out).info["dpi"] == pytest.approx((40 * 2.54, 20 * 2.54))
    region.RegionLocationMaxX1 = 640
    assert decode(dicom(RAMP, SequenceOfUltrasoundRegions=[region])).metadata.resolution is None
    across, down = opened(convert(dicom(RAMP, PixelAspectRatio=[2, 1]), "png")[0]).info["aspect"]
    assert across == 2 * down


def test_spacings_that_differ_are_dropped_with_a_warning():
    groups = [item(PixelMeasuresSequence=[item(PixelSpacing=[mm, mm])]) for mm in (1, 2)]
    picture = decode(dicom(np.stack([RAMP, RAMP]), PerFrameFunctionalGroupsSequence=groups))
    assert picture.metadata.resolution is None
    assert "pixel spacing" in picture.warnings[0]


@pytest.mark.parametrize("in_group", [False, True])
def test_a_real_world_mapping_gives_the_physical_values_but_not_the_window(in_group):
    mapping = item(RealWorldValueSlope=0.25, RealWorldValueIntercept=10.0)
    tags = {"RealWorldValueMappingSequence": [mapping]}
    if in_group:
        tags = {"SharedFunctionalGroupsSequence": [item(**tags)]}
    data = dicom(RAMP, RescaleSlope=1, RescaleIntercept=0, WindowCenter=2, WindowWidth=4, **tags)
    (frame,) = decode(data).frames
    assert np.array_equal(physical(frame), RAMP * 0.25 + 10)
    assert frame.windows == ((0, 3),)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_only_what_is_surely_no_image_is_passed_over():
    image = dicom(noise(4, 4), bits=8)
    report = tags_of(image)
    del report.Rows, report.Columns, report.PixelData
    report.SOPClassUID = pydicom.uid.BasicTextSRStorage
    report.save_as(out := io.BytesIO(), enforce_file_format=True)
    assert not holds_image(io.BytesIO(out.getvalue()))
    assert all(holds_image(io.BytesIO(image[:length])) for length in range(len(image) + 1))


def test_a_jpeg_that_names_no_colours_is_read_as_the_tags_say():
    coded = saved(scene(), "JPEG", keep_rgb=True, quality=95)
    coded = coded[:2] + coded[coded.index(b"\xff\xdb") :]
    coded = coded.replace(b"R\x11\0G\x11\0B", b"\1\x11\0\2\x11\0\3")
    coded = coded.replace(b"R\0G\0B\0", b"\1\0\2\0\3\0")
    data = dicom(scene(), "RGB", 8, coded=(pydicom.uid.JPEGBaseline8Bit, coded))
    assert difference(pixels_of(data), scene()) < 2


@pytest.mark.parametrize(
    ("stored", "photometric", "wrapper"),
    [
        (noise(8, 9, 3, dtype="u2"), "YBR_RCT", "j2k"),
        (noise(8, 9, 3), "YBR_RCT", "jp2"),
        (noise(8, 9, dtype="i2"), "MONOCHROME2", "j2k"),
    ],
)
def test_jpeg_2000_is_read_at_any_depth_and_in_boxes(stored, photometric, wrapper):
    coded = pydicom.uid.JPEG2000Lossless, imagecodecs.jpeg2k_encode(stored, codecformat=wrapper)
    plain = "RGB" if stored.ndim == 3 else photometric
    bits = 8 * stored.itemsize
    data = dicom(stored, plain, bits, coded, PhotometricInterpretation=photometric)
    assert np.array_equal(pixels_of(data), pixels_of(dicom(stored, plain, bits)))


def test_high_throughput_jpeg_2000_is_read():
    stored = noise(16, 16, dtype="u2")
    coded = pydicom.uid.HTJ2KLossless, imagecodecs.htj2k_encode(stored, reversible=True)
    assert np.array_equal(pixels_of(dicom(stored, bits=16, coded=coded))[..., 0], stored)


@pytest.mark.parametrize(
    ("syntax", "code"),
    [
        (pydicom.uid.JPEGBaseline8Bit, imagecodecs.jpeg8_encode),
        (pydicom.uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (pydicom.uid.JPEG2000Lossless, imagecodecs.jpeg2k_encode),
    ],
)
def test_a_frame_of_another_shape_than_the_tags_say_is_refused(syntax, code):
    with pytest.raises(ImageError, match="decode to 4 x 6 samples, but its header says 6 x 4"):
        decode(dicom(noise(6, 4), bits=8, coded=(syntax, code(noise(4, 6)))))
