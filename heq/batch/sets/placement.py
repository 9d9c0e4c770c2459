"""Where files say that they belong: in a DICOM series or an OME set. Only headers are read.

The modules for DICOM and TIFF are imported only when such a file is met, as they are slow to load.
"""

from __future__ import annotations

import os
import re
import threading
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, BinaryIO, NamedTuple
from urllib.parse import quote, unquote

from heq.batch import storage
from heq.batch.jobs import Input
from heq.formats.catalogue import DICOM, HEAD_BYTES, TIFF, by_extension, sniff
from heq.formats.metadata.xmltree import Document
from heq.formats.ome.links import Link, metadata_file, resolve
from heq.formats.ome.planes import Plane, indices, planes

if TYPE_CHECKING:
    from heq.formats.dicom.order import SliceHeader

# OME-XML may be tens of megabytes long, but begins with the file's UUID and any BinaryOnly pointer.
_HEAD_OF_XML = 2**16
# The files of a set are listed close together, so only the latest descriptions need to be kept.
_CACHED_DESCRIPTIONS = 16
_ORIGIN = re.compile(r"(?:[\w+.-]+://[^/]*)?")
_LINK = re.compile(rb"[<:]UUID\b")
_WEB = ("http://", "https://")


class Placement(NamedTuple):
    series: Hashable = ()
    """Files with equal values form one sequence."""
    position: tuple[float, ...] = ()
    """The file's order in its sequence. Files with equal positions go by name."""
    time_point: Hashable = None
    """The files of a series that are slices of one time point share this. Others have None."""


_UNPLACED = Placement()


def placements(inputs: Sequence[Input], *, keep_slices_apart: bool) -> list[Placement]:
    """The placement of each input. One that cannot be read gets the default.

    With `keep_slices_apart`, each Z of a volume with several time points is a series of its own.
    """
    sets = _OmeSets(keep_slices_apart)

    def read(index: int) -> Placement | SliceHeader | None:
        try:
            return _read_header(inputs[index], sets)
        except Exception:
            # The libraries raise anything on bad data. The file's own job will report the cause.
            return None

    asked = [index for index, each in enumerate(inputs) if _may_be_placed(each)]
    answers = storage.map_requests(read, asked, (inputs[index].path for index in asked))
    found, slices = [_UNPLACED] * len(inputs), {}
    for index, answer in zip(asked, answers, strict=True):
        if isinstance(answer, Placement):
            found[index] = answer
        elif answer is not None:
            slices[index] = answer
    if slices:
        from heq.formats.dicom.order import arrange

        for index, series, position, time_point in arrange(slices, keep_slices_apart):
            found[index] = Placement(series, position, time_point)
    return found


def _may_be_placed(source: Input) -> bool:
    """False if the file is known to be neither DICOM nor TIFF without opening it."""
    if source.extension:
        return source.extension in (DICOM.extension, TIFF.extension)
    return by_extension(source.relative) in (DICOM, TIFF, None)


def _read_header(source: Input, sets: _OmeSets) -> Placement | SliceHeader | None:
    with source.open(header_only=True) as file:
        content = sniff(file.read(HEAD_BYTES))
        file.seek(0)
        if content is DICOM:
            from heq.formats.dicom.order import read_header

            return read_header(file)
        xml = _read_ome(file) if content is TIFF else b""
    return sets.place(source.path, xml) if xml else None


def _read_ome(file: BinaryIO) -> bytes:
    from heq.formats.tiff.descriptions import read_ome

    return read_ome(file)


class _Member(NamedTuple):
    """What one file holds of an image. A file with several images goes by its first."""

    image: Plane
    """The image's first plane, which identifies it in the XML of every file of the set."""
    channels: tuple[int, ...]
    times: tuple[int, ...]
    """Empty if the image has only one time point."""
    slices: tuple[int, ...]
    has_every_slice: bool


class _OmeSets:
    """Places the files of OME sets, from any thread, and parses what they share only once."""

    def __init__(self, keep_slices_apart: bool) -> None:
        self._keep_slices_apart, self._lock = keep_slices_apart, threading.Lock()
        self._load = lru_cache(_CACHED_DESCRIPTIONS)(_load)
        self._members = lru_cache(_CACHED_DESCRIPTIONS)(_members)

    def place(self, path: str, xml: bytes) -> Placement | None:
        head = Document(xml[:_HEAD_OF_XML]).root
        name, uuid = metadata_file(head), head.get("UUID", "")
        holder = _beside(path, name) if name else path
        folder = os.path.join(os.path.dirname(holder), "")
        with self._lock:
            # The descriptions in a linked set differ only in the UUID of the file itself.
            shared = self._load(holder) if name else xml.replace(uuid.encode(), b"", 1)
            members, links = self._members(shared, folder)
        # The UUID decides, since files get renamed.
        link = links.get(uuid.lower()) or links.get(_comparable(path))
        own = {link, link if name else None} & members.keys()
        if (name and not link) or not 0 < len(own) < len(members):
            return None
        member = members[link]
        first = member.image.link
        # Copies of a set have the same UUIDs, so the folder is part of what identifies it.
        file = _comparable(_beside(folder, first.name) if first else holder)
        series = (file, first and first.uuid.lower(), member.image.page), member.channels
        position = (member.times[0] if member.times else 0, member.slices[0])
        if member.times and self._keep_slices_apart:
            return Placement((*series, member.slices), position)
        is_slice = len(member.times) == 1 and not member.has_every_slice
        return Placement(series, position, position[0] if is_slice else None)


def _members(xml: bytes, folder: str) -> tuple[dict[Link | None, _Member], dict[str, Link]]:
    """The files that the XML describes, and their links by UUID and by path."""
    members: dict[Link | None, _Member] = {}
    # A file without links is no part of a set, and most are so.
    for pixels in Document(xml).root.iterfind("{*}Image/{*}Pixels") if _LINK.search(xml) else ():
        of_file = defaultdict(list)
        for plane in (every := planes(pixels)):
            of_file[plane.link].append(plane)
        has_times, every_slice = len(indices(every, "T")) > 1, indices(every, "Z")
        for link, own in of_file.items():
            times, slices = indices(own, "T") if has_times else (), indices(own, "Z")
            member = _Member(every[0], indices(own, "C"), times, slices, slices == every_slice)
            members.setdefault(link, member)
    by_path = {_comparable(_beside(folder, e.name)): e for e in members if e and e.name}
    return members, by_path | {e.uuid.lower(): e for e in members if e and e.uuid}


def _load(path: str) -> bytes:
    """The XML in the file that describes a set: a companion file or one of the set's TIFFs."""
    # Opening a pipe would block.
    if not storage.is_url(path) and not os.path.isfile(path):
        return b""
    with storage.open_file(path, header_only=True) as file:
        is_tiff = sniff(file.read(HEAD_BYTES)) is TIFF
        file.seek(0)
        return _read_ome(file) if is_tiff else storage.read_bytes(path)


def _beside(holder: str, name: str) -> str:
    """The path or URL that a name in the file `holder` stands for. It never leaves the host."""
    origin = found[0] if (found := _ORIGIN.match(holder)) else ""
    below = holder.removeprefix(origin).replace(os.sep, "/")
    if origin.startswith(_WEB):
        name = quote(name, safe="/\\:")
    return origin + resolve(name, below)


def _comparable(path: str) -> str:
    """One spelling for a path. A set from Windows may give its own names in any letter case."""
    return (unquote(path) if path.startswith(_WEB) else os.path.normpath(path)).casefold()
