"""ImageDescription tags that give a stack its axes: OME-XML, ImageJ's, and tifffile's JSON."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from tifffile import TiffFile, TiffPage

from heq.core.image.frame import Frame, Place
from heq.formats.catalogue import Encoding
from heq.formats.metadata.ifd import Tag, TagTree
from heq.formats.ome import pixels, planes
from heq.formats.picture import AnyPicture
from heq.formats.tiff import encoding, imagej
from heq.formats.tiff.layout import PageLayout, TiffLayout

_JSON_MARK = b'{"shape":'


def gives_axes(description: bytes) -> bool:
    return description.startswith((imagej.MARK, _JSON_MARK)) or _is_ome(description)


def _is_ome(description: bytes) -> bool:
    return description.rstrip(b"\0 \r\n").endswith(b"OME>")


def read_ome(file: BinaryIO) -> bytes:
    """A TIFF's OME-XML alone, or empty bytes. On a damaged file, tifffile may raise anything."""
    # For these dialects, tifffile would read every page's directory.
    with TiffFile(file, is_lsm=False, is_ndpi=False, is_scanimage=False) as tiff:
        # Micro-Manager writes a second description, for ImageJ.
        for tag in tiff.pages.first.tags.getall(Tag.ImageDescription) or ():
            file.seek(tag.valueoffset)
            if _is_ome(text := file.read(tag.count)):
                return text
    return b""


def read(tiff: TiffFile, tree: TagTree, page: TiffPage, warnings: list[str]) -> tuple[bytes, ...]:
    """Return a page's descriptions that give axes. Any other is kept only if it is the last."""
    tags = page.tags.getall(Tag.ImageDescription) or []
    texts = [tree.data[tag.valueoffset : tag.valueoffset + tag.count].rstrip(b"\0") for tag in tags]
    if any(text and not gives_axes(text) for text in texts[:-1]):
        warnings.append("a page has several ImageDescription tags, and only the last was kept")
    found = tuple(filter(gives_axes, texts))
    if page.imagedepth > 1 and (found or not page.description):
        for series in (each for each in tiff.series if each.keyframe.offset == page.offset):
            found = (_json_of_volume(found[0] if found else b"", series.axes, series.shape),)
    return found


def write(
    pages: list[PageLayout], templates: list[Frame], sizes: list[tuple[int, int]], asked: Encoding
) -> list[list[bytes]]:
    """Update each page's descriptions for the output's sample types, bands and frame sizes."""
    if not any(page.axes for page in pages):
        return [[] for _ in pages]
    pairs, strip = list(zip(pages, templates, strict=True)), asked.strip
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
        if text.startswith(_JSON_MARK):
            return _updated_json(text, page, (*size, encoding.samples_per_pixel(template)), strip)
        return pixels.updated(text, page.shape[2], counts, dtype, size != page.shape[:2], asked)

    return [
        [new for old in page.axes if (new := update(old, page, template))]
        for page, template in pairs
    ]


def with_ome(picture: AnyPicture, rewrite: Callable[[bytes], bytes]) -> AnyPicture:
    """Replace a TIFF's OME-XML with what `rewrite` makes of it. Empty bytes drop it."""
    if not isinstance(layout := picture.layout, TiffLayout):
        return picture

    def rewritten(page: PageLayout) -> PageLayout:
        texts = (rewrite(text) if _is_ome(text) else text for text in page.axes)
        return replace(page, axes=tuple(filter(None, texts)))

    if not any(_is_ome(text) for page in layout.pages for text in page.axes):
        return picture
    pages = [rewritten(page) if page.axes else page for page in layout.pages]
    return replace(picture, layout=replace(layout, pages=pages))


