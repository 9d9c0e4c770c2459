"""The record that --update keeps in OUTPUT, whose format docs/update.md describes.

It is a folder of parts, each written once and atomically. So it needs neither appending nor locks,
which a bucket lacks, and shards can add to it at the same time. Readers merge all the parts.
"""

from __future__ import annotations

import io
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

from heq.batch import storage
from heq.batch.storage import urls
from heq.batch.update.contents import digest_of
from heq.errors import ImageError, UsageError
from heq.report.decoding import open_text

FOLDER, FORMAT = ".heq-record", 2
_PART_NAME = re.compile(r"([0-9]{8,18})-[0-9a-f]{16}\.jsonl")
_ENCODER = json.JSONEncoder(ensure_ascii=False)


class Run(NamedTuple):
    run: str
    """The name of the first part that it wrote, so that a later run sorts after an earlier one."""
    time: str
    heq: str
    command: str
    settings: Mapping[str, str] = {}
    """Those that affect outputs."""


class Names(NamedTuple):
    """A list of paths below INPUT. It has a line of its own, since a whole set may share it."""

    id: str
    names: Sequence[str]


class Output(NamedTuple):
    """What is known of one job. Paths are relative to the folder that holds the record."""

    output: str
    input: str
    relative: str
    """The input's path below INPUT, which decides its shard."""
    run: str
    digest: str
    """Of the other inputs that the result depends on. It is empty if the job was only begun."""
    files: Mapping[str, str]
    """The stamp of each file that the job has written."""
    reads: Mapping[str, str] = {}
    """The stamps of the input, and then of its mask, curve and side files."""
    uncounted: str = ""
    """The id of the list of its set's members that could not be counted."""
    reach: int = 0
    """Along time, how far the search for its partners went."""
    calibration: str = ""
    """Along time, a stamp of the calibration that its set was brought to."""
    links: str = ""
    """The id of the list of the files that its OME-XML names."""


Line = Run | Names | Output
# The JSON type of each field that is not text. Lists and objects hold texts.
_TYPES = {"settings": dict, "files": dict, "reads": dict, "names": list, "reach": int}


