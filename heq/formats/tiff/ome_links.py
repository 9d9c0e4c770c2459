"""How OME-XML ties the files of a set together: which plane lies in which file, by name and UUID.

A reader follows these links, so an output that kept its input's would show the old pixels.
"""

import html
import math
import re
import uuid
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple
from xml.etree.ElementTree import Element

from heq.formats.tiff import ome

_ROOT = re.compile(rb"<(?:\w+:)?OME\b[^>]*>")
_BINARY_ONLY = re.compile(rb"<(?:\w+:)?BinaryOnly\s" + ome.ATTRIBUTES + rb">")
_LINK = re.compile(rb"(<(?:\w+:)?UUID\b" + ome.ATTRIBUTES + rb">)(?:([^<]*)(</(?:\w+:)?UUID>))?")
_DATA = re.compile(rb"<(?:\w+:)?TiffData\b")
_AXES = "ZCT"
_MAX_PLANES = 10**7


class Link(NamedTuple):
    """A file as the XML refers to it. Either part may be empty."""

    name: str
    uuid: str


class Plane(NamedTuple):
    link: Link | None
    """None stands for the file that holds the XML."""
    page: int
    position: dict[str, int]
    """The index along Z, C and T."""


def own_uuid(xml: bytes) -> str:
    root = _ROOT.search(xml)
    return _attribute(root[0], b"UUID") if root else ""


def with_own_uuid(xml: bytes, value: str) -> bytes:
    return _ROOT.sub(lambda root: _with_attribute(root[0], b"UUID", value), xml, count=1)


def metadata_file(xml: bytes) -> str | None:
    """The name of the file that describes this one, if the XML is only a BinaryOnly pointer."""
    found = _BINARY_ONLY.search(xml)
    return _attribute(found[0], b"MetadataFile") if found else None


def links(xml: bytes) -> list[Link]:
    """The files that hold the planes, in the order in which they are first named."""
    return list(dict.fromkeys(map(_link, _LINK.finditer(xml))))


def own_links(xml: bytes, name: str) -> list[Link]:
    """The links to the file that holds the XML. The UUID decides, since files get renamed."""
    every, own = links(xml), own_uuid(xml).lower()
    by_uuid = [link for link in every if own and link.uuid.lower() == own]
    by_name = [link for link in every if link.name.casefold() == name.casefold()]
    # Without a UUID of its own, a renamed file is known by being the only one that holds planes.
    is_alone = not own and len(every) == 1 and len(_DATA.findall(xml)) == len(_LINK.findall(xml))
    return by_uuid or by_name or (every if is_alone else [])


