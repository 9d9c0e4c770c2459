"""The camera and GPS directories of an EXIF block, as parts of a TIFF."""

import struct
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from heq.formats.metadata import ifd
from heq.formats.metadata.ifd import Tag, TagTree
from heq.formats.tiff.directory import OutputDirectory


class CameraTags(NamedTuple):
    preamble: bytes
    """Bytes to write directly after the file's header."""
    offsets: dict[int, Sequence[int]]
    children: dict[int, list[OutputDirectory]]


def camera_tags(block: bytes, has_room: bool, warnings: list[str]) -> CameraTags:
    """Prepare the EXIF and GPS directories of an EXIF block for the first page.

    If `has_room`, the whole block is copied to the start of the file, where its offsets stay valid.
    Otherwise the directories are rebuilt, which moves any maker note.
    """
    tree = TagTree(block) if block else None
    pointers = _pointers(tree, (Tag.ExifIFD, Tag.GPSIFD)) if tree else {}
    if not tree or not pointers:
        return CameraTags(b"", {}, {})
    if has_room:
        return CameraTags(block[ifd.HEADER_BYTES :], {c: [at] for c, at in pointers.items()}, {})
    children = {}
    for code, offset in pointers.items():
        with suppress(struct.error):
            children[code] = [_rebuilt(tree, offset, warnings)]
    return CameraTags(b"", {}, children)


def _pointers(tree: TagTree, codes: tuple[int, ...]) -> dict[int, int]:
    entries = tree.root().entries
    offsets = {code: tree.integer(entries.get(code)) for code in codes}
    return {code: offset for code, offset in offsets.items() if 0 < offset < len(tree.data)}


def _rebuilt(tree: TagTree, offset: int, warnings: list[str]) -> OutputDirectory:
    entries = tree.directory(offset).entries
    # The interoperability directory only says which standard a camera's own files follow.
    entries.pop(Tag.InteroperabilityIFD, None)
    if Tag.MakerNote in entries:
        warnings.append("the maker note had to move, and some programs may no longer read it")
    return OutputDirectory(
        [(code, tree.tag(at)) for code, at in entries.items() if at.type < ifd.IFD]
    )
