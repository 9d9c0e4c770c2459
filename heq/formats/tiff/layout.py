"""How the source TIFF stored its frames, so that the writer can store them the same way."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from tifffile import COMPRESSION, PREDICTOR

from heq.core.image.frame import AnyFrame, Calibration
from heq.formats.metadata.ifd import ByteOrder, Tag, TagValue
from heq.formats.metadata.resolution import Resolution
from heq.formats.picture import DEFAULT_QUALITY, StoredBands
from heq.formats.tiff.directory import codes
from heq.formats.tiff.imagej import RANGES

GEO_TAGS = (
    codes("ModelPixelScaleTag", "ModelTiepointTag", "ModelTransformationTag")
    | codes("GeoKeyDirectoryTag", "GeoDoubleParamsTag", "GeoAsciiParamsTag")
    | codes("RPCCoefficientTag")
)


@dataclass(frozen=True)
class PageStorage:
    """How the samples of a page are split into strips or tiles, and compressed."""

    compression: int = COMPRESSION.ADOBE_DEFLATE
    predictor: int = PREDICTOR.NONE
    tile: tuple[int, int] | None = None
    strip_rows: int | None = None
    planar: bool = False
    sparse: bool = False
    """True if blocks without data are left out of the file."""
    bilevel: bool = False
    min_is_white: bool = False
    quality: int | None = DEFAULT_QUALITY
    """The quality of JPEG or WebP. None means lossless WebP."""
    subsampling: str | None = "420"
    """The chroma subsampling of JPEG. None stores RGB without converting it to YCbCr."""
    lerc_outer: int = 0
    """The compression applied on top of LERC: a key of `lerc.OUTER_CODINGS`, or 0 for none."""


class Overview(NamedTuple):
    size: tuple[int, int]
    tile: tuple[int, int] | None
    is_marked: bool = True
    """False if the page does not say that it is reduced, as in an Aperio slide."""
    description: bytes = b""
    """An unmarked page's description, by which readers may know it."""


@dataclass(frozen=True)
class PageLayout:
    """What the writer needs to know about one page of the source."""

    frame: int
    channel: int | None = None
    """The band of the frame that this page holds, if it does not hold them all."""
    shape: tuple[int, ...] = ()
    """The source's (rows, columns, samples)."""
    storage: PageStorage | None = None
    overviews: tuple[Overview, ...] = ()
    has_subifds: bool = False
    """True if the overviews are SubIFDs, as in OME. In GeoTIFF they are the next pages."""
    rgb: bool = False
    """True if the first three bands are red, green and blue."""
    alpha_sample: int | None = None
    """The position of alpha among the samples, as a negative index."""
    is_premultiplied: bool = False
    """True if the colours are stored multiplied by alpha."""
    calibrations: tuple[Calibration, ...] = ()
    """One calibration for each sample, including alpha."""
    axes: tuple[bytes, ...] = ()
    """Descriptions that give the axes of a stack: OME-XML, ImageJ's or tifffile's."""
    imagej: dict[str, Any] = field(default_factory=dict)
    """ImageJ's labels, colour tables and regions."""
    resolution: Resolution | None = None
    tags: dict[int, TagValue] = field(default_factory=dict)
    """The tags that `Metadata` does not hold, in the file's byte order."""

    @property
    def planar(self) -> bool:
        return self.storage is not None and self.storage.planar


@dataclass(frozen=True)
class TiffLayout:
    """The `SourceLayout` of a TIFF."""

    order: ByteOrder
    pages: list[PageLayout]
    big: bool = False
    cloud_optimized: bool = False
    has_ghost_area: bool = False
    """True if GDAL's note on the layout of a cloud-optimized file follows the header."""
    has_mask: bool = False
    has_nodata: bool = False
    premultiplied: dict[int, AnyFrame] = field(default_factory=dict)
    """By frame number, the frames with associated alpha as stored, still premultiplied."""
    profile: bytes = b""
    """The picture's ICC profile as it was read, which is that of the first page."""
    picked: tuple[int, ...] = ()
    """The bands chosen by `--bands`, numbered from 1, or nothing if the frames hold them all."""

    def lost_in_conversion(self, strip: bool) -> list[str]:
        first = self.pages[0]
        losses = {
            "georeferencing": not strip and not GEO_TAGS.isdisjoint(first.tags),
            "nodata value": self.has_nodata,
            "valid mask": self.has_mask,
            "axes and pixel size": any(not each.startswith(b"{") for each in first.axes),
            "overviews": bool(first.overviews),
            "ImageJ's labels and overlays": not strip and bool(first.imagej.keys() - {RANGES}),
            "colour table": Tag.ColorMap in first.tags and first.channel is None,
            "other TIFF tags": not strip and bool(first.tags.keys() - GEO_TAGS - {Tag.ColorMap}),
        }
        return [label for label, lost in losses.items() if lost]

    def stored_bands(self, frames: list[AnyFrame]) -> list[StoredBands]:
        pages = {page.frame: page for page in self.pages if page.channel is None}
        found = []
        for number, frame in enumerate(frames):
            page = pages.get(number, PageLayout(number))
            at = None if page.alpha_sample is None else frame.kind.bands + 1 + page.alpha_sample
            found.append(StoredBands(self.premultiplied.get(number, frame), at, page.calibrations))
        return found

    def with_bands(self, bands: tuple[int, ...]) -> Self:
        pages = [replace(page, rgb=False, alpha_sample=None) for page in self.pages]
        return replace(self, pages=pages, premultiplied={}, picked=bands)