def planes(pixels: Element) -> list[Plane]:
    """Where each plane of a Pixels element is stored. Raises ValueError if the XML does not say."""
    order, sizes = pixels.get("DimensionOrder", "XYZCT")[2:], _sizes(pixels)
    if sorted(order) != sorted(_AXES) or not 0 < (total := math.prod(sizes.values())) < _MAX_PLANES:
        raise ValueError("the axes are not valid")
    steps = {axis: math.prod(sizes[each] for each in order[:n]) for n, axis in enumerate(order)}
    blocks = [
        (sum(int(data.get(f"First{axis}", 0)) * steps[axis] for axis in order), data)
        for data in pixels.findall("TiffData")
    ]
    blocks.sort(key=lambda block: block[0])
    found = []
    for (start, data), (end, _) in zip(blocks, [*blocks[1:], (total, pixels)], strict=False):
        # Without a count or a page, a block runs through its whole file, and so up to the next.
        count = int(data.get("PlaneCount") or data.get("NumPlanes") or "IFD" in data.attrib)
        for n in range(min(count or end - start, total - start)):
            position = {axis: (start + n) // steps[axis] % sizes[axis] for axis in _AXES}
            found.append(Plane(_link_of(data), int(data.get("IFD", 0)) + n, position))
    return found


def relinked(
    xml: bytes, names: Mapping[Link, str | None], metadata_name: str | None, recipe: str
) -> bytes:
    """Give the files their new names and UUIDs. A name of None removes the link.

    A new UUID follows from the old one and `recipe`, which says how the files were changed. So
    every file of a set arrives at the same UUIDs without reading the others.
    """

    def renewed(old: str) -> str:
        return old and uuid.uuid5(uuid.NAMESPACE_URL, ascii((old.lower(), recipe))).urn

    def in_tag(tag: re.Match[bytes]) -> bytes:
        new = _with_attribute(tag[0], b"UUID", renewed(_attribute(tag[0], b"UUID")))
        return _with_attribute(new, b"MetadataFile", metadata_name or "")

    def in_link(element: re.Match[bytes]) -> bytes:
        if (name := names[link := _link(element)]) is None:
            return b""
        start = _with_attribute(element[1], b"FileName", name)
        return start + renewed(link.uuid).encode() + (element[3] or b"")

    return _LINK.sub(in_link, _BINARY_ONLY.sub(in_tag, _ROOT.sub(in_tag, xml, count=1)))


def without_files(xml: bytes, absent: Collection[Link]) -> bytes:
    """Describe only the planes of the other files. Returns empty bytes if that leaves nothing."""
    if (root := ome.parse(xml)) is None:
        return b""
    try:
        for image in root.findall("Image"):
            if any(_link_of(data) in absent for data in image.findall("Pixels/TiffData")):
                _keep_planes(root, image, lambda plane: plane.link not in absent)
    except ValueError:
        return b""
    return b"" if root.find("Image/Pixels/TiffData") is None else ome.serialize(root)


def _keep_planes(root: Element, image: Element, is_kept: Callable[[Plane], bool]) -> None:
    """Shrink the image's axes to these planes, since a reader shows a missing plane as black."""
    pixels = image.findall("Pixels")[0]
    if not (kept := list(filter(is_kept, planes(pixels)))):
        for parent in list(root.iter()):
            parent[:] = [child for child in parent if child.get("ID") != image.get("ID", "")]
        return
    used = {axis: sorted({plane.position[axis] for plane in kept}) for axis in _AXES}
    index = {axis: {old: str(new) for new, old in enumerate(used[axis])} for axis in _AXES}
    for axis, step in (("Z", "PhysicalSizeZ"), ("T", "TimeIncrement")):
        if used[axis][-1] - used[axis][0] >= len(used[axis]):
            pixels.attrib.pop(step, None)
    for axis, size in _sizes(pixels).items():
        samples = int(pixels.get(f"Size{axis}", 1)) // size
        pixels.set(f"Size{axis}", str(len(used[axis]) * samples))
    children = [each for n, each in enumerate(pixels.findall("Channel")) if n in index["C"]]
    for link, page, position in kept:
        first = {f"First{axis}": index[axis][position[axis]] for axis in _AXES}
        children.append(data := Element("TiffData", first, IFD=str(page), PlaneCount="1"))
        if link is not None:
            data.append(Element("UUID", {"FileName": link.name} if link.name else {}))
            data[0].text = link.uuid
    for plane in pixels.findall("Plane"):
        old = {axis: int(plane.get(f"The{axis}", 0)) for axis in _AXES}
        if all(old[axis] in index[axis] for axis in _AXES):
            plane.attrib |= {f"The{axis}": index[axis][old[axis]] for axis in _AXES}
            children.append(plane)
    pixels[:] = children
    # Regions and the sub-axes of a "modulo" annotation count planes as the whole set did.
    modulo = {e.get("ID") for e in root.iter() if e.get("Namespace", "").endswith("modulo")}
    image[:] = [e for e in image if not e.tag.endswith("ROIRef") and e.get("ID", "") not in modulo]


def _sizes(pixels: Element) -> dict[str, int]:
    """The number of planes along each axis. SizeC counts each sample of an RGB plane."""
    sizes = {axis: int(pixels.get(f"Size{axis}", 1)) for axis in _AXES}
    channel = pixels.find("Channel")
    samples = 1 if channel is None else int(channel.get("SamplesPerPixel", 1))
    return sizes | {"C": max(sizes["C"] // max(samples, 1), 1)}


def _link(element: re.Match[bytes]) -> Link:
    return Link(_attribute(element[1], b"FileName"), _decoded(element[2] or b"").strip())


def _link_of(data: Element) -> Link | None:
    found = data.find("UUID")
    return None if found is None else Link(found.get("FileName", ""), (found.text or "").strip())


def _find_attribute(tag: bytes, name: bytes) -> re.Match[bytes] | None:
    return re.search(rb"""\s%b\s*=\s*("[^"]*"|'[^']*')""" % name, tag)


def _attribute(tag: bytes, name: bytes) -> str:
    return _decoded(found[1][1:-1]) if (found := _find_attribute(tag, name)) else ""


def _with_attribute(tag: bytes, name: bytes, value: str) -> bytes:
    """Change or remove an attribute that the tag has. It is written in ASCII, to suit any XML."""
    if not (found := _find_attribute(tag, name)):
        return tag
    if not value:
        return tag[: found.start()] + tag[found.end() :]
    text = html.escape(value).encode("ascii", "xmlcharrefreplace")
    return b'%b"%b"%b' % (tag[: found.start(1)], text, tag[found.end(1) :])


def _decoded(text: bytes) -> str:
    try:
        return html.unescape(text.decode())
    except UnicodeDecodeError:
        return html.unescape(text.decode("latin-1"))
