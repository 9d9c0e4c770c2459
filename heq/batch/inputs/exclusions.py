"""The patterns of --exclude, which follow the rules of .gitignore."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from heq.errors import UsageError

if TYPE_CHECKING:
    from pathspec import GitIgnoreSpec


class Exclusions:
    """Tells which relative paths are excluded, and remembers which patterns have matched none."""

    def __init__(self, patterns: Sequence[str] = ()) -> None:
        self._unmatched = {pattern: _compiled([pattern]) for pattern in patterns}
        self._all = _compiled(patterns) if patterns else None

    def match(self, relative: str) -> bool:
        """True if a listed path is excluded. That of a folder must end in a slash."""
        for pattern, alone in list(self._unmatched.items()):
            # A pattern that begins with ! gives False where it matches, and None elsewhere.
            if alone.check_file(relative).include is not None:
                del self._unmatched[pattern]
        return self.excludes(relative)

    def excludes(self, relative: str) -> bool:
        """Like `match`, for a path that is not listed and so must not prevent a warning."""
        return self._all is not None and self._all.match_file(relative)

    def warnings(self) -> list[str]:
        return [
            f"--exclude '{pattern}' matches nothing; write it as in .gitignore, "
            "for the path below INPUT or --root"
            for pattern in self._unmatched
        ]


def _compiled(patterns: Sequence[str]) -> GitIgnoreSpec:
    from pathspec import GitIgnoreSpec  # Most runs have no pattern, and need not load this.

    try:
        # The other back ends are optional libraries, which need names to be valid UTF-8.
        return GitIgnoreSpec.from_lines(patterns, backend="simple")
    except (ValueError, re.error):
        raise UsageError(f"--exclude '{patterns[0]}' is not a valid .gitignore pattern") from None
