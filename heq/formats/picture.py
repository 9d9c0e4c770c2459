"""What every reader returns and every writer takes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Generic, NamedTuple, Protocol, Self

import numpy as np

from heq.core.image.frame import AnyFrame, Array, Calibration, Frame
from heq.formats.catalogue import AVIF, HEIF, JPEG, TIFF, WEBP, Format
from heq.formats.metadata import Metadata

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    Held = TypeVar("Held", bound=AnyFrame, default=Frame, covariant=True)
else:
    from typing import TypeVar

    Held = TypeVar("Held")  # It takes a default only from Python 3.13 on.

Admit = Callable[[int, int], None]
"""Told the pixels of all frames and their decoded bytes, before any exist. It may raise."""

Buffer = bytes | bytearray | memoryview

# High enough that a second generation of loss does not show.
DEFAULT_QUALITY = 95
# What browsers give a frame that states no duration.
DEFAULT_MILLISECONDS = 100.0


@dataclass(frozen=True)
class Compression:
    """How the source was coded, so that an output of the same format can follow it."""

    quality: int = DEFAULT_QUALITY
    subsampling: str = "420"
    lossless: bool = False
    bits: int | None = None
    """The depth in the file, where reading widened it."""
    coded_bytes: int | None = None
    """The size of a lossy source's pixel data, where its format states no quality."""


@dataclass(frozen=True)
class Timing:
    milliseconds: tuple[float, ...]
    """How long each frame shows."""
    plays: int = 0
    """How often the animation runs; 0 is for ever."""


class StoredBands(NamedTuple):
    """A frame's bands as its file numbers them."""

    frame: AnyFrame
    alpha_at: int | None = None
    """The index of alpha among them, if it is not the last."""
    calibrations: tuple[Calibration, ...] = ()
    """Of every one, alpha too."""


class Layout(Protocol):
    """How a file held its frames, which only the writer of its format can put to use."""

    def labels(self, strip: bool) -> list[str]:
        """What is lost in another format, as a warning names it."""

    def stored_bands(self, frames: list[AnyFrame]) -> list[StoredBands]: ...

    def picking(self, bands: tuple[int, ...]) -> Self:
        """For frames that hold only these bands, counted from 1."""


@dataclass(frozen=True, eq=False)
class Picture(Generic[Held]):
    """Its frames are whole. Those of an `AnyPicture` may be lazy."""

    frames: list[Held]
    format: Format
    """The format that it was read from."""
    metadata: Metadata = field(default_factory=Metadata)
    warnings: list[str] = field(default_factory=list)
    """What reading it lost or guessed."""
    compression: Compression = field(default_factory=Compression)
    timing: Timing | None = None
    layout: Layout | None = None
    moved: Callable[[float], float] | None = None
    """Where reading put one of the file's own levels, if it spread, shifted or inverted them."""

    @property
    def pixel_count(self) -> int:
        """Of all frames together."""
        return sum(rows * columns for rows, columns in (frame.size for frame in self.frames))

    @property
    def is_lossy(self) -> bool:
        """Whether the file's coding may have changed its samples."""
        if self.format in (TIFF, WEBP):
            return not self.compression.lossless
        return self.format in (JPEG, HEIF, AVIF) or self.compression.coded_bytes is not None

    def playback(self) -> Timing:
        """The timing, which for a stack is made up."""
        return self.timing or Timing((DEFAULT_MILLISECONDS,) * len(self.frames))


AnyPicture = Picture[AnyFrame]


def upright(array: Array, orientation: int) -> Array:
    """An array of (rows, columns, ...) as a viewer shows it under this EXIF orientation."""
    if orientation >= 5:
        array = array.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        array = array[:, ::-1]
    if orientation in (3, 4, 7, 8):
        array = array[::-1]
    return np.ascontiguousarray(array)


def upright_frame(any_frame: AnyFrame, orientation: int) -> Frame:
    frame = any_frame.whole()
    alpha, valid = (
        None if plane is None else upright(plane, orientation)
        for plane in (frame.alpha, frame.valid)
    )
    return replace(frame, pixels=upright(frame.pixels, orientation), alpha=alpha, valid=valid)
