"""ImageDescription tags that give a stack its axes: OME-XML, ImageJ's, and tifffile's JSON."""

from tifffile import TiffFile, TiffPage

from heq.core.image.frame import Frame
from heq.formats.metadata.ifd import Tag
from heq.formats.tiff import encoding, imagej, ome, shaped
from heq.formats.tiff.layout import PageLayout
from heq.formats.tiff.source import SourceFile


def gives_axes(description: bytes) -> bool:
    return description.startswith((imagej.MARK, shaped.MARK)) or ome.is_ome(description)


def read(
    tiff: TiffFile, source: SourceFile, page: TiffPage, warnings: list[str]
) -> tuple[bytes, ...]:
    """Return a page's descriptions that give axes. Any other is kept only if it is the last."""
    tags = page.tags.getall(Tag.ImageDescription) or []
    texts = [source[tag.valueoffset : tag.valueoffset + tag.count].rstrip(b"\0") for tag in tags]
    if any(text and not gives_axes(text) for text in texts[:-1]):
        warnings.append("of several descriptions of a page, only the last was kept")
    found = tuple(filter(gives_axes, texts))
    if page.imagedepth > 1 and (found or not page.description):
        for series in (each for each in tiff.series if each.keyframe.offset == page.offset):
            found = (shaped.of_volume(found[0] if found else b"", series.axes, series.shape),)
    return found


def write(
    pages: list[PageLayout], templates: list[Frame], sizes: list[tuple[int, int]], strip: bool
) -> list[list[bytes]]:
    """Update each page's descriptions for the output's sample types, bands and frame sizes."""
    pairs = list(zip(pages, templates, strict=True))
    # OME-XML describes the other pages too.
    counts = {
        page.shape[2]: encoding.samples_per_pixel(template)
        for page, template in pairs
        if page.shape
    }
    dtypes = {template.pixels.dtype for template in templates}
    dtype = dtypes.pop() if len(dtypes) == 1 else None

    def update(text: bytes, page: PageLayout, template: Frame) -> bytes:
        size = sizes[page.frame]
        if text.startswith(imagej.MARK):
            return imagej.updated(text, strip)
        if text.startswith(shaped.MARK):
            return shaped.describe(text, page, (*size, encoding.samples_per_pixel(template)), strip)
        xml = ome.updated(text, page.shape[2], counts, dtype, turned=size != page.shape[:2])
        return ome.stripped(xml) if strip else xml

    return [
        [new for old in page.axes if (new := update(old, page, template))]
        for page, template in pairs
    ]
