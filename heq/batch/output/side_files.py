"""Copying an image's side files, without what enhancing has made untrue."""

import os
import re
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

from heq.batch import storage
from heq.batch.inputs import sidecars
from heq.batch.jobs import Job
from heq.core.image.frame import Frame
from heq.errors import ImageError, blaming
from heq.formats.catalogue import TIFF, Encoding, Format, by_extension
from heq.formats.colour.perceptual import as_coded
from heq.formats.conform import conform, writes_same_units
from heq.formats.metadata import gdal_items
from heq.formats.metadata.xmltree import Document, Element, remove
from heq.formats.picture import AnyPicture

_BAND = "PAMRasterBand"
# The tags in an .aux.xml that describe a band's levels, and their names in a warning.
_UNIT_TAGS = {"Offset": "offset", "Scale": "scale", "UnitType": "unit"}
_CLASS_TAGS = {
    "ColorTable": "colour table",
    "CategoryNames": "categories",
    "GDALRasterAttributeTable": "attribute table",
}


def files_to_copy(
    job: Job, result: AnyPicture, encoding: Encoding, bands: Sequence[int] | None
) -> tuple[list[tuple[str, bytes]], list[str]]:
    """The side files to write with a job's result, and warnings about those that are left.

    `bands` are those that were picked from the input, if not all were.
    """
    if not job.input.sidecars or (format_ := by_extension(job.extension)) is None:
        return [], []
    if encoding.strip:
        first = result.frames[0].template
        is_lost = format_ is not TIFF and not (first.nodata is None and first.valid is None)
        return [], _not_copied(sidecars.with_nodata(job.input) if is_lost else [])
    if result.metadata.orientation != 1 and "orientation" not in format_.metadata:
        return [], _not_copied(job.input.sidecars, ", since the pixels were turned upright")
    files, warnings = [], []
    for origin, target in (copy for copy in job.copies if copy.origin != copy.target):
        name = os.path.basename(origin)
        with blaming(f"its side file {name}", ImageError):
            data = storage.read_bytes(origin)
        if target.lower().endswith(sidecars.MAPINFO):
            data = _naming_output(data, job)
        # All that an .aux.xml says is still true of an image that is copied.
        elif target.endswith(sidecars.AUXILIARY) and result.original is None:
            if (document := Document(data)).is_damaged:
                warnings.append(f"{name} was not copied, since it is not well-formed XML")
                continue
            if lost := _update_aux_xml(document.root, result, format_, encoding, bands or ()):
                items = ", ".join(dict.fromkeys(lost))
                warnings.append(f"{name} was copied without what no longer applies: {items}")
            data = document.to_bytes()
        files.append((target, data))
    copied = {copy.origin for copy in job.copies}
    return files, warnings + _not_copied([e for e in job.input.sidecars if e not in copied])


def _not_copied(paths: Sequence[str], why: str = "") -> list[str]:
    names = ", ".join(map(os.path.basename, paths))
    return [f"side files were not copied{why}: {names}"] if paths else []


def _naming_output(table: bytes, job: Job) -> bytes:
    """A MapInfo table names its image, maybe by a path that would lead back to the input."""
    charset = "utf-8" if b"utf-8" in table.lower() else "cp1252"
    names = map(os.path.basename, (job.input.relative, job.output))
    old, new = (name.encode(charset, "replace") for name in names)
    line = re.compile(rb'(File\s+")(?:[^"]*[/\\])?%b"' % re.escape(old), re.IGNORECASE)
    return line.sub(lambda found: b'%b%b"' % (found[1], new), table)


def _update_aux_xml(
    root: Element, result: AnyPicture, target: Format, encoding: Encoding, picked: Sequence[int]
) -> list[str]:
    """Make a GDAL .aux.xml true of the output, and name what it loses that GDAL cannot compute."""
    written, lost = _as_written(result, target, encoding), []
    if picked:
        _keep_bands(root, picked)
    # One extra band may be alpha. More than that means that the input's bands were merged.
    if len(root.findall(_BAND)) > written.kind.bands + 1:
        lost += ["band descriptions"] if root.findall(f"{_BAND}/Description") else []
        _keep_bands(root, [1])
        remove(each for each in root.iterfind(f"{_BAND}/*") if each.tag != "NoDataValue")
    # The TIFF reader clears `keeps_units` if it moves levels. Other readers say so in these ways.
    may_have_moved = result.format is not TIFF and (result.moved or result.compression.bits)
    keeps_units = not may_have_moved and writes_same_units(result, target, encoding)
    for tag, label in (_CLASS_TAGS if keeps_units else _UNIT_TAGS | _CLASS_TAGS).items():
        remove(found := root.findall(f"{_BAND}/{tag}"))
        lost += [label] if found else []
    if not keeps_units:
        gdal_items.drop_units(root, lost)
    if not result.kept_because:
        _update_nodata(root, written)
    gdal_items.drop_stale(root)
    remove(root.iter("Histograms"))
    return lost


def _as_written(result: AnyPicture, target: Format, encoding: Encoding) -> Frame:
    """One pixel of the output, whose nodata may have moved with its depth or its curve."""
    frames, coded = (
        [frame.template.first_pixel() for frame in each[:1]]
        for each in (result.frames, result.coded_frames)
    )
    pixel = as_coded(replace(result, frames=[*frames], coded_frames=coded), target, encoding, [])
    return conform(pixel, target, encoding, []).frames[0].template


def _keep_bands(root: Element, numbers: Sequence[int]) -> None:
    """Keep and renumber these bands. ColorInterp is dropped, as their order now sets the colour."""
    remove(root.iterfind(f"{_BAND}/ColorInterp"))
    remove(bands := root.findall(_BAND))
    for new, old in enumerate(numbers, 1):
        for band in (deepcopy(each) for each in bands if each.get("band") == str(old)):
            band.set("band", str(new))
            root.append(band)
    gdal_items.pick_nodata_values(root, numbers)


def _update_nodata(root: Element, written: Frame) -> None:
    """State the output's nodata. It has none if that has become alpha."""
    samples = written.kind.bands + (written.alpha is not None)
    for each in (*root.iterfind(f"{_BAND}/NoDataValue"), *gdal_items.named(root, "NODATA_VALUES")):
        if written.nodata is None:
            remove([each])
            continue
        old = gdal_items.numbers(each)[:samples]
        new = (value if value in written.more_nodata else written.nodata for value in old)
        each.text = " ".join(str(value).removesuffix(".0") for value in new)
        each.attrib.pop("le_hex_equiv", "")
