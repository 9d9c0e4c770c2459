import struct
import zlib
from itertools import pairwise

import cv2
import numpy as np
import pytest
from isal import isal_zlib
from PIL import Image
from PIL.PngImagePlugin import Blend, Disposal, PngInfo

from heq.core.image.frame import ColourModel, Frame
from heq.errors import ImageError
from heq.formats.codec import decode
from heq.formats.png import chunks, pixels
from tests.formats.made import (
    animation,
    convert,
    noise,
    opened,
    pixels_of,
    saved,
    scene,
    shown,
)


def with_chunk(png, kind, payload):
    """The chunk goes just after the header."""
    crc = struct.pack(">I", zlib.crc32(kind + payload))
    return png[:33] + struct.pack(">I", len(payload)) + kind + payload + crc + png[33:]


def test_strips_join_into_one_stream_whatever_the_thread_count():
    picture = scene(1500, 800)
    source, threads = saved(picture, "BMP"), cv2.getNumThreads()
    outputs = set()
    try:
        for count in (1, 3):
            cv2.setNumThreads(count)
            outputs.add(convert(source, "png")[0])
    finally:
        cv2.setNumThreads(threads)
    (out,) = outputs
    assert np.array_equal(shown(out), picture)
    # zlib checks the joined checksum, which Pillow does not.
    stream = b"".join(pixels.deflate(decode(source).frames[0]))
    assert len(zlib.decompress(stream)) == 1500 * (1 + 800 * 3)


def test_the_bytes_do_not_depend_on_where_the_compressor_lies_in_memory():
    # An unused slot of ISA-L's hash table points at the start of the current 32 kB. Each such
    # start here holds four bytes that recur, so a stray entry in their slot loses a match.
    rng = np.random.default_rng(0)
    steps = np.zeros((120, 1 << 15), np.uint8)
    steps[:, 2:4] = rng.integers(1, 256, (120, 2))
    steps[:, 100:106] = rng.integers(1, 256, (120, 6))
    steps[:, 106:110], steps[:, -60] = steps[:, :4], 9
    frame = Frame(np.cumsum(steps.ravel()[1:], dtype=np.uint8).reshape(1, -1, 1), ColourModel.GRAY)
    streams, occupied = set(), []
    for _ in range(2000):
        streams.add(b"".join(pixels.deflate(frame)))
        occupied.append(isal_zlib.compressobj(0))
    assert len(streams) == 1


@pytest.mark.parametrize("levels", [1, 2, 255])
def test_short_strips_inflate_to_their_pixels(levels):
    rng = np.random.default_rng(levels)
    for columns in [*range(1, 40), *range(270, 310)]:
        row = rng.integers(1, levels, (1, columns, 1), np.uint8, endpoint=True)
        lines = zlib.decompress(b"".join(pixels.deflate(Frame(row, ColourModel.GRAY))))
        assert np.array_equal(np.cumsum(list(lines[1:]), dtype=np.uint8), row.ravel())


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGB", "RGBA", "I;16"])
def test_inflating_apart_equals_libpng_alone(mode):
    data = saved(Image.fromarray(noise(300, 300)).convert(mode), "PNG")
    found = chunks.read_chunks(data, [])
    fast = pixels.decode_still(data, chunks.read_header(data), found)
    assert np.array_equal(fast, pixels.decode(data))


def test_a_palette_is_grey_only_if_it_looks_grey():
    image = Image.fromarray(np.array([[0, 1]], np.uint8))
    image.putpalette([200, 200, 200, 10, 10, 10, 255, 0, 0])
    assert pixels_of(saved(image, "PNG")).tolist() == [[[200], [10]]]
    image.putpixel((0, 0), 2)
    assert pixels_of(saved(image, "PNG")).tolist() == [[[255, 0, 0], [10, 10, 10]]]


def test_a_grey_colour_key_becomes_alpha():
    (frame,) = decode(saved(np.array([[7, 9]], np.uint8), "PNG", transparency=7)).frames
    assert frame.model is ColourModel.GRAY
    assert frame.alpha.tolist() == [[0, 255]]


