"""Pixels: frames and their pieces, sample types, colour and filters."""

from typing import TYPE_CHECKING

from heq.core.deferred import submodules_of

__all__ = ["channels", "colour", "colour_range", "frame", "median", "ranks", "scale", "stack"]

if TYPE_CHECKING:
    from heq.core.image import channels, colour, colour_range, frame, median, ranks, scale, stack
else:
    __getattr__ = submodules_of(__name__, __all__)
