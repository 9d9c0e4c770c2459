"""Pixels per unit of length."""

from enum import IntEnum
from typing import NamedTuple, Self

_INCHES_PER_METRE = 100 / 2.54


class Unit(IntEnum):
    """Numbered as in TIFF and EXIF."""

    NONE = 1
    INCH = 2
    CENTIMETRE = 3


class Resolution(NamedTuple):
    """Without a unit, only the shape of a pixel."""

    x: float
    y: float
    unit: Unit

    @classmethod
    def from_metres(cls, x: float, y: float) -> Self:
        return cls(x / 100, y / 100, Unit.CENTIMETRE)

    def per_metre(self) -> tuple[float, float]:
        factor = {Unit.NONE: 1, Unit.INCH: _INCHES_PER_METRE, Unit.CENTIMETRE: 100}[self.unit]
        return self.x * factor, self.y * factor

    def in_whole_numbers(self) -> "Resolution":
        """In the unit where rounding costs less: 118.11 a centimetre is 300 an inch."""
        x, y, unit = self
        if unit is Unit.CENTIMETRE and (x % 1 or y % 1):
            x, y, unit = x * 2.54, y * 2.54, Unit.INCH
        return Resolution(round(x), round(y), unit)
