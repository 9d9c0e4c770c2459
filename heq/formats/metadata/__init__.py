"""What a file says about its picture, in a form that passes from one format to another."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

from heq.core.image.frame import ColourModel
from heq.formats.metadata import exif, photoshop, xmp
from heq.formats.metadata.resolution import Resolution

LOST_GAIN_MAP = "the HDR gain map was dropped, since it describes the old tones"
LOST_CREDENTIALS = xmp.LOST_CREDENTIALS
LOST_VIDEO = "the video of this motion photo was dropped"
COMMENT = "Comment"
# The codes of the blocks in which PNG and HEIF name their primaries and transfer curve.
CICP, NCLX = b"cICP", b"nclx"

# What a warning calls each field when the output's format cannot hold it.
LABELS = {
    "icc": "ICC profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "iptc": "IPTC",
    "photoshop": "Photoshop resources",
    "resolution": "resolution",
    "text": "text",
}
# A start marker, and then a frame header, a table, or a JFIF, EXIF, Photoshop or Adobe segment.
_EMBEDDED_JPEG = re.compile(rb"\xff\xd8\xff[\xc0\xc4\xdb\xe0\xe1\xed\xee]")


class Text(NamedTuple):
    """A comment, or one of PNG's keyed texts."""

    keyword: str
    value: str
    language: str = ""
    translated_keyword: str = ""

    @classmethod
    def from_comment(cls, comment: bytes) -> Self:
        """A comment states no encoding, so bytes that are not UTF-8 are carried as they are."""
        return cls(COMMENT, comment.decode(errors="surrogateescape"))

    def as_comment(self) -> bytes:
        line = self.value if self.keyword == COMMENT else f"{self.keyword}: {self.value}"
        return line.encode(errors="surrogateescape")


class NativeBlock(NamedTuple):
    """A chunk, segment or box that only the source's format has a place for."""

    code: bytes
    payload: bytes
    label: str = ""
    """What a warning calls the block if it is dropped. If empty, no warning is given."""
    is_profile: bool = False
    """True if the block defines colours as a profile does, and so is kept under `--strip`."""


@dataclass(frozen=True)
class Metadata:
    """The metadata of a picture. An absent field is empty."""

    orientation: int = 1
    """The EXIF orientation, 1 to 8. If it is not 1, `exif` holds the same value."""
    icc: bytes = b""
    exif: bytes = b""
    """The EXIF block, starting at its byte-order mark."""
    xmp: bytes = b""
    iptc: bytes = b""
    photoshop: bytes = b""
    """Image resources other than IPTC."""
    resolution: Resolution | None = None
    text: tuple[Text, ...] = ()
    blocks: tuple[NativeBlock, ...] = ()

    def cleaned(self, warnings: list[str]) -> "Metadata":
        """Remove damaged parts and previews of the old pixels, and read the EXIF orientation."""
        if not (self.exif or self.xmp or self.photoshop or self.blocks):
            return self
        metadata, lost = _cleaned(self)
        warnings += lost
        return metadata

    def stripped(self) -> "Metadata":
        return Metadata(icc=self.icc, blocks=tuple(each for each in self.blocks if each.is_profile))

    def with_profile(self, icc: bytes) -> Self:
        """The metadata with this profile in place of all that described the colours."""
        return replace(self, icc=icc, blocks=tuple(b for b in self.blocks if not b.is_profile))

    def turned_upright(self, warnings: list[str]) -> Self:
        """The metadata for pixels that have been turned as the orientation asks."""
        resolution = self.resolution
        if resolution and self.orientation >= 5:
            resolution = resolution._replace(x=resolution.y, y=resolution.x)
        return replace(
            self,
            orientation=1,
            exif=exif.turned_upright(self.exif),
            xmp=xmp.turned_upright(self.xmp, self.orientation, warnings),
            resolution=resolution,
        )


# The files of one instrument or program often have the very same metadata.
@lru_cache(1)
def _cleaned(metadata: Metadata) -> tuple[Metadata, tuple[str, ...]]:
    warnings: list[str] = []
    tags, orientation = exif.clean(metadata.exif, warnings)
    resources, iptc = photoshop.clean(metadata.photoshop, warnings)
    cleaned = replace(
        metadata,
        blocks=tuple(block for block in metadata.blocks if not holds_preview(block.payload)),
        orientation=orientation,
        exif=tags,
        xmp=xmp.clean(metadata.xmp, warnings),
        iptc=metadata.iptc or iptc,
        photoshop=resources,
    )
    return cleaned, tuple(warnings)


def holds_preview(payload: bytes) -> bool:
    """True if a block that heq does not otherwise understand has a JPEG inside."""
    return _EMBEDDED_JPEG.search(payload) is not None


def profile_space(icc: bytes) -> bytes:
    """The colour space named in an ICC profile's header, such as b"RGB "."""
    return icc[16:20]


def profile_fits(icc: bytes, model: ColourModel) -> bool:
    """True if the profile's colour space fits this colour model, or is not recognised."""
    if model is ColourModel.BANDS:
        return True
    wrong = b"RGB " if model is ColourModel.GRAY else b"GRAY"
    return profile_space(icc) not in (wrong, b"CMYK", b"Lab ")
