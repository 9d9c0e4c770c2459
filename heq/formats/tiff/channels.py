"""The pages of a hyperstack whose frames no longer hold the channels that they had."""

from collections import defaultdict
from dataclasses import replace

from heq.core.image.frame import AnyFrame, Place
from heq.formats.tiff import imagej, ome, shaped
from heq.formats.tiff.layout import PageLayout, TiffLayout


def _output_pages(
    layout: TiffLayout, frames: list[AnyFrame], warnings: list[str]
) -> list[PageLayout]:
    """Return the pages to write. If a hyperstack's channels changed, each band gets a new page."""
    numbers: dict[int, list[int]] = defaultdict(list)
    for number, page in sorted(enumerate(layout.pages), key=lambda pair: pair[1].channel or 0):
        numbers[page.frame].append(number)
    counts = [(len(own), frames[frame].kind.bands) for frame, own in numbers.items() if own[1:]]
    if not counts or not (layout.picked or any(old != new for old, new in counts)):
        return layout.pages
    bands = counts[0][1]
    channels = [band - 1 for band in layout.picked or range(1, bands + 1)][:bands]

    pages: list[PageLayout] = []
    origins: list[int] = []
    for frame in range(len(frames)):
        own, first = numbers[frame], layout.pages[min(numbers[frame])]
        for place, number in enumerate([own[n] for n in channels] if own[1:] else own):
            axes = () if place else first.axes[:1]
            channel = place if own[1:] else None
            pages.append(replace(layout.pages[number], channel=channel, axes=axes, imagej={}))
            origins.append(number)
    extras = imagej.pick_extras(layout.pages[0].imagej, channels, origins)
    pages[0] = replace(pages[0], imagej=extras)
    places = [(frames[page.frame].template.place or Place(), page.channel) for page in pages]
    return [_described(page, channels, places, warnings) if page.axes else page for page in pages]


def _described(
    page: PageLayout,
    channels: list[int],
    places: list[tuple[Place, int | None]],
    warnings: list[str],
) -> PageLayout:
    (old,) = page.axes
    """Update a page's description of the stack's axes for the channels that remain."""
    if old.startswith(imagej.MARK):
        new = imagej.with_channels(old, len(channels), len(places) // len(channels))
    elif old.startswith(shaped.MARK):
        new = old if page.channel is None else shaped.with_channels(old, len(channels))
    else:
        new = ome.with_channels(old, channels, places)
    if not new:
        warnings.append("the description of its axes was dropped, since it fits the old channels")
    return replace(page, axes=(new,) if new else ())
