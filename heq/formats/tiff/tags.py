"""Which tags of a TIFF page are carried over, and how they map to `Metadata`."""

import struct
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from tifffile import TiffFile, TiffPage

from heq.core.image.frame import Frame
from heq.formats.catalogue import Encoding
from heq.formats.metadata import Metadata, exif, ifd, photoshop, profile_fits, xmp
from heq.formats.metadata.ifd import ByteOrder, Tag, TagTree, TagValue
from heq.formats.metadata.resolution import Resolution
from heq.formats.picture import AnyPicture
from heq.formats.tiff import descriptions, encoding, gdal, imagej, photometric, storage, units
from heq.formats.tiff.directory import OutputDirectory, codes, numbers
from heq.formats.tiff.layout import Overview, PageLayout, TiffLayout
from heq.formats.tiff.pages import TiffImage
from heq.formats.tiff.source import SourceFile

# Below this code lie the tags of the TIFF standard, most of which say how pixels are stored.
_FIRST_PRIVATE = 32768
# The standard tags that remain valid for the new pixels.
_STANDARD_KEPT = (
    exif.DESCRIPTIVE
    | codes("PageName", "PageNumber", "XPosition", "YPosition")
    | codes("WhitePoint", "PrimaryChromaticities", "XMP")
    | units.PER_SAMPLE_TAGS.keys()
)
# Private tags that hold offsets into the old file, or another copy of the old picture.
_TIED_TO_THE_FILE = {
    "Photoshop layers": codes("ImageSourceData"),
    "MetaMorph's tags": codes("UIC1tag", "UIC2tag", "UIC3tag", "UIC4tag"),
    "Olympus's tags": codes("OlympusSIS", "MM_Header", "MM_Stamp"),
    "NIH Image's header": codes("NIHImageHeader"),
    "IPLab's tag": codes("IPLAB"),
    "Zeiss's LSM tag": codes("CZ_LSMINFO"),
    "Hamamatsu's tags": set(range(65420, 65459)),
}
# Besides those, the private tags that describe the old storage or are written anew.
_PRIVATE_DROPPED = (
    codes("Matteing", "DataType", "ImageDepth", "TileDepth", "LercParameters", "GDAL_NODATA")
    | codes("ExifTag", "GPSTag", "InteroperabilityTag", "IJMetadata", "IJMetadataByteCounts")
).union(*_TIED_TO_THE_FILE.values())
_IN_METADATA = exif.DESCRIPTIVE | {Tag.XMP, Tag.IPTC, Tag.Photoshop, Tag.ICCProfile}
_COLOUR_TAGS = (Tag.ICCProfile, Tag.ColorMap)
_LARGEST_LONG = 2**32 - 1
# The tags for PNG's standard keywords.
_TEXT_TAGS = {
    "Title": Tag.DocumentName,
    "Source": Tag.Model,
    "Software": Tag.Software,
    "Author": Tag.Artist,
    "Copyright": Tag.Copyright,
}


class CameraTags(NamedTuple):
    preamble: bytes
    """Bytes to write directly after the file's header."""
    offsets: dict[int, Sequence[int]]
    children: dict[int, list[OutputDirectory]]


def read_metadata(tree: TagTree, page: TiffPage, warnings: list[str]) -> Metadata:
    entries = dict(tree.directory(page.offset).entries)

    def value(code: int) -> bytes:
        return tree.tag(entries[code]).value if code in entries else b""

    if descriptions.gives_axes(value(Tag.ImageDescription)):
        del entries[Tag.ImageDescription]
    return Metadata(
        icc=value(Tag.ICCProfile),
        exif=exif.from_tiff(tree, entries, warnings),
        xmp=value(Tag.XMP),
        iptc=value(Tag.IPTC),
        photoshop=value(Tag.Photoshop),
        resolution=exif.resolution_in(tree, entries),
    ).cleaned(warnings)


