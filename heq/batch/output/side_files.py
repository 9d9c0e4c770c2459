"""Copying an image's side files, without what enhancing has made untrue."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from heq.batch import storage
from heq.batch.inputs.sidecars import AUXILIARY
from heq.batch.jobs import Copy, Job
from heq.errors import ImageError
from heq.formats.catalogue import TIFF, Encoding, by_extension
from heq.formats.conform import writes_same_units
from heq.formats.picture import AnyPicture

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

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


def files_to_copy(
    job: Job, result: AnyPicture, encoding: Encoding, bands: Sequence[int] | None = None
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


def _keeps_units(job: Job, result: AnyPicture, encoding: Encoding) -> bool:
    """True if a scale for the input's stored levels also fits the output's."""
    # The TIFF reader clears `keeps_units` if it moves levels. Other readers say so in these ways.
    may_have_moved = result.format is not TIFF and (result.moved or result.compression.bits)
    target = by_extension(job.extension)
    return target is not None and not may_have_moved and writes_same_units(result, target, encoding)


def _is_turned(job: Job, result: AnyPicture, encoding: Encoding) -> bool:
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
        if not target.endswith(AUXILIARY) or result.original is not None:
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
