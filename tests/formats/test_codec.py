import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pytest
from PIL import Image

from heq.errors import ImageError
from heq.formats import codec
from heq.formats.codec import decode, encode
from tests.formats.made import EVERY_KIND, convert, noise, saved, scene


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_opening_tells_of_all_the_pixels(kind):
    opened = codec.open(io.BytesIO(EVERY_KIND[kind]()))
    frames = opened.decode().frames
    assert opened.pixels >= sum(frame.pixels[..., 0].size for frame in frames)
    assert opened.memory >= sum(frame.pixels.nbytes for frame in frames)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_the_cap_of_pillow_neither_stops_a_picture_nor_is_lost(kind, monkeypatch):
    data = EVERY_KIND[kind]()
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    picture = decode(data)
    assert encode(picture, picture.format.extension)[0]
    assert Image.MAX_IMAGE_PIXELS == 10


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_frames_can_be_changed_in_place(kind):
    arrays = [frame.pixels for frame in decode(EVERY_KIND[kind]()).frames]
    for array in arrays:
        assert array.ndim == 3
        assert array.flags.c_contiguous
        assert array.flags.writeable
        assert array.dtype.isnative
    assert not any(np.shares_memory(*pair) for pair in combinations(arrays, 2))


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_many_threads_write_the_same_bytes(kind):
    data = EVERY_KIND[kind]()
    extension = decode(data).format.extension
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: convert(data, extension), range(4)))) == 1


@pytest.mark.parametrize(
    "extension", ["jpg", "png", "tif", "webp", "avif", "gif", "bmp", "ppm", "jp2"]
)
@pytest.mark.parametrize("shape", [(1, 1), (1, 9, 3), (9, 1, 4), (3, 3, 2), (3, 4), (2, 2, 3)])
def test_tiny_pictures_keep_their_size(extension, shape):
    out, _ = convert(saved(noise(*shape), "PNG"), extension)
    assert [frame.size for frame in decode(out).frames] == [shape[:2]]


@pytest.mark.parametrize("extension", ["heic", "txt"])
def test_an_extension_that_cannot_be_written_is_refused(extension):
    with pytest.raises(ImageError, match=f"cannot write .{extension}"):
        encode(decode(saved(scene(), "PNG")), extension)


def test_pixels_of_another_shape_than_the_header_states_are_an_error(monkeypatch):
    from heq.formats import jpeg

    data, real = saved(scene(), "JPEG"), jpeg.decode_pixels
    monkeypatch.setattr(jpeg, "decode_pixels", lambda *arguments: real(*arguments)[::2].copy())
    with pytest.raises(ImageError, match="its header says"):
        decode(data)


def test_jpeg_imports_no_other_codec():
    code = (
        "import sys; from heq.formats.codec import decode, encode;"
        "encode(decode(sys.stdin.buffer.read()), 'jpg');"
        "print(*{'PIL', 'tifffile', 'imagecodecs'} & set(sys.modules), end='')"
    )
    run = subprocess.run(
        [sys.executable, "-c", code], input=EVERY_KIND["jpeg"](), capture_output=True
    )
    assert (run.returncode, run.stdout) == (0, b"")


@pytest.mark.parametrize(
    ("kind", "package", "extra"), [("heic", "pillow_heif", "heif"), ("dicom", "pydicom", "dicom")]
)
def test_a_missing_extra_says_how_to_install_it(kind, package, extra):
    code = (
        f"import sys; sys.modules['{package}'] = None;"
        "from heq.formats.codec import decode; decode(sys.stdin.buffer.read())"
    )
    run = subprocess.run(
        [sys.executable, "-c", code], input=EVERY_KIND[kind](), capture_output=True
    )
    assert f"pip install '.[{extra}]'" in run.stderr.decode().splitlines()[-1]
