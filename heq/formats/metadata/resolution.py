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
    """Pixels per unit across and down. With `Unit.NONE`, this gives only the pixel aspect ratio."""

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
        """Round to integers, changing to inches if need be: 118.11 a centimetre is 300 dpi."""
        x, y, unit = self
        if unit is Unit.CENTIMETRE and (x % 1 or y % 1):
            x, y, unit = x * 2.54, y * 2.54, Unit.INCH
        return Resolution(round(x), round(y), unit)
