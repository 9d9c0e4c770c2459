"""One input with the places of its outputs, and what became of it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from heq.errors import HeqError

if TYPE_CHECKING:
    from heq.core.matching import Target

STREAM = "-"
DEFAULT_MAX_PIXELS = 500_000_000
CSV_SUFFIX, PLOT_SUFFIX = ".hist.csv", ".hist.png"

Status = Literal["ok", "skipped", "failed", "planned"]


class Job(NamedTuple):
    input: str
    relative: str
    """Its path in the mirrored tree, with forward slashes."""
    size: int = 0
    """In bytes."""
    output: str | None = None
    extension: str = ""
    """Picks the output's format."""
    csv: str | None = None
    plot: str | None = None
    saved_as: str = ""
    """Its name among the results that `compare` saves."""
    partners: tuple[str | None, ...] = ()
    """Other files that are read with it."""
    sidecars: tuple[str, ...] = ()
    """The names of files beside it that georeference or mask it."""
    outdated: tuple[str, ...] = ()
    """Side files that describe the image that it replaces, and that it leaves."""
    data: bytes | None = None
    """The content of standard input or of a pipe."""
    target: Target | None = None
    """What this image, and no other, is matched to."""

    @property
    def files(self) -> list[str]:
        """What it writes, in order: an image that exists is a finished job."""
        return [path for path in (self.csv, self.plot, self.output) if path and path != STREAM]

    def anchored(self, folder: str) -> Job:
        """The same job for a worker whose current folder is not `folder`."""

        def anchor(path: str | None) -> Any:
            return path if path in (None, STREAM) else os.path.join(folder, str(path))

        paths = {name: anchor(getattr(self, name)) for name in ("input", "output", "csv", "plot")}
        return self._replace(**paths, partners=tuple(map(anchor, self.partners)))


class Failure(NamedTuple):
    cause: str

    @classmethod
    def of(cls, error: Exception) -> Failure:
        if isinstance(error, HeqError):
            return cls(str(error))
        if isinstance(error, MemoryError):
            return cls("there is not enough memory for it")
        if isinstance(error, OSError):
            return cls(system_reason(error))
        return cls(f"an unexpected error in heq ({type(error).__name__}: {error})")


class Result(NamedTuple):
    input: str
    output: str | None
    status: Status
    error: str | None = None
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = {}
    """Further fields for --json."""

    def as_json(self) -> dict[str, Any]:
        fields = self._asdict()
        details = fields.pop("details")
        return fields | details

    @classmethod
    def failed(cls, job: Job, failure: Failure) -> Result:
        return cls(job.input, job.output, "failed", failure.cause)


def system_reason(error: OSError) -> str:
    """The system's own words, such as "No space left on device"."""
    return error.strerror or str(error)
