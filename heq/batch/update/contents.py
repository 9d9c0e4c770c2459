"""What files hold now. As in git, a file is read for that only if its version is a new one."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable
from io import BytesIO

from xxhash import xxh3_128_hexdigest

from heq.batch import storage
from heq.batch.jobs import Input
from heq.batch.storage import stamps
from heq.errors import ImageError
from heq.report.text import without_login

ABSENT, _UNREADABLE = "absent", "unreadable"


class Contents:
    """The stamps of files, as they were when the run first read them."""

    def __init__(self, inputs: Iterable[Input]) -> None:
        self.versions: dict[str, str] = {}
        """Of each file that exists. It is empty if the file's changes cannot be seen."""
        self._stamps: dict[str, str] = {}
        self._started = time.time_ns()
        for each in inputs:
            if each.data is not None:
                content = stamps.hash_of(BytesIO(each.data))
                self.versions[each.path] = self._stamps[each.path] = content
            elif each.version:
                self._add(each.path, each.size, each.version)

    def look_at(self, paths: Iterable[str], *, are_outputs: bool = False) -> None:
        """For an output on a server that tells no versions, the size has to do."""
        new = dict.fromkeys(path for path in paths if path not in self.versions)
        for path, entry in storage.describe(new).items():
            self._add(path, entry.size, entry.version or (stamps.UNKNOWN if are_outputs else ""))

    def learn(self, path: str, stamp: str) -> None:
        """Take the stamp of a local file that was read. If two reads differ, neither counts."""
        version, _, content = stamp.partition(" ")
        if stamps.may_change_unseen(version, self._started):
            stamp = f"{version}? {content}"
        if stamps.content_of(self._stamps.setdefault(path, stamp)) != content:
            self._stamps[path] = ""

    def stamp(self, path: str, recorded: str = "") -> str:
        """A file's stamp, which is empty if unknown. A `recorded` one may spare a read."""
        if (version := self.versions.get(path)) is None:
            return ABSENT
        if path in self._stamps or not version:
            return self._stamps.get(path, "")
        if recorded.startswith(f"{version} "):
            return recorded
        try:
            with stamps.collecting() as found:
                storage.open_file(path).close()
            if path in found:
                self.learn(path, found[path])
        except ImageError:
            self._stamps[path] = _UNREADABLE
        return self._stamps.setdefault(path, "")

    def still_has(self, path: str, recorded: str) -> bool:
        """True if a file holds what it did at that stamp. One of another size is not read."""
        now = self.versions.get(path, ABSENT)
        if " " in recorded and recorded.partition("-")[0] != now.partition("-")[0]:
            return False
        content = stamps.content_of(recorded)
        return bool(content) and content == stamps.content_of(self.stamp(path, recorded))

    def digest_below(self, top: str, files: Iterable[str]) -> str:
        """A hash of one file, or of a folder's files with their names, which may mark labels."""
        self.look_at(paths := list(files))
        # A version at a URL stands for the content only together with that URL.
        start = 0 if storage.is_url(top) else len(top.rstrip("/"))
        names = (f"/{without_login(path[start:])}" for path in paths)
        return digest_of([*names, *(stamps.content_of(self.stamp(path)) for path in paths)])

    def _add(self, path: str, size: int, version: str) -> None:
        if version and storage.is_url(path):
            version = self._stamps[path] = stamps.at_url(size, version)
        self.versions[path] = version


def digest_of(parts: Iterable[str]) -> str:
    """A hash of some texts. An empty one stands for something unknown, and so matches nothing."""
    text = "\0".join(part or os.urandom(8).hex() for part in parts)
    return xxh3_128_hexdigest(text.encode("utf-8", "surrogateescape"))
