"""Gathering the records of one picture's stacks into its CSV, its plot and its warnings."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Any

from heq.core.common_options import CommonOptions
from heq.core.image.frame import AnyFrame, ColourModel, as_sample
from heq.core.image.scale import limits
from heq.core.image.stack import Extent, Stack
from heq.core.options import AUTO, FULL
from heq.core.tone.histogram import channel_histograms
from heq.core.tone.record import ChannelRecord, StackRecord
from heq.core.tone.transform import CurveTransform, Transform
from heq.report.histogram_csv import HistogramCsv
from heq.report.preview import PLOT_SIDE, middle_frame, preview, stack_preview


def decision_in_words(details: Mapping[str, Any]) -> str:
    """What `auto` did to one picture, why, and what else it suspects."""
    words = f"{details['decision']}, since {details['reason']}"
    faults = ",".join(details.get("suggest", ()))
    return f"{words}; try --mend {faults}" if faults else words


def range_in_words(details: Mapping[str, Any]) -> str:
    """The black and white that were chosen for one picture, and any fill."""
    names = (name for name in ("black", "white", "fill") if details.get(name))
    return ", ".join(f"{name} {' '.join(f'{x:g}' for x in details[name])}" for name in names)


class HistogramLog:
    """Takes each stack's record when the stack is done, and keeps only what it will report."""

    def __init__(
        self,
        stacks: Sequence[Stack],
        options: CommonOptions,
        *,
        with_csv: bool = False,
        with_plot: bool = False,
    ) -> None:
        self._stacks, self._options, frames = stacks, options, stacks[0].frames
        self._by_frame = options.is_frame_by_frame(frames)
        self._csv = HistogramCsv() if with_csv else None
        self._plotted_frame = middle_frame(range(len(frames))) if with_plot else None
        self._added: set[int] = set()
        self._kept: dict[int, list[ChannelRecord]] = {}
        self._texts: dict[str, dict[str, None]] = {}
        self._lists: dict[str, dict[str, None]] = {}
        self._ranges: list[Extent] = []
        self._fill: set[float] = set()
        self._has_counts = self._has_curves = self._kept_saturation = False
        self._is_all_curves = True

    def begin(self, stack: Stack, transform: Transform) -> StackRecord | None:
        """Note a stack's transform, and start its record if a CSV or a plot needs one."""
        self.add_details(stack, transform)
        if not self._has_counts:
            counted = stack.count(channel_histograms, transform.view)
            self._has_counts = any(each.occupied_count for each in counted)
        # Some writers read a lazy picture more than once.
        if stack.numbers[0] in self._added or (self._csv is None and self._plotted_frame is None):
            return None
        return StackRecord(stack, transform)

    def add(self, record: StackRecord) -> None:
        self._added.add(first := record.numbers[0])
        for channel in record.channels:
            # The rows of single frames are written at once, since a long stack has many.
            if self._csv is not None and self._by_frame:
                self._csv.add_record(channel, first + 1, whole_curve=self._maps_uncounted)
            self._has_curves |= channel.curve is not None
        self._is_all_curves &= isinstance(record.transform, CurveTransform)
        self._kept_saturation |= record.transform.keep_saturation
        if first == self._plotted_frame or not self._by_frame:
            self._kept[first] = record.channels

    def add_details(self, stack: Stack, transform: Transform) -> None:
        """Note what the method decided for one stack, which is all that a dry run reports."""
        for name, value in transform.details.items():
            if isinstance(value, str):
                self._texts.setdefault(name, {}).update(dict.fromkeys(value.split("; ")))
            else:
                self._lists.setdefault(name, {}).update(dict.fromkeys(value))
        self._add_range(stack, transform)

    def _add_range(self, stack: Stack, transform: Transform) -> None:
        """Note black and white if they depend on the pixels. For frames, the outermost count."""

        def shown(level: float, band: int) -> float:
            value = stack.units[band].physical(level) if stack.units else float(level)
            return int(value) if stack.kind.dtype.kind != "f" and value % 1 == 0 else value

        self._fill |= {shown(x, n) for n, levels in enumerate(transform.fill) for x in levels}
        range_, colour_range = self._options.range, transform.view.colour_range
        if range_ is None or range_ == FULL or self._options.keeps_scale:
            return
        spans = transform.spans if colour_range is None else [colour_range.source]
        if range_ == AUTO and all(span == limits(stack.kind.dtype) for span in spans):
            return
        found = [Extent(*sorted(shown(end, n) for end in span)) for n, span in enumerate(spans)]
        self._ranges = [a + b for a, b in zip_longest(self._ranges, found, fillvalue=Extent())]

    def details(self) -> dict[str, Any]:
        """What the method decided. If frames were treated differently, every decision is listed."""
        texts = {name: "; ".join(parts) for name, parts in self._texts.items()}
        lists: dict[str, list[Any]] = {name: list(items) for name, items in self._lists.items()}
        if self._ranges or self._fill:
            lists["black"] = [each.low for each in self._ranges]
            lists["white"] = [each.high for each in self._ranges]
            lists["fill"] = sorted(self._fill)
        return texts | lists

    def csv(self, *, whole_curves: bool = False) -> Iterator[bytes]:
        """The text of the CSV, in parts. `whole_curves` adds rows for levels that no pixel has."""
        assert self._csv is not None
        for first in () if self._by_frame else sorted(self._kept):
            for channel in self._kept[first]:
                self._csv.add_record(channel, whole_curve=whole_curves or self._maps_uncounted)
        return self._csv.text(self._saved_options() if self._has_curves else {})

    def plot(self, name: str, label: str, results: Sequence[AnyFrame], orientation: int) -> bytes:
        """A PNG that shows one frame before and after, with its histograms and curves."""
        from heq.report.plots import Caption, draw_changes  # It loads Pillow.

        details, number = self.details(), self._plotted_frame
        assert number is not None
        words = f"{label}: {decision_in_words(details)}" if "decision" in details else label
        stack = next(each for each in self._stacks if number in each.numbers)
        before = stack_preview(stack, number, orientation)
        if self._options.keeps_scale or self._options.keep_outside:
            after = stack_preview(Stack(results, stack.numbers), number, orientation)
        else:
            after = preview(results[number], orientation, PLOT_SIDE)
        channels = self._kept[number if self._by_frame else stack.numbers[0]]
        return draw_changes(Caption(name, words), before, after, [c.in_units() for c in channels])

    def warnings(self) -> Iterator[str]:
        """Warn of counts that suggest a mistake in the mask or in nodata."""
        if not self._has_counts:
            yield "its histogram is empty: all pixels are masked, nodata or transparent"
        for value in self._nodata:
            if as_sample(value, dtype := self._stacks[0].kind.dtype) is None:
                yield f"--nodata {value:g} matches no pixel, since {dtype.name} has no such value"

    @property
    def _maps_uncounted(self) -> bool:
        """Pixels outside a mask have levels that get no count, and yet need their rows."""
        return self._options.is_masked and not self._options.keep_outside

    @property
    def _nodata(self) -> tuple[float, ...]:
        """The values of --nodata, as levels of this picture."""
        if not self._options.nodata:
            return ()
        template = self._stacks[0].template
        assert template.nodata is not None
        return *template.more_nodata, template.nodata

    def _saved_options(self) -> dict[str, object]:
        """The options that `apply` needs beside the curves to repeat the run."""
        options = self._options
        has_colour = any(stack.kind.model is ColourModel.RGB for stack in self._stacks)
        kept_saturation = has_colour and self._kept_saturation and options.space != "hsv"
        # A physical value may be another level in each file, so no level can stand for it.
        is_physical = bool(options.nodata) and options.calibrated
        nodata = () if is_physical else self._nodata
        missing = {
            "nodata": is_physical,
            "calibrated": is_physical,
            "keep_outside": options.keep_outside,
            "wrap": options.wrap and (options.median or 1) > 1,
            "edits": not self._is_all_curves,
            "conversion": any(stack.own_calibrations for stack in self._stacks),
        }
        saved = {
            "space": has_colour and options.space == "gray" and "gray",
            "median": (options.median or 1) > 1 and options.median,
            "keep_saturation": kept_saturation and "true",
            "bands": " ".join(map(str, options.bands or ())),
            "nodata": " ".join(str(value).removesuffix(".0") for value in nodata),
            "missing": " ".join(name for name, value in missing.items() if value),
        }
        return {name: value for name, value in saved.items() if value}
