"""Finding an image's side files: world files, .prj, .aux.xml, masks and their kin."""

import os
from collections.abc import Iterable
from contextlib import suppress
from functools import cache

from heq.batch import storage
from heq.batch.jobs import STREAM, Copy, Input
from heq.errors import ImageError
from heq.formats.catalogue import FORMATS, by_extension

AUXILIARY, MASK, MAPINFO = ".aux.xml", ".msk", ".tab"
_RPC_TEXT = "_rpc.txt"
# These suffixes follow the stem of an image of any format.
_AFTER_STEM = (".wld", ".prj", MAPINFO, ".rpb", ".rpc", _RPC_TEXT)
# These follow its whole name. The last two hold the old pixels, and are never copied.
_AFTER_NAME = (AUXILIARY, MASK, ".ovr", ".aux")


@cache
def _world_suffixes(dotted: str) -> tuple[str, ...]:
    """The suffixes of an extension's world files, in GDAL's order: .tfw, .tifw... for ".tif"."""
    own = dotted[1:].lower()
    known = format_.extensions if (format_ := by_extension(own)) else ()
    forms = ((f".{each[0]}{each[-1]}w", f".{each}w") for each in (own, *known) if each)
    return tuple(dict.fromkeys(suffix for pair in forms for suffix in pair))


_WORLD = [suffix for each in FORMATS for suffix in _world_suffixes(f".{each.extensions[0]}")]
SUFFIXES = (*_WORLD, *_AFTER_STEM, *_AFTER_NAME)
"""The suffixes of all side files, in lower case."""


def is_companion(path: str) -> bool:
    """True if the name is that of a file which holds the OME-XML of a set of TIFFs."""
    return path.lower().endswith((".companion.ome", ".ome.xml"))


def may_be_side_file(path: str) -> bool:
    """True if the name ends as that of a side file or an OME companion file does."""
    return path.lower().endswith((*SUFFIXES, ".xml")) or is_companion(path)


def is_surely_of(path: str, image: str) -> bool:
    """False for a.aux, which other programs use too, and for an a.tab that is about no raster."""
    suffix = path.lower().removeprefix(os.path.splitext(image)[0].lower())
    if suffix == MAPINFO:
        with suppress(ImageError):
            return storage.is_file(path) and b'"raster"' in storage.read_bytes(path, 4096).lower()
    return suffix not in (AUXILIARY, ".aux", MAPINFO)


def with_nodata(source: Input) -> list[str]:
    """The side files that may say where the image has no data: its .aux.xml and its .msk."""
    if not source.sidecars:
        return []
    found = ([e for e in source.sidecars if e.lower().endswith(end)] for end in (AUXILIARY, MASK))
    return [paths[0] for paths in found if paths]


class SidecarIndex:
    """Finds the side files of some images among the paths that are passed to `add`."""

    def __init__(self, images: Iterable[str]) -> None:
        self._stems = {image.casefold().rpartition(".")[0] or image.casefold() for image in images}
        self._spellings: dict[str, set[str]] = {}

    def add(self, path: str) -> None:
        if (folded := path.casefold()).endswith(SUFFIXES):
            stem = next(folded.removesuffix(each) for each in SUFFIXES if folded.endswith(each))
            if self._stems & {stem, stem.rpartition(".")[0]}:
                self._spellings.setdefault(folded, set()).add(path)

    def of(self, image: str) -> tuple[str, ...]:
        """The image's side files, in any letter case. A stem in the image's own case wins."""
        if not self._spellings:
            return ()
        stem, dotted = os.path.splitext(image)
        after_stem = (*_world_suffixes(dotted), *_AFTER_STEM, AUXILIARY, ".aux")
        names = [image + suffix for suffix in _AFTER_NAME]
        found = []
        for name in (*names, *(stem + suffix for suffix in after_stem)):
            spellings = sorted(self._spellings.get(name.casefold(), ()))
            found += [each for each in spellings if each.startswith(stem)] or spellings
        return tuple(dict.fromkeys(found))


def input_at(path: str) -> Input:
    """A file that an option names, with its side files."""
    index = SidecarIndex([path])
    # A user may have the right to read objects but not to list them.
    with suppress(storage.AccessError):
        for entry in storage.siblings([path]):
            index.add(entry.path)
    return Input(path, "", sidecars=index.of(path))


def copies(source: Input, output: str) -> tuple[Copy, ...]:
    """Where an input's side files go. If two would get one name, the one that GDAL prefers wins."""
    if output == STREAM or not source.sidecars:
        return ()
    origins: dict[str, str] = {}
    for path in source.sidecars:
        if (target := _target_path(path, source.path, output)) is not None:
            # In the input's own folder, a file may already be where it belongs.
            origins.setdefault(path if storage.is_same(path, target) else target, path)
    return tuple(Copy(origin, target) for target, origin in origins.items())


def _target_path(path: str, image: str, output: str) -> str | None:
    if after_name := [each for each in (AUXILIARY, MASK) if path.lower().endswith(each)]:
        return output + after_name[0]
    suffix, (stem, dotted) = os.path.splitext(path)[1], os.path.splitext(output)
    suffix = path[-len(_RPC_TEXT) :] if suffix.lower() == ".txt" else suffix
    if suffix.lower() in (*_AFTER_STEM, *_world_suffixes(dotted)[:2]):
        return stem + suffix
    if suffix.lower() in _world_suffixes(os.path.splitext(image)[1]):
        world = _world_suffixes(dotted)[0]
        return stem + (world.upper() if dotted.isupper() else world)
    return None
