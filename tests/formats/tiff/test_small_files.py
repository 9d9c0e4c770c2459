"""What spares a small file work must give what the general way gives."""

import numpy as np
import pytest

from heq.core.image import strips
from heq.errors import ImageError
from heq.formats.codec import decode, encode
from heq.formats.metadata import ifd
from heq.formats.metadata.ifd import Tag, TagValue
from heq.formats.tiff.directory import DirectoryPacker, OutputDirectory
from tests.formats.made import noise, tiff
from tests.formats.tiff.made import reopened


@pytest.mark.parametrize("big", [False, True])
@pytest.mark.parametrize("length", range(1, 11))
def test_the_room_reserved_for_directories_is_what_they_fill(big, length):
    tags = [
        (Tag.Artist, TagValue(ifd.ASCII, b"a" * length)),
        (Tag.Model, TagValue(ifd.ASCII, b"a" * length + b"\0")),
        (Tag.XMP, TagValue(ifd.UINT8, b"a" * length)),
    ]
    children = {Tag.SubIFDs: [OutputDirectory(tags) for _ in range(length)]}
    chain = [OutputDirectory(tags, {Tag.StripOffsets: [7] * length}, children), OutputDirectory([])]
    packer = DirectoryPacker("<", big)
    assert packer.header_bytes == len(packer.header(0))
    assert packer.packed_bytes(chain) == len(packer.pack(chain, 100))


@pytest.mark.parametrize("shape", [(8, 9), (1, 8, 9), (2, 8, 9), (8, 8, 8)])
def test_a_stated_shape_tells_how_many_planes_lie_behind_one_directory(shape):
    stack = noise(*shape)
    data = tiff(stack, photometric="minisblack", truncate=True)
    assert len(reopened(data).pages) == 1
    planes = [frame.pixels[..., 0] for frame in decode(data).frames]
    assert np.array_equal(planes, stack.reshape(-1, *shape[-2:]))


@pytest.mark.parametrize("side", [40, 600])
def test_tags_and_pixels_survive_whatever_the_size_and_the_threads(side, monkeypatch):
    pixels = noise(side, side)
    data = tiff(pixels, compression="lzw", rowsperstrip=8, software="scope", resolution=(3, 5))
    outputs = set()
    for threads in (1, 3):
        monkeypatch.setattr(strips, "_threads", threads)
        outputs.add(bytes(encode(decode(data), "tif")[0]))
    (output,) = outputs
    page = reopened(output).pages.first
    assert (page.software, page.resolution) == ("scope", (3, 5))
    assert np.array_equal(page.asarray(), pixels)


def test_a_stated_shape_does_not_excuse_pixels_without_samples():
    data = bytearray(tiff(noise(8, 9)))
    data[reopened(data).pages.first.tags[Tag.SamplesPerPixel].valueoffset] = 0
    with pytest.raises(ImageError, match="cannot be decoded as TIFF"):
        decode(bytes(data))
