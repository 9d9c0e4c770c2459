"""How a method declares an option, and the rules that its values follow.

A rule takes command-line text or a Python value, and returns the Python value. It raises
ValueError with what is allowed.
"""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import cache
from numbers import Integral
from typing import Any, Generic, NamedTuple, TypeVar

Given = TypeVar("Given")
Held = TypeVar("Held")


class Parsed(Generic[Given, Held]):
    """For type checkers: an option that is given in one form, and held in another."""

    def __get__(self, method: object, owner: object = None) -> Held:
        raise NotImplementedError

    def __set__(self, method: object, value: Given | Held) -> None:
        raise NotImplementedError


@dataclass(frozen=True)
class Rule:
    metavar: str
    parse: Callable[[Any], Any]
    choices: tuple[str, ...] = ()
    separator: str | None = ","
    """What joins the parts of a value on a command line. With None, the flag is repeated."""
    is_source: bool = False
    """Whether it may name a file, which is loaded before the core sees the method."""


class Option(NamedTuple):
    name: str
    default: Any
    rule: Rule
    help: str

    @property
    def flag(self) -> str:
        return self.name.replace("_", "-")

    def words(self, value: Any) -> list[str]:
        """The words that set it to this value on a command line."""
        flag = f"--{self.flag}"
        if self.rule is SWITCH:
            return [flag] if SWITCH.parse(value) else []
        value = value if self.rule.separator else self.rule.parse(value)
        parts = list(map(str, value if isinstance(value, tuple) else [value]))
        if self.rule.separator is None:
            return [word for part in parts for word in (flag, part.removesuffix(".0"))]
        return [flag, self.rule.separator.join(parts)]


def option(default: Any, rule: Rule, help: str) -> Any:
    """A dataclass field that is also a command-line option and a Python keyword."""
    return field(default=default, metadata={"rule": rule, "help": help})


def options_of(declaration: type) -> list[Option]:
    """A declaration's options: its own first, then those that it inherits."""
    return _options_of(declaration)


@cache
def _options_of(declaration: Any) -> list[Option]:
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
    return Rule(metavar, lambda value: value, is_source=True)


class Bound(NamedTuple):
    """One end of a range: a level, or a percentile."""

    value: Fraction
    is_percentile: bool


@dataclass(frozen=True)
class Range:
    """Which levels become black and white: auto, full, window, or two bounds."""

    text: str
    bounds: tuple[Bound, Bound] | None = None
    skips_outliers: bool = False
    """Whether percentiles of deep data are counted without its outliers."""

    def __str__(self) -> str:
        return self.text

    @property
    def is_fixed(self) -> bool:
        """Whether it names both its levels, whatever the data."""
        if self.bounds is None:
            return self == WINDOW
        return not any(bound.is_percentile for bound in self.bounds)

    @property
    def follows_data(self) -> bool:
        return self == AUTO or (
            self.bounds is not None and all(b.is_percentile for b in self.bounds)
        )


AUTO, FULL, WINDOW = Range("auto"), Range("full"), Range("window")


def _bounds(text: str) -> tuple[Bound, Bound]:
    """The two ends of LO:HI."""
    allowed = (
        "auto, full, window, or LO:HI in levels or percentiles with LO below HI, such as 1%:99%"
    )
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


@dataclass(frozen=True)
class Shape:
    """A target histogram: a named density with its parameters, or "points" as x, y, x, y..."""

    name: str
    numbers: tuple[float, ...]
    text: str

    def __str__(self) -> str:
        return self.text


_SHAPE_DEFAULTS = {
    "uniform": (),
    "gaussian": (127.5, 50.0),
    "rayleigh": (80.0,),
    "exponential": (64.0,),
}


def _shape(value: Any) -> Shape:
    if isinstance(value, Shape):
        return value
    text = str(value)
    name, _, parameters = text.strip().lower().partition(":")
    if name in _SHAPE_DEFAULTS:
        default = _SHAPE_DEFAULTS[name]
        numbers = _finite_list(parameters.split(",")) if parameters else default
        if len(numbers) == len(default) and bool(numbers) >= bool(parameters):
            in_scale = name != "gaussian" or 0 <= numbers[0] <= 255
            if in_scale and all(width > 0 for width in numbers[-1:]):
                return Shape(name, numbers, text)
    elif all(point.count(":") == 1 for point in text.split(",")):
        numbers = _finite_list(re.split("[,:]", text))
        levels, weights = numbers[::2], numbers[1::2]
        ascending = len(levels) > 1 and list(levels) == sorted(set(levels))
        if ascending and min(numbers) >= 0 and levels[-1] <= 255 and max(weights) > 0:
            return Shape("points", numbers, text)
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


def _parts(value: Any, separators: str) -> list[Any]:
    parts = re.split(f"[{separators}]", value) if isinstance(value, str) else value
    try:
        return list(parts)
    except TypeError:
        return [parts]


def _nodata(value: Any) -> tuple[float, ...]:
    values = (_sample_value(each) for part in _parts(value, ",") for each in _parts(part, ","))
    return tuple(dict.fromkeys(values))


def _bands(value: Any) -> tuple[int, ...]:
    with suppress(ValueError):
        if bands := tuple(map(integer(1).parse, _parts(value, ","))):
            return bands
    raise ValueError("band numbers, counted from 1, such as 3,2,1")


def _range(value: Any) -> Range:
    if isinstance(value, Range):
        return value
    text = ":".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
    text = text.strip().lower()
    return Range(text, None if Range(text) in (AUTO, FULL, WINDOW) else _bounds(text))


def _grid(value: Any) -> tuple[int, ...]:
    with suppress(ValueError):
        counts = tuple(map(integer(1, 256).parse, _parts(value, "xX")))
        if 1 <= len(counts) <= 3:
            return counts * 2 if len(counts) == 1 else counts
    raise ValueError("COLUMNSxROWS, COLUMNSxROWSxLAYERS or one number, each from 1 to 256")


def _median_or_level(value: Any) -> str | float:
    if str(value).strip().lower() == "median":
        return "median"
    if (level := _finite(value)) is None:
        raise ValueError("median or a level")
    return level


SWITCH = Rule("", _switch)
SAMPLE_VALUE = Rule("VALUE", _sample_value)
NODATA = Rule("VALUE", _nodata, separator=None)
BANDS = Rule("N,N,N", _bands)
RANGE = Rule("RANGE", _range)
GRID = Rule("CxR[xZ]", _grid, separator="x")
MEDIAN_OR_LEVEL = Rule("median|LEVEL", _median_or_level)
SHAPE = Rule("SHAPE", _shape)
SPACE = choice(
    "ycrcb", "hsv", "lab", "rgb", "gray", aliases={"ycbcr": "ycrcb", "yuv": "ycrcb", "grey": "gray"}
)
