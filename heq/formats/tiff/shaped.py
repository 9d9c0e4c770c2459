"""tifffile's description, which gives the shape and axes of a series as JSON."""

import json
from contextlib import suppress

from heq.formats.tiff.layout import PageLayout

MARK = b'{"shape":'


def of_volume(description: bytes, axes: str, shape: tuple[int, ...]) -> bytes:
    """Update tifffile's JSON for a volume, whose depth slices are written as separate pages.

    In a planar volume the sample axis comes before the depth axis, and afterwards it follows it.
    """
    if description and not description.startswith(MARK):
        return description
    sizes = list(zip(axes, shape, strict=True))
    if axes[-4:-3] == "S":
        sizes[-4], sizes[-3] = sizes[-3], sizes[-4]
    fields = _as_fields(sizes)
    with suppress(ValueError):
        fields = json.loads(description) | fields
    return json.dumps(fields).encode()


def describe(description: bytes, page: PageLayout, shape: tuple[int, ...], strip: bool) -> bytes:
    """Update tifffile's JSON for pages of this shape, or return empty bytes if that fails."""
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


def with_channels(description: bytes, channels: int) -> bytes:
    """Update tifffile's JSON for grey pages with this many channels, which vary fastest."""
    fields = json.loads(description)
    sizes = [pair for pair in zip(fields["axes"], fields["shape"], strict=True) if pair[0] != "C"]
    if channels > 1:
        sizes.insert(-2, ("C", channels))
    return json.dumps(fields | _as_fields(sizes)).encode()


def _as_fields(sizes: list[tuple[str, int]]) -> dict[str, object]:
    return {"shape": [size for _, size in sizes], "axes": "".join(axis for axis, _ in sizes)}
