"""GDAL's two tags: nodata, and the XML that describes the file and its bands."""

import math
from contextlib import suppress
from copy import deepcopy

from tifffile import TiffPage

from heq.core.image.frame import Calibration, Frame
from heq.core.options import SAMPLE_VALUE
from heq.formats.metadata import gdal_items
from heq.formats.metadata.ifd import Tag
from heq.formats.metadata.xmltree import Document, remove
from heq.formats.picture import AnyPicture
from heq.formats.tiff.layout import TiffLayout

# Begins a note after the header, which tells GDAL that the file is cloud-optimized.
STRUCTURE_MARK = b"GDAL_STRUCTURAL_METADATA_SIZE="


def read_nodata(page: TiffPage, warnings: list[str]) -> float | None:
    text = page.tags.valueof(Tag.GDAL_NODATA)
    try:
        return None if text is None else SAMPLE_VALUE.parse(str(text).replace(",", "."))
    except ValueError:
        warnings.append("the nodata tag is not a number and was dropped")
        return None


def nodata_text(frame: Frame, nodata: float) -> bytes:
    is_level = frame.pixels.dtype.kind != "f" and frame.nodata_sample() is not None
    return repr(int(nodata) if is_level else float(nodata)).removesuffix(".0").encode()


def metadata_of(picture: AnyPicture) -> bytes:
    """The XML of a TIFF's first page, or empty bytes."""
    tags = picture.layout.pages[0].tags if isinstance(picture.layout, TiffLayout) else {}
    return tags[Tag.GDAL_METADATA].value if Tag.GDAL_METADATA in tags else b""


def calibrations(xml: bytes, samples: int) -> list[Calibration]:
    """Return the scale and offset of each sample's stored levels, or nothing if none has any."""
    found: dict[tuple[str | None, int], float] = {}
    for item in Document(xml).root.iterfind("Item[@sample]"):
        with suppress(ValueError):
            role, value = item.get("role"), float(item.text or "")
            if role in ("scale", "offset") and math.isfinite(value):
                found[role, int(item.get("sample", ""))] = value
    return [
        Calibration(found.get(("scale", sample)) or 1.0, found.get(("offset", sample), 0.0))
        for sample in range(samples if found else 0)
    ]


def webp_quality(page: TiffPage) -> int | None:
    root = Document(str(page.tags.valueof(Tag.GDAL_METADATA, "")).encode()).root
    stated = root.findtext("Item[@name='WEBP_LEVEL']", "")
    return min(int(stated), 100) if stated.isdecimal() else None


def without_stale_items(xml: bytes) -> bytes:
    gdal_items.drop_stale((document := Document(xml)).root)
    return document.to_bytes()


def without_units(xml: bytes, lost: list[str]) -> bytes:
    gdal_items.drop_units((document := Document(xml)).root, lost)
    return document.to_bytes()


def with_nodata(xml: bytes, nodata: bytes) -> bytes:
    """Keep NODATA_VALUES only if it agrees with the text of the nodata tag."""
    items = gdal_items.named((document := Document(xml)).root, "NODATA_VALUES")
    remove(each for each in items if not nodata or set(gdal_items.numbers(each)) != {float(nodata)})
    return document.to_bytes()


def with_bands(xml: bytes, bands: tuple[int, ...]) -> bytes:
    """Renumber the items for these picked bands (from 1), and drop their colour interpretation."""
    root = (document := Document(xml)).root
    remove(of_bands := root.findall("Item[@sample]"))
    for new, band in enumerate(bands):
        for item in of_bands:
            if item.get("sample") == str(band - 1) and item.get("role") != "colorinterp":
                root.append(copy := deepcopy(item))
                copy.set("sample", str(new))
    gdal_items.pick_nodata_values(root, bands or (1,))
    return document.to_bytes()
