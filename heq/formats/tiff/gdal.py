"""GDAL's two tags: nodata, and the XML that describes the file and its bands."""

import math
import re
from contextlib import suppress

from tifffile import TiffPage

from heq.core.image.frame import Calibration, Frame
from heq.core.options import SAMPLE_VALUE
from heq.formats.metadata.ifd import Tag

# Begins a note after the header, which tells GDAL that the file is cloud-optimized.
STRUCTURE_MARK = b"GDAL_STRUCTURAL_METADATA_SIZE="

_ITEM = re.compile(rb"\s*<Item\s([^>]*?)(?:/>|>(.*?)</Item>)", re.DOTALL)
_SAMPLE = re.compile(rb'\bsample="(\d+)"')
_STALE = re.compile(rb'name="STATISTICS_|domain="(?:IMAGE_STRUCTURE|rio_overview)"')
_SCALE_OR_OFFSET = re.compile(rb'role="(scale|offset)"')
_NAME = re.compile(rb'\bname="([^"]*)"')
_VARIABLE = re.compile(rb'name="NETCDF_VARNAME"[^>]*>([^<]*)<')
# The items that describe a band's levels, in lower case, and their names in a warning. Besides
# GDAL's own, they are those that it copies from netCDF, HDF and GRIB.
_LEVEL_ITEMS = {
    item: label
    for label, items in {
        "scale": (b"scale", b"scale_factor", b"scale_factor_err"),
        "offset": (b"offset", b"add_offset", b"add_offset_err"),
        "unit": (b"unittype", b"unit", b"units", b"grib_unit"),
        "sample range": (b"valid_range", b"valid_min", b"valid_max", b"actual_range"),
        "categories": (b"flag_values", b"flag_masks", b"flag_meanings"),
        "attribute table": (b"default_raster_attribute_table",),
    }.items()
    for item in items
}
_WEBP_LEVEL = re.compile(r'name="WEBP_LEVEL"[^>]*>(\d+)<')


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


def calibrations(xml: bytes, samples: int) -> list[Calibration]:
    """Return the scale and offset of each sample's stored levels, or nothing if none has any."""
    found: dict[tuple[bytes, int], float] = {}
    for attributes, text in _ITEM.findall(xml):
        role, sample = _SCALE_OR_OFFSET.search(attributes), _SAMPLE.search(attributes)
        with suppress(ValueError):
            if role and sample and math.isfinite(value := float(text)):
                found[role[1], int(sample[1])] = value
    return [
        Calibration(found.get((b"scale", sample)) or 1.0, found.get((b"offset", sample), 0.0))
        for sample in range(samples if found else 0)
    ]


def webp_quality(page: TiffPage) -> int | None:
    stated = _WEBP_LEVEL.search(str(page.tags.valueof(Tag.GDAL_METADATA, "")))
    return min(int(stated[1]), 100) if stated else None


def without_stale_items(xml: bytes) -> bytes:
    """Remove the statistics of the old pixels, and the items that describe the old compression."""
    return _ITEM.sub(lambda item: b"" if _STALE.search(item[1]) else item[0], xml)


def without_units(xml: bytes, lost: list[str]) -> bytes:
    """Remove the items that say what levels mean, and add their names to `lost`."""
    # An attribute of a netCDF variable is also listed as "variable#attribute", as the axes' are.
    variables = {b"", *_VARIABLE.findall(xml)}

    def kept(item: re.Match[bytes]) -> bytes:
        variable, _, name = b"".join(_NAME.findall(item[1])).rpartition(b"#")
        label = _LEVEL_ITEMS.get(name.lower())
        if label is None or variable not in variables:
            return item[0]
        # GDAL writes a scale and an offset together, even if one of them changes nothing.
        if (label, item[2]) not in (("scale", b"1"), ("offset", b"0")):
            lost.append(label)
        return b""

    return _ITEM.sub(kept, xml)


def with_bands(xml: bytes, bands: tuple[int, ...]) -> bytes:
    """Renumber the items for these picked bands (from 1), and drop their colour interpretation."""

    def renumbered(item: re.Match[bytes]) -> bytes:
        if not (sample := _SAMPLE.search(item[1])):
            return item[0]
        if b'role="colorinterp"' in item[1]:
            return b""
        places = (place for place, band in enumerate(bands) if band == int(sample[1]) + 1)
        return b"".join(_SAMPLE.sub(b'sample="%d"' % place, item[0], count=1) for place in places)

    return _ITEM.sub(renumbered, xml)
