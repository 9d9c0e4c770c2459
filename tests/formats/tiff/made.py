"""TIFFs made and read by GDAL and tifffile."""

import io
import warnings
from contextlib import contextmanager

import cv2
import numpy as np
import pytest
import tifffile

from heq.formats import codec
from heq.formats.tiff import reader
from tests.formats.made import noise

rasterio = pytest.importorskip("rasterio")

PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}


def reopened(data):
    return tifffile.TiffFile(io.BytesIO(data))


def pages(*contents, **file_options):
    out = io.BytesIO()
    with tifffile.TiffWriter(out, **file_options) as writer:
        for pixels, options in contents:
            writer.write(pixels, **{"metadata": None} | options)
    return out.getvalue()


def nodata_tag(text):
    return [(42113, "s", 0, text, True)]


def landscape(bands=1, rows=70, columns=90, dtype="u1"):
    """Smooth (bands, rows, columns), from 1 up."""
    planes = [cv2.resize(noise(4, 5, seed=seed) // 2 + 1, (columns, rows)) for seed in range(bands)]
    return np.array(planes).astype(dtype)


def by_gdal(bands, edit=lambda dataset: None, driver="GTiff", **options):
    count, height, width = bands.shape
    size = {"count": count, "height": height, "width": width, "dtype": bands.dtype}
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.MemoryFile() as file:
        with file.open(driver=driver, **size, **PLACE, **options) as dataset:
            dataset.write(bands)
            edit(dataset)
        return file.read()


@contextmanager
def in_gdal(data, **options):
    with warnings.catch_warnings(), rasterio.MemoryFile(data) as file:
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with file.open(**options) as dataset:
            yield dataset


def gdal_reads(data, **options):
    with in_gdal(data, **options) as dataset:
        return dataset.read()


def lazily(data):
    """The picture with lazy frames, however small it is."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reader, "LARGEST_WHOLE", 0)
        file = io.BytesIO(data) if isinstance(data, bytes) else data
        return codec.open(file).chunked.decode()
