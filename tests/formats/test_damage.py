import struct
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest

from heq.batch.jobs import Input
from heq.batch.source.reader import Reader
from heq.errors import ImageError
from heq.formats.codec import decode
from tests.formats.made import EVERY_KIND, dicom, noise, saved, scene, tiff

SIDE = 100_000


def patched(data, landmark, offset, layout, *values):
    out = bytearray(data)
    struct.pack_into(layout, out, data.index(landmark) + offset, *values)
    return bytes(out)


def huge_png():
    data = patched(saved(scene(), "PNG"), b"IHDR", 4, ">II", SIDE, SIDE)
    return patched(data, b"IHDR", 17, ">I", zlib.crc32(data[12:29]))


def huge_tiff():
    data = tiff(noise(8, 8))
    for code in (256, 257):
        data = patched(data, struct.pack("<HHI", code, 4, 1), 8, "<I", SIDE)
    return data


# Where a format cannot claim ten gigapixels, it claims all that it can.
HUGE = {
    "jpeg": lambda: patched(saved(scene(), "JPEG"), b"\xff\xc0", 5, ">HH", 65535, 65535),
    "png": huge_png,
    "tiff": huge_tiff,
    "webp": lambda: patched(EVERY_KIND["webp"](), b"VP8X", 12, "6s", b"\x9f\x86\x01" * 2),
    "avif": lambda: patched(EVERY_KIND["avif"](), b"ispe", 8, ">II", SIDE, SIDE),
    "heic": lambda: patched(EVERY_KIND["heic"](), b"ispe", 8, ">II", SIDE, SIDE),
    "gif": lambda: patched(EVERY_KIND["gif"](), b"GIF", 6, "<HH", 65535, 65535),
    "bmp": lambda: patched(EVERY_KIND["bmp"](), b"BM", 18, "<ii", SIDE, SIDE),
    "ppm": lambda: b"P6 100000 100000 255\n...",
    "jp2": lambda: patched(EVERY_KIND["jp2"](), b"\xff\x4f\xff\x51", 8, ">II", SIDE, SIDE),
    "dicom": lambda: dicom(noise(4, 4), bits=8, Rows=50_000, Columns=50_000, NumberOfFrames=4),
}


@pytest.mark.parametrize("kind", HUGE)
def test_a_huge_header_is_refused_for_its_size_or_its_missing_data(kind):
    opening = Reader().open(Input("a", "a", data=HUGE[kind]()))
    with pytest.raises(ImageError, match=r"pixels|ends early") as refusal, opening:
        pass
    assert kind in ("tiff", "avif") or "--max-pixels" in str(refusal.value)


@pytest.mark.parametrize(("data", "cause"), [(b"", "empty"), (b"plain words", "not an image")])
def test_what_is_no_image_is_refused_with_its_cause(data, cause):
    with pytest.raises(ImageError, match=cause):
        decode(data)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_a_cut_file_fails_unless_its_pixels_are_whole(kind):
    data = EVERY_KIND[kind]()
    whole = np.dstack([frame.pixels for frame in decode(data).frames])
    failures = 0
    for length in range(1, len(data), len(data) // 60):
        try:
            picture = decode(data[:length])
        except ImageError:
            failures += 1
        else:
            # A stack whose description is lost falls apart into its planes.
            planes = np.dstack([frame.pixels for frame in picture.frames])
            assert np.array_equal(planes, whole)
    assert failures > 30


@pytest.mark.parametrize("kind", ["jpeg", "png", "apng", "lzw tiff", "webp", "gif", "ppm", "jp2"])
def test_half_a_file_is_said_to_end_early(kind):
    data = EVERY_KIND[kind]()
    with pytest.raises(ImageError, match="ends early"):
        decode(data[: len(data) // 2])


def test_damaged_files_never_crash_hang_or_print(tmp_path):
    for kind, make in EVERY_KIND.items():
        try:
            (tmp_path / kind).write_bytes(make())
        except pytest.skip.Exception:
            continue  # An extra is not installed.
    command = [sys.executable, Path(__file__).with_name("fuzz.py"), "60", *tmp_path.iterdir()]
    run = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")
