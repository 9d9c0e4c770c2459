"""Where OME-XML says that each plane is stored, and describing only some of the planes."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from copy import deepcopy
from typing import NamedTuple

from heq.core.image.frame import Place
from heq.formats.metadata.xmltree import Document, Element, remove
from heq.formats.ome.links import Link, link_of

_AXES = "ZCT"
_MAX_PLANES = 10**7


class Plane(NamedTuple):
    link: Link | None
    """None stands for the file that holds the XML."""
    page: int
    position: dict[str, int]
    """The index along Z, C and T."""


def planes(pixels: Element) -> list[Plane]:
    """Where each plane of a Pixels element is stored. Raises ValueError if the XML does not say."""
    order, sizes = pixels.get("DimensionOrder", "XYZCT")[2:], _sizes(pixels)
    if sorted(order) != sorted(_AXES) or not 0 < (total := math.prod(sizes.values())) < _MAX_PLANES:
        raise ValueError("the axes are not valid")
    steps = {axis: math.prod(sizes[each] for each in order[:n]) for n, axis in enumerate(order)}
    blocks = [
        (sum(int(data.get(f"First{axis}", 0)) * steps[axis] for axis in order), data)
        for data in pixels.iterfind("{*}TiffData")
    ]
    blocks.sort(key=lambda block: block[0])
    found = []
    for (start, data), (end, _) in zip(blocks, [*blocks[1:], (total, pixels)], strict=False):
        # Without a count or a page, a block runs through its whole file, and so up to the next.
        count = int(data.get("PlaneCount") or data.get("NumPlanes") or "IFD" in data.attrib)
        for n in range(min(count or end - start, total - start)):
            position = {axis: (start + n) // steps[axis] % sizes[axis] for axis in _AXES}
            found.append(Plane(link_of(data), int(data.get("IFD", 0)) + n, position))
    return found


def indices(some: Iterable[Plane], axis: str) -> tuple[int, ...]:
    return tuple(sorted({plane.position[axis] for plane in some}))


def with_channels(xml: bytes, channels: list[int], pages: list[tuple[Place, int | None]]) -> bytes:
    """Update the XML for these picked channels. `pages` gives each page's position and channel.

    Returns empty bytes if the series in `pages` do not match the images in the XML.
    """
    root = (document := Document(xml)).root
    images = root.findall("{*}Image/{*}Pixels")
    if {place.series for place, _ in pages} != set(range(len(images))):
        return b""
    for series, pixels in enumerate(images):
        own = [(n, place, band) for n, (place, band) in enumerate(pages) if place.series == series]
        if any(band is not None for *_, band in own):
            _keep_indices(pixels, "C", channels, series)
            others = pixels.get("DimensionOrder", "XYZT")[2:].replace("C", "")
            pixels.set("DimensionOrder", f"XYC{others}")
        at = ((n, {"Z": p.depth or 0, "C": band or 0, "T": p.time or 0}) for n, p, band in own)
        _store(pixels, [Plane(None, page, position) for page, position in at])
    _renumber_regions(root, channels)
    return document.to_bytes()


def drop_files(root: Element, absent: Collection[Link]) -> bool:
    """Describe only the planes of the other files, since a reader shows a missing one as black.

    Returns False if that leaves none, and raises ValueError as `planes` does.
    """
    modulo = {e.get("ID") for e in root.iter("*") if e.get("Namespace", "").endswith("modulo")}
    gone = set()
    for series, image in enumerate(root.findall("{*}Image[{*}Pixels]")):
        pixels = image.findall("{*}Pixels")[0]
        if not any(link_of(data) in absent for data in pixels.iterfind("{*}TiffData")):
            continue
        if kept := [plane for plane in planes(pixels) if plane.link not in absent]:
            _keep_planes(pixels, kept, series)
            # Regions and the sub-axes of a "modulo" annotation count planes as the whole set did.
            remove([*image.iterfind("{*}ROIRef"), *(e for e in image if e.get("ID", "") in modulo)])
        else:
            gone.add(image.get("ID"))
            root.remove(image)
    remove(each for each in root.iter("{*}ImageRef") if each.get("ID") in gone)
    return root.find("{*}Image/{*}Pixels/{*}TiffData") is not None


def _keep_planes(pixels: Element, kept: list[Plane], series: int) -> None:
    for axis, step in (("Z", "PhysicalSizeZ"), ("C", ""), ("T", "TimeIncrement")):
        used = indices(kept, axis)
        if used[-1] - used[0] >= len(used):
            pixels.attrib.pop(step, "")
        _keep_indices(pixels, axis, used, series)
        numbers = {old: new for new, old in enumerate(used)}
        for plane in kept:
            plane.position[axis] = numbers[plane.position[axis]]
    _store(pixels, kept)


def _keep_indices(pixels: Element, axis: str, used: Sequence[int], series: int) -> None:
    """Shrink an axis to these indices. The Channel and Plane elements follow."""
    samples = int(pixels.get(f"Size{axis}", 1)) // _sizes(pixels)[axis]
    pixels.set(f"Size{axis}", str(len(used) * samples))
    channels, of_index = pixels.findall("{*}Channel"), defaultdict(list)
    if axis == "C":
        channels = [deepcopy(channels[n]) for n in used] if max(used) < len(channels) else []
        for new, channel in enumerate(channels):
            channel.set("ID", f"Channel:{series}:{new}")
    for plane in pixels.iterfind("{*}Plane"):
        of_index[plane.get(f"The{axis}", "0")].append(plane)
    pixels[:] = channels
    for new, old in enumerate(used):
        for plane in deepcopy(of_index[str(old)]):
            plane.set(f"The{axis}", str(new))
            pixels.append(plane)


def _store(pixels: Element, stored: list[Plane]) -> None:
    """Say anew where the planes are. The schema wants that between the channels and the planes."""
    namespace, after = pixels.tag.removesuffix("Pixels"), pixels.findall("{*}Plane")
    pixels[:] = pixels.findall("{*}Channel")
    for link, page, position in stored:
        first = {f"First{axis}": str(position[axis]) for axis in _AXES}
        data = pixels.makeelement(f"{namespace}TiffData", first, IFD=str(page), PlaneCount="1")
        if link is not None:
            name = {"FileName": link.name} if link.name else {}
            data.append(data.makeelement(f"{namespace}UUID", name))
            data[0].text = link.uuid
        pixels.append(data)
    pixels.extend(after)


def _renumber_regions(root: Element, channels: list[int]) -> None:
    """A shape follows its channel, or goes with it. So does a region that has no other shapes."""
    numbers = {str(old): str(channels.index(old)) for old in channels}
    for shape in root.findall("{*}ROI/{*}Union/*[@TheC]"):
        if new := numbers.get(shape.get("TheC", "")):
            shape.set("TheC", new)
        else:
            remove([shape])
    empty = {e.get("ID") for e in root.iterfind("{*}ROI[{*}Union]") if e.find("{*}Union/*") is None}
    remove(each for each in root.iter("{*}ROI", "{*}ROIRef") if each.get("ID") in empty)


def _sizes(pixels: Element) -> dict[str, int]:
    """The number of planes along each axis. SizeC counts each sample of an RGB plane."""
    sizes = {axis: int(pixels.get(f"Size{axis}", 1)) for axis in _AXES}
    channel = pixels.find("{*}Channel")
    samples = 1 if channel is None else int(channel.get("SamplesPerPixel", 1))
    return sizes | {"C": max(sizes["C"] // max(samples, 1), 1)}
