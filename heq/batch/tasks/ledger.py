"""Keeping account of one picture while it is enhanced: its CSV, plot, warnings and progress."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from heq.batch import progress
from heq.core.enhance import Outcome, goes_by_frame
from heq.core.image.frame import AnyFrame, Array, ColourModel, Frame, LazyFrame, Span, as_sample
from heq.core.image.stack import Stack
from heq.core.methods.base import Method
from heq.core.options import FULL
from heq.core.tone.record import ChannelRecord
from heq.core.tone.survey import shown_span
from heq.report.histogram_csv import HistogramCsv


class Ledger:
    """Takes outcomes as they come, and holds on only to what it will show."""

    def __init__(self, method: Method, stacks: Sequence[Stack], *, with_csv: bool) -> None:
        self._method, self._stacks, frames = method, stacks, stacks[0].frames
        self._by_frame = goes_by_frame(method, frames)
        self._csv = HistogramCsv(long=self._by_frame) if with_csv else None
        # The middle frame is the one to show, since a stack's first slice is often empty.
        self._shown = len(frames) // 2
        self._changes: dict[int, list[ChannelRecord]] = {}
        self._details: dict[str, dict[str, None]] = {}
        self._has_counts = self._has_contrast = self._has_curves = False

    def record(self, outcome: Outcome) -> None:
        for change in outcome.changes:
            if self._csv is not None and self._by_frame:
                self._csv.add_change(change, outcome.numbers[0] + 1)
            self._has_counts |= bool(change.before.counts.any())
            self._has_contrast |= not self._is_range_fixed() or not change.after.is_flat
            self._has_curves |= change.curve is not None
        if self._shown in outcome.numbers or not self._by_frame:
            self._changes[outcome.numbers[0]] = outcome.changes
        for name, text in outcome.details.items():
            self._details.setdefault(name, {}).update(dict.fromkeys(text.split("; ")))

    def details(self) -> dict[str, str]:
        """What the method decided. Frames that were treated differently are all listed."""
        return {name: "; ".join(texts) for name, texts in self._details.items()}

    def csv(self) -> Iterator[bytes]:
        """The CSV in parts, if there is to be one."""
        if self._csv is None:
            return iter(())
        for first in () if self._by_frame else sorted(self._changes):
            for change in self._changes[first]:
                self._csv.add_change(change)
        return self._csv.text(self._saved_options() if self._has_curves else {})

    def plot(self, name: str, label: str, results: Sequence[AnyFrame], orientation: int) -> bytes:
        from heq.report.plots import Caption, draw_changes

        details, number = self.details(), self._shown
        words = f"{label}: {details['decision']}, as {details['reason']}" if details else label
        stack = next(each for each in self._stacks if number in each.numbers)
        before = spread_preview(stack, number, orientation)
        if self._method.input_range is None:
            after = spread_preview(Stack(results, stack.numbers), number, orientation)
        else:
            after = _preview(results[number], orientation, None)
        changes = [
            each.in_units()
            for each in self._changes[number if self._by_frame else stack.numbers[0]]
        ]
        return draw_changes(Caption(name, words), before, after, changes)

    def oddities(self) -> Iterator[str]:
        """What is no error, but is unlikely to be what the user meant."""
        method, dtype = self._method, self._stacks[0].kind.dtype
        yield from dict.fromkeys(text for stack in self._stacks for text in method.idle(stack))
        if not self._has_counts:
            yield "no pixel is counted: all are masked, nodata or transparent"
        elif not self._has_contrast:
            range_ = getattr(method, "range", "")
            yield f"one level is left under the range {range_}; heq hist shows the image's levels"
        for value in method.nodata or ():
            if as_sample(value, dtype) is None:
                yield f"no {dtype.name} pixel can be nodata {value:g}"

    def _is_range_fixed(self) -> bool:
        """Whether the range does not follow the data, and so may leave nothing of it."""
        if (range_ := getattr(self._method, "range", None)) == FULL:
            return self._stacks[0].kind.dtype.kind == "f"
        return range_ is not None and range_.is_fixed

    def _saved_options(self) -> dict[str, object]:
        """What `apply` needs beside the curves to repeat the run."""
        method = self._method
        has_colour = any(stack.kind.model is ColourModel.RGB for stack in self._stacks)
        saturated = getattr(method, "keep_saturation", False) and method.space != "hsv"
        options = {
            "space": has_colour and method.space == "gray" and "gray",
            "median": (method.prefilter or 1) > 1 and method.prefilter,
            "keep_saturation": has_colour and saturated and "true",
            "bands": " ".join(map(str, method.bands or ())),
        }
        return {name: value for name, value in options.items() if value}


def spread_preview(stack: Stack, number: int, orientation: int) -> Array:
    """A frame made small, under the automatic range of its scene."""
    return _preview(stack.frames[number], orientation, shown_span(stack))


def _preview(frame: AnyFrame, orientation: int, span: Span | None) -> Array:
    from heq.report.preview import PLOT_SIDE, preview

    return preview(frame, orientation, PLOT_SIDE, span)


def watched(frames: Sequence[AnyFrame], name: str) -> list[AnyFrame]:
    """The frames, reporting how far each pass over them has come, if they are read in pieces."""
    total, above, found = sum(frame.size[0] for frame in frames), 0, []

    def rows(frame: AnyFrame, above: int, wanted: slice) -> Frame:
        progress.report(name, (above + wanted.start) / total)
        return frame.rows(wanted)

    for frame in frames:
        if isinstance(frame, LazyFrame):
            frame = replace(frame, rows=partial(rows, frame, above))
        found.append(frame)
        above += frame.size[0]
    return found
