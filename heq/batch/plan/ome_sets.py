"""Which files of an OME-TIFF set a run writes, and which job copies its companion file."""

import hashlib
import posixpath
from array import array
from bisect import bisect_left
from collections.abc import Iterable

import numpy as np

from heq.batch import storage
from heq.batch.jobs import Companion, Job
from heq.errors import ImageError
from heq.formats.catalogue import TIFF, by_extension
from heq.formats.metadata.xmltree import Document
from heq.formats.ome.links import links, resolve

# The digests travel with every batch of jobs, which would slow a run of more TIFFs than this.
_MAX_SENT_DIGESTS = 10_000


class RunFiles:
    """The TIFFs and companion files that a run writes, in all its shards, by their relative paths.

    Every worker gets a copy, so it holds a short digest of each TIFF's path and not the path.
    """

    def __init__(self, tiffs: Iterable[str] = (), extension: str | None = None) -> None:
        self._digests = array("Q", np.sort(np.fromiter(map(digest, tiffs), np.uint64)).tobytes())
        self._extension, self._has_every_tiff = extension, False
        self._listed: dict[str, str] = {}

    def add(self, relative: str, output: str) -> None:
        """Record a file whose output is not named by the rule for TIFFs."""
        self._listed[relative.casefold()] = output

    def limit_size(self) -> None:
        """In a very large run, forget the TIFFs and assume that any below INPUT is part of it."""
        if len(self._digests) > _MAX_SENT_DIGESTS:
            self._digests, self._has_every_tiff = array("Q"), True

    def output_of(self, relative: str) -> str | None:
        """The file's path below OUTPUT, or None if the run does not write it."""
        if listed := self._listed.get(relative.casefold()):
            return listed
        at = bisect_left(self._digests, key := digest(relative))
        is_tiff_below = by_extension(relative) is TIFF and not relative.startswith("../")
        if not (is_tiff_below if self._has_every_tiff else key in self._digests[at : at + 1]):
            return None
        stem = posixpath.splitext(relative)[0]
        return f"{stem}.{self._extension}" if self._extension else relative


def digest(relative: str) -> int:
    """Letter case is ignored, since a set from Windows may spell its own names in any."""
    text = relative.casefold().encode("utf-8", "surrogatepass")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest())


def with_companions(
    jobs: list[Job], companions: Iterable[Companion], files: RunFiles, output: str
) -> list[Job]:
    """Have each companion file copied by the job of its first image, and so by only one shard.

    One that merely lies beside a part of its set is not copied, as the runs for the other parts
    would clash over it. Those images take their description from it.
    """
    of_input: dict[str, list[Companion]] = {}
    for companion in companions:
        members = _members(companion)
        present = [each for each in members if files.output_of(each)]
        target = storage.join(output, companion.relative)
        is_wanted = present and (companion.is_listed or present == members)
        if is_wanted and not storage.is_same(companion.path, target):
            files.add(companion.relative, companion.relative)
            companion, members = companion._replace(target=target), present[:1]
        for member in members:
            of_input.setdefault(member.casefold(), []).append(companion)
    return [
        job._replace(companions=tuple(own))
        if (own := of_input.get(job.input.relative.casefold()))
        else job
        for job in jobs
    ]


def _members(companion: Companion) -> list[str]:
    try:
        root = Document(storage.read_bytes(companion.path)).root
    except ImageError:
        return []  # Each image that needs it gets a warning.
    return [resolve(link.name, companion.relative) for link in links(root) if link.name]
