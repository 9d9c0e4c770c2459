"""What every reader returns and every writer takes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, BinaryIO, Generic, NamedTuple, Protocol, Self

import numpy as np

from heq.core.image.frame import AnyFrame, Array, Calibration, Frame, Span
from heq.formats.catalogue import AVIF, HEIF, JPEG, TIFF, WEBP, Format
from heq.formats.metadata import Metadata

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    FrameT = TypeVar("FrameT", bound=AnyFrame, default=Frame, covariant=True)
else:
    from typing import TypeVar

    FrameT = TypeVar("FrameT")  # `TypeVar` accepts a default only from Python 3.13 on.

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
    """The bit depth in the file, if reading scaled the samples up to 8 or 16 bits."""
    coded_bytes: int | None = None
    """The size of a lossy source's pixel data, where its format states no quality."""


@dataclass(frozen=True)
class Timing:
    milliseconds: tuple[float, ...]
    """How long each frame shows."""
    plays: int = 0
    """How often the animation runs; 0 is for ever."""


class StoredBands(NamedTuple):
    """A frame, with what is needed to number its bands as the file does."""

    frame: AnyFrame
    alpha_at: int | None = None
    """The index of alpha among the bands, if alpha is not the last."""
    calibrations: tuple[Calibration, ...] = ()
    """One calibration for each band, including alpha."""


class SourceLayout(Protocol):
    """How a file stored its frames, so that an output of the same format can do likewise."""

    def lost_in_conversion(self, strip: bool) -> list[str]:
        """List what would be lost by writing another format, as a warning names it."""

    def stored_bands(self, frames: list[AnyFrame]) -> list[StoredBands]: ...

    def with_bands(self, bands: tuple[int, ...]) -> Self:
        """Return the layout for frames that hold only these bands, numbered from 1."""


@dataclass(frozen=True, eq=False)
class Picture(Generic[FrameT]):
    """What one file holds. Its frames are in memory; those of an `AnyPicture` may be lazy."""

    frames: list[FrameT]
    format: Format
    """The format that it was read from."""
    metadata: Metadata = field(default_factory=Metadata)
    warnings: list[str] = field(default_factory=list)
    """What was lost or guessed in reading the file."""
    compression: Compression = field(default_factory=Compression)
    timing: Timing | None = None
    layout: SourceLayout | None = None
    moved: Callable[[float], float] | None = None
    """Maps a level in the file to the level as read, if reading scaled, shifted or inverted it."""
    keeps_units: bool = True
    """False once a level no longer means what it did in the file.

    A writer must then drop the file's scale, offset, unit and whatever else describes its levels.
    """
    span: Span | None = None
    """The levels that become black and white if the depth must change. By default, the data's."""
    coded_frames: Sequence[AnyFrame] = ()
    """If `frames` are perceptual values of a linear or HDR file, its frames as they were read."""
    has_palette: bool = False
    """True if the file held indices, which reading looked up in a table of colours."""
    original: BinaryIO | None = None
    """An open file that holds exactly this picture. If it is set, writing copies its bytes."""
    kept_because: str | None = None
    """For a label image or a depth map, whose values must stay, why it is taken for one."""

    @property
    def pixel_count(self) -> int:
        """The number of pixels in all frames together."""
        return sum([math.prod(frame.size) for frame in self.frames])

    @property
    def is_lossy(self) -> bool:
        """True if the file's compression may have changed its samples."""
        if self.format in (JPEG, TIFF, WEBP):
            return not self.compression.lossless
        return self.format in (HEIF, AVIF) or self.compression.coded_bytes is not None

    def playback(self) -> Timing:
        """Return the animation's timing, or a default for a picture that has none."""
        return self.timing or Timing((DEFAULT_MILLISECONDS,) * len(self.frames))


AnyPicture = Picture[AnyFrame]


class Opened(NamedTuple):
    """A file whose header has been read, so that its size can be checked before it is decoded."""

    pixels: int
    """The number of pixels in all frames together."""
    memory: int
    """The bytes that the decoded pixels take."""
    decode: Callable[[], Picture[Any]]
    chunked: "Opened | None" = None
    """For a large TIFF, the way to lazy frames, which need less memory and the file kept open."""


def upright(array: Array, orientation: int) -> Array:
    """Rotate and flip an array of (rows, columns, ...) as this EXIF orientation asks."""
    if orientation >= 5:
        array = array.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        array = array[:, ::-1]
    if orientation in (3, 4, 7, 8):
        array = array[::-1]
    return np.ascontiguousarray(array)


def inverse_orientation(orientation: int) -> int:
    """The inverse of an EXIF orientation. All but the two quarter turns undo themselves."""
    return {6: 8, 8: 6}.get(orientation, orientation)


def upright_frame(any_frame: AnyFrame, orientation: int) -> Frame:
    frame = any_frame.whole()
    alpha, valid = (
        None if plane is None else upright(plane, orientation)
        for plane in (frame.alpha, frame.valid)
    )
    return replace(frame, pixels=upright(frame.pixels, orientation), alpha=alpha, valid=valid)
