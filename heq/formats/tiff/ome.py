"""OME-XML, edited as text wherever it can be, so that every other byte stays as it is."""

import re
from collections.abc import Mapping
from copy import deepcopy
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from heq.core.image.frame import Place

ATTRIBUTES = rb"""(?:[^>"']|"[^"]*"|'[^']*')*"""
"""A pattern for the attributes of a start tag, whose values may hold a ">"."""

_TYPES = {"float32": "float", "float64": "double"}
# The start tag of an image's pixels, and what follows it within that image.
_PIXELS = re.compile(rb"(<(?:\w+:)?Pixels\s[^>]*>)(.*?)(?=</(?:\w+:)?Image>|\Z)", re.DOTALL)
_SAMPLES = re.compile(rb"""(SamplesPerPixel=["'])([1-9]\d*)""")
_TYPE = re.compile(rb"""(\s(?:Pixel)?Type=["'])(\w+)""")
_ELEMENT = rb"<((?:\w+:)?(?:%b))(?=[\s/>])" + ATTRIBUTES + rb"(?:(?<=/)>|>.*?</\1\s*>)"
# These hold a checksum, a preview or a display range of the old pixels.
_OF_OLD_PIXELS = re.compile(_ELEMENT % rb"HashSHA1|Thumbnail|DisplayOptions", re.DOTALL)
_INLINE_PIXELS = re.compile(_ELEMENT % rb"BinData", re.DOTALL)
_MAP_ENTRY = re.compile(_ELEMENT % rb"M", re.DOTALL)
# The key of an annotation that states the lowest or highest level, such as "Channel 0 Max".
_LEVEL_WORDS = (
    rb"(?:channel|display|global|pixels?|sample|intensity|value|level|window|[\d _.:#-])*"
)
_RANGE_KEY = re.compile(
    rb"""\sK=["']%b(?:min|max)(?:imum)?%b["']""" % (_LEVEL_WORDS, _LEVEL_WORDS), re.IGNORECASE
)
_STRUCTURE = frozenset({"Image", "Pixels", "Channel", "TiffData", "UUID", "BinaryOnly"})
_STRUCTURAL_ATTRIBUTE = re.compile(
    r"ID|UUID|FileName|MetadataFile|DimensionOrder|Type|BigEndian|Interleaved|SamplesPerPixel"
    r"|Size[XYZCT]|First[ZCT]|IFD|PlaneCount"
)


def is_ome(description: bytes) -> bool:
    return description.rstrip(b"\0 \r\n").endswith(b"OME>")


def states_one_type(xml: bytes) -> bool:
    return len({each[2] for p in _PIXELS.finditer(xml) for each in _TYPE.finditer(p[1])}) <= 1


def updated(
    xml: bytes, samples: int, counts: Mapping[int, int], dtype: np.dtype | None, turned: bool
) -> bytes:
    """Update the XML for the output's sample type, samples per pixel and rotation.

    What describes the old levels is dropped.
    `counts` maps old numbers of samples per pixel to new ones. `samples` is the old number for an
    image that states none.
    """

    def update(pixels: re.Match[bytes]) -> bytes:
        stated = _SAMPLES.search(pixels[2])
        old_count = int(stated[2]) if stated else samples
        new_count = counts.get(old_count, old_count)
        element = re.sub(rb"""\sSignificantBits=["']\d+["']""", b"", pixels[1])
        if dtype is not None:
            name = _TYPES.get(dtype.name, dtype.name).encode()
            element = _TYPE.sub(rb"\1" + name, element)
        if turned:
            swap = {b"X": b"Y", b"Y": b"X"}
            element = re.sub(rb"(?<=Size)[XY]", lambda axis: swap[axis[0]], element)
        element = re.sub(
            rb"""(\sSizeC=["'])(\d+)""",
            lambda size: b"%b%d" % (size[1], max(int(size[2]) * new_count // old_count, 1)),
            element,
        )
        # An image that has pixels only in the XML is not enhanced, so it keeps them.
        content = _INLINE_PIXELS.sub(b"", pixels[2]) if b"TiffData" in pixels[2] else pixels[2]
        if new_count == old_count:
            return element + content
        return element + _SAMPLES.sub(rb"\g<1>%d" % new_count, content)

    xml = _MAP_ENTRY.sub(lambda entry: b"" if _RANGE_KEY.search(entry[0]) else entry[0], xml)
    return _PIXELS.sub(update, _OF_OLD_PIXELS.sub(b"", xml))


def stripped(xml: bytes) -> bytes:
    """Keep only what a reader needs to put the planes in order."""
    if (root := parse(xml)) is None:
        return b""
    for element in root.iter():
        element[:] = [child for child in element if child.tag in _STRUCTURE]
        element.attrib = {
            name: value
            for name, value in element.attrib.items()
            if name == "xmlns" or _STRUCTURAL_ATTRIBUTE.fullmatch(name)
        }
    return serialize(root)


def with_channels(xml: bytes, channels: list[int], pages: list[tuple[Place, int | None]]) -> bytes:
    """Update the XML for these picked channels. `pages` gives each page's position and channel.

    Returns empty bytes if the series in `pages` do not match the images in the XML.
    """
    root = parse(xml)
    images = [] if root is None else root.findall("Image/Pixels")
    if root is None or {place.series for place, _ in pages} != set(range(len(images))):
        return b""
    for series, pixels in enumerate(images):
        own = {
            n: (place, channel)
            for n, (place, channel) in enumerate(pages)
            if place.series == series
        }
        kept, planes = pixels.findall("Channel"), pixels.findall("Plane")
        if any(channel is not None for _, channel in own.values()):
            kept, planes = _picked(pixels, series, channels)
        pixels[:] = [*kept, *(_tiff_data(number, *own[number]) for number in own), *planes]
    return serialize(root)


def _picked(
    pixels: Element, series: int, channels: list[int]
) -> tuple[list[Element], list[Element]]:
    """The Channel and Plane elements of these channels."""
    pixels.set("SizeC", str(len(channels)))
    pixels.set("DimensionOrder", "XYC" + pixels.get("DimensionOrder", "XYZT")[2:].replace("C", ""))
    old, kept, planes = pixels.findall("Channel"), [], []
    for new, channel in enumerate(channels):
        kept.append(deepcopy(old[channel]) if channel < len(old) else Element("Channel"))
        kept[-1].set("ID", f"Channel:{series}:{new}")
        for plane in deepcopy(pixels.findall(f"Plane[@TheC='{channel}']")):
            plane.set("TheC", str(new))
            planes.append(plane)
    return kept, planes


def _tiff_data(page: int, place: Place, channel: int | None) -> Element:
    first = {"IFD": page, "FirstC": channel, "FirstZ": place.depth, "FirstT": place.time}
    return Element("TiffData", {name: str(n or 0) for name, n in first.items()}, PlaneCount="1")


def parse(xml: bytes) -> Element | None:
    """Parse the XML, making OME's namespace the default so that its elements have plain names."""
    try:
        root = ElementTree.fromstring(xml)
    except (ElementTree.ParseError, LookupError, ValueError):
        return None
    namespace = root.tag[1:].rpartition("}")[0]
    for element in root.iter():
        element.tag = element.tag.removeprefix(f"{{{namespace}}}")
    root.set("xmlns", namespace)
    return root


def serialize(root: Element) -> bytes:
    text: bytes = ElementTree.tostring(root, "UTF-8", xml_declaration=True)
    return text
