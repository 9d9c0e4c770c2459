"""The summary of `auto`: a tally of its decisions, and a command to try for each suspicion."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, count

from heq.batch import storage
from heq.batch.jobs import STREAM, Result
from heq.formats.catalogue import by_extension
from heq.report.text import plural, shell_commands

_LEFT_ALONE = "left alone"
# A command names at most this many files, and the tally keeps no more.
_MOST_NAMED = 8


@dataclass
class Decisions:
    """Counts what `auto` did and suspects. Its memory does not grow with the number of files."""

    output: str | None
    options: Sequence[str] = ()
    """The run's options that a second try should repeat, as words of a command line."""
    needs_tree: bool = False
    """True if an input finds its mask by its path below INPUT, which naming it would lose."""
    _actions: Counter[str] = field(default_factory=Counter)
    _suspected: Counter[str] = field(default_factory=Counter)
    _first_suspects: dict[str, list[str]] = field(default_factory=dict)

    def add(self, result: Result) -> None:
        if decision := result.details.get("decision"):
            # A file with one mended frame was not left alone, even if its other frames were.
            actions = [each for each in re.split("[,;] ", decision) if each != _LEFT_ALONE]
            self._actions.update(dict.fromkeys(actions or [_LEFT_ALONE], 1))
        for fault in result.details.get("suggest", ()):
            self._suspected[fault] += 1
            if self._suspected[fault] <= _MOST_NAMED:
                self._first_suspects.setdefault(fault, []).append(result.input)

    def lines(self) -> Iterator[str]:
        if self._actions:
            yield ", ".join(f"{action}: {n:,}" for action, n in _most_first(self._actions))
        for fault, number in _most_first(self._suspected):
            yield f"{plural(number, 'image')} may need mending for {fault}; {self._advice(fault)}"

    def _advice(self, fault: str) -> str:
        paths = sorted(self._first_suspects[fault])
        # Files that are named go into one folder, where those of one name would clash.
        stems = {os.path.splitext(os.path.basename(path))[0].casefold() for path in paths}
        if len(stems) < self._suspected[fault] or self.needs_tree:
            return f"list them with -v or --json, and run them with --mend {fault}"
        files = [*map(_argument, paths), _new_folder(self.output or os.curdir, fault)]
        (command,) = shell_commands([["heq", "auto", *files, "--mend", fault, *self.options]]).lines
        return f"pipe it again into: {command}" if STREAM in paths else f"try: {command}"


def _most_first(counts: Counter[str]) -> list[tuple[str, int]]:
    """Ties go by name, so that the order does not depend on which worker finished first."""
    return sorted(counts.items(), key=lambda item: (-item[1], item[0]))


def _argument(path: str) -> str:
    """The path, spelled so that it is not taken for an option."""
    return os.path.join(os.curdir, path) if path.startswith("-") and path != STREAM else path


def _new_folder(output: str, fault: str) -> str:
    """A local folder that does not exist yet. It lies beside OUTPUT, if that is a local name."""
    start = os.path.normpath(output)
    stem, dotted = os.path.splitext(start)
    if output == STREAM or storage.is_url(output) or not os.path.basename(start).strip("."):
        start = "mended"
    elif by_extension(dotted):
        start = stem
    names = chain([f"{start}-{fault}"], (f"{start}-{fault}-{number}" for number in count(2)))
    return _argument(next(name for name in names if not os.path.lexists(name))) + "/"
