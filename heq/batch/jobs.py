"""A job is one input with the paths of its outputs. A result says how the job went."""

from __future__ import annotations

from collections.abc import Mapping
from io import BytesIO
from typing import Any, BinaryIO, Literal, NamedTuple

from heq.batch import storage
from heq.batch.storage import UNLIMITED, Permissions, system_reason
from heq.core.tone.along_time import Neighbours
from heq.errors import HeqError

STREAM = "-"
DEFAULT_MAX_PIXELS = 500_000_000
CSV_SUFFIX, PLOT_SUFFIX = ".hist.csv", ".hist.png"

Status = Literal["ok", "skipped", "failed", "planned"]


class Input(NamedTuple):
    path: str
    relative: str
    """The path below INPUT, with forward slashes, which the output mirrors below OUTPUT."""
    size: int = 0
    """In bytes."""
    extension: str = ""
    """The extension for the output, chosen by content if the input's name does not give one."""
    data: bytes | None = None
    """The content of standard input or of a pipe."""
    sidecars: tuple[str, ...] = ()
    """The files beside the image that georeference or mask it."""
    version: str = ""
    """The file's `Entry.version` when it was listed."""
    permissions: Permissions = UNLIMITED
    """The most that anything made of this file may allow."""
    may_be: Literal["labels", "depth"] | None = None
    """What its pixels may show it to be. "depth" includes labels. With None, it is a picture."""

    def open(self, **options: Any) -> BinaryIO:
        """Its content, from a pipe or else from `storage.open_file` with these options."""
        return storage.open_file(self.path, **options) if self.data is None else BytesIO(self.data)


class Copy(NamedTuple):
    origin: str
    target: str


class Companion(NamedTuple):
    """A file that holds the OME-XML of a set of TIFFs."""

    path: str
    relative: str
    is_listed: bool
    """True if INPUT includes it, and False if it only lies beside a file that was named."""
    target: str | None = None
    """The path of its copy, if it gets one."""


class Job(NamedTuple):
    """One input and the paths of its outputs. A command fills in only what it needs."""

    input: Input
    name: str = ""
    """The result's name among the outputs. Its extension selects the format."""
    output: str = ""
    """The path of the image or the copy, if the job writes one."""
    csv: str | None = None
    plot: str | None = None
    replaces: tuple[str, ...] = ()
    """Those of its `files` that may be replaced. Any other must still be new when it is written."""
    copies: tuple[Copy, ...] = ()
    """The input's side files that are copied. Two images of one stem may share them."""
    companions: tuple[Companion, ...] = ()
    """The companion files that name the input, except those that another job copies."""
    outdated: tuple[str, ...] = ()
    """The side files of the output that is replaced. Those that are not written anew must go."""
    is_copy: bool = False
    """True for a file that --copy-rest copies, byte for byte."""
    is_check: bool = False
    """True if its files exist, and are only to be compared with what it would write."""
    neighbours: Neighbours | None = None
    """Under --rolling or --to-first, the histograms that the input is matched to."""
    truth: str | None = None
    """In `compare`, the input's counterpart in the folder of --reference."""
    earlier: str | None = None
    """In `compare`, its counterpart in the folder of --results."""
    is_format_asked: bool = True
    """False if neither --format nor the name of OUTPUT chose the output's format."""

    @property
    def size(self) -> int:
        return self.input.size

    @property
    def extension(self) -> str:
        return self.name.rpartition(".")[2]

    @property
    def files(self) -> list[str]:
        """The paths that the job writes, in order. Once the last exists, the job is finished."""
        paths = [each.target for each in self.companions] if self.companions else []
        paths += self.csv, self.plot, self.output
        return [path for path in paths if path and path != STREAM]

    @property
    def written(self) -> list[str]:
        """Its `files`, after the copies of the input's side files."""
        return [each.target for each in self.copies if each.origin != each.target] + self.files

    def drafts(self) -> storage.Drafts:
        """A `with` block whose files all appear when it ends, or after an error none does."""
        if self.is_check:
            return storage.Rehearsal((), self.input.permissions, False)
        new = {*self.files}.difference(self.replaces)
        return storage.together(new, self.input.permissions, self.input.size)

    def origin_of(self, path: str) -> str:
        """The file that one of the job's outputs is made from."""
        copied = [*self.copies, *((each.path, each.target) for each in self.companions)]
        return next((origin for origin, target in copied if target == path), self.input.path)


class Failure(NamedTuple):
    """What a worker returns in place of a task's value when the task raises an error."""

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

    @property
    def is_copy(self) -> bool:
        """True for a file of --copy-rest."""
        return "copy" in self.details and not self.is_kept

    @property
    def is_kept(self) -> bool:
        """True for a label image or a depth map."""
        return "copy" in self.details and "reason" in self.details

    @classmethod
    def of(cls, job: Job, status: Status, error: str | None = None) -> Result:
        details = {"copy": True} if job.is_copy else {}
        return cls(job.input.path, job.output or None, status, error, (), details)

    @classmethod
    def failed(cls, job: Job, failure: Failure) -> Result:
        return cls.of(job, "failed", failure.cause)
