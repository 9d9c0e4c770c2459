"""Which tags of a TIFF page are carried over, and how they map to `Metadata`."""

from fractions import Fraction

from tifffile import TiffFile, TiffPage

from heq.core.image.frame import Frame
from heq.formats.metadata import Metadata, exif, ifd, photoshop, suits, xmp
from heq.formats.metadata.ifd import ByteOrder, Tag, Tree
from heq.formats.metadata.resolution import Resolution
from heq.formats.picture import AnyPicture
from heq.formats.tiff import descriptions, encoding, gdal, imagej, lerc, photometric, storage
from heq.formats.tiff.directory import numbers
from heq.formats.tiff.layout import Layout, Overview, Page, tag_name
from heq.formats.tiff.pages import Image
from heq.formats.tiff.source import Source

XMP, IPTC, PHOTOSHOP, ICC = 700, 33723, 34377, 34675

# Below this code lie the tags of the TIFF standard, most of which say how pixels are stored.
_FIRST_PRIVATE = 32768
# The standard tags that remain valid for the new pixels.
_STANDARD_KEPT = frozenset({285, 286, 287, 297, 318, 319, XMP}) | exif.DESCRIPTIVE
# Tags that are dropped silently. Any other that is not carried over is named in a warning.
_UNMISSED = frozenset(
    {*range(254, 267), 273, 277, 278, 279, 284, 288, 289, 292, 293, 317, *range(322, 329), 330}
    | {338, 339, 346, 347, *range(512, 533), lerc.PARAMETERS}  # All these describe the storage.
    | {32995, 32996, 32997, 32998}  # So do SGI's matte, data type and volume depths.
    | {280, 281, 290, 291, 320, 321, 332, 334, 336, 340, 341}  # These describe the old tones.
    | {282, 283, 296, exif.EXIF_IFD, exif.GPS_IFD, 40965, gdal.NODATA}  # These are written anew,
    | {imagej.COUNTS, imagej.DATA}  # and so are these.
)
# Private tags that hold offsets into the old file, or another copy of the old picture.
_TIED_TO_THE_FILE = {
    "Photoshop layers": {37724},
    "MetaMorph's tags": {33628, 33629, 33630, 33631},
    "Olympus's tags": {33560, 34361, 34362},
    "IPLab's tag": {34122},
    "Zeiss's LSM tag": {34412},
    "Hamamatsu's tags": set(range(65420, 65459)),
}
_OWNERS = {code: name for name, codes in _TIED_TO_THE_FILE.items() for code in codes}
_IN_METADATA = exif.DESCRIPTIVE | {XMP, IPTC, PHOTOSHOP, ICC}
_BIG_INTEGERS = (16, 17)
_LARGEST_LONG = 2**32 - 1
# The tags for PNG's standard keywords.
_TEXT_TAGS = {"Title": 269, "Source": 272, "Software": 305, "Author": 315, "Copyright": 33432}


def read_metadata(tree: Tree, page: TiffPage, warnings: list[str]) -> Metadata:
    entries = tree.directory(page.offset).entries

    def value(code: int) -> bytes:
        return tree.tag(entries[code]).value if code in entries else b""

    if descriptions.gives_axes(value(exif.DESCRIPTION)):
        del entries[exif.DESCRIPTION]
    return Metadata(
        icc=value(ICC),
        exif=exif.from_tiff(tree, entries, warnings),
        xmp=value(XMP),
        iptc=value(IPTC),
        photoshop=value(PHOTOSHOP),
        resolution=exif.resolution_in(tree, entries),
    ).cleaned(warnings)


def read_page(
    tiff: TiffFile, source: Source, image: Image, is_first: bool, warnings: list[str]
) -> Page:
    """Record what the writer needs of a page. The first page's common tags go in `Metadata`."""
    page, tree = image.page, source.tree()
    directory = tree.directory(page.offset)
    if directory.lost:
        warnings.append("damaged tags were dropped")
    tags = {
        code: _without_stale_parts(code, tree.tag(entry))
        for code, entry in directory.entries.items()
        if _is_carried(code)
        and (entry.type < ifd.IFD or (entry.type in _BIG_INTEGERS and tiff.is_bigtiff))
    }
    if lost := sorted(directory.entries.keys() - tags.keys() - _UNMISSED):
        names = dict.fromkeys(_OWNERS.get(code) or tag_name(code) for code in lost)
        warnings.append(f"dropped, as fit only for the original file: {', '.join(names)}")
    if exif.DESCRIPTION in tags and descriptions.gives_axes(tags[exif.DESCRIPTION].value):
        del tags[exif.DESCRIPTION]
    dropped = _IN_METADATA if is_first else {exif.ORIENTATION}
    return Page(
        frame=0,
        shape=(page.imagelength, page.imagewidth, page.samplesperpixel),
        storage=storage.of_page(source, page),
        overviews=tuple(
            Overview(each.shaped[2:4], storage.tile_of(each)) for each in image.overviews
        ),
        nested=image.nested,
        rgb=photometric.is_rgb(page),
        alpha_sample=photometric.alpha_sample(page),
        axes=descriptions.read(tiff, source, page, warnings),
        imagej=imagej.read_extras(page) if is_first else {},
        resolution=exif.resolution_in(tree, directory.entries),
        tags={code: tag for code, tag in tags.items() if code not in dropped},
    )


