"""Finding an image's georeferencing side files: world files, .prj and .aux.xml."""

from __future__ import annotations

import os
from collections.abc import Iterable
from functools import cache

from heq.batch import storage
from heq.batch.jobs import STREAM, Copy, Input
from heq.formats.catalogue import FORMATS, by_extension

AUXILIARY = ".aux.xml"
# These suffixes go with an image of any format.
_GENERAL = (".wld", ".prj")
# Masks, overviews and rarer kinds of georeferencing are not copied, only named in a warning. Their
# suffix follows either the image's whole name or its stem.
_UNCOPIED_AFTER_NAME, _UNCOPIED_AFTER_STEM = (".msk", ".ovr", ".aux"), (".aux", ".tab", ".rpb")


@cache
def _world_suffixes(dotted: str) -> tuple[str, ...]:
    """The suffixes of an extension's world files, in GDAL's order: .tfw, .tifw... for ".tif"."""
    own = dotted[1:].lower()
    known = format_.extensions if (format_ := by_extension(own)) else ()
    forms = ((f".{each[0]}{each[-1]}w", f".{each}w") for each in (own, *known) if each)
    return tuple(dict.fromkeys(suffix for pair in forms for suffix in pair))


ENDINGS = frozenset(
    part
    for suffix in (
        *(world for each in FORMATS for world in _world_suffixes(f".{each.extensions[0]}")),
        *(AUXILIARY, *_GENERAL, *_UNCOPIED_AFTER_NAME, *_UNCOPIED_AFTER_STEM),
    )
    for part in suffix[1:].split(".")
)
"""The dot-separated parts of all side files' suffixes, in lower case."""


def is_companion(path: str) -> bool:
    """True if the name is that of a file which holds the OME-XML of a set of TIFFs."""
    return path.lower().endswith((".companion.ome", ".ome.xml"))


def may_be_side_file(path: str) -> bool:
    """True if the name ends as that of a side file or an OME companion file does."""
    return path.rpartition(".")[2].lower() in ENDINGS or is_companion(path)


def is_surely_of(path: str, image: str) -> bool:
    """False for names such as a.tab or a.aux, which heq never writes and other programs use too."""
    suffix = path.lower().removeprefix(os.path.splitext(image)[0].lower())
    return suffix not in (AUXILIARY, *_UNCOPIED_AFTER_STEM)


class SidecarIndex:
    """Finds the side files of some images among the paths that are passed to `add`."""

    def __init__(self, images: Iterable[str]) -> None:
        self._stems = {image.casefold().rpartition(".")[0] or image.casefold() for image in images}
        self._spellings: dict[str, set[str]] = {}

    def add(self, path: str) -> None:
        folded = path.casefold()
        stem, _, ending = folded.removesuffix(".xml").rpartition(".")
        if ending in ENDINGS and self._stems & {stem, stem.rpartition(".")[0]}:
            self._spellings.setdefault(folded, set()).add(path)

    def of(self, image: str) -> tuple[str, ...]:
        """The image's side files, in any letter case. A stem in the image's own case wins."""
        if not self._spellings:
            return ()
        stem, dotted = os.path.splitext(image)
        after_stem = (*_world_suffixes(dotted), *_GENERAL, AUXILIARY, *_UNCOPIED_AFTER_STEM)
        names = [image + suffix for suffix in (AUXILIARY, *_UNCOPIED_AFTER_NAME)]
        found = []
        for name in (*names, *(stem + suffix for suffix in after_stem)):
            spellings = sorted(self._spellings.get(name.casefold(), ()))
            found += [each for each in spellings if each.startswith(stem)] or spellings
        return tuple(dict.fromkeys(found))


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
    if path.lower().endswith(AUXILIARY):
        return output + AUXILIARY
    suffix, (stem, dotted) = os.path.splitext(path)[1], os.path.splitext(output)
    if suffix.lower() in (*_GENERAL, *_world_suffixes(dotted)[:2]):
        return stem + suffix
    if suffix.lower() in _world_suffixes(os.path.splitext(image)[1]):
        world = _world_suffixes(dotted)[0]
        return stem + (world.upper() if dotted.isupper() else world)
    return None
