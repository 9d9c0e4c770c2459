"""TIFF and its dialects: BigTIFF, GeoTIFF, OME and ImageJ."""

from heq.formats.silence import silence
from heq.formats.tiff.reader import read
from heq.formats.tiff.writer import write

__all__ = ["read", "write"]

silence("tifffile", "imagecodecs")
