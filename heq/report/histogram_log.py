"""Gathering the records of one picture's stacks into its CSV, its plot and its warnings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from heq.core.common_options import CommonOptions
from heq.core.image.frame import AnyFrame, ColourModel, as_sample
from heq.core.image.stack import Stack
from heq.core.options import FULL
from heq.core.tone.record import ChannelRecord, StackRecord
from heq.core.tone.transform import CurveTransform, Transform
from heq.report.histogram_csv import HistogramCsv
from heq.report.preview import PLOT_SIDE, middle_frame, preview, stack_preview


def decision_in_words(details: Mapping[str, Any]) -> str:
    """What `auto` did to one picture, why, and what else it suspects."""
    words = f"{details['decision']}, as {details['reason']}"
    faults = ",".join(details.get("suggest", ()))
    return f"{words}; try --mend {faults}" if faults else words


class HistogramLog:
    """Takes each stack's record when the stack is done, and keeps only what it will report."""

    def __init__(self, stacks: Sequence[Stack], options: CommonOptions, *, with_csv: bool) -> None:
        self._stacks, self._options, frames = stacks, options, stacks[0].frames
        self._by_frame = options.is_frame_by_frame(frames)
        self._csv = HistogramCsv() if with_csv else None
        self._plotted_frame = middle_frame(range(len(frames)))
        self._added: set[int] = set()
        self._kept: dict[int, list[ChannelRecord]] = {}
        self._texts: dict[str, dict[str, None]] = {}
        self._lists: dict[str, dict[str, None]] = {}
        self._has_counts = self._had_contrast = self._has_curves = self._kept_saturation = False
        self._is_one_level_left = self._is_range_fixed()
        # Pixels outside a mask have levels that get no count, and yet need their rows.
        self._maps_uncounted = options.is_masked and not options.keep_outside
        self._is_all_curves = True

    def add(self, record: StackRecord) -> None:
        """Add a record, unless it repeats one. Some writers read a lazy picture more than once."""
        if (first := record.numbers[0]) in self._added:
            return
        self._added.add(first)
        for channel in record.channels:
            # The rows of single frames are written at once, since a long stack has many.
            if self._csv is not None and self._by_frame:
                self._csv.add_record(channel, first + 1, whole_curve=self._maps_uncounted)
            self._has_counts |= bool(channel.before.counts.any())
            self._is_one_level_left = self._is_one_level_left and channel.after.is_flat
            self._had_contrast = self._had_contrast or not channel.before.is_flat
            self._has_curves |= channel.curve is not None
        self._is_all_curves &= isinstance(record.transform, CurveTransform)
        self._kept_saturation |= record.transform.keep_saturation
        if first == self._plotted_frame or not self._by_frame:
            self._kept[first] = record.channels
        self.add_details(record.transform)

    def add_details(self, transform: Transform) -> None:
        """Note what the method decided for one stack, which is all that a dry run reports."""
        for name, value in transform.details.items():
            if isinstance(value, str):
                self._texts.setdefault(name, {}).update(dict.fromkeys(value.split("; ")))
            else:
                self._lists.setdefault(name, {}).update(dict.fromkeys(value))

    def details(self) -> dict[str, Any]:
        """What the method decided. If frames were treated differently, every decision is listed."""
        texts = {name: "; ".join(parts) for name, parts in self._texts.items()}
        return {**texts, **{name: list(items) for name, items in self._lists.items()}}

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
        words = f"{label}: {decision_in_words(details)}" if details else label
        stack = next(each for each in self._stacks if number in each.numbers)
        before = stack_preview(stack, number, orientation)
        if self._options.keeps_scale:
            after = stack_preview(Stack(results, stack.numbers), number, orientation)
        else:
            after = preview(results[number], orientation, PLOT_SIDE)
        channels = self._kept[number if self._by_frame else stack.numbers[0]]
        return draw_changes(Caption(name, words), before, after, [c.in_units() for c in channels])

    def warnings(self) -> Iterator[str]:
        """Warn of counts that suggest a mistake in the mask, the range or nodata."""
        dtype, range_ = self._stacks[0].kind.dtype, self._options.range
        if not self._has_counts:
            yield "no pixel is counted: all are masked, nodata or transparent"
        elif self._is_one_level_left and range_ is not None:
            yield f"one level is left under the range {range_}; heq hist shows the image's levels"
        elif self._is_one_level_left and self._had_contrast and self._has_curves:
            yield "one level is left under the curve; heq hist shows the image's levels"
        for value in self._options.nodata or ():
            if as_sample(value, dtype) is None:
                yield f"no {dtype.name} pixel can be nodata {value:g}"

    def _is_range_fixed(self) -> bool:
        """True if no range follows the data, so that a range or a curve may miss it altogether."""
        if (range_ := self._options.range) == FULL:
            return self._stacks[0].kind.dtype.kind == "f"
        return range_ is None or range_.is_fixed

    def _saved_options(self) -> dict[str, object]:
        """The options that `apply` needs beside the curves to repeat the run."""
        options = self._options
        has_colour = any(stack.kind.model is ColourModel.RGB for stack in self._stacks)
        kept_saturation = has_colour and self._kept_saturation and options.space != "hsv"
        missing = {
            "nodata": options.nodata,
            "keep_outside": options.keep_outside,
            "wrap": options.wrap and (options.median or 1) > 1,
            "edits": not self._is_all_curves,
        }
        saved = {
            "space": has_colour and options.space == "gray" and "gray",
            "median": (options.median or 1) > 1 and options.median,
            "keep_saturation": kept_saturation and "true",
            "bands": " ".join(map(str, options.bands or ())),
            "missing": " ".join(name for name, value in missing.items() if value),
        }
        return {name: value for name, value in saved.items() if value}