def read_page(
    tiff: TiffFile, source: SourceFile, image: TiffImage, is_first: bool, warnings: list[str]
) -> PageLayout:
    """Record what the writer needs of a page. The first page's common tags go in `Metadata`."""
    page, tree = image.page, source.tree
    directory = tree.directory(page.offset)
    if directory.lost:
        warnings.append("damaged tags were dropped")
    tags = {
        code: _without_stale_parts(code, tree.tag(entry))
        for code, entry in directory.entries.items()
        if _is_carried(code, entry.type, tiff.is_bigtiff)
    }
    if photometric.is_tinted(page):
        tags[Tag.ColorMap] = tree.tag(directory.entries[Tag.ColorMap])
    tied = _TIED_TO_THE_FILE.items()
    if lost := [name for name, each in tied if not each.isdisjoint(directory.entries)]:
        warnings.append(f"{' and '.join(lost)} described the original file, and had to be dropped")
    if Tag.ImageDescription in tags and descriptions.gives_axes(tags[Tag.ImageDescription].value):
        del tags[Tag.ImageDescription]
    left_out = _IN_METADATA if is_first else {Tag.Orientation}
    return PageLayout(
        frame=0,
        shape=(page.imagelength, page.imagewidth, page.samplesperpixel),
        storage=storage.read_storage(source, page),
        overviews=tuple(_overview(each, image) for each in image.overviews),
        has_subifds=image.has_subifds,
        rgb=photometric.is_rgb(page),
        alpha_sample=photometric.alpha_sample(page),
        is_premultiplied=photometric.is_premultiplied(page),
        axes=descriptions.read(tiff, tree, page, warnings),
        imagej=imagej.read_extras(page) if is_first else {},
        resolution=exif.resolution_in(tree, directory.entries),
        tags={code: tag for code, tag in tags.items() if code not in left_out},
    )


def _overview(page: TiffPage, image: TiffImage) -> Overview:
    overview = Overview(page.shaped[2:4], storage.tile_of(page))
    if page.is_reduced or image.has_subifds:
        return overview
    return overview._replace(is_marked=False, description=page.description.encode())


def _is_carried(code: int, kind: int, is_big: bool) -> bool:
    is_value = kind < ifd.IFD or (is_big and kind in (ifd.LONG8, ifd.SIGNED_LONG8))
    is_valid = code in _STANDARD_KEPT if code < _FIRST_PRIVATE else code not in _PRIVATE_DROPPED
    return is_value and is_valid


def _without_stale_parts(code: int, tag: TagValue) -> TagValue:
    if code == Tag.GDAL_METADATA:
        return TagValue(ifd.ASCII, gdal.without_stale_items(tag.value))
    if code == Tag.XMP:
        return TagValue(ifd.UINT8, xmp.clean(tag.value, []))
    if code == Tag.Photoshop:
        return TagValue(ifd.UINT8, photoshop.with_iptc(*photoshop.clean(tag.value, [])))
    return tag


def write_pages(
    picture: AnyPicture,
    exif_tree: TagTree | None,
    layout: TiffLayout,
    templates: list[Frame],
    asked: Encoding,
) -> list[list[tuple[int, TagValue]]]:
    """Return the tags of each page, except those of its storage. `templates` gives its samples."""
    metadata, is_new, strip = picture.metadata, picture.layout is None, asked.strip
    common = _metadata_tags(metadata, exif_tree)
    # If the pixels got another curve, the pages' own profiles no longer hold.
    is_recoded = metadata.icc != layout.profile and len({each.kind for each in templates}) == 1
    shared = {Tag.Orientation, Tag.ICCProfile} if is_new or is_recoded else {Tag.Orientation}
    texts = descriptions.write(layout.pages, templates, [f.size for f in picture.frames], asked)
    found: list[list[tuple[int, TagValue]]] = []
    for page, template, axes in zip(layout.pages, templates, texts, strict=True):
        own = _page_tags(page, template, layout, strip)
        if is_recoded:
            own.pop(Tag.ICCProfile, None)
        own |= {code: tag for code, tag in common.items() if not found or code in shared}
        follows_first = not found or is_new or strip
        resolution = metadata.resolution if follows_first else page.resolution
        own.update(_resolution_tags(resolution, layout.order))
        found.append(
            [*((Tag.ImageDescription, TagValue(ifd.ASCII, text)) for text in axes), *own.items()]
        )
    return found


def _page_tags(
    page: PageLayout, template: Frame, layout: TiffLayout, strip: bool
) -> dict[int, TagValue]:
    own = {code: tag for code, tag in page.tags.items() if not strip or code in _COLOUR_TAGS}
    samples = encoding.samples_per_pixel(template)
    if page.channel is not None or samples > 1:
        own.pop(Tag.ColorMap, None)  # Channels have their colours in ImageJ's tags or in OME-XML.
    if page.imagej and not strip:
        own |= imagej.extras_as_tags(page.imagej, layout.order)
    if Tag.ICCProfile in own and (
        layout.picked or not profile_fits(own[Tag.ICCProfile].value, template.model)
    ):
        del own[Tag.ICCProfile]
    if layout.picked and page.channel is None:
        own = {code: tag for code, tag in own.items() if code not in units.PER_SAMPLE_TAGS}
    xml = own.get(Tag.GDAL_METADATA)
    if xml and page.channel is None and (layout.picked or samples != page.shape[2]):
        bands = layout.picked if len(layout.picked) == samples else ()
        own[Tag.GDAL_METADATA] = TagValue(ifd.ASCII, gdal.with_bands(xml.value, bands))
    if template.nodata is not None:
        own[Tag.GDAL_NODATA] = TagValue(ifd.ASCII, gdal.nodata_text(template, template.nodata))
    return own


