"""GDAL's metadata items, which a TIFF's tag holds as <Item name> and an .aux.xml as <MDI key>."""

from collections.abc import Sequence

import numpy as np

from heq.core.options import SAMPLE_VALUE
from heq.errors import ImageError
from heq.formats.metadata.xmltree import Element, remove

# The items that describe a band's levels, in lower case, and their names in a warning. Besides
# GDAL's own, they are those that it copies from netCDF, HDF and GRIB.
_LEVEL_ITEMS = {
    item: label
    for label, items in {
        "scale": ("scale", "scale_factor", "scale_factor_err"),
        "offset": ("offset", "add_offset", "add_offset_err"),
        "unit": ("unittype", "unit", "units", "grib_unit"),
        "sample range": ("valid_range", "valid_min", "valid_max", "actual_range"),
        "categories": ("flag_values", "flag_masks", "flag_meanings"),
        "attribute table": ("default_raster_attribute_table",),
    }.items()
    for item in items
}


def named(root: Element, name: str) -> list[Element]:
    return [item for item in root.iter("Item", "MDI") if _name(item).upper() == name]


def drop_stale(root: Element) -> None:
    """Remove the statistics of the old pixels, and what describes the old compression."""
    remove(
        each
        for each in root.iter("Item", "MDI", "Metadata")
        if _name(each).upper().startswith("STATISTICS_")
        or each.get("domain") in ("IMAGE_STRUCTURE", "rio_overview")
    )


def drop_units(root: Element, lost: list[str]) -> None:
    """Remove the items that say what levels mean, and add their names to `lost`."""
    # An attribute of a netCDF variable is also listed as "variable#attribute", as the axes' are.
    variables = {"", *(item.text for item in named(root, "NETCDF_VARNAME"))}
    for item in list(root.iter("Item", "MDI")):
        variable, _, name = _name(item).rpartition("#")
        if (label := _LEVEL_ITEMS.get(name.lower())) and variable in variables:
            remove([item])
            # GDAL writes a scale and an offset together, even if one of them changes nothing.
            if (label, item.text) not in (("scale", "1"), ("offset", "0")):
                lost.append(label)


def mentions_nodata(xml: bytes) -> bool:
    return b"NoDataValue" in xml or b"NODATA_VALUES" in xml


def numbers(nodata: Element) -> list[float]:
    """The values in a NoDataValue or in NODATA_VALUES."""
    try:
        if exact := nodata.get("le_hex_equiv"):
            return np.frombuffer(bytes.fromhex(exact), "<f8").tolist()
        return [SAMPLE_VALUE.parse(word.replace(",", ".")) for word in (nodata.text or "").split()]
    except ValueError:
        raise ImageError("its nodata is not a number") from None


def pick_nodata_values(root: Element, bands: Sequence[int]) -> None:
    """NODATA_VALUES has a value for each band. Keep those of these bands, counted from 1."""
    for item in named(root, "NODATA_VALUES"):
        values = dict(enumerate((item.text or "").split(), 1))
        item.text = " ".join(values[band] for band in bands if band in values)


def _name(item: Element) -> str:
    return item.get("name") or item.get("key", "")
