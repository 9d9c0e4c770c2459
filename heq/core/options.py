"""How a method declares an option, and the rules that its values follow.

A rule takes command-line text or a Python value, and returns the Python value. It raises
ValueError with what is allowed.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from fractions import Fraction
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

Value = TypeVar("Value")


@dataclass(frozen=True)
class Rule:
    metavar: str
    parse: Callable[[Any], Any]
    choices: tuple[str, ...] = ()


class Option(NamedTuple):
    name: str
    default: Any
    rule: Rule
    help: str

    @property
    def flag(self) -> str:
        return self.name.replace("_", "-")


def option(default: Value, rule: Rule, help: str) -> Value:
    """A dataclass field that is also a command-line option and a Python keyword."""
    return field(default=default, metadata={"rule": rule, "help": help})


def options_of(declaration: Any) -> list[Option]:
    """A declaration's options: its own first, then those that it inherits."""
    own = vars(declaration)
    return [
        Option(each.name, each.default, each.metadata["rule"], each.metadata["help"])
        for each in sorted(fields(declaration), key=lambda each: each.name not in own)
    ]


def integer(least: int, most: int | None = None, *, odd: bool = False) -> Rule:
    what = "an odd number" if odd else "a whole number"
    allowed = f"{what} of {least} or more" if most is None else f"{what} from {least} to {most}"

    def parse(value: Any) -> int:
        if isinstance(value, str) and re.fullmatch(r"\s*[+-]?\d{1,30}\s*", value):
            value = int(value)
        if not isinstance(value, Integral) or isinstance(value, bool):
            raise ValueError(allowed)
        whole = int(value)
        if whole < least or (most is not None and whole > most) or (odd and whole % 2 == 0):
            raise ValueError(allowed)
        return whole

    return Rule("N", parse)


def number(least: float, most: float = math.inf) -> Rule:
    bounds = f"of {least:g} or more" if most == math.inf else f"from {least:g} to {most:g}"

    def parse(value: Any) -> float:
        real = _finite(value)
        if real is None or not least <= real <= most:
            raise ValueError(f"a number {bounds}")
        return real

    return Rule("X" if most == math.inf else f"{least:g}..{most:g}", parse)


def choice(*names: str, aliases: Mapping[str, str] | None = None) -> Rule:
    known = {name: name for name in names} | dict(aliases or {})

    def parse(value: Any) -> str:
        if (name := known.get(str(value).strip().lower())) is None:
            raise ValueError(f"one of {', '.join(names)}")
        return name

    return Rule("|".join(names), parse, names)


def source(metavar: str) -> Rule:
    """An array, or a path that the batch layer loads."""
    return Rule(metavar, lambda value: value)


class Bound(NamedTuple):
    """One end of a range: a level, or a percentile."""

    value: Fraction
    is_percentile: bool


def range_bounds(text: str) -> tuple[Bound, Bound]:
    """The two ends of LO:HI."""
    allowed = "auto, full, or LO:HI in levels or percentiles with LO below HI, such as 1%:99%"
    parts = [part.strip() for part in text.split(":")]
    values = [_finite(part.removesuffix("%")) for part in parts]
    if len(parts) != 2 or None in values:
        raise ValueError(allowed)
    low, high = (
        Bound(Fraction(repr(value)), part.endswith("%"))
        for value, part in zip(values, parts, strict=True)
    )
    if any(bound.is_percentile and not 0 <= bound.value <= 100 for bound in (low, high)):
        raise ValueError(allowed)
    if low.is_percentile == high.is_percentile and low.value >= high.value:
        raise ValueError(allowed)
    return low, high


class Shape(NamedTuple):
    """A target histogram: a named density with its parameters, or "points" as x, y, x, y..."""

    name: str
    numbers: tuple[float, ...]


_SHAPE_DEFAULTS = {
    "uniform": (),
    "gaussian": (127.5, 50.0),
    "rayleigh": (80.0,),
    "exponential": (64.0,),
}


def target_shape(text: str) -> Shape:
    name, _, parameters = text.strip().lower().partition(":")
    if name in _SHAPE_DEFAULTS:
        default = _SHAPE_DEFAULTS[name]
        numbers = _finite_list(parameters.split(",")) if parameters else default
        if len(numbers) == len(default) and bool(numbers) >= bool(parameters):
            in_scale = name != "gaussian" or 0 <= numbers[0] <= 255
            if in_scale and all(width > 0 for width in numbers[-1:]):
                return Shape(name, numbers)
    elif all(point.count(":") == 1 for point in text.split(",")):
        numbers = _finite_list(re.split("[,:]", text))
        levels, weights = numbers[::2], numbers[1::2]
        ascending = len(levels) > 1 and list(levels) == sorted(set(levels))
        if ascending and min(numbers) >= 0 and levels[-1] <= 255 and max(weights) > 0:
            return Shape("points", numbers)
    raise ValueError(
        "uniform, gaussian[:MEAN,SD], rayleigh[:SCALE], exponential[:SCALE], or LEVEL:WEIGHT "
        "points that ascend within 0..255, such as 0:0,16:7,48:1,255:0"
    )


def _finite(value: Any) -> float | None:
    try:
        real = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return real if math.isfinite(real) else None


def _finite_list(texts: list[str]) -> tuple[float, ...]:
    """The numbers, or none at all if one of them is not a number."""
    numbers = [real for text in texts if (real := _finite(text)) is not None]
    return tuple(numbers) if len(numbers) == len(texts) else ()


def _switch(value: Any) -> bool:
    word = choice(
        "true", "false", aliases={"1": "true", "yes": "true", "0": "false", "no": "false"}
    )
    return bool(word.parse(value) == "true")


def _sample_value(value: Any) -> float:
    try:
        real = float(value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("a number, or nan") from None
    # A float would round the ends of the 64-bit types, which are their usual nodata.
    if 2**53 <= abs(real) <= 2**64:
        with suppress(ValueError):
            return int(value)
    return real


def _range(value: Any) -> str:
    text = ":".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
    text = text.strip().lower()
    if text not in ("auto", "full"):
        range_bounds(text)
    return text


def _grid(value: Any) -> tuple[int, int]:
    parts = re.split("[xX]", value) if isinstance(value, str) else value
    parts = list(parts) if isinstance(parts, Iterable) else [parts]
    try:
        columns, rows = map(integer(1, 256).parse, parts * 2 if len(parts) == 1 else parts)
    except ValueError:
        raise ValueError("COLUMNSxROWS or one number, each from 1 to 256") from None
    return columns, rows


def _median_or_level(value: Any) -> str | float:
    if str(value).strip().lower() == "median":
        return "median"
    if (level := _finite(value)) is None:
        raise ValueError("median or a level")
    return level


def _shape(value: Any) -> str:
    target_shape(str(value))
    return str(value)


SWITCH = Rule("", _switch)
SAMPLE_VALUE = Rule("VALUE", _sample_value)
RANGE = Rule("auto|full|LO:HI", _range)
GRID = Rule("COLSxROWS", _grid)
MEDIAN_OR_LEVEL = Rule("median|LEVEL", _median_or_level)
SHAPE = Rule("SHAPE", _shape)
SPACE = choice(
    "ycrcb", "hsv", "lab", "rgb", "gray", aliases={"ycbcr": "ycrcb", "yuv": "ycrcb", "grey": "gray"}
)
