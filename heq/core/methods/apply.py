"""Loading a mapping instead of fitting one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from heq.core import image, tone
from heq.core import options as rules
from heq.core.deferred import np
from heq.core.methods.base import GlobalMethod, ToneMethod
from heq.core.options import Parsed, option
from heq.errors import ImageError

if TYPE_CHECKING:
    from heq.core.image.colour_range import ColourRange
    from heq.core.image.frame import Array, Calibration, Kind, Span
    from heq.core.image.stack import Chunk, Stack, Surveyable
    from heq.core.methods.base import Source
    from heq.core.tone.curve import Curve
    from heq.core.tone.mapping import Mapping, Painted
    from heq.core.tone.saved import SavedCurve, SavedCurves
    from heq.core.tone.survey import Survey
    from heq.core.tone.tones import ChannelHistogram


class Apply(ToneMethod):
    """Apply a saved or hand-edited curve.

    The curve is a histogram CSV's `mapped` column, or a table of two columns. A run's own CSV
    repeats that run. Curves are interpolated between rows, and the input's scale is kept.
    """

    family = GlobalMethod.family
    example = "--curve look.jpg.hist.csv"
    python_example = "curve=np.array([[0, 0], [128, 200], [255, 255]])"

    curve: Parsed[Source | None, SavedCurves | None] = option(
        None, rules.source("CSV"), "The curve. When inverting, each input's own CSV by default."
    )
    invert: bool = option(False, rules.SWITCH, "Undo the curve, as far as levels did not merge.")
    space: Parsed[str | None, str] = option(
        None, rules.SPACE, "By default the space that the curve's channels name, or ycrcb."
    )

    @property
    def takes_own_curve(self) -> bool:
        return self.curve is None

    @property
    def follows_counts(self) -> bool:
        return self.keep_mean

    def missing(self) -> str | None:
        if self.curve is not None or self.invert:
            return None
        return "apply needs a curve: give --curve CSV; only --invert on files can do without"

    def settled(self) -> Self:
        """With the options of the run that wrote the curve, unless they are given."""
        if self.curve is None:
            return self
        saved: dict[str, Any] = {**self.curve.options, "per_frame": None not in self.curve.frames}
        # An inverse meets the run's result, whose bands have been picked and filtered.
        names = ["keep_saturation", "per_frame", *(() if self.invert else ("median", "bands"))]
        adopted = {name: saved[name] for name in names if name in saved and not getattr(self, name)}
        return replace(self, space=self.curve.space(self.space), **adopted)

    def idle(self, stack: Stack) -> Iterator[str]:
        if len(stack.frames) < len(saved := self._curves.frames):
            yield f"the curves are for {len(saved)} frames, and it has only {len(stack.frames)}"
        else:
            yield from super().idle(stack)

    def scale_for(self, stack: Stack) -> tuple[Calibration, ...]:
        """A curve over physical values is met on the scale that it was made on."""
        saved = self._saved(stack)
        units = tuple(each.units for each in saved if each.units is not None)
        everywhere = {
            each.units for frame in self._curves.frames.values() for each in frame.values()
        }
        # Where each frame was saved with a calibration of its own, it is still on that one.
        if self.invert or not units or everywhere != set(units):
            return ()
        if not stack.template.calibrations:
            raise ImageError("the curve is in physical units, but the image has no calibration")
        return units if len(units) == stack.kind.bands else units[:1] * stack.kind.bands

    def survey(self, stack: Surveyable) -> Survey:
        if not image.channels.is_mixed(stack.kind, self.space):
            return super().survey(stack)
        (saved,) = self._saved(stack)
        if saved.levels is None:
            levels = tone.survey.own_scale(stack, partial(saved.reach, self.invert))
        else:
            full = image.scale.limits(stack.kind.dtype)
            levels = saved.levels._replace(result=full)
            levels = levels.plain(stack.kind.dtype) if self.invert else levels
        return tone.survey.under(stack, self.space, levels)

    def fit(self, survey: Survey) -> Mapping:
        saved, levels = self._saved(survey.stack), survey.view.levels
        curves = [self._curve(s, t, levels) for s, t in zip(saved, survey.tones, strict=True)]
        mapping = self.mapping(survey, curves)
        if self.invert and levels is not None and (stage := saved[0].levels) is not None:
            return replace(mapping, curves=None, paint=partial(_undone, mapping, stage.source))
        return mapping

    @property
    def _curves(self) -> SavedCurves:
        assert self.curve is not None
        return self.curve

    def _saved(self, stack: Any) -> list[SavedCurve]:
        kinds = [stack.kind] if self.per_frame else [*dict.fromkeys(f.kind for f in stack.frames)]
        earlier = [name for kind in kinds[: kinds.index(stack.kind)] for name in self._names(kind)]
        frame, dtype = stack.numbers[0] + 1, stack.kind.dtype
        return [
            self._curves.find(frame, n, dtype, earlier.count(n)) for n in self._names(stack.kind)
        ]

    def _names(self, kind: Kind) -> list[str]:
        mixed = image.channels.is_mixed(kind, self.space)
        levels = image.colour_range.ColourRange.plain(kind.dtype) if mixed else None
        return image.channels.ChannelView(self.space, levels).names(kind)

    def _curve(
        self, saved: SavedCurve, tones: ChannelHistogram, levels: ColourRange | None
    ) -> Curve:
        dtype, is_plain = (
            tones.histogram.dtype,
            tone.saved.UNNAMED in self._curves.frames.get(None, ()),
        )
        if is_plain and tones.units is not None:
            saved = saved.in_levels(tones.units, dtype)
        curve = saved.for_type(dtype, is_plain)
        if levels is not None and saved.levels is not None and self.space != "lab":
            stage = saved.levels._replace(result=image.scale.limits(dtype))
            curve = tone.saved.after_range(curve, stage, saved.corrections)
            saved = saved._replace(counts=np.zeros(len(curve.levels)))
        return (saved.inverse(curve) if self.invert else curve).sampled(tones.histogram)


def _undone(mapping: Mapping, span: Span, chunk: Chunk) -> Painted:
    """The inverse curve, and then the range stage backwards."""
    (curve,), ((plane, data, _),) = mapping.curves or (), mapping.view.channels(chunk)
    assert curve is not None
    frame = mapping.view.put(chunk, [lambda rows: curve(plane[rows])], mapping.keep_saturation)
    scale, pixels = image.scale, frame.pixels

    def paint(rows: slice, out: Array) -> None:
        unit = scale.to_unit(pixels[rows], *scale.limits(pixels.dtype))
        out[...] = scale.to_samples(span.low + unit * (span.high - span.low), pixels.dtype)

    return tone.mapping.Painted(image.channels.painted(replace(chunk, frame=frame), data, paint))
