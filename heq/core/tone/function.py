"""The functions of `stretch`, and their curves for a band and for the channel of colour."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from heq.core.image import colour
from heq.core.image.channels import ColourRange
from heq.core.image.frame import Array, Span
from heq.core.image.scale import (
    from_unit,
    is_dense,
    levels_covering,
    round_half_up,
    to_samples,
    to_unit,
)
from heq.core.options import Rule, finite
from heq.core.tone.curve import Curve
from heq.core.tone.histogram import Histogram

_DEFAULTS = {"gamma": None, "log": 1000.0, "asinh": 0.1}
_LEAST, _MOST = 1e-12, 1e12
# Points of a curve in equal steps, and as many in equal ratios, since it bends most near black.
_POINTS = 2048


@dataclass(frozen=True)
class Function:
    """A rising function from 0..1 to 0..1."""

    name: str
    parameter: float = 1.0

    def __call__(self, x: Array) -> Array:
        a = self.parameter
        if self.name == "gamma":
            return x ** (1 / a)
        if self.name == "log":
            return np.log1p(a * x) / np.log1p(a)
        if self.name == "asinh":
            return np.arcsinh(x / a) / np.arcsinh(1 / a)
        return x

    def __str__(self) -> str:
        return self.name if self == LINEAR else f"{self.name}:{self.parameter!r}".removesuffix(".0")

    def band_curve(self, histogram: Histogram, span: Span) -> Curve:
        """The curve that takes `span` through the function to the whole scale."""
        dtype = histogram.dtype
        if is_dense(dtype):
            levels = levels_covering(*span, dtype)
        else:
            # Pixels that were not counted may lie anywhere between the histogram's levels.
            x = np.union1d(np.linspace(0, 1, _POINTS), np.geomspace(_LEAST, 1, _POINTS))
            with np.errstate(over="ignore"):
                points = to_samples(span.low * (1 - x) + span.high * x, dtype)
            levels = np.union1d(np.union1d(histogram.levels, span), points[np.isfinite(points)])
        return Curve(levels, from_unit(self(to_unit(levels, *span)), dtype), dtype)

    def colour_curve(
        self, colour_range: ColourRange, space: str, dtype: np.dtype[Any], span: Span
    ) -> Curve:
        """The curve for the channel of spread colour that does to greys what `band_curve` does.

        It is computed from the file's levels, because spreading rounds them, and a steep function
        would magnify that error.
        """
        source, steps = colour_range.source, colour_range.steps
        if is_dense(dtype):
            greys = np.union1d(np.clip(levels_covering(*source, dtype), *source), source)
        else:
            greys = colour_range.unspread(colour_range.grid(dtype))
        before, after = (
            colour.SPACES[space].of_planes(np.stack([unit] * 3)).astype(np.float64)
            for unit in (to_unit(greys, *source), self(to_unit(greys, *span)))
        )
        spread = colour_range.of_steps(round_half_up(before * steps), dtype)
        levels, first = np.unique(spread, return_index=True)
        return Curve(levels.astype(np.float64), from_unit(after[first], dtype), dtype)


LINEAR = Function("linear")


def _parse(value: Any) -> Function:
    name, colon, text = (part.strip() for part in str(value).lower().partition(":"))
    if name == "linear" and not colon:
        return LINEAR
    parameter = finite(text) if colon else _DEFAULTS.get(name)
    if name not in _DEFAULTS or parameter is None or not _LEAST <= parameter <= _MOST:
        raise ValueError(
            "linear, gamma:G, log[:A] or asinh[:A], "
            f"with a number from {_LEAST:g} to {_MOST:g}, such as gamma:2.2"
        )
    return LINEAR if (name, parameter) == ("gamma", 1) else Function(name, parameter)


FUNCTION = Rule("FUNCTION", _parse)