def companion(xml: bytes, member: AnyPicture, asked: Encoding) -> bytes:
    """Update the OME-XML of a set's companion file for how one member of the set is written."""
    template = member.frames[0].template
    samples = encoding.samples_per_pixel(template)
    page = member.layout.pages[0] if isinstance(member.layout, TiffLayout) else None
    old = page.shape[2] if page else samples
    counts = {old: samples} if page and page.channel is None else {}
    dtype = np.dtype(f"uint{asked.depth}") if asked.depth else template.pixels.dtype
    turned = asked.strip and member.metadata.orientation >= 5
    return pixels.updated(xml, old, counts, dtype, turned, asked)


def with_channels(
    page: PageLayout,
    channels: list[int],
    places: list[tuple[Place, int | None]],
    warnings: list[str],
) -> PageLayout:
    """Update a page's description of the stack's axes for the channels that remain."""
    (old,) = page.axes
    if old.startswith(imagej.MARK):
        new = imagej.with_channels(old, len(channels), len(places) // len(channels))
    elif old.startswith(_JSON_MARK):
        new = old if page.channel is None else _json_with_channels(old, len(channels))
    else:
        new = planes.with_channels(old, channels, places)
    if not new:
        warnings.append("the description of its axes was dropped, since it fits the old channels")
    return replace(page, axes=(new,) if new else ())


def of_level(description: bytes, shape: tuple[int, ...], planar: bool) -> bytes:
    """Update the description of a pyramid's level, which has these (rows, columns, samples)."""
    if description.startswith(_JSON_MARK):
        return json.dumps({"shape": _page_axes(shape, planar)[1]}).encode()
    return b"" if gives_axes(description) else description


def _json_of_volume(description: bytes, axes: str, shape: tuple[int, ...]) -> bytes:
    """Update tifffile's JSON for a volume, whose depth slices are written as separate pages.

    In a planar volume the sample axis comes before the depth axis, and afterwards it follows it.
    """
    if description and not description.startswith(_JSON_MARK):
        return description
    sizes = list(zip(axes, shape, strict=True))
    if axes[-4:-3] == "S":
        sizes[-4], sizes[-3] = sizes[-3], sizes[-4]
    fields = _as_fields(sizes)
    with suppress(ValueError):
        fields = json.loads(description) | fields
    return json.dumps(fields).encode()


def _updated_json(
    description: bytes, page: PageLayout, shape: tuple[int, ...], strip: bool
) -> bytes:
    """Update tifffile's JSON for pages of this shape, or return empty bytes if that fails."""
    if shape == page.shape and not strip and b"truncated" not in description:
        return description
    try:
        fields = json.loads(description)
    except ValueError:
        return b""
    fields.pop("truncated", None)
    if strip:
        fields = {key: fields[key] for key in ("shape", "axes") if key in fields}
    (old_axes, old), (new_axes, new) = (
        _page_axes(each, page.planar) for each in (page.shape, shape)
    )
    if old != new:
        if not isinstance(fields["shape"], list) or fields["shape"][-len(old) :] != old:
            return b""
        fields["shape"][-len(old) :] = new
        if isinstance(fields.get("axes"), str):
            fields["axes"] = fields["axes"][: -len(old_axes)] + new_axes
    return json.dumps(fields).encode()


def _page_axes(shape: tuple[int, ...], planar: bool) -> tuple[str, list[int]]:
    rows, columns, samples = shape
    if samples == 1:
        return "YX", [rows, columns]
    return ("SYX", [samples, rows, columns]) if planar else ("YXS", [rows, columns, samples])


def _json_with_channels(description: bytes, channels: int) -> bytes:
    """Update tifffile's JSON for grey pages with this many channels, which vary fastest."""
    fields = json.loads(description)
    sizes = [pair for pair in zip(fields["axes"], fields["shape"], strict=True) if pair[0] != "C"]
    if channels > 1:
        sizes.insert(-2, ("C", channels))
    return json.dumps(fields | _as_fields(sizes)).encode()


def _as_fields(sizes: list[tuple[str, int]]) -> dict[str, object]:
    return {"shape": [size for _, size in sizes], "axes": "".join(axis for axis, _ in sizes)}
