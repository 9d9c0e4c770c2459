"""Real files, read and written without enhancing, and judged by other decoders."""

import io

import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import ExifTags, ImageCms, UnidentifiedImageError

from heq.formats import catalogue
from heq.formats.codec import decode, encode
from heq.formats.samples import interleave
from heq.formats.tiff.layout import GEO_TAGS
from tests.formats.made import (
    SRGB,
    by_opencv,
    convert,
    difference,
    opened,
    pixels_of,
    shown,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CMYK_PROFILE = "Multiple ICC segments.jpg"
# Pillow cannot read its EXIF, which is hexadecimal text followed by junk.
SLOPPY_EXIF = "paris_icc_exif_xmp.png"


def passed_through(corpus, *folders):
    paths = [path for folder in folders for path in sorted((corpus / folder).iterdir())]
    assert paths
    for path in paths:
        picture = decode(path.read_bytes())
        is_series = picture.format is catalogue.DICOM and len(picture.frames) > 1
        yield (
            path,
            picture,
            bytes(encode(picture, "tif" if is_series else picture.format.extension)[0]),
        )


@pytest.mark.parametrize("folder", ["camera", "orientation", "formats", "hazy", "pngsuite"])
def test_pillow_sees_the_same_picture_and_metadata(corpus, folder):
    for path, picture, out in passed_through(corpus, folder):
        source = path.read_bytes()
        if picture.format is catalogue.TIFF or path.name == SLOPPY_EXIF:
            continue
        before, after = opened(source), opened(out)
        if before.format != "MPO":
            assert getattr(after, "n_frames", 1) == getattr(before, "n_frames", 1), path
        if before.mode != "CMYK":
            assert after.info.get("icc_profile") == before.info.get("icc_profile"), path
        for directory in (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo):
            tags = [repr(image.getexif().get_ifd(directory)) for image in (before, after)]
            assert tags[0] == tags[1], path
        assert not after.getexif().get_ifd(ExifTags.IFD.IFD1), path
        if path.name != CMYK_PROFILE:
            assert difference(shown(out), shown(source)) < 4, path


def test_png_keeps_every_sample(corpus):
    for path, picture, out in passed_through(corpus, "pngsuite"):
        before, after = by_opencv(path.read_bytes()), by_opencv(out)
        assert before.dtype == after.dtype == picture.frames[0].pixels.dtype, path
        assert (np.atleast_3d(before) == np.atleast_3d(after)).all(), path


@pytest.mark.parametrize("folder", ["tiff", "geo", "stacks", "deep"])
def test_libtiff_reads_back_every_frame_and_the_map_stays_put(corpus, folder):
    for path, picture, out in passed_through(corpus, folder):
        with tifffile.TiffFile(path) as before, tifffile.TiffFile(io.BytesIO(out)) as after:
            pages = [page for page in after.pages if not (page.is_mask or page.is_reduced)]
            assert len(pages) == sum(not (p.is_mask or p.is_reduced) for p in before.pages), path
            for code in GEO_TAGS:
                assert pages[0].tags.valueof(code) == before.pages[0].tags.valueof(code), path
            assert pages[0].iccprofile == before.pages[0].iccprofile, path
            if all(before.pages[0].resolution):
                assert pages[0].resolution == pytest.approx(before.pages[0].resolution), path
            assert b"STATISTICS_" not in out, path
        for page, frame in zip(pages, picture.frames, strict=True):
            samples = np.atleast_3d(imagecodecs.tiff_decode(out, index=page.index))
            samples = np.moveaxis(samples, 0, 2) if page.axes == "SYX" else samples
            if page.dtype == bool:
                samples = 255 * (samples ^ (page.photometric == tifffile.PHOTOMETRIC.MINISWHITE))
            if page.compression == tifffile.COMPRESSION.JPEG:
                assert difference(samples[..., :3], frame.pixels) < 2, path
            elif tifffile.EXTRASAMPLE.ASSOCALPHA in page.extrasamples:
                stored = tifffile.imread(path, key=page.index)
                assert np.array_equal(tifffile.imread(io.BytesIO(out), key=page.index), stored), (
                    path
                )
            else:
                assert np.array_equal(samples, interleave(frame), equal_nan=True), path


def test_tiff_looks_as_it_does_in_pillow(corpus):
    compared = 0
    for path, picture, out in passed_through(corpus, "tiff", "stacks"):
        try:
            mode = opened(path.read_bytes()).mode
        except UnidentifiedImageError:
            continue
        if mode in ("1", "P", "RGB", "RGBA", "CMYK") and picture.frames[0].pixels.itemsize == 1:
            assert difference(shown(out), shown(path.read_bytes())) < 2, path
            compared += 1
    assert compared >= 10


def test_cmyk_goes_through_its_profile(corpus):
    data = (corpus / "formats" / CMYK_PROFILE).read_bytes()
    image = opened(data)
    expected = ImageCms.profileToProfile(
        image, io.BytesIO(image.info["icc_profile"]), io.BytesIO(SRGB), outputMode="RGB"
    )
    assert difference(pixels_of(data), np.asarray(expected)) < 2
    assert "icc_profile" not in opened(convert(data, "jpg")[0]).info


@pytest.mark.parametrize(
    ("name", "loss"),
    [
        ("formats/FLIR Vue Pro 640.jpg", "FLIR"),
        ("formats/apple_gainmap_new.jpg", "gain map"),
        ("formats/sugarshack.mpo", "second picture"),
        ("formats/paris_icc_exif_xmp.png", ""),
        ("camera/Panasonic Lumix DMC-LX7.jpg", ""),
    ],
)
def test_losses_are_named_and_previews_go_in_silence(corpus, name, loss):
    warnings = decode((corpus / name).read_bytes()).warnings
    assert [loss in warning for warning in warnings] == [True] * bool(loss)


def test_heic_is_turned_once(corpus):
    pillow_heif = pytest.importorskip("pillow_heif")
    for path, _, out in passed_through(corpus, "heif"):
        assert difference(shown(out), np.asarray(pillow_heif.open_heif(path))) < 3, path


def test_dicom_keeps_the_order_of_tones(corpus):
    pydicom = pytest.importorskip("pydicom")
    for path, _, out in passed_through(corpus, "dicom"):
        tags = pydicom.dcmread(path)
        _, frames = cv2.imdecodemulti(np.frombuffer(out, np.uint8), cv2.IMREAD_UNCHANGED)
        stored, written = tags.pixel_array.astype(int).ravel(), np.ravel(frames)
        valid = stored != tags.get("PixelPaddingValue", np.nan)
        sign = -1 if tags.PhotometricInterpretation == "MONOCHROME1" else 1
        assert np.ptp(written[valid] - sign * stored[valid]) == 0, path
        assert not written[~valid].any(), path
