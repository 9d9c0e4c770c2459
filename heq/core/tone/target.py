"""What `match` matches to: a reference's histograms, its neighbours' average, or a shape."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from heq.core.image.channels import MOST_STEPS, ColourRange
from heq.core.image.frame import Array, Calibration, ColourModel, Frame, Span, map_frame
from heq.core.image.scale import UINT8, is_deep, limits, to_samples
from heq.core.image.stack import Stack
from heq.core.options import AUTO, FULL, Range, finite
from heq.core.tone.counting import count_channels, find_colour_range, named_histograms
from heq.core.tone.histogram import Histogram, pooled
from heq.core.tone.range import automatic, follows_scene, resolve
from heq.core.tone.scene.fill import without_lone_levels
from heq.core.tone.scene.survey import fill_of
from heq.errors import ImageError

# Weights become whole numbers of this many digits, which keeps short decimals exact.
_WEIGHT_DIGITS = 9
# Deep data that fills less of its scale than this is a sensor's raw output, not a look to copy.
RAW_SHARE = 0.25
# Bands pair with colours in order, where only one side is tagged as colour.
_PAIRS = {"r": "band1", "g": "band2", "b": "band3"}
_PAIRS |= {band: colour for colour, band in _PAIRS.items()}
# Raw colour is spread before it is counted. Floats are also counted as they are, under this prefix.
_UNSPREAD = "unspread "
_SHAPE_DEFAULTS = {
    "uniform": (),
    "gaussian": (127.5, 50.0),
    "rayleigh": (80.0,),
    "exponential": (64.0,),
}


@dataclass(frozen=True, eq=False)
class Target:
    """Histograms to match to, by channel name."""

    channels: Mapping[str, Histogram]
    units: Mapping[str, Calibration] = field(default_factory=dict)
    """The calibrations of the bands that are to be matched in physical values."""

    def for_channel(self, name: str) -> Histogram:
        """The histogram of that name or its pair, or else the grey one, or else the sum of all."""
        names = (each for each in (name, _PAIRS.get(name), "gray") if each in self.channels)
        found = next(names, None)
        usual = (each for key, each in self.channels.items() if not key.startswith(_UNSPREAD))
        histogram = self.channels[found] if found else pool_depths(usual)
        if histogram.total == 0:
            raise ImageError("all pixels of the reference are nodata or transparent")
        return histogram

    def for_type(self, dtype: np.dtype[Any]) -> Target:
        """The target for an image of this type. Floats can take a float reference's own values."""
        if dtype.kind != "f":
            return self
        own = {n.removeprefix(_UNSPREAD): h for n, h in self.channels.items() if _UNSPREAD in n}
        return replace(self, channels={**self.channels, **own})

    def colours(self, name: str) -> Histogram:
        """The histogram of R, G and B together, or else that of the channel of this name."""
        bands = [self.channels[each] for each in "rgb" if each in self.channels]
        bands = bands or [self.channels[_PAIRS[c]] for c in "rgb" if _PAIRS[c] in self.channels]
        return pool_depths(bands) if bands else self.for_channel(name)

    def colour_span(self, range_: Range) -> Span:
        """The part of 0..1 that the target's colours fill, by a range that follows the data."""
        bands = [self.channels[name] for name in "rgb" if name in self.channels]
        if not bands or is_raw(colours := pool_depths(bands)):
            return Span(0, 1)
        black, white = limits(colours.dtype)
        return Span(*((end - black) / (white - black) for end in resolve(range_, colours)))