# Finding a fraction is slow, and the files of a batch mostly share their resolution.
@lru_cache(maxsize=16)
def _resolution_tags(resolution: Resolution | None, order: ByteOrder) -> Mapping[int, TagValue]:
    """Return the resolution tags, which every page must have. 1 with no unit means unknown."""
    x, y, unit = resolution or (1, 1, 1)
    across, down = (numbers(order, list(_as_fraction(each)), ifd.LONG).value for each in (x, y))
    return {
        Tag.XResolution: TagValue(ifd.RATIONAL, across),
        Tag.YResolution: TagValue(ifd.RATIONAL, down),
        Tag.ResolutionUnit: numbers(order, [unit]),
    }


def _as_fraction(value: float) -> tuple[int, int]:
    value = min(value, _LARGEST_LONG)
    return Fraction(value).limit_denominator(int(_LARGEST_LONG // max(value, 1))).as_integer_ratio()


def _metadata_tags(metadata: Metadata, tree: TagTree | None) -> dict[int, TagValue]:
    """Return the first page's tags, except resolution and the EXIF directories."""
    tags = {}
    if tree:
        entries = tree.root().entries
        tags = {code: tree.tag(entries[code]) for code in exif.DESCRIPTIVE & entries.keys()}
    lines = []
    for text in metadata.text:
        code = _TEXT_TAGS.get(text.keyword)
        if code is None or code in tags:
            lines.append(text.as_comment())
        else:
            tags[code] = TagValue(ifd.ASCII, text.value.encode(errors="surrogateescape"))
    if lines:
        own = (
            tags[Tag.ImageDescription].value.rstrip(b"\0 ") if Tag.ImageDescription in tags else b""
        )
        tags[Tag.ImageDescription] = TagValue(ifd.ASCII, b"\n".join(filter(None, [own, *lines])))
    blocks = {
        Tag.XMP: (ifd.UINT8, metadata.xmp),
        Tag.IPTC: (ifd.UNDEFINED, metadata.iptc),
        Tag.Photoshop: (ifd.UINT8, metadata.photoshop),
        Tag.ICCProfile: (ifd.UNDEFINED, metadata.icc),
    }
    return tags | {code: TagValue(kind, value) for code, (kind, value) in blocks.items() if value}


def camera_tags(tree: TagTree | None, has_room: bool, warnings: list[str]) -> CameraTags:
    """Prepare the EXIF and GPS directories of an EXIF block for the first page.

    If `has_room`, the whole block is copied to the start of the file, where its offsets stay valid.
    Otherwise the directories are rebuilt, which moves any maker note.
    """
    if tree is None:
        return CameraTags(b"", {}, {})
    entries = tree.root().entries
    stated = {code: tree.integer(entries.get(code)) for code in (Tag.ExifIFD, Tag.GPSIFD)}
    pointers = {code: at for code, at in stated.items() if 0 < at < len(tree.data)}
    if pointers and has_room:
        offsets: dict[int, Sequence[int]] = {code: [at] for code, at in pointers.items()}
        return CameraTags(tree.data[ifd.HEADER_BYTES :], offsets, {})
    children = {}
    for code, offset in pointers.items():
        with suppress(struct.error):
            children[code] = [_rebuild_directory(tree, offset, warnings)]
    return CameraTags(b"", {}, children)


def _rebuild_directory(tree: TagTree, offset: int, warnings: list[str]) -> OutputDirectory:
    entries = dict(tree.directory(offset).entries)
    # The interoperability directory only says which standard a camera's own files follow.
    entries.pop(Tag.InteroperabilityIFD, None)
    if Tag.MakerNote in entries:
        warnings.append("the maker note had to move, and some programs may no longer read it")
    return OutputDirectory(
        [(code, tree.tag(at)) for code, at in entries.items() if at.type < ifd.IFD]
    )
