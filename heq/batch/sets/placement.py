"""Where files say that they belong: in a DICOM series or an OME set. Only headers are read.

The modules for DICOM and TIFF are imported only when such a file is met, as they are slow to load.
"""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Hashable, Sequence
from functools import lru_cache
from io import BytesIO
from typing import TYPE_CHECKING, BinaryIO, NamedTuple
from urllib.parse import quote, unquote

from heq.batch import storage
from heq.batch.jobs import Input
from heq.batch.plan.ome_sets import resolve_link
from heq.formats.catalogue import DICOM, HEAD_BYTES, TIFF, by_extension, sniff
from heq.formats.guard import muted

if TYPE_CHECKING:
    from heq.formats.dicom.order import SliceHeader
    from heq.formats.tiff.ome_links import Link
    from heq.formats.tiff.ome_members import Member, Members

# The files of a set are listed close together, so only the latest descriptions need to be kept.
_CACHED_DESCRIPTIONS = 16
_ORIGIN = re.compile(r"(?:[\w+.-]+://[^/]*)?")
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
            with muted():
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
    with _open(source.path) if source.data is None else BytesIO(source.data) as file:
        content = sniff(file.read(HEAD_BYTES))
        file.seek(0)
        if content is DICOM:
            from heq.formats.dicom.order import read_header

            return read_header(file)
        if content is TIFF:
            from heq.formats.tiff.ome_members import read_xml

            return sets.place(source.path, xml) if (xml := read_xml(file)) else None
    return None


def _open(path: str) -> BinaryIO:
    return storage.open_file(path, header_only=True)


class _OmeSets:
    """Places the files of OME sets, from any thread, and parses what they share only once."""

    def __init__(self, keep_slices_apart: bool) -> None:
        self._keep_slices_apart, self._lock = keep_slices_apart, threading.Lock()
        self._parse = lru_cache(_CACHED_DESCRIPTIONS)(_parse)
        self._load = lru_cache(_CACHED_DESCRIPTIONS)(_load)
        self._by_path = lru_cache(_CACHED_DESCRIPTIONS)(_links_by_path)

    def place(self, path: str, xml: bytes) -> Placement | None:
        from heq.formats.tiff import ome_links

        name, uuid = ome_links.metadata_file(xml), ome_links.own_uuid(xml).lower()
        holder = _beside(path, name) if name else path
        with self._lock:
            # The descriptions in a linked set differ only in the UUID of the file itself.
            members = self._load(holder) if name else self._parse(ome_links.with_own_uuid(xml, ""))
            if members is None:
                return None
            # The UUID decides, since files get renamed.
            link = members.by_uuid.get(uuid)
            link = link or self._by_path(members, _folder(holder)).get(_comparable(path))
        own: set[Link | None] = {link} if link else set()
        if not name and None in members.by_link:
            own.add(None)
        if not 0 < len(own) < len(members.by_link):
            return None
        member = members.by_link[link]
        first = member.image.link
        # Copies of a set have the same UUIDs, so the folder is part of what identifies it.
        image = _comparable(holder) if first is None else _linked(_folder(holder), first)
        return self._placement((image, first and first.uuid.lower(), member.image.page), member)

    def _placement(self, image: Hashable, member: Member) -> Placement:
        position = (member.times[0] if member.times else 0, member.slices[0])
        if member.times and self._keep_slices_apart:
            return Placement((image, member.channels, member.slices), position)
        is_slice = len(member.times) == 1 and not member.has_every_slice
        return Placement((image, member.channels), position, position[0] if is_slice else None)


def _parse(xml: bytes) -> Members | None:
    from heq.formats.tiff.ome_members import Members

    try:
        return Members(xml)
    except ValueError:
        return None


def _load(path: str) -> Members | None:
    """Parse the file that describes a set, which is a companion file or one of the set's TIFFs."""
    from heq.formats.tiff.ome_members import read_xml

    # Opening a pipe would block.
    if not storage.is_url(path) and not os.path.isfile(path):
        return None
    with _open(path) as file:
        is_tiff = sniff(file.read(HEAD_BYTES)) is TIFF
        file.seek(0)
        return _parse(read_xml(file) if is_tiff else storage.read_bytes(path))


def _links_by_path(members: Members, folder: str) -> dict[str, Link]:
    return {_linked(folder, link): link for link in members.by_link if link and link.name}


def _folder(path: str) -> str:
    """The folder with a final slash, which `_beside` takes as it does any file in that folder."""
    return os.path.join(os.path.dirname(path), "")


def _beside(holder: str, name: str) -> str:
    """The path or URL that a name in the file `holder` stands for. It never leaves the host."""
    origin = found[0] if (found := _ORIGIN.match(holder)) else ""
    below = holder.removeprefix(origin).replace(os.sep, "/")
    if origin.startswith(_WEB):
        name = quote(name, safe="/\\:")
    return origin + resolve_link(name, below)


def _linked(folder: str, link: Link) -> str:
    return _comparable(_beside(folder, link.name))


def _comparable(path: str) -> str:
    """One spelling for a path. A set from Windows may give its own names in any letter case."""
    return (unquote(path) if path.startswith(_WEB) else os.path.normpath(path)).casefold()
