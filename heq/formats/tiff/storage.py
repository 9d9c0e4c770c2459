"""Reading a page's compression, predictor and strips or tiles, and choosing the output's."""

import math
import re
from dataclasses import replace

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, PREDICTOR, TIFF, TiffPage

from heq.core.image.frame import ColourModel, Frame
from heq.errors import ImageError
from heq.formats.catalogue import Encoding
from heq.formats.picture import DEFAULT_QUALITY
from heq.formats.tiff import encoding, gdal
from heq.formats.tiff.layout import PageStorage
from heq.formats.tiff.pages import TiffImage
from heq.formats.tiff.photometric import JPEG, chroma_steps, is_planar
from heq.formats.tiff.source import SourceFile

_BY_NAME = {
    "none": COMPRESSION.NONE,
    "deflate": COMPRESSION.ADOBE_DEFLATE,
    "zstd": COMPRESSION.ZSTD,
    "lzw": COMPRESSION.LZW,
    "jpeg": COMPRESSION.JPEG,
}
_TAKE_A_PREDICTOR = (
    COMPRESSION.ADOBE_DEFLATE,
    COMPRESSION.DEFLATE,
    COMPRESSION.ZSTD,
    COMPRESSION.LZW,
    COMPRESSION.LZMA,
)
# A block's JPEG tables or WebP header lie within this many bytes of its start.
_HEAD_BYTES = 1024
# The usual size of a new strip, and the limit for a compressed one, which is held in memory whole.
_STRIP_BYTES, _LARGEST_STRIP = 1 << 18, 1 << 24
_LONGEST_SIDE: dict[int, int] = {COMPRESSION.JPEG: 65500, COMPRESSION.WEBP: 16383}
# Tiles, and strips of JPEG, come in multiples of this many pixels.
_BLOCK_MULTIPLE, _TILE = 16, (256, 256)


def read_storage(source: SourceFile, page: TiffPage) -> PageStorage:
    storage = PageStorage(
        compression=page.compression,
        predictor=page.predictor,
        tile=tile_of(page),
        strip_rows=page.rowsperstrip or None,
        planar=is_planar(page),
        sparse=not all(page.dataoffsets),
        bilevel=page.dtype == bool and page.samplesperpixel == 1,
        min_is_white=page.photometric == PHOTOMETRIC.MINISWHITE,
    )
    if page.compression in (*JPEG, COMPRESSION.OJPEG):
        return _with_jpeg_settings(storage, page, page.jpegtables or _head(source, page))
    if page.compression == COMPRESSION.WEBP:
        is_lossless = b"VP8L" in _head(source, page)[:64]
        return replace(storage, quality=None if is_lossless else gdal.webp_quality(page) or 75)
    if page.compression == COMPRESSION.LERC:
        parameters = np.ravel(page.tags.valueof("LercParameters", 0))
        return replace(storage, lerc_outer=int(parameters[-1]))
    if page.compression == COMPRESSION.CCITTFAX3 and page.tags.valueof("T4Options", 0) & 1:
        # Two-dimensional Group 3 cannot be written, and Group 4 is its successor.
        return replace(storage, compression=COMPRESSION.CCITTFAX4)
    return storage


def tile_of(page: TiffPage) -> tuple[int, int] | None:
    if not page.is_tiled:
        return None
    return _round_up(page.tilelength), _round_up(page.tilewidth)


def _head(source: SourceFile, page: TiffPage) -> bytes:
    start = next(filter(None, page.dataoffsets), 0)
    return source[start : start + _HEAD_BYTES]


def _with_jpeg_settings(storage: PageStorage, page: TiffPage, head: bytes) -> PageStorage:
    from heq.formats.jpeg import estimate_quality

    tables = re.search(rb"\xff\xdb..(.*)", head, re.DOTALL)
    steps = chroma_steps(page)
    subsampling = {each: name for name, each in encoding.CHROMA_STEPS.items()}.get(steps, "444")
    return replace(
        storage,
        compression=COMPRESSION.JPEG,
        quality=(estimate_quality(tables[1][:129]) if tables else None) or DEFAULT_QUALITY,
        subsampling=None if page.photometric == PHOTOMETRIC.RGB else subsampling,
    )


def is_lossy(storage: PageStorage | None) -> bool:
    """True if a source's compression is lossy. JPEG 2000, XL and XR count, as no tag tells."""
    if storage is None or storage.compression == COMPRESSION.PNG:
        return False
    is_exact_webp = storage.compression == COMPRESSION.WEBP and storage.quality is None
    return storage.compression in TIFF.IMAGE_COMPRESSIONS and not is_exact_webp


def is_cloud_optimized(images: list[TiffImage]) -> bool:
    """True if the file is one tiled or pyramidal picture, with all directories before the data."""
    image, *others = images
    pages = [image.page, *image.overviews]
    first_data = min(min(filter(None, page.dataoffsets), default=math.inf) for page in pages)
    is_tiled_or_reduced = image.page.is_tiled or bool(image.overviews)
    in_order = max(page.offset for page in pages) < first_data
    return not others and not image.has_subifds and is_tiled_or_reduced and in_order