@dataclass(frozen=True)
class TargetShape:
    """A `--target`: a named density with its parameters, or "points" as x, y, x, y and so on."""

    name: str
    numbers: tuple[float, ...]
    text: str

    def __str__(self) -> str:
        return self.text

    @classmethod
    def parse(cls, value: Any) -> TargetShape:
        if isinstance(value, TargetShape):
            return value
        text = str(value)
        name, _, parameters = text.strip().lower().partition(":")
        if name in _SHAPE_DEFAULTS:
            default = _SHAPE_DEFAULTS[name]
            numbers = _finite_list(parameters.split(",")) if parameters else default
            if len(numbers) == len(default) and bool(numbers) >= bool(parameters):
                in_scale = name != "gaussian" or 0 <= numbers[0] <= 255
                if in_scale and all(width > 0 for width in numbers[-1:]):
                    return cls(name, numbers, text)
        elif all(point.count(":") == 1 for point in text.split(",")):
            numbers = _finite_list(re.split("[,:]", text))
            levels, weights = numbers[::2], numbers[1::2]
            ascending = len(levels) > 1 and list(levels) == sorted(set(levels))
            if ascending and min(numbers) >= 0 and levels[-1] <= 255 and max(weights) > 0:
                return cls("points", numbers, text)
        raise ValueError(
            "uniform, gaussian[:MEAN,SD], rayleigh[:SCALE], exponential[:SCALE], or LEVEL:WEIGHT "
            "points that ascend within 0..255, such as 0:0,16:7,48:1,255:0"
        )


def reference_histograms(stack: Stack, space: str, range_: Range) -> list[tuple[str, Histogram]]:
    """A reference's histograms, under every channel name that an input in this space may have.

    The reference does not know its inputs, so it is counted for colour, grey and separate bands.
    """
    stack = stack.with_fill(fill_of(stack)) if follows_scene(range_, stack.kind.dtype) else stack
    bands = named_histograms(stack, "rgb")
    if stack.kind.model is ColourModel.GRAY:
        found = [(name, bands[0][1]) for name in ("gray", "y", "v", "r", "g", "b")]
        in_lab = reference_histograms(_as_colour(stack), space, FULL) if space == "lab" else []
        return found + [each for each in in_lab if each[0] in ("l", _UNSPREAD + "l")]
    if stack.kind.bands < 3:
        return bands
    in_colour = stack.kind.model is ColourModel.RGB
    colour = stack if in_colour else _as_colour(stack)
    raw = is_raw(colours := pooled(histogram for _, histogram in bands[:3]))
    raw_range = AUTO if raw and range_ != FULL and space != "rgb" else None
    spaces = sorted({space, "gray"} - {"rgb"} if in_colour else {space} - {"rgb", "gray"})
    found = bands + [x for each in spaces for x in named_histograms(colour, each, raw_range)]
    if raw_range and in_colour:
        span = find_colour_range(stack, raw_range).source
        found += [(_PAIRS[name], each.rescaled(each.dtype, span)) for name, each in bands]
    if raw and stack.kind.dtype.kind == "f":
        own = ColourRange(scale := without_lone_levels(colours).extremes, scale, MOST_STEPS)
        mixed = (count_channels(colour, each, None, own)[1][0] for each in spaces)
        found += [(_UNSPREAD + each.name, each.histogram) for each in mixed]
        found += [(_UNSPREAD + _PAIRS[name], each) for name, each in bands if in_colour]
    return found


def _as_colour(stack: Stack) -> Stack:
    """Grey as neutral colour, or the first three bands as red, green and blue."""

    def convert(frame: Frame) -> Frame:
        bands = [0, 0, 0] if frame.model is ColourModel.GRAY else [0, 1, 2]
        return replace(frame, pixels=frame.pixels.take(bands, axis=2), model=ColourModel.RGB)

    frames = [map_frame(stack.frames[number], convert) for number in stack.numbers]
    return Stack(frames, range(len(frames)))


def as_target(named: Iterable[tuple[str, Histogram]]) -> Target:
    """Pool named histograms, holding only one for each name and type at a time."""
    sums: dict[str, dict[object, Histogram]] = {}
    for name, histogram in named:
        by_type = sums.setdefault(name, {})
        earlier = by_type.get(histogram.dtype)
        by_type[histogram.dtype] = histogram if earlier is None else earlier + histogram
    return Target({name: pool_depths(sums[name].values()) for name in sorted(sums)})


def continuous(shares: Array, weights: Array) -> Array:
    """The quantiles, in 0..1, of a density that is level across each target bin."""
    occupied, top = np.flatnonzero(weights), len(weights) - 1
    ends = np.cumsum(weights[occupied]) / weights.sum()
    starts = np.r_[0, ends[:-1]]
    bins = np.minimum(np.searchsorted(ends, shares), len(ends) - 1)
    within = (shares - starts[bins]) / np.maximum(ends - starts, 1e-300)[bins]
    low, high = np.maximum(occupied[bins] - 0.5, 0), np.minimum(occupied[bins] + 0.5, top)
    return (low + np.clip(within, 0, 1) * (high - low)) / top