class Record:
    """The merged parts in one folder, which are read when this is made."""

    def __init__(self, root: str, permissions: storage.Permissions = storage.UNLIMITED) -> None:
        self.folder, self._permissions = storage.join(root, FOLDER), permissions
        self.outputs: dict[str, Output] = {}
        self.runs: dict[str, Run] = {}
        self.lists: dict[str, Sequence[str]] = {}
        self.damage: dict[str, str] = {}
        """What is wrong with each damaged part, by its path."""
        self._parts: list[str] = []
        self._part_of: dict[str, str] = {}
        self._number = 0
        if (entry := storage.stat(self.folder)) is not None and entry.kind != "folder":
            raise UsageError(f"{self.folder} is in the way of the record of --update; remove it")
        # Another shard may merge some parts into a new one while they are being read.
        while entry is not None and (new := sorted(set(self._listed()) - set(self._parts))):
            for path in new:
                self._read(path)

    def new_name(self) -> str:
        """A name for a part, which sorts after all that have been read or written."""
        self._number += 1
        return f"{self._number:08}-{os.urandom(8).hex()}"

    def add_list(self, names: Sequence[str]) -> str:
        """Keep a list of names for the parts to come, and return its id. An empty one has none."""
        if not names:
            return ""
        self.lists.setdefault(id_ := digest_of(names), names)
        return id_

    def add(self, outputs: Iterable[Output], name: str | None = None) -> None:
        """Write a part. What it says of its outputs replaces what this record held."""
        own = sorted(outputs, key=lambda each: each.output)
        runs = [self.runs[run] for run in sorted({each.run for each in own} & self.runs.keys())]
        used = {id_ for each in own for id_ in (each.links, each.uncounted)}
        lists = [Names(id_, self.lists[id_]) for id_ in sorted(used & self.lists.keys())]
        head = {"heq_record": FORMAT, "outputs": len(own)}
        lines: list[Line] = [*runs, *lists, *own]
        text = "\n".join(map(_ENCODER.encode, chain([head], map(_fields, lines))))
        path = storage.join(self.folder, f"{name or self.new_name()}.jsonl")
        with storage.together((), self._permissions) as drafts:
            # The bytes of a name that is not UTF-8 become JSON escapes.
            drafts.add(path, f"{text}\n".encode("utf-8", "backslashreplace"))
        self._parts.append(path)
        for each in own:
            self.outputs[each.output], self._part_of[each.output] = each, path

    def compact(self, is_own: Callable[[Output], bool], dropped: set[str]) -> None:
        """Merge a shard's outputs into one part, and remove the parts that nothing needs."""
        own = [each for each in self.outputs.values() if is_own(each)]
        parts = {self._part_of[each.output] for each in own}
        if len(parts) > 1 or dropped or self.damage:
            for name in dropped:
                del self.outputs[name], self._part_of[name]
            for path in self.damage:
                self._set_aside(path)
            self.add(each for each in own if each.output not in dropped)
        for path in sorted(set(self._parts) - set(self._part_of.values())):
            storage.remove(path)

    def _set_aside(self, path: str) -> None:
        """Keep a copy of a damaged part, under a name that is not read."""
        with suppress(ImageError), storage.together((), self._permissions) as drafts:
            drafts.add(f"{path}.damaged", storage.read_bytes(path))

    def _listed(self) -> Iterator[str]:
        for entry in storage.walk(self.folder, lambda folder: False):
            if entry.error:
                raise UsageError(f"cannot list the record {self.folder}: {entry.error}")
            if match := _PART_NAME.fullmatch(os.path.basename(entry.path)):
                self._number = max(self._number, int(match[1]))
                yield entry.path

    def _read(self, path: str) -> None:
        self._parts.append(path)
        try:
            data = storage.read_bytes(path)
        except ImageError as error:
            if storage.stat(path) is None:
                return
            raise UsageError(f"the record {path}: {error}") from None
        for each in self._parse(path, data):
            if isinstance(each, Run):
                self.runs[each.run] = each
            elif isinstance(each, Names):
                self.lists[each.id] = each.names
            elif (known := self.outputs.get(each.output)) is None or (
                (each.run, path) > (known.run, self._part_of[each.output])
            ):
                self.outputs[each.output], self._part_of[each.output] = each, path

    def _parse(self, path: str, data: bytes) -> Iterator[Line]:
        """Yield the lines that are sound, and note any damage."""
        expected, count = None, 0
        for number, line in enumerate(open_text(io.BytesIO(data)), 1):
            if not line.strip():
                continue
            fields = _json_object(line)
            if type(format_ := fields.get("heq_record")) is int and format_ >= 1:
                if format_ > FORMAT:
                    raise UsageError(
                        f"the record {path} has format {format_}, and this heq reads up to "
                        f"format {FORMAT}; upgrade heq"
                    )
                expected = fields.get("outputs")
            elif (each := _typed(fields)) is None:
                self.damage.setdefault(path, f"line {number} cannot be read")
            else:
                count += isinstance(each, Output)
                yield each
        if count != expected:
            self.damage.setdefault(path, "lines are missing or were added")


def _json_object(line: str) -> dict[str, Any]:
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def _fields(line: Line) -> dict[str, Any]:
    """The line as a JSON object, without the optional fields that are empty."""
    optional = line._field_defaults
    return {name: value for name, value in line._asdict().items() if value or name not in optional}


def _typed(fields: dict[str, Any]) -> Line | None:
    """The line as a value, or None if a field is missing or of the wrong kind."""
    kind = Output if "output" in fields else Run if "run" in fields else Names
    known = {name: fields[name] for name in kind._fields if name in fields}
    for name, value in known.items():
        if type(value) is not _TYPES.get(name, str):
            return None
        inner = value.values() if type(value) is dict else value if type(value) is list else ()
        if inner and set(map(type, inner)) != {str}:
            return None
    try:
        each = kind(**known)
    except TypeError:
        return None
    return each if not isinstance(each, Output) or urls.stays_below(each.output) else None