def choose_storage(
    source: PageStorage | None,
    template: Frame,
    size: tuple[int, int],
    asked: Encoding,
    warnings: list[str],
) -> PageStorage:
    """Choose the output's storage. `source` may be bilevel only if the new pixels still are."""
    old = source or PageStorage(predictor=_usual_predictor(template))
    compression = _BY_NAME[asked.compression] if asked.compression else old.compression
    new = replace(
        old,
        compression=compression,
        planar=old.planar and encoding.samples_per_pixel(template) > 1,
        bilevel=old.bilevel and compression != COMPRESSION.JPEG,
        quality=asked.quality or old.quality,
        subsampling=asked.subsampling or old.subsampling,
    )
    if compression == COMPRESSION.JPEG:
        is_ycbcr = template.model is ColourModel.RGB and template.alpha is None and not new.planar
        subsampling = new.subsampling if is_ycbcr else None
        new = replace(new, quality=new.quality or DEFAULT_QUALITY, subsampling=subsampling)
    new = _fall_back_to_deflate(new, template, bool(asked.compression), warnings)
    if asked.quality and new.compression not in (COMPRESSION.JPEG, COMPRESSION.WEBP):
        warnings.append("--quality changes nothing in a lossless TIFF; see --compression")
    is_subsampled = new.compression == COMPRESSION.JPEG and new.subsampling is not None
    if asked.subsampling and template.model is ColourModel.RGB and not is_subsampled:
        warnings.append("--subsampling changes nothing, since this TIFF holds no YCbCr JPEG")
    tile, strip_rows = _block_size(new, template, size)
    return replace(new, predictor=_predictor(old, new, template), tile=tile, strip_rows=strip_rows)


def _fall_back_to_deflate(
    storage: PageStorage, template: Frame, is_asked: bool, warnings: list[str]
) -> PageStorage:
    """Fall back to deflate if the compression would fail or smear, unless the user asked for it."""
    name = getattr(storage.compression, "name", storage.compression)
    if not encoding.can_hold(storage, template):
        if is_asked:
            hint = "use --depth 8" if template.kind.dtype != "u1" else "choose another compression"
            raise ImageError(f"{name} in TIFF cannot hold {template.kind} samples; {hint}")
        reason = f"heq cannot write {template.kind} samples as {name}"
    elif edges := _smeared_edges(storage, template):
        if is_asked:
            warnings.append(f"{name} smears the edges of {edges}; deflate would keep them exact")
            return storage
        reason = f"{name} would smear the edges of {edges}"
    else:
        return storage
    warnings.append(f"the compression is now deflate, since {reason}")
    return replace(storage, compression=COMPRESSION.ADOBE_DEFLATE)


def _smeared_edges(storage: PageStorage, template: Frame) -> str:
    is_jpeg = storage.compression == COMPRESSION.JPEG
    is_lossy = is_jpeg or (storage.compression == COMPRESSION.WEBP and storage.quality)
    if is_lossy and template.nodata_sample() is not None:
        return "nodata"
    return "alpha" if is_jpeg and template.alpha is not None else ""


def _predictor(old: PageStorage, new: PageStorage, template: Frame) -> int:
    if new.compression not in _TAKE_A_PREDICTOR or new.bilevel:
        return PREDICTOR.NONE
    if old.compression not in _TAKE_A_PREDICTOR:
        return _usual_predictor(template)
    if old.predictor in (PREDICTOR.NONE, PREDICTOR.HORIZONTAL):
        return old.predictor
    return PREDICTOR.FLOATINGPOINT if template.pixels.dtype.kind == "f" else PREDICTOR.HORIZONTAL


def _usual_predictor(template: Frame) -> int:
    # Not every reader can undo differencing in wider samples.
    is_narrow = template.pixels.dtype.kind != "f" and template.pixels.itemsize <= 2
    return PREDICTOR.HORIZONTAL if is_narrow else PREDICTOR.NONE


def _block_size(
    storage: PageStorage, template: Frame, size: tuple[int, int]
) -> tuple[tuple[int, int] | None, int | None]:
    """Return a tile size or a strip's rows. The source's are kept if the compression allows it."""
    height, width = size
    longest = _LONGEST_SIDE.get(storage.compression, math.inf)
    if storage.tile or width > longest:
        return storage.tile or _TILE, None
    row_bytes = width * encoding.samples_per_pixel(template) * template.pixels.itemsize
    rows = storage.strip_rows
    is_coded = storage.compression != COMPRESSION.NONE
    if not rows or (is_coded and (rows * row_bytes > _LARGEST_STRIP or rows > longest)):
        rows = max(1, min(_STRIP_BYTES // row_bytes, _TILE[0] * _BLOCK_MULTIPLE))
    if storage.compression == COMPRESSION.JPEG:
        rows = _round_up(rows)
    return None, min(rows, height)


def _round_up(length: int) -> int:
    return math.ceil(length / _BLOCK_MULTIPLE) * _BLOCK_MULTIPLE
