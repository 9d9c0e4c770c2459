"""Making OME-XML true of the output's samples."""

import re
from collections.abc import Mapping

import numpy as np

from heq.formats.catalogue import Encoding
from heq.formats.metadata.xmltree import Document, Element, remove

_TYPES = {"float32": "float", "float64": "double"}
_OTHER_SIDE = str.maketrans("XY", "YX")
# The key of an annotation that states the lowest or highest level, such as "Channel 0 Max".
_LEVEL_WORDS = r"(?:channel|display|global|pixels?|sample|intensity|value|level|window|[\d _.:#-])*"
_RANGE_KEY = re.compile(rf"{_LEVEL_WORDS}(?:min|max)(?:imum)?{_LEVEL_WORDS}", re.IGNORECASE)
# What a reader needs to put the planes in order, which is all that --strip leaves.
_STRUCTURE = re.compile(
    r"(?:\{.*\})?(?:Image|Pixels|Channel|TiffData|UUID|BinaryOnly)|ID|FileName|MetadataFile|Type"
    r"|DimensionOrder|BigEndian|Interleaved|SamplesPerPixel|Size[XYZCT]|First[ZCT]|IFD|PlaneCount"
)


def updated(
    xml: bytes,
    samples: int,
    counts: Mapping[int, int],
    dtype: np.dtype | None,
    turned: bool,
    asked: Encoding,
) -> bytes:
    """Update the XML for the output's sample type, samples per pixel and rotation.

    What describes the old levels is dropped.
    `counts` maps old numbers of samples per pixel to new ones. `samples` is the old number for an
    image that states none.
    """
    root = (document := Document(xml)).root
    remove(root.iter("{*}HashSHA1", "{*}Thumbnail", "{*}DisplayOptions"))
    remove(entry for entry in root.iter("{*}M") if _RANGE_KEY.fullmatch(entry.get("K", "")))
    images = root.findall("{*}Image/{*}Pixels")
    # The images in other files of a set may have types of their own, which only --depth changes.
    has_one_type = asked.depth or len({pixels.get("Type") for pixels in images}) == 1
    for pixels in images:
        pixels.attrib.pop("SignificantBits", "")
        if dtype is not None and has_one_type:
            for name in {"Type", "PixelType"}.intersection(pixels.keys()):
                pixels.set(name, _TYPES.get(dtype.name, dtype.name))
        if turned:
            sides = [name for name in pixels.attrib if re.search("Size[XY]", str(name))]
            old = {str(name): pixels.attrib.pop(name, "") for name in sides}
            pixels.attrib.update({name.translate(_OTHER_SIDE): each for name, each in old.items()})
        # An image that has pixels only in the XML is not enhanced, so it keeps them.
        if pixels.find("{*}TiffData") is not None:
            remove(pixels.iterfind("{*}BinData"))
        _recount_samples(pixels, samples, counts)
    if asked.strip:
        _strip(root)
    return document.to_bytes()


def _recount_samples(pixels: Element, samples: int, counts: Mapping[int, int]) -> None:
    channels = pixels.findall("*[@SamplesPerPixel]")
    stated = channels[0].get("SamplesPerPixel", "") if channels else ""
    old = (stated.isdecimal() and int(stated)) or samples
    if (new := counts.get(old, old)) != old and (size := pixels.get("SizeC", "")).isdecimal():
        pixels.set("SizeC", str(max(int(size) * new // old, 1)))
        for channel in channels:
            channel.set("SamplesPerPixel", str(new))


def _strip(element: Element) -> None:
    element[:] = [child for child in element if _STRUCTURE.fullmatch(str(child.tag))]
    for name in list(map(str, element.attrib)):
        if not _STRUCTURE.fullmatch(name):
            del element.attrib[name]
    for child in element:
        _strip(child)
