"""The summary of `auto`: a tally of its decisions, and a command to try for each suspicion."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, count

from heq.batch import storage
from heq.batch.inputs.listing import Selection
from heq.batch.jobs import STREAM, Result
from heq.formats.catalogue import by_extension
from heq.report.text import plural, shell_commands

_LEFT_ALONE = "left alone"
# A command names at most this many files, and the tally keeps no more.
_MOST_NAMED = 8
_SAVED_JSON = "run.jsonl"


@dataclass
class Decisions:
    """Counts what `auto` did and suspects. Its memory does not grow with the number of files."""

    selection: Selection
    output: str
    options: Sequence[str] = ()
    """The run's options that a second try should repeat, as words of a command line."""
    has_mask_folder: bool = False
    """True if an input finds its mask by its path below INPUT, which a command must then keep."""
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
        paths, folder = sorted(self._first_suspects[fault]), _new_folder(self.output, fault)
        mend = [folder, "--mend", fault, *self.options]
        # Files that are named go into one folder, where those of one name would clash.
        stems = {os.path.splitext(os.path.basename(path))[0].casefold() for path in paths}
        can_name = len(stems) == self._suspected[fault] and not self.has_mask_folder
        if can_name or self.selection.is_one_file:
            command = _pipeline(["heq", "auto", *map(_argument, paths), *mend])
            return f"pipe it again into: {command}" if STREAM in paths else f"try: {command}"
        pick = ["jq", "-r", f'select(.suggest | index("{fault}")) | .input']
        mend = ["heq", "auto", "--files-from", STREAM, *_root_option(self.selection), *mend]
        if (inputs := _input_words(self.selection)) is None:
            command = _pipeline([*pick, _SAVED_JSON], mend)
            return f"save the output of --json as {_SAVED_JSON}, and try: {command}"
        diagnose = ["heq", "auto", *inputs, folder, *self.options, "--dry-run", "--json", "-q"]
        return f"try: {_pipeline(diagnose, pick, mend)}"


def _most_first(counts: Counter[str]) -> list[tuple[str, int]]:
    """Ties go by name, so that the order does not depend on which worker finished first."""
    return sorted(counts.items(), key=lambda item: (-item[1], item[0]))


def _pipeline(*commands: Sequence[str]) -> str:
    return " | ".join(shell_commands(commands).lines)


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


def _input_words(selection: Selection) -> list[str] | None:
    """The arguments that select the run's inputs again, or None if they are many or were piped."""
    paths, listed = selection.paths, selection.files_from
    if len(paths) > _MOST_NAMED or STREAM in (*paths, listed):
        return None
    if listed and not (storage.is_url(listed) or os.path.isfile(listed)):
        return None
    words = list(map(_argument, paths))
    words += ["--files-from", listed] if listed else []
    words += [f"--include={pattern}" for pattern in selection.include]
    words += [f"--exclude={pattern}" for pattern in selection.exclude]
    words += ["-0"] if selection.null else []
    words += ["--root", selection.root] if selection.root else []
    return words + (["--shard", "{}/{}".format(*selection.shard)] if selection.shard[1] > 1 else [])


def _root_option(selection: Selection) -> list[str]:
    """A --root that holds all inputs. Listed URLs need none, since their bucket serves as one."""
    paths = list(selection.paths)
    paths += [selection.root or os.curdir] if selection.files_from else []
    if len(paths) == 1:
        return ["--root", paths[0]]
    local = [os.path.abspath(path) for path in paths if not storage.is_url(path)]
    local = [path if os.path.isdir(path) else os.path.dirname(path) for path in local]
    try:
        return ["--root", os.path.commonpath(local)] if local else []
    except ValueError:
        return []  # On Windows, inputs on two drives have no folder in common.
