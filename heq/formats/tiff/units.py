"""Dropping the tags that say what a page's levels mean, once the levels have changed."""

import re
import struct
from collections.abc import Iterator
from dataclasses import replace

from heq.formats.metadata import gdal_items, xmp
from heq.formats.metadata.ifd import ByteOrder, Tag, TagValue
from heq.formats.metadata.xmltree import Document, remove
from heq.formats.tiff import gdal, imagej
from heq.formats.tiff.layout import PageLayout

Tags = list[tuple[int, TagValue]]

# These have a value for each sample, so they do not fit picked bands either.
PER_SAMPLE_TAGS: dict[int, str] = {
    Tag.SMinSampleValue: "sample range",
    Tag.SMaxSampleValue: "sample range",
    Tag.TransferFunction: "transfer function",
    Tag.TransferRange: "transfer function",
    Tag.GrayResponseUnit: "grey response curve",
    Tag.GrayResponseCurve: "grey response curve",
}
_LEVEL_TAGS = (
    PER_SAMPLE_TAGS
    | {Tag.StoNits: "luminance scale", Tag.PixelIntensityRange: "sample range"}
    | dict.fromkeys(
        (Tag.MDFileTag, Tag.MDScalePixel, Tag.MDColorTable, Tag.MDFileUnits), "MD Gel's calibration"
    )
)
# MetaMorph's MetaSeries files have XML as their description, with an element for each property.
_METASERIES_LEVELS = re.compile(r"gray-calibration-.+|(?:scale|threshold)-(?:min|max|low|high)")
# The GeoTIFF keys of a vertical coordinate system.
_VERTICAL_KEYS = range(4096, 4100)


def page_without_units(page: PageLayout, lost: list[str]) -> PageLayout:
    """Drop GDAL's units and the ranges of ImageJ's channels, before bands are picked or merged."""
    if not page.imagej and Tag.GDAL_METADATA not in page.tags:
        return page
    tags, extras = dict(page.tags), dict(page.imagej)
    if xml := tags.get(Tag.GDAL_METADATA):
        tags[Tag.GDAL_METADATA] = TagValue(xml.type, gdal.without_units(xml.value, lost))
    if extras.pop(imagej.RANGES, None) is not None:
        lost.append("display range")
    return replace(page, tags=tags, imagej=extras)


def tags_without_units(tags: Tags, order: ByteOrder, lost: list[str]) -> Tags:
    """Drop from a page's finished tags what else describes levels, and name it in `lost`."""
    kept = []
    for code, tag in tags:
        if code in _LEVEL_TAGS:
            lost.append(_LEVEL_TAGS[code])
        elif code == Tag.ImageDescription:
            kept.append((code, TagValue(tag.type, _description(tag.value, lost))))
        elif code == Tag.GDAL_METADATA and gdal_items.mentions_nodata(tag.value):
            nodata = b"".join(each.value for other, each in tags if other == Tag.GDAL_NODATA)
            kept.append((code, TagValue(tag.type, gdal.with_nodata(tag.value, nodata))))
        else:
            kept.append((code, tag))
    flattened = dict(_without_heights(dict(kept), order))
    lost += ["height scale"] if flattened else []
    return [(code, flattened.get(code, tag)) for code, tag in kept]


def without_radiometry(tags: Tags, warnings: list[str]) -> Tags:
    """Drop a thermal camera's calibration from a page's XMP."""
    edited = (
        (code, TagValue(tag.type, xmp.without_radiometry(tag.value, warnings)))
        if code == Tag.XMP
        else (code, tag)
        for code, tag in tags
    )
    return [(code, tag) for code, tag in edited if tag.value or code != Tag.XMP]


def _description(text: bytes, lost: list[str]) -> bytes:
    if text.startswith(imagej.MARK):
        return imagej.without_units(text, lost)
    if text.startswith(b"<MetaData>"):
        properties = (document := Document(text)).root.iter("prop")
        if found := [e for e in properties if _METASERIES_LEVELS.fullmatch(e.get("id", ""))]:
            lost.append("MetaMorph's grey calibration and display range")
            remove(found)
            return document.to_bytes()
    return text


def _without_heights(tags: dict[int, TagValue], order: ByteOrder) -> Iterator[tuple[int, TagValue]]:
    """Zero the Z of a GeoTIFF's pixel scale and tie point, which turn its levels into heights."""
    keys = tags[Tag.GeoKeyDirectoryTag].value if Tag.GeoKeyDirectoryTag in tags else b""
    entries = struct.iter_unpack(f"{order}4H", keys[: len(keys) // 8 * 8])
    if not any(key in _VERTICAL_KEYS for key, *_ in entries):
        return
    # Each point is X, Y and Z, as doubles. Several tie points are control points, and stay.
    for code, points in ((Tag.ModelPixelScaleTag, 1), (Tag.ModelTiepointTag, 2)):
        if (tag := tags.get(code)) and len(tag.value) == 24 * points:
            flat = b"".join(tag.value[24 * n : 24 * n + 16] + bytes(8) for n in range(points))
            if flat != tag.value and Tag.ModelPixelScaleTag in tags:
                yield code, TagValue(tag.type, flat)
