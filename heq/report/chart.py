"""A minimal chart: lines and bars between two axes, with a legend.

It is drawn with Pillow, since Matplotlib takes longer to load than heq takes to enhance a
photograph, and longer still for each plot.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageColor, ImageDraw

from heq.core.image.frame import Array, Span
from heq.report.canvas import Box, Canvas, width_of

# Pillow does not antialias lines, so they are drawn this many times too large and then reduced.
_SUPERSAMPLING = 3
_TICK, _LEGEND_ROW, _SWATCH = 4, 17, 22
_ROUND_STEPS = (1, 2, 5, 10)

Ticks = dict[float, str]


class Pen(NamedTuple):
    colour: str
    width: float = 2
    dash: int = 0
    """The length of each dash and gap in pixels, or 0 for solid. Only straight lines are dashed."""


class Chart:
    """Call `bars` and `line` with values in the data's own units, and then `finish`."""

    def __init__(self, canvas: Canvas, box: Box, x: Span, y: Span) -> None:
        self.x, self.y = x, y
        self._canvas, self._box = canvas, box
        self._layer = Image.new(
            "RGB", (box.size[0] * _SUPERSAMPLING, box.size[1] * _SUPERSAMPLING), "white"
        )
        self._draw = ImageDraw.Draw(self._layer, "RGBA")
        self._legend: dict[str, Pen] = {}

    def bars(self, edges: Array, heights: Array, colour: str, opacity: float) -> None:
        outline = self._points(edges.repeat(2), np.r_[-1, heights.repeat(2), -1])
        fill = *ImageColor.getrgb(colour), round(255 * opacity)
        self._draw.polygon(outline.ravel().tolist(), fill)

    def line(self, x: ArrayLike, y: ArrayLike, pen: Pen, label: str = "") -> None:
        _stroke(self._draw, self._points(x, y), pen)
        if label:
            self._legend[label] = pen

    def finish(self, x_title: str, y_title: str, y_ticks: Ticks | None = None) -> None:
        """Pastes the chart onto the canvas and draws its axes."""
        canvas, (left, _, right, bottom) = self._canvas, self._box
        canvas.paste(self._layer, self._box)
        canvas.line(left, bottom, right, bottom)
        for value, label in _fitting_ticks(self.x, right - left).items():
            x = round(left - 1 + float(_share(value, self.x)) * (right - left + 1))
            canvas.line(x, bottom, x, bottom + _TICK)
            canvas.write(x, bottom + _TICK + 2, label, "ma")
        canvas.write(self._box.centre[0], bottom + 24, x_title, "ma")
        self._vertical_axis(left - 1, -1, y_ticks or ticks(self.y), y_title)

    def right_axis(self, marks: Ticks, title: str) -> None:
        self._vertical_axis(self._box.right, 1, marks, title)

    def legend(self, *, below: bool = False) -> int:
        """Draws the legend in two columns, above or below the chart, and returns its top row."""
        top = self._box.bottom + 52 if below else self._box.top - legend_height(len(self._legend))
        widest = max(map(width_of, list(self._legend)[::2]), default=0)
        for index, (label, pen) in enumerate(self._legend.items()):
            x = self._box.left + index % 2 * round(widest + _SWATCH + 20)
            y = top + index // 2 * _LEGEND_ROW
            self._canvas.paste(_swatch(pen), Box(x, y, x + _SWATCH, y + _LEGEND_ROW))
            self._canvas.write(x + _SWATCH + 6, y + _LEGEND_ROW // 2, label, "lm")
        return top

    def _vertical_axis(self, x: int, outwards: int, marks: Ticks, title: str) -> None:
        canvas, (_, top, _, bottom) = self._canvas, self._box
        canvas.line(x, top, x, bottom)
        for value, label in marks.items():
            y = round(bottom - float(_share(value, self.y)) * (bottom - top))
            canvas.line(x, y, x + outwards * _TICK, y)
            canvas.write(x + outwards * (_TICK + 4), y, label, "lm" if outwards > 0 else "rm")
        beyond = max(map(width_of, marks.values()), default=0) + 20
        canvas.write_upwards(x + outwards * beyond, self._box.centre[1], title)

    def _points(self, x: ArrayLike, y: ArrayLike) -> Array:
        shares = np.column_stack([_share(x, self.x), 1 - _share(y, self.y)])
        # Pillow is slow to draw towards a point far outside the image, so such points are pulled
        # in.
        return np.clip(shares, -0.1, 1.1) * np.subtract(self._layer.size, 1)


def legend_height(entries: int) -> int:
    return _LEGEND_ROW * math.ceil(entries / 2) + 6


def ticks(span: Span, most: int = 6, name: Callable[[float], str] | None = None) -> Ticks:
    """Round values that divide the span into at most `most` steps, with their labels."""
    rough = (span.high - span.low) / most
    if not rough > 0:
        return {}
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(each * power for each in _ROUND_STEPS if each * power >= rough)
    digits = max(6, math.ceil(math.log10(max(map(abs, span)) / step)) + 1)
    steps = range(math.ceil(span.low / step), math.floor(span.high / step + 1e-9) + 1)
    return {n * step: name(n * step) if name else f"{n * step:.{digits}g}" for n in steps}


def _fitting_ticks(span: Span, room: int) -> Ticks:
    """The densest ticks whose labels fit side by side in `room` pixels."""
    for most in 7, 5, 3, 2:
        marks = ticks(span, most)
        if all(width_of(label) + 10 < room / len(marks) for label in marks.values()):
            break
    return marks


def _share(values: ArrayLike, span: Span) -> Array:
    """Where values lie in the span, from 0 at its low end to 1 at its high end."""
    return (np.asarray(values, np.float64) - span.low) / (span.high - span.low or 1)


def _swatch(pen: Pen) -> Image.Image:
    swatch = Image.new("RGB", (_SWATCH * _SUPERSAMPLING, _LEGEND_ROW * _SUPERSAMPLING), "white")
    middle = swatch.height // 2
    _stroke(ImageDraw.Draw(swatch), np.array([[0, middle], [swatch.width, middle]]), pen)
    return swatch


def _stroke(draw: ImageDraw.ImageDraw, points: Array, pen: Pen) -> None:
    for part in _dashes(points, pen.dash * _SUPERSAMPLING) if pen.dash else [points]:
        # Rounded joints are slow to draw, and only a thick line needs them.
        joint = "curve" if pen.width > 2 else None
        draw.line(
            list(map(tuple, part.tolist())), pen.colour, round(pen.width * _SUPERSAMPLING), joint
        )


def _dashes(ends: Array, length: int) -> Iterator[Array]:
    marks = np.linspace(ends[0], ends[-1], 2 + int(math.dist(ends[0], ends[-1]) / length))
    return (marks[index : index + 2] for index in range(0, len(marks), 2))
