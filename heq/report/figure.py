"""The figure that compare --plot draws for each image."""

import math
from collections.abc import Iterator, Sequence

import simplejpeg

from heq.core.image.frame import Array
from heq.report.page import ImageRow, ResultColumn, has_several_spaces, in_order
from heq.report.result_preview import ResultPreview
from heq.report.scores import METRICS, Mean, in_space
from heq.report.text import shareable

# Printed 18 cm wide, the widest figure has 300 dpi and text of 6 points.
_WIDTH, _SCALE = 1060, 2
_MOST_ACROSS, _MOST_PANELS, _MOST_TITLE_LINES = 7, 35, 5
# A wider panel would enlarge its preview.
_WIDEST_PANEL = 410
# The pictures of all rows share this height, so that the figure keeps about the shape of a page.
_PICTURES_HEIGHT = 600
_MARGIN, _GAP, _TEXT_LINE, _TICK_LABELS = 22, 10, 16, 30
_KEY = (
    "Bars: the histogram of luma, with spikes cut off. "
    "Line: level after against level before, by equal quantiles. Dashes: no change."
)


def draw_comparison(row: ImageRow, columns: Sequence[ResultColumn], means: Sequence[Mean]) -> bytes:
    """A PNG of the original, any reference, and the results in the order of their means."""
    # These load Pillow, which a comparison without --plot does not need.
    from heq.report.canvas import LINE, NORMAL, Box, Canvas, Caption, wrapped
    from heq.report.plots import draw_tones

    every = list(_panels(row, columns, means))
    panels = every[:_MOST_PANELS]
    down = math.ceil(len(panels) / min(math.ceil(math.sqrt(1.5 * len(panels))), _MOST_ACROSS))
    across = math.ceil(len(panels) / down)
    step = min(_WIDTH // across, _WIDEST_PANEL)
    width, inner, whole = across * step + _MARGIN, step - _GAP, row.previews[0].whole

    titles = [wrapped(title, inner, NORMAL)[:_MOST_TITLE_LINES] for title, *_ in panels]
    title_height = _TEXT_LINE * max(map(len, titles)) + 2
    picture_height = min(math.ceil(inner * whole.height / whole.width), _PICTURES_HEIGHT // down)
    chart_height = 2 * inner // 5
    height = title_height + picture_height + chart_height + 3 * LINE

    name = row.name + (f", reduced to 1/{row.step}" if row.step > 1 else "")
    if every[_MOST_PANELS:]:
        name += f" (the first {len(panels)} of {len(every)} pictures)"
    caption = Caption(name, _KEY)
    canvas = Canvas(caption, width, caption.height(width) + down * height + LINE, _SCALE)
    for number, (_, figures, preview, before) in enumerate(panels):
        left, top = _MARGIN + number % across * step, canvas.top + number // across * height
        top += title_height
        box = Box(left, top, left + inner, top + picture_height)
        for up, line in enumerate(reversed(titles[number])):
            canvas.write(box.centre[0], top - 6 - up * _TEXT_LINE, line, "ms")
        canvas.picture(box, simplejpeg.decode_jpeg(preview.whole.data), "")
        canvas.write(box.centre[0], box.bottom + 2, figures, "ma")
        top = box.bottom + LINE + 6
        x_title = "Level" if number + across >= len(panels) else ""
        y_title = "Level after" if number % across == 0 and before is not None else ""
        box = Box(left + _TICK_LABELS, top, box.right, top + chart_height)
        draw_tones(canvas, box, preview.counts, before, (x_title, y_title))
    return canvas.png()


def _panels(
    row: ImageRow, columns: Sequence[ResultColumn], means: Sequence[Mean]
) -> Iterator[tuple[str, str, ResultPreview, Array | None]]:
    """Each panel's title, figures and preview, and the counts that its curve starts from."""
    metrics = [METRICS[name] for name in (("psnr", "ssim") if row.truth else ("mean", "std"))]
    several_spaces = has_several_spaces(columns)
    for number, mean in sorted(in_order(columns, means), key=lambda each: each[0] > 0):
        preview, values = row.previews[number], row.scores[number].metrics
        title = shareable(in_space(mean.method, mean.space if several_spaces else ""))
        figures = ", ".join(f"{m.name} {m.text(values[m.name]) or '-'}" for m in metrics)
        before = (preview.before or row.previews[0]).counts if number else None
        yield title, figures, preview, before
        if row.truth and not number:
            yield "reference", "", row.truth, None
