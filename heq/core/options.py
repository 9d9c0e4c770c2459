"""Declaring an option once, for the command line and for Python, and parsing its values."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from fractions import Fraction
from numbers import Integral
from typing import Any, NamedTuple

from heq.errors import UsageError


@dataclass(frozen=True)
class Rule:
    """The values that an option allows."""

    metavar: str
    parse: Callable[[Any], Any]
    """Takes command-line text or a Python value. Its ValueError says what is allowed."""
    choices: tuple[str, ...] = ()
    separator: str | None = ","
    """What joins the parts of a value on a command line. With None, the flag is repeated."""
    names_file: bool = False
    """True if the value is a path or an array. The caller loads it, and it parses to True."""


class Option(NamedTuple):
    name: str
    default: Any
    """The default as a user would write it, before parsing."""
    rule: Rule
    help: str

    @property
    def flag(self) -> str:
        return self.name.replace("_", "-")

    def words(self, value: Any) -> list[str]:
        """The command-line arguments that set the option to this value."""
        flag = f"--{self.flag}"
        if self.rule is SWITCH:
            return [flag] if SWITCH.parse(value) else []
        value = value if self.rule.separator else self.rule.parse(value)
        parts = list(map(str, value if type(value) is tuple else [value]))
        if self.rule.separator is None:
            return [word for part in parts for word in (flag, part.removesuffix(".0"))]
        return [flag, self.rule.separator.join(parts)]


def option(default: Any, rule: Rule, help: str) -> Any:
    """Declare a dataclass field that is also a command-line option and a Python keyword."""
    parsed = None if default is None else rule.parse(default)
    return field(default=parsed, metadata={"option": (default, rule, help)})


def options_of(declaration: Any) -> list[Option]:
    """The options that a dataclass declares."""
    declared = (each for each in fields(declaration) if each.metadata)
    return [Option(each.name, *each.metadata["option"]) for each in declared]


def parse_options(options: Iterable[Option], given: Mapping[str, Any]) -> dict[str, Any]:
    """The parsed value of each option, which is its default unless one is given."""
    values = {}
    for name, default, rule, _ in options:
        value = given.get(name, default)
        try:
            values[name] = None if value is None and default is None else rule.parse(value)
        except ValueError as allowed:
            raise UsageError(f"{name} must be {allowed}, not {value!r}") from None
    return values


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
        real = finite(value)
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


def file_or_array(metavar: str) -> Rule:
    return Rule(metavar, lambda value: True, names_file=True)


class Bound(NamedTuple):
    """One end of a range: a level, or a percentile."""

    value: Fraction
    is_percentile: bool

    def __str__(self) -> str:
        return repr(float(self.value)).removesuffix(".0") + "%" * self.is_percentile


class Range(NamedTuple):
    """Which levels become black and white: auto, full, window, or two bounds."""

    text: str
    """In one spelling for each value."""
    bounds: tuple[Bound, Bound] | None = None
    is_of_scene: bool = False
    """True if the percentiles are those of the scene alone, and cut off none of its objects."""

    def __str__(self) -> str:
        return self.text

    @property
    def is_fixed(self) -> bool:
        """True if neither end depends on the pixels."""
        if self.bounds is None:
            return self == WINDOW
        return not any(bound.is_percentile for bound in self.bounds)

    @property
    def follows_data(self) -> bool:
        """True if both ends depend on the pixels."""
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
    values = [finite(part.removesuffix("%")) for part in parts]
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


def finite(value: Any) -> float | None:
    """The value as a finite number, or None if it is not one."""
    try:
        real = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return real if math.isfinite(real) else None


_TRUTH = choice("true", "false", aliases={"1": "true", "yes": "true", "0": "false", "no": "false"})


def _switch(value: Any) -> bool:
    return value if isinstance(value, bool) else bool(_TRUTH.parse(value) == "true")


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


def split_parts(value: Any, separators: str) -> list[Any]:
    """The parts of a value that is given as text, as a sequence or as a single item."""
    parts = re.split(f"[{separators}]", value) if isinstance(value, str) else value
    try:
        return list(parts)
    except TypeError:
        return [parts]


def _nodata(value: Any) -> tuple[float, ...]:
    values = (
        _sample_value(each) for part in split_parts(value, ",") for each in split_parts(part, ",")
    )
    return tuple(dict.fromkeys(values))


def _bands(value: Any) -> tuple[int, ...]:
    with suppress(ValueError):
        if bands := tuple(map(integer(1).parse, split_parts(value, ","))):
            return bands
    raise ValueError("band numbers, counted from 1, such as 3,2,1")


def _inset(value: Any) -> str:
    # A bare 0.1 could mean a tenth or a thousandth, so only zero may go without the sign.
    text = str(value).strip()
    percent = finite(text.removesuffix("%"))
    if percent is None or not 0 <= percent < 50 or (percent and not text.endswith("%")):
        raise ValueError("a percentage from 0% to under 50%, with its sign, such as 10%")
    return f"{abs(percent):.15g}%"


def _range(value: Any) -> Range:
    if isinstance(value, Range):
        return value
    text = ":".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
    text = text.strip().lower()
    if Range(text) in (AUTO, FULL, WINDOW):
        return Range(text)
    bounds = _bounds(text)
    return Range(":".join(map(str, bounds)), bounds)


SWITCH = Rule("", _switch)
SAMPLE_VALUE = Rule("VALUE", _sample_value)
NODATA = Rule("VALUE", _nodata, separator=None)
BANDS = Rule("N,N,N", _bands)
INSET = Rule("P%", _inset)
RANGE = Rule("RANGE", _range)
SPACE = choice(
    "ycrcb", "hsv", "lab", "rgb", "gray", aliases={"ycbcr": "ycrcb", "yuv": "ycrcb", "grey": "gray"}
)
