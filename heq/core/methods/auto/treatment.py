"""From a survey to a mapping: each layer is diagnosed, and its edits are made curves or painted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from heq.core.image.frame import ColourModel
from heq.core.image.scale import from_unit, is_deep, limits, to_unit
from heq.core.image.stack import Stack
from heq.core.methods.auto.diagnosis import ImageHints, diagnose, prescribe
from heq.core.methods.auto.edits import (
    KNOTS,
    LUMA_WEIGHTS,
    WHITE,
    CurveEdit,
    Desaturate,
    Edit,
    Remedy,
    keeping_saturation,
    left_alone,
    merge_curves,
)
from heq.core.methods.auto.layers import Layers, paint, samples
from heq.core.methods.auto.thumbnail import Thumbnail
from heq.core.methods.base import RangedMethod
from heq.core.tone.curve import Curve, bisect
from heq.core.tone.mapping import Mapping
from heq.core.tone.survey import Survey
from heq.core.tone.tones import ChannelHistogram

# --keep-mean searches the powers from 1/256 to 256.
_LOG2_POWER_LIMIT, _BISECTIONS = 8, 18


def fit(method: RangedMethod, faults: Sequence[str], survey: Survey) -> Mapping:
    """The mapping that mends these faults, or without any, those that the diagnosis finds."""
    stack, layers = survey.stack, Layers.of(survey)
    if "shading" in faults and isinstance(stack, Stack) and len(stack.numbers) > 1:
        return _page_by_page(method, faults, survey, stack)
    # In a set of files, and unasked in scientific bands, equal values stay equal.
    takes_maps = isinstance(stack, Stack) and bool(
        faults or stack.kind.model is not ColourModel.BANDS
    )
    is_photograph = not is_deep(stack.kind.dtype) and method.bands is None
    named = [f for f in faults if f != "cast" or stack.kind.model is not ColourModel.GRAY]
    cases = []
    for tones, found in zip(survey.tones, stack.survey(samples, layers), strict=True):
        small = Thumbnail.of(found if takes_maps else found.pooled())
        if tones.histogram.is_flat or small is None:
            lack = "only one level" if tones.histogram.is_flat else "too little to judge by"
            cases.append(_Case(tones, None, [left_alone(f"it has {lack}")]))
            continue
        origin = ImageHints(_is_spread(tones), is_photograph)
        remedies = prescribe(small, origin, named) if faults else diagnose(small, origin)
        cases.append(_Case(tones, small, remedies))
    details = _details([case.finding(faults) for case in cases])
    return replace(_mapping(method, survey, layers, cases), details=details)


@dataclass(frozen=True)
class _Case:
    """One layer, and what it needs."""

    tones: ChannelHistogram
    small: Thumbnail | None
    remedies: list[Remedy]

    @cached_property
    def edits(self) -> list[Edit]:
        return merge_curves([edit for remedy in self.remedies for edit in remedy.edits])

    @property
    def is_one_curve(self) -> bool:
        """Whether equal greys come out equal, and grey."""
        tonal = [edit for edit in self.edits if not isinstance(edit, Desaturate)]
        return all(isinstance(edit, CurveEdit) and len(edit.values) == 1 for edit in tonal)

    def curve(self) -> Curve | None:
        """The range and the edits as one curve, where they are one."""
        if self.tones.histogram.is_flat or not (self.edits or _is_spread(self.tones)):
            return None
        linear = self.tones.linear()
        levels = WHITE * to_unit(linear.levels, *self.tones.span)
        for edit in self.edits:
            if isinstance(edit, CurveEdit):
                levels = np.interp(levels, KNOTS, edit.values[0])
        return replace(linear, values=from_unit(levels / WHITE, linear.dtype))

    def modified(self, method: RangedMethod) -> list[Edit] | None:
        """The edits under --keep-saturation and --keep-mean. None leaves the layer as it is."""
        edits, small = self.edits, self.small
        if small is None or not edits:
            return None if self.curve() is None else []
        if method.keep_saturation and small.is_colour:
            edits = keeping_saturation([s for remedy in self.remedies for s in remedy.edits])
        if method.keep_mean:
            edits = merge_curves(
                [*edits, _restoring(small.edited(*edits), small.brightness.mean())]
            )
        return edits

    def finding(self, faults: Sequence[str]) -> Remedy:
        """What was done, or else why nothing was."""
        done = [remedy for remedy in self.remedies if remedy.edits]
        if _is_spread(self.tones) and not self.tones.histogram.is_flat:
            what = "its data lies in" if is_deep(self.tones.histogram.dtype) else "the range is"
            span = "{:g}..{:g}".format(*self.tones.source_span)
            done.insert(0, Remedy("spread the range", f"{what} {span}"))
        if done or self.small is None:
            return _together(done or self.remedies)
        usual = f"it shows no fault, and has a mean of {self.small.brightness.mean():.0f}"
        reason = f"it needs nothing for {' or '.join(faults)}" if faults else usual
        return self.remedies[0] if self.remedies else left_alone(reason)


def _mapping(method: RangedMethod, survey: Survey, layers: Layers, cases: list[_Case]) -> Mapping:
    if all(case.is_one_curve for case in cases):
        mapping = method.mapping(survey, [case.curve() for case in cases])
        if not (layers.in_colour and cases[0].edits):
            return mapping
    else:
        mapping = Mapping(survey.view, spans=survey.spans)
    edits = [case.modified(method) for case in cases]
    halo = max(sum(edit.halo for edit in each or ()) for each in edits)
    painter = partial(paint, layers, edits, method.strength, method.keep_saturation)
    return replace(mapping, paint=painter, halo=halo)


def _page_by_page(
    method: RangedMethod, faults: Sequence[str], survey: Survey, stack: Stack
) -> Mapping:
    """The pages of one file each have their own shadows."""

    def of_page(number: int) -> Mapping:
        return fit(method, faults, survey._replace(stack=stack.only([number])))

    details = _details([Remedy("evened the light", "each page was mended on its own")])
    return Mapping(survey.view, spans=survey.spans, by_frame=of_page, details=details)


def _is_spread(tones: ChannelHistogram) -> bool:
    return tones.source_span != limits(tones.histogram.dtype)


def _restoring(small: Thumbnail, mean: float) -> CurveEdit:
    """The power curve that brings the picture's luma back to this mean."""
    bands = np.array([band.sorted[::8] for band in small.bands]) / WHITE
    weights = LUMA_WEIGHTS if small.is_colour else None

    def shortfall(log_power: float) -> float:
        return mean - WHITE * np.average((bands**2**log_power).mean(axis=1), weights=weights)

    log_power, _ = bisect(shortfall, -_LOG2_POWER_LIMIT, _LOG2_POWER_LIMIT, _BISECTIONS)
    return CurveEdit.of(WHITE * (KNOTS / WHITE) ** 2**log_power)


def _together(remedies: list[Remedy]) -> Remedy:
    """A remedy that was given twice is told once, with its first reason."""
    reasons: dict[str, str] = {}
    for action, reason, _ in remedies:
        reasons.setdefault(action, reason)
    return Remedy(", ".join(reasons), ", and ".join(reasons.values()))


def _details(findings: list[Remedy]) -> dict[str, str]:
    """Layers with the same finding are told once."""
    return {
        "decision": "; ".join(dict.fromkeys(each.action for each in findings)),
        "reason": "; ".join(dict.fromkeys(each.reason for each in findings)),
    }
