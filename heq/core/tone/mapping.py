"""A mapping: what fitting gives, and all that applying needs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from heq.core.image.channels import ChannelView
from heq.core.image.frame import Array, Frame, Span
from heq.core.image.stack import Chunk
from heq.core.tone.curve import Curve


class Painted(NamedTuple):
    """An enhanced piece."""

    frame: Frame
    planes: Sequence[Array] | None = None
    """Its new channels, if they are at hand. Otherwise counting takes them from the frame."""


@dataclass(frozen=True, eq=False)
class Mapping:
    view: ChannelView
    """The channels that it works on. For colour, this holds the range."""
    curves: Sequence[Curve | None] | None = None
    """One for each channel, or None where that stays as it is. A local method has none at all."""
    spans: Sequence[Span] = ()
    """Each channel's range, which its curve has taken in. Plots show it."""
    keep_saturation: bool = False
    paint: Callable[[Chunk], Painted] | None = None
    """Enhances a piece, where curves alone do not."""
    halo: int = 0
    """The rows that `paint` needs above and below those that are wanted."""
    by_frame: Callable[[int], Mapping] | None = None
    """Gives the mapping of a frame, by its number, where each has its own. Grids of curves for a
    whole stack could outweigh the stack, so they are fitted as each frame's turn comes."""
    details: dict[str, str] = field(default_factory=dict)
    """What the method decided, as fields of --json."""
