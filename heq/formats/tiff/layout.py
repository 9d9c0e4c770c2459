"""How frames lay on the pages of a TIFF, so that the writer can put them back."""

from dataclasses import dataclass, field

from heq.formats.metadata.ifd import ByteOrder, Tag
from heq.formats.metadata.resolution import Resolution

# Pixel scale, tie points, transformation, the three GeoKey tags, and RPC coefficients.
GEO_TAGS = frozenset({33550, 33922, 34264, 34735, 34736, 34737, 50844})


@dataclass(frozen=True)
class Page:
    frame: int
    channel: int | None = None
    """The band of the frame that this page holds, if it does not hold them all."""
    shape: tuple[int, ...] = ()
    """The source's (rows, columns, samples)."""
    planar: bool = False
    rgb: bool = False
    """Whether the first three bands are red, green and blue."""
    alpha_sample: int | None = None
    """Where alpha lay among the samples, if not last."""
    axes: bytes = b""
    """A description that gives the axes of a stack: OME-XML, ImageJ's or tifffile's."""
    resolution: Resolution | None = None
    tags: dict[int, Tag] = field(default_factory=dict)
    """What `Metadata` does not hold, in the file's byte order."""


@dataclass(frozen=True)
class Layout:
    order: ByteOrder
    pages: list[Page]
    has_mask: bool = False
    has_nodata: bool = False

    def labels(self, strip: bool) -> list[str]:
        """What is lost in another format, as a warning names it."""
        first = self.pages[0]
        losses = {
            "georeferencing": not strip and not GEO_TAGS.isdisjoint(first.tags),
            "nodata value": self.has_nodata,
            "valid mask": self.has_mask,
            "axes and pixel size": bool(first.axes) and not first.axes.startswith(b"{"),
        }
        return [label for label, lost in losses.items() if lost]
