"""The files beside an image that say where on Earth it lies: finding, renaming and copying them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING

from heq.batch import storage
from heq.batch.jobs import STREAM, Copy, EnhanceJob, Input
from heq.errors import ImageError
from heq.formats.catalogue import FORMATS, Encoding, by_extension

if TYPE_CHECKING:
    from heq.formats.picture import AnyPicture

_AUXILIARY = ".aux.xml"
# These fit an image of any format.
_GENERAL = (".wld", ".prj")
# Masks, overviews and rarer kinds of georeferencing, which are only named in a warning.
_LEFT_AFTER_NAME, _LEFT_AFTER_STEM = (".msk", ".ovr", ".aux"), (".aux", ".tab", ".rpb")


@cache
def _world_suffixes(dotted: str) -> tuple[str, ...]:
    """For ".tif": .tfw, .tifw, and those of the format's other extensions, in GDAL's order."""
    own = dotted[1:].lower()
    known = format_.extensions if (format_ := by_extension(own)) else ()
    forms = ((f".{each[0]}{each[-1]}w", f".{each}w") for each in (own, *known) if each)
    return tuple(dict.fromkeys(suffix for pair in forms for suffix in pair))


ENDINGS = frozenset(
    part
    for suffix in (
        *(world for each in FORMATS for world in _world_suffixes(f".{each.extensions[0]}")),
        *(_AUXILIARY, *_GENERAL, *_LEFT_AFTER_NAME, *_LEFT_AFTER_STEM),
    )
    for part in suffix[1:].split(".")
)
"""What follows a dot in the name of any such file, in lower case."""


class Index:
    """Finds the side files of some images among the files that it is offered."""

    def __init__(self, images: Iterable[str]) -> None:
        self._stems = {image.casefold().rpartition(".")[0] or image.casefold() for image in images}
        self._spellings: dict[str, set[str]] = {}

    def offer(self, path: str) -> None:
        folded = path.casefold()
        stem, _, ending = folded.removesuffix(".xml").rpartition(".")
        if ending in ENDINGS and self._stems & {stem, stem.rpartition(".")[0]}:
            self._spellings.setdefault(folded, set()).add(path)

    def of(self, image: str) -> tuple[str, ...]:
        """In any letter case. Among several spellings, those with the image's own stem win."""
        if not self._spellings:
            return ()
        stem, dotted = os.path.splitext(image)
        after_stem = (*_world_suffixes(dotted), *_GENERAL, _AUXILIARY, *_LEFT_AFTER_STEM)
        names = [image + suffix for suffix in (_AUXILIARY, *_LEFT_AFTER_NAME)]
        found = []
        for name in (*names, *(stem + suffix for suffix in after_stem)):
            spellings = sorted(self._spellings.get(name.casefold(), ()))
            found += [each for each in spellings if each.startswith(stem)] or spellings
        return tuple(dict.fromkeys(found))


def copies(source: Input, output: str) -> tuple[Copy, ...]:
    """Where an input's side files go. Of two that would take one name, GDAL's first choice does."""
    if output == STREAM or not source.sidecars:
        return ()
    origins: dict[str, str] = {}
    for path in source.sidecars:
        if (target := _renamed(path, source.path, output)) is not None:
            # In the input's own folder, a file may already be where it belongs.
            origins.setdefault(path if storage.is_same(path, target) else target, path)
    return tuple(Copy(origin, target) for target, origin in origins.items())


def _renamed(path: str, image: str, output: str) -> str | None:
    if path.lower().endswith(_AUXILIARY):
        return output + _AUXILIARY
    suffix, (stem, dotted) = os.path.splitext(path)[1], os.path.splitext(output)
    if suffix.lower() in (*_GENERAL, *_world_suffixes(dotted)[:2]):
        return stem + suffix
    if suffix.lower() in _world_suffixes(os.path.splitext(image)[1]):
        world = _world_suffixes(dotted)[0]
        return stem + (world.upper() if dotted.isupper() else world)
    return None


def carried_over(
    job: EnhanceJob, result: AnyPicture, encoding: Encoding, bands: Sequence[int] | None = None
) -> tuple[list[tuple[str, bytes]], list[str]]:
    """The side files to write with a job's result, and warnings about those that are left.

    `bands` are those that were picked from the input, if not all were.
    """
    if not job.input.sidecars and not job.outdated:
        return [], []
    is_turned = _is_turned(job, result, encoding)
    wanted = () if encoding.strip or is_turned else job.copies
    warnings: list[str] = []
    files = list(_contents(wanted, result, bands, warnings))
    kept = {copy.origin for copy in wanted}
    if not encoding.strip and (left := [each for each in job.input.sidecars if each not in kept]):
        why = ", as the pixels were turned upright" if is_turned else ""
        warnings.append(f"not copied{why}: {', '.join(map(os.path.basename, left))}")
    current = kept | {path for path, _ in files}
    if stale := [path for path in job.outdated if path not in current]:
        warnings.append(f"left from an earlier run, and not about this result: {', '.join(stale)}")
    return files, warnings


def _is_turned(job: EnhanceJob, result: AnyPicture, encoding: Encoding) -> bool:
    """Whether the output's rows are not the input's, to which a world file refers."""
    target = by_extension(job.extension)
    keeps_tag = target is not None and "orientation" in target.metadata and not encoding.strip
    return result.metadata.orientation != 1 and not keeps_tag


def _contents(
    wanted: Iterable[Copy], result: AnyPicture, bands: Sequence[int] | None, warnings: list[str]
) -> Iterator[tuple[str, bytes]]:
    from heq.batch.aux_xml import about_result

    frame = result.frames[0]
    nodata = frame.template.nodata
    for origin, target in (copy for copy in wanted if copy.origin != copy.target):
        name = os.path.basename(origin)
        try:
            data = storage.read_bytes(origin)
        except ImageError as error:
            raise ImageError(f"its side file {name}: {error}") from None
        if not target.endswith(_AUXILIARY):
            yield target, data
            continue
        cleaned, loss = about_result(data, frame.kind.bands, nodata, bands)
        if loss is not None:
            warnings.append(f"{name}: {loss}")
        if cleaned is not None:
            yield target, cleaned
