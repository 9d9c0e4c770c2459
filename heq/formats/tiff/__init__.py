"""TIFF and its dialects BigTIFF, GeoTIFF, OME and ImageJ, read and written in chunks of rows.

Start at `reader` or `writer`. In this package a page is one image file directory (IFD) with its
pixels, and a block is one strip or tile.
"""

from heq.formats.tiff.reader import open
from heq.formats.tiff.writer import write

__all__ = ["open", "write"]
