"""Which channels, time points and slices each file of an OME set holds."""

from collections import defaultdict
from typing import BinaryIO, NamedTuple

from tifffile import TiffFile

from heq.formats.metadata.ifd import Tag
from heq.formats.tiff import ome, ome_links
from heq.formats.tiff.ome_links import Link, Plane


class Member(NamedTuple):
    """The planes that one file holds of an image. A file with several images goes by its first."""

    image: Plane
    """The image's first plane, which identifies it in the XML of every file of the set."""
    channels: tuple[int, ...]
    times: tuple[int, ...]
    """Empty if the image has only one time point."""
    slices: tuple[int, ...]
    has_every_slice: bool


class Members:
    """The files that one OME-XML describes. Raises ValueError if its axes are not valid."""

    def __init__(self, xml: bytes) -> None:
        self.by_link: dict[Link | None, Member] = {}
        """None stands for the file that holds the XML."""
        root = ome.parse(xml) if ome_links.links(xml) else None
        for pixels in () if root is None else root.iterfind("Image/Pixels"):
            self._add_image(ome_links.planes(pixels))
        links = [link for link in self.by_link if link]
        self.by_uuid = {link.uuid.lower(): link for link in links if link.uuid}

    def _add_image(self, planes: list[Plane]) -> None:
        of_file: dict[Link | None, list[Plane]] = defaultdict(list)
        for plane in planes:
            of_file[plane.link].append(plane)
        has_times, every_slice = len(_indices(planes, "T")) > 1, _indices(planes, "Z")
        for link, own in of_file.items():
            times, slices = _indices(own, "T") if has_times else (), _indices(own, "Z")
            member = Member(planes[0], _indices(own, "C"), times, slices, slices == every_slice)
            self.by_link.setdefault(link, member)


def read_xml(file: BinaryIO) -> bytes:
    """A TIFF's OME-XML, or empty bytes. On a damaged file, tifffile may raise anything."""
    # For these dialects, tifffile would read every page's directory.
    with TiffFile(file, is_lsm=False, is_ndpi=False, is_scanimage=False) as tiff:
        # Micro-Manager writes a second description, for ImageJ.
        for tag in tiff.pages.first.tags.getall(Tag.ImageDescription) or ():
            file.seek(tag.valueoffset)
            if ome.is_ome(text := file.read(tag.count)):
                return text.rstrip(b"\0")
    return b""


def _indices(planes: list[Plane], axis: str) -> tuple[int, ...]:
    return tuple(sorted({plane.position[axis] for plane in planes}))
