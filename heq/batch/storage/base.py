"""The interface that local and remote storage share, and their errors."""

from __future__ import annotations

import errno
import io
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, BinaryIO, Literal, NamedTuple, Protocol

from heq.batch.storage.permissions import UNLIMITED, Permissions
from heq.errors import ImageError, UsageError

Buffer = bytes | bytearray | memoryview

# Up to this size, opening and naming a file take longer than moving its bytes.
SMALL_BYTES = 2**18


class StorageError(UsageError):
    """A whole bucket or server is out of reach, so that no further file is worth trying."""


class AccessError(StorageError):
    """The storage answers, but does not allow the request."""


class AlreadyWrittenError(ImageError):
    """A new file's name has been taken since the run was planned."""

    def __init__(self, path: str) -> None:
        super().__init__(
            f"{path} was written by something else during the run, and is left as it is"
        )


class Entry(NamedTuple):
    path: str
    kind: Literal["file", "folder", "pipe", "other", "unknown"]
    """A listing says "unknown" where finding out would take a call for each file."""
    size: int = 0
    error: str | None = None
    """Why a folder could not be listed."""
    version: str = ""
    """A text that changes whenever the file does, such as an ETag. It is empty if unknown."""
    modified: int | None = None
    """The modification time in nanoseconds since 1970, if `stat` gave this and knows it."""
    permissions: Permissions = UNLIMITED
    """From `stat`, those of a local file or folder. From `walk`, those of the folders above it."""


class Draft(Protocol):
    """A file being written atomically. It gets its name on `commit`, or else leaves no trace."""

    file: BinaryIO
    """This can also seek and read. A failed write raises an `ImageError` that names the output."""

    def set_date(self, modified: int) -> None:
        """Set the modification time, after the last write, if the store has a way to."""

    def prepare(self) -> None:
        """Do every step that is likely to fail, so that a set of drafts is not half committed."""

    def commit(self) -> None:
        """Give the file its name. Raises `AlreadyWrittenError` if that is taken and must not be."""

    def committed(self) -> Entry | None:
        """The committed file's own entry, if known. Another run may have replaced it since."""

    def discard(self) -> None:
        """Release the draft's resources, and remove its file unless that was committed."""


class Store(Protocol):
    """This machine's disks, or the server behind some URLs."""

    def stat(self, path: str) -> Entry | None:
        """Describe a file or folder, or return None if nothing has this name."""

    def identity(self, path: str) -> Hashable | None:
        """A value that is equal for all the names of one file or folder."""

    def walk(self, folder: str, enters: Callable[[str], bool]) -> Iterator[Entry]:
        """All files below a folder, in any order, and the subfolders that cannot be listed."""

    def siblings(self, paths: Sequence[str]) -> Iterator[Entry]:
        """The files that share a folder and a stem with any of these, and perhaps others."""

    def present(self, paths: Iterable[str]) -> Iterator[str]:
        """Those of the paths that exist, in order."""

    def describe(self, paths: Sequence[str]) -> Iterable[Entry]:
        """The sizes and versions of those paths that exist, in as few requests as can be."""

    def remove(self, path: str) -> None: ...

    def ignores_case(self, folder: str) -> bool: ...

    def open_file(self, path: str, header_only: bool, version: str = "", size: int = 0) -> BinaryIO:
        """Open a file, which must still have the `version` if one is given.

        If it changes while it is open, reading or closing it raises `changed`.
        """

    def draft(self, path: str, may_replace: bool, permissions: Permissions) -> Draft:
        """Begin a file. Only a local one heeds the `permissions`."""

    def abandon_drafts(self) -> None:
        """Remove this process's drafts and refuse new ones, as the process is about to exit."""


class DraftFile(io.FileIO):
    """A file whose `write` is never partial, and whose errors name the output."""

    def __init__(self, descriptor: int, output: str) -> None:
        super().__init__(descriptor, "r+", closefd=False)
        self._output = output

    def write(self, data: Any, /) -> int:
        view = memoryview(data)
        rest = view.cast("B") if view.nbytes else b""
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            raise unwritable(self._output, error) from None
        return view.nbytes

    def fileno(self) -> int:
        # Given the descriptor, NumPy writes by itself and loses the cause of an error.
        raise io.UnsupportedOperation("fileno")


def system_reason(error: OSError) -> str:
    """The system's own words, such as "No space left on device"."""
    return error.strerror or str(error)


def unreadable(error: OSError) -> ImageError:
    return ImageError(f"cannot read it: {system_reason(error)}")


def unwritable(path: str, error: OSError) -> ImageError:
    return ImageError(f"cannot write {path}: {system_reason(error)}")


def changed() -> ImageError:
    return ImageError("it changed during the run; run heq again once it is complete")


def stopped() -> OSError:
    return InterruptedError(errno.EINTR, "the run was stopped")
