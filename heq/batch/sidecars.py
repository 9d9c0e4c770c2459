"""Finding and copying an image's georeferencing side files: world files, .prj and .aux.xml."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING

from heq.batch import storage
from heq.batch.jobs import STREAM, Copy, EnhanceJob, Input
from heq.errors import ImageError
from heq.formats.catalogue import FORMATS, TIFF, Encoding, by_extension
from heq.formats.conform import writes_same_units
from heq.formats.picture import AnyPicture

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_AUXILIARY = ".aux.xml"
# These suffixes go with an image of any format.
_GENERAL = (".wld", ".prj")
# Masks, overviews and rarer kinds of georeferencing are not copied, only named in a warning. Their
# suffix follows either the image's whole name or its stem.
_UNCOPIED_AFTER_NAME, _UNCOPIED_AFTER_STEM = (".msk", ".ovr", ".aux"), (".aux", ".tab", ".rpb")

_BAND = "PAMRasterBand"
# The tags in an .aux.xml that describe a band's levels, and their names in a warning.
_LEVEL_TAGS = {
    "NoDataValue": "nodata (heq takes that from --nodata)",
    "Offset": "offset",
    "Scale": "scale",
    "UnitType": "unit",
    "ColorTable": "colour table",
    "CategoryNames": "categories",
    "GDALRasterAttributeTable": "attribute table",
}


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
        *(_AUXILIARY, *_GENERAL, *_UNCOPIED_AFTER_NAME, *_UNCOPIED_AFTER_STEM),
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
    return suffix not in (_AUXILIARY, *_UNCOPIED_AFTER_STEM)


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
        after_stem = (*_world_suffixes(dotted), *_GENERAL, _AUXILIARY, *_UNCOPIED_AFTER_STEM)
        names = [image + suffix for suffix in (_AUXILIARY, *_UNCOPIED_AFTER_NAME)]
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
    if path.lower().endswith(_AUXILIARY):
        return output + _AUXILIARY
    suffix, (stem, dotted) = os.path.splitext(path)[1], os.path.splitext(output)
    if suffix.lower() in (*_GENERAL, *_world_suffixes(dotted)[:2]):
        return stem + suffix
    if suffix.lower() in _world_suffixes(os.path.splitext(image)[1]):
        world = _world_suffixes(dotted)[0]
        return stem + (world.upper() if dotted.isupper() else world)
    return None


def files_to_copy(
    job: EnhanceJob, result: AnyPicture, encoding: Encoding, bands: Sequence[int] | None = None
) -> tuple[list[tuple[str, bytes]], list[str]]:
    """The side files to write with a job's result, and warnings about those that are left.

    `bands` are those that were picked from the input, if not all were.
    """
    if not job.input.sidecars:
        return [], []
    is_turned = _is_turned(job, result, encoding)
    wanted = () if encoding.strip or is_turned else job.copies
    warnings: list[str] = []
    keeps_units = _keeps_units(job, result, encoding)
    files = list(_read_copies(wanted, result, bands, keeps_units, warnings))
    kept = {copy.origin for copy in wanted}
    if not encoding.strip and (left := [each for each in job.input.sidecars if each not in kept]):
        why = ", as the pixels were turned upright" if is_turned else ""
        warnings.append(f"not copied{why}: {', '.join(map(os.path.basename, left))}")
    return files, warnings


def _keeps_units(job: EnhanceJob, result: AnyPicture, encoding: Encoding) -> bool:
    """True if a scale for the input's stored levels also fits the output's."""
    # The TIFF reader clears `keeps_units` if it moves levels. Other readers say so in these ways.
    may_have_moved = result.format is not TIFF and (result.moved or result.compression.bits)
    target = by_extension(job.extension)
    return target is not None and not may_have_moved and writes_same_units(result, target, encoding)


def _is_turned(job: EnhanceJob, result: AnyPicture, encoding: Encoding) -> bool:
    """True if the output's pixels are turned upright, which makes a world file wrong."""
    target = by_extension(job.extension)
    keeps_tag = target is not None and "orientation" in target.metadata and not encoding.strip
    return result.metadata.orientation != 1 and not keeps_tag


def _read_copies(
    wanted: Iterable[Copy],
    result: AnyPicture,
    bands: Sequence[int] | None,
    keeps_units: bool,
    warnings: list[str],
) -> Iterator[tuple[str, bytes]]:
    frame = result.frames[0]
    nodata = frame.template.nodata
    for origin, target in (copy for copy in wanted if copy.origin != copy.target):
        name = os.path.basename(origin)
        try:
            data = storage.read_bytes(origin)
        except ImageError as error:
            raise ImageError(f"its side file {name}: {error}") from None
        # All that an .aux.xml says is still true of an image that is copied.
        if not target.endswith(_AUXILIARY) or result.original is not None:
            yield target, data
            continue
        cleaned, loss = update_aux_xml(data, frame.kind.bands, nodata, bands, keeps_units)
        if loss is not None:
            warnings.append(f"{name}: {loss}")
        if cleaned is not None:
            yield target, cleaned


def update_aux_xml(
    data: bytes,
    bands: int,
    nodata: float | None,
    picked: Sequence[int] | None,
    keeps_units: bool = False,
) -> tuple[bytes | None, str | None]:
    """Strip from a GDAL .aux.xml what enhancing makes untrue. Return it and a warning, if any.

    `bands` and `nodata` are the result's, and `picked` is --bands. Statistics and histograms are
    dropped without a warning, since GDAL computes them again.
    """
    from xml.etree import ElementTree

    try:
        root = ElementTree.fromstring(data)
    except (ElementTree.ParseError, LookupError, ValueError):
        return None, "not copied, as it is not well-formed XML"
    if picked:
        _keep_bands(root, picked)
    lost = []
    # One extra band may be alpha. More than that means that the input's bands were merged.
    if len(root.findall(_BAND)) > bands + 1:
        lost += ["band descriptions"] if root.findall(f"{_BAND}/Description") else []
        _keep_bands(root, ())
    stale = _LEVEL_TAGS.keys() - ({"Offset", "Scale", "UnitType"} if keeps_units else set())
    kept_nodata = None if nodata is None else str(float(nodata))
    for band in root.findall(_BAND):
        for child in [each for each in band if each.tag in stale]:
            if child.tag != "NoDataValue" or _number_text(child) != kept_nodata:
                lost.append(_LEVEL_TAGS[child.tag])
                band.remove(child)
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if not _is_stale(child)]
    warning = f"dropped in copying: {', '.join(dict.fromkeys(lost))}" if lost else None
    # GDAL reads UTF-8, and does not expect a declaration.
    return ElementTree.tostring(root, "utf-8", xml_declaration=False) + b"\n", warning


def _keep_bands(root: Element, numbers: Sequence[int]) -> None:
    """Keep and renumber these bands. ColorInterp is dropped, as their order now sets the colour."""
    described = {band.get("band"): band for band in root.findall(_BAND)}
    root[:] = [child for child in root if child.tag != _BAND]
    for new, old in enumerate(numbers, 1):
        if (band := described.get(str(old))) is not None:
            kept = root.makeelement(_BAND, {"band": str(new)})
            kept.extend(child for child in band if child.tag != "ColorInterp")
            root.append(kept)


def _is_stale(element: Element) -> bool:
    return (
        element.tag == "Histograms"
        or element.get("key", "").upper().startswith("STATISTICS_")
        or element.get("domain") == "IMAGE_STRUCTURE"
    )


def _number_text(element: Element) -> str:
    """The element's number in a canonical text form, so that NaN equals NaN."""
    try:
        return str(float(element.text or ""))
    except ValueError:
        return ""
