"""Which tags of a TIFF page are carried over, and how they map to `Metadata`."""

import re

from tifffile import PLANARCONFIG, TiffPage, imagej_metadata_tag

from heq.formats.metadata import Metadata, exif, ifd, photoshop, xmp
from heq.formats.metadata.ifd import ByteOrder, Tag, Tree
from heq.formats.tiff import axes, photometric
from heq.formats.tiff.layout import Page

# Depth, strips, palette, tiles, extra samples, sample format and JPEG tables.
VITAL = frozenset({258, 273, 279, 320, 324, 325, 338, 339, 347})
XMP, IPTC, PHOTOSHOP, ICC, GDAL_METADATA = 700, 33723, 34377, 34675, 42112

_IMAGEJ_COUNTS, _IMAGEJ_DATA = 50838, 50839
_PHOTOSHOP_LAYERS = 37724
# Below this lie the tags of the TIFF standard, most of which say how pixels are stored.
_FIRST_PRIVATE = 32768
# Of those, the ones that stay true: page name, position and number, white point and primaries.
_STANDARD_KEPT = frozenset({285, 286, 287, 297, 318, 319, XMP}) | exif.DESCRIPTIVE
# Private tags that the writer sets, or that hold offsets into the old file.
_PRIVATE_DROPPED = frozenset(
    {exif.EXIF_IFD, exif.GPS_IFD, 40965, photometric.GDAL_NODATA, _PHOTOSHOP_LAYERS}
    | {32995, 32996, 32997, 32998}  # SGI's matte, data type and volume depths
    | {33628, 33629, 33630, 33631}  # MetaMorph
    | {33560, 34122, 34361, 34362, 34412}  # Olympus, IPLab, FluoView and Zeiss LSM
    | {50674, _IMAGEJ_COUNTS, _IMAGEJ_DATA}  # LERC's parameters; ImageJ's are rebuilt
    | set(range(65420, 65459))  # Hamamatsu
)
_IN_METADATA = exif.DESCRIPTIVE | {XMP, IPTC, PHOTOSHOP, ICC}
_STALE_GDAL_ITEM = re.compile(
    rb'\s*<Item\s(?:name="STATISTICS_|[^>]*domain="(?:IMAGE_STRUCTURE|rio_overview)")'
    rb"[^>]*?(?:/>|>[^<]*</Item>)"
)
_GDAL_BAND_ITEM = re.compile(rb'\s*<Item\s[^>]*sample="[^>]*?(?:/>|>[^<]*</Item>)')
# The tags for PNG's standard keywords.
_TEXT_TAGS = {"Title": 269, "Source": 272, "Software": 305, "Author": 315, "Copyright": 33432}


def orientation(tree: Tree, page: TiffPage) -> int:
    value = tree.integer(tree.directory(page.offset).entries.get(exif.ORIENTATION))
    return value if 1 <= value <= 8 else 1


def read_metadata(tree: Tree, page: TiffPage, warnings: list[str]) -> Metadata:
    entries = tree.directory(page.offset).entries

    def value(code: int) -> bytes:
        return tree.tag(entries[code]).value if code in entries else b""

    if axes.gives_axes(value(exif.DESCRIPTION)):
        del entries[exif.DESCRIPTION]
    return Metadata(
        icc=value(ICC),
        exif=exif.from_tiff(tree, entries, warnings),
        xmp=value(XMP),
        iptc=value(IPTC),
        photoshop=value(PHOTOSHOP),
        resolution=exif.resolution_in(tree, entries),
    ).cleaned(warnings)


def read_page(tree: Tree, page: TiffPage, is_first: bool, warnings: list[str]) -> Page:
    """What the writer needs to know. The first page's common tags travel as `Metadata`."""
    directory = tree.directory(page.offset)
    if directory.lost:
        warnings.append("damaged tags were dropped")
    if _PHOTOSHOP_LAYERS in directory.entries:
        warnings.append("Photoshop layers were dropped, since they show the old tones")
    tags = {
        code: _without_stale_parts(code, tree.tag(entry))
        for code, entry in directory.entries.items()
        if entry.type < ifd.IFD
        and (code in _STANDARD_KEPT if code < _FIRST_PRIVATE else code not in _PRIVATE_DROPPED)
    }
    description = b""
    if exif.DESCRIPTION in tags and axes.gives_axes(tags[exif.DESCRIPTION].value):
        description = tags.pop(exif.DESCRIPTION).value.rstrip(b"\0")
    tags.pop(exif.ORIENTATION, None)
    if is_first:
        tags = {code: tag for code, tag in tags.items() if code not in _IN_METADATA}
        tags |= _imagej_tags(page, tree.order)
    return Page(
        frame=0,
        shape=(page.imagelength, page.imagewidth, page.samplesperpixel),
        planar=page.planarconfig == PLANARCONFIG.SEPARATE,
        rgb=photometric.is_rgb(page),
        alpha_sample=photometric.alpha_sample(page),
        axes=description,
        resolution=exif.resolution_in(tree, directory.entries),
        tags=tags,
    )


def write_metadata(metadata: Metadata) -> dict[int, Tag]:
    """The first page's tags, but for resolution and the EXIF directories."""
    tags = {}
    if metadata.exif:
        tree = Tree(metadata.exif)
        entries = tree.root().entries
        tags = {code: tree.tag(entries[code]) for code in exif.DESCRIPTIVE & entries.keys()}
    lines = []
    for text in metadata.text:
        code = _TEXT_TAGS.get(text.keyword)
        if code is None or code in tags:
            lines.append(text.as_comment())
        else:
            tags[code] = Tag(ifd.ASCII, text.value.encode(errors="surrogateescape"))
    if lines:
        own = tags[exif.DESCRIPTION].value.rstrip(b"\0 ") if exif.DESCRIPTION in tags else b""
        tags[exif.DESCRIPTION] = Tag(ifd.ASCII, b"\n".join(filter(None, [own, *lines])))
    blocks = {
        XMP: Tag(ifd.BYTE, metadata.xmp),
        IPTC: Tag(ifd.UNDEFINED, metadata.iptc),
        PHOTOSHOP: Tag(ifd.BYTE, metadata.photoshop),
        ICC: Tag(ifd.UNDEFINED, metadata.icc),
    }
    return tags | {code: tag for code, tag in blocks.items() if tag.value}


def without_band_items(tag: Tag) -> Tag:
    """GDAL's metadata for a page whose bands are no longer the same."""
    return tag._replace(value=_GDAL_BAND_ITEM.sub(b"", tag.value))


def _without_stale_parts(code: int, tag: Tag) -> Tag:
    if code == GDAL_METADATA:
        return Tag(ifd.ASCII, _STALE_GDAL_ITEM.sub(b"", tag.value))
    if code == XMP:
        return Tag(ifd.BYTE, xmp.clean(tag.value))
    if code == PHOTOSHOP:
        return Tag(ifd.BYTE, photoshop.with_iptc(*photoshop.clean(tag.value, [])))
    return tag


def _imagej_tags(page: TiffPage, order: ByteOrder) -> dict[int, Tag]:
    """ImageJ's labels, colour tables and regions, without its display ranges."""
    found = page.tags.valueof(_IMAGEJ_DATA)
    if not isinstance(found, dict):
        return {}
    kept = {name: value for name, value in found.items() if name != "Ranges"}
    return {code: Tag(kind, value) for code, kind, _, value, _ in imagej_metadata_tag(kept, order)}