def test_text_and_colour_chunks_are_kept():
    info = PngInfo()
    info.add_text("Title", "café")
    info.add_text("Long", "words " * 500, zip=True)
    info.add_itxt("Author", "作者", "ja", "著者")
    info.add(b"gAMA", struct.pack(">I", 100_000))
    source = saved(scene(), "PNG", pnginfo=info)
    out = opened(convert(source, "png")[0])
    assert out.text == opened(source).text
    assert (out.text["Author"].lang, out.info["gamma"]) == ("ja", 1)
    stripped = opened(convert(source, "png", strip=True)[0])
    assert (stripped.text, stripped.info["gamma"]) == ({}, 1)


@pytest.mark.parametrize("word", ["node ", "节点 "])
def test_pillow_opens_an_output_with_megabytes_of_text(word):
    info = PngInfo()
    info.add_text("mxfile", word * 400_000)
    out, _ = convert(saved(scene(), "PNG", pnginfo=info), "png")
    assert opened(out).text == {"mxfile": word * 400_000}


def test_a_wrong_checksum_fails_in_pixels_but_only_warns_in_text():
    data = with_chunk(saved(scene(), "PNG"), b"tEXt", b"Title\0words")
    assert "damaged metadata" in convert(data.replace(b"words", b"w0rds"), "png")[1]
    with pytest.raises(ImageError, match="checksum"):
        decode(data[:200] + bytes([data[200] ^ 1]) + data[201:])


def test_too_few_rows_fail_even_in_a_sound_container():
    header = chunks.PngHeader(columns=4, rows=4, bits=8, colour_type=0)
    with pytest.raises(ImageError, match="damaged"):
        decode(bytes(chunks.assemble(header, [], zlib.compress(bytes(10)))))


def test_text_that_inflates_without_bound_is_dropped():
    bomb = b"Title\0\0" + zlib.compress(bytes(40 << 20), 1)
    picture = decode(with_chunk(saved(scene(), "PNG"), b"zTXt", bomb))
    assert (picture.metadata.text, len(picture.warnings)) == ((), 1)


@pytest.mark.parametrize("disposal", list(Disposal))
@pytest.mark.parametrize("blend", list(Blend))
def test_frames_are_composed_by_their_disposal_and_blend(disposal, blend):
    frames = [np.zeros((20, 20, 4), np.uint8) for _ in range(3)]
    for number, frame in enumerate(frames):
        frame[4 * number : 4 * number + 8, 2:9] = (80 * number, 50, 9, 255)
    data = animation(frames, "PNG", duration=30, disposal=disposal, blend=blend, loop=3)
    picture = decode(data)
    if (disposal, blend) == (Disposal.OP_NONE, Blend.OP_OVER):
        for below, above in pairwise(frames):
            np.copyto(above, below, where=above[..., 3:] == 0)
    for frame, image in zip(picture.frames, frames, strict=True):
        assert np.array_equal(np.dstack([frame.pixels, frame.alpha]), image)
    assert opened(convert(data, "png")[0]).info["loop"] == 3


@pytest.mark.parametrize("name", ["iptc", "IPTC profile", ""])
def test_a_raw_profile_is_read_whatever_its_name(name):
    record = b"\x1c\x02\x19\0\x02kw"
    text = f"Raw profile type iptc\0\n{name}\n{len(record):8}\n{record.hex()}\n"
    picture = decode(with_chunk(saved(scene(), "PNG"), b"tEXt", text.encode()))
    assert (picture.metadata.iptc, picture.warnings) == (record, [])


def test_an_unknown_chunk_is_copied_only_if_its_name_allows_it():
    source = with_chunk(with_chunk(saved(scene(), "PNG"), b"abCD", b"..."), b"abCd", b"...")
    out, warnings = convert(source + b"padding", "png")
    assert (b"abCd..." in out, b"abCD..." in out, warnings) == (True, False, "")