def _is_carried(code: int) -> bool:
    if code < _FIRST_PRIVATE:
        return code in _STANDARD_KEPT
    return code not in _UNMISSED and code not in _OWNERS


def _without_stale_parts(code: int, tag: Tag) -> Tag:
    if code == gdal.METADATA:
        return Tag(ifd.ASCII, gdal.without_stale_items(tag.value))
    if code == XMP:
        return Tag(ifd.UINT8, xmp.clean(tag.value))
    if code == PHOTOSHOP:
        return Tag(ifd.UINT8, photoshop.with_iptc(*photoshop.clean(tag.value, [])))
    return tag


def write_pages(
    picture: AnyPicture, layout: Layout, templates: list[Frame], strip: bool
) -> list[list[tuple[int, Tag]]]:
    """Return the tags of each page, except those of its storage. `templates` gives its samples."""
    metadata, is_new = picture.metadata, picture.layout is None
    common = _of_metadata(metadata)
    shared = {exif.ORIENTATION, ICC} if is_new else {exif.ORIENTATION}
    texts = descriptions.write(layout.pages, templates, [f.size for f in picture.frames], strip)
    found: list[list[tuple[int, Tag]]] = []
    for page, template, axes in zip(layout.pages, templates, texts, strict=True):
        own = _of_page(page, template, layout, strip)
        own |= {code: tag for code, tag in common.items() if not found or code in shared}
        follows_first = not found or is_new or strip
        own |= _of_resolution(
            metadata.resolution if follows_first else page.resolution, layout.order
        )
        found.append([*((exif.DESCRIPTION, Tag(ifd.ASCII, text)) for text in axes), *own.items()])
    return found


def _of_page(page: Page, template: Frame, layout: Layout, strip: bool) -> dict[int, Tag]:
    own = {code: tag for code, tag in page.tags.items() if not strip or code == ICC}
    if page.imagej and not strip:
        own |= imagej.extras_as_tags(page.imagej, layout.order)
    if ICC in own and (layout.picked or not suits(own[ICC].value, template.model)):
        del own[ICC]
    samples = encoding.samples_in(template)
    if (
        gdal.METADATA in own
        and page.channel is None
        and (layout.picked or samples != page.shape[2])
    ):
        bands = layout.picked if len(layout.picked) == samples else ()
        own[gdal.METADATA] = Tag(ifd.ASCII, gdal.for_bands(own[gdal.METADATA].value, bands))
    if template.nodata is not None:
        own[gdal.NODATA] = Tag(ifd.ASCII, gdal.nodata_text(template, template.nodata))
    return own


def _of_resolution(resolution: Resolution | None, order: ByteOrder) -> dict[int, Tag]:
    """Return the resolution tags, which every page must have. 1 with no unit means unknown."""
    x, y, unit = resolution or (1, 1, 1)
    across, down = (numbers(order, list(_as_fraction(each)), ifd.LONG).value for each in (x, y))
    return {
        282: Tag(ifd.RATIONAL, across),
        283: Tag(ifd.RATIONAL, down),
        296: numbers(order, [unit]),
    }


def _as_fraction(value: float) -> tuple[int, int]:
    value = min(value, _LARGEST_LONG)
    return Fraction(value).limit_denominator(int(_LARGEST_LONG // max(value, 1))).as_integer_ratio()


def _of_metadata(metadata: Metadata) -> dict[int, Tag]:
    """Return the first page's tags, except resolution and the EXIF directories."""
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
        XMP: Tag(ifd.UINT8, metadata.xmp),
        IPTC: Tag(ifd.UNDEFINED, metadata.iptc),
        PHOTOSHOP: Tag(ifd.UINT8, metadata.photoshop),
        ICC: Tag(ifd.UNDEFINED, metadata.icc),
    }
    return tags | {code: tag for code, tag in blocks.items() if tag.value}