def at_depth(histogram: Histogram, dtype: np.dtype[Any]) -> Histogram:
    """A reference on another type's scale. One that does not use its own scale is spread."""
    if histogram.dtype == dtype or histogram.dtype.kind == dtype.kind == "f":
        return histogram
    return histogram.rescaled(dtype, automatic(histogram) if is_raw(histogram) else None)


def is_raw(histogram: Histogram) -> bool:
    """True if deep data fills only a sliver of its scale, or lies beyond it."""
    if not is_deep(histogram.dtype) or histogram.is_flat:
        return False
    (black, white), (low, high) = limits(histogram.dtype), automatic(histogram)
    return low < black or high > white or high - low < RAW_SHARE * (white - black)


def pool_depths(histograms: Iterable[Histogram]) -> Histogram:
    """The sum of histograms, taken at 8 bits if their types differ."""
    parts = list(histograms)
    if len({part.dtype for part in parts}) > 1:
        parts = [at_depth(part, UINT8) for part in parts]
    return pooled(parts)


def average(histograms: Sequence[Histogram]) -> Histogram:
    """The histogram whose every quantile is the mean of theirs.

    Adding histograms would turn one flat sky at nine exposures into nine peaks, and matching
    to those would tear the sky's noise apart. Averaging quantiles keeps one peak, in the middle.
    """
    shares = [np.cumsum(each.counts[each.counts > 0]) / each.total for each in histograms]
    ends = np.unique(np.concatenate(shares))
    quantiles = [
        each.occupied.astype(np.float64).repeat(np.diff(ends.searchsorted(share), prepend=-1))
        for each, share in zip(histograms, shares, strict=True)
    ]
    samples = to_samples(np.mean(quantiles, axis=0), histograms[0].dtype)
    counts = np.diff(np.rint(ends * 10**_WEIGHT_DIGITS).astype(np.int64), prepend=0)
    return Histogram.from_counts(samples, counts)


def weighted(levels: Array, weights: Array) -> Histogram:
    """A histogram from weights of any size. `levels` are samples, and some weight is positive."""
    if weights.max() >= 2**53 or (weights != np.rint(weights)).any():
        weights = weights / 10 ** np.floor(np.log10(weights.max())) * 10**_WEIGHT_DIGITS
        # The faintest weight still counts: its level is one that the target has.
        weights = np.maximum(np.rint(weights), weights > 0)
    return Histogram.from_counts(levels, weights.astype(np.int64))


@cache
def shaped(shape: TargetShape) -> Target:
    """The target that a `--target` shape describes, on 0..255."""
    name, numbers, x = shape.name, shape.numbers, np.arange(256.0)
    if name == "points":
        weights = np.interp(x, numbers[::2], numbers[1::2], left=0, right=0)
        if not weights.any():
            raise ImageError(f"the target {shape} gives no level any weight")
    else:
        weights = _from_logarithm(_log_density(name, numbers, x))
    return Target({"gray": weighted(x.astype(UINT8), weights)})


def _finite_list(texts: list[str]) -> tuple[float, ...]:
    """The numbers, or none at all if one of the texts is not a number."""
    numbers = [real for text in texts if (real := finite(text)) is not None]
    return tuple(numbers) if len(numbers) == len(texts) else ()


def _log_density(name: str, numbers: tuple[float, ...], x: Array) -> Array:
    if name == "uniform":
        return np.zeros_like(x)
    width = max(numbers[-1], 1e-3)
    if name == "gaussian":
        return -0.5 * ((x - numbers[0]) / width) ** 2
    if name == "rayleigh":
        return np.r_[-np.inf, np.log(x[1:]) - 0.5 * (x[1:] / width) ** 2]
    return -x / width


def _from_logarithm(logarithms: Array) -> Array:
    """Weights with their peak at 1, without tails too faint to draw one pixel in a billion."""
    weights = np.exp(logarithms - logarithms.max())
    return np.where(weights > 10.0**-_WEIGHT_DIGITS, weights, 0)
