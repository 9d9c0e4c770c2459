"""The patterns of --include and --exclude, which follow the rules of .gitignore."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from heq.errors import UsageError

if TYPE_CHECKING:
    from pathspec import GitIgnoreSpec

# pathspec also matches a path by any folder above it, where git tests each of them on its own.
# Ending both the pattern and the path with a character that no name holds rules that out.
_END = "\0"


class Exclusions:
    """Tells which relative paths are left out. That of a folder must end in a slash."""

    def __init__(self, exclude: Sequence[str] = (), include: Sequence[str] = ()) -> None:
        self._exclude = _Patterns("--exclude", exclude) if exclude else None
        self._include = _Patterns("--include", include) if include else None

    def leaves_out(self, relative: str) -> bool:
        """True if --exclude matches a listed file, or --include does not."""
        for patterns in filter(None, (self._include, self._exclude)):
            patterns.note_use(relative)
        is_taken = self._include is None or self._include.match(relative)
        return not is_taken or self.excludes(relative)

    def excludes(self, relative: str) -> bool:
        """True if --exclude matches, whatever --include says."""
        return self._exclude is not None and self._exclude.match(relative)

    def warnings(self) -> list[str]:
        """A warning for each pattern that has matched no listed file."""
        return [
            f"{patterns.flag} '{each.text}' matches nothing; write it as in .gitignore, "
            "for the path below INPUT or --root"
            for patterns in filter(None, (self._include, self._exclude))
            for each in patterns.unused
        ]


class _Pattern(NamedTuple):
    text: str
    spec: GitIgnoreSpec
    only_folders: bool

    def match(self, path: str) -> bool:
        """True if it matches this very file or folder, whether or not it begins with !."""
        if self.only_folders and not path.endswith("/"):
            return False
        return self.spec.check_file(path.removesuffix("/") + _END).include is not None


class _Patterns:
    """The patterns of one option."""

    def __init__(self, flag: str, texts: Sequence[str]) -> None:
        self.flag = flag
        self._all = self.unused = [_compiled(flag, text) for text in texts]
        self._matching_folder = lru_cache(4096)(self._matching)

    def match(self, relative: str) -> bool:
        """The last pattern that matches decides, and nothing is taken back out of a folder."""
        return any(not found[-1].text.startswith("!") for found in self._by_level(relative))

    def note_use(self, relative: str) -> None:
        for found in self._by_level(relative) if self.unused else ():
            self.unused = [each for each in self.unused if each not in found]

    def _by_level(self, relative: str) -> list[list[_Pattern]]:
        """The patterns that match each folder on the way and the file, wherever any does."""
        folders = (relative[: slash.end()] for slash in re.finditer("/", relative))
        return list(filter(None, [*map(self._matching_folder, folders), self._matching(relative)]))

    def _matching(self, path: str) -> list[_Pattern]:
        return [each for each in self._all if each.match(path)]


def _compiled(flag: str, text: str) -> _Pattern:
    from pathspec import GitIgnoreSpec  # Most runs have no pattern, and need not load this.

    trimmed = re.sub(r"(?<!\\) +$", "", text)
    # A final /** stands for one name or more.
    glob = re.sub(r"/\*\*$", "/**/*", trimmed.removesuffix("/"))
    try:
        # The other back ends are optional libraries, which need names to be valid UTF-8.
        GitIgnoreSpec.from_lines([text], backend="simple")
        spec = GitIgnoreSpec.from_lines([glob + _END], backend="simple")
    except (ValueError, re.error):
        raise UsageError(f"{flag} '{text}' is not a valid .gitignore pattern") from None
    return _Pattern(text, spec, trimmed.endswith("/"))
