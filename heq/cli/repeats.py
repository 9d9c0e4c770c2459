"""Gathering the warnings that many files share, so that each is printed once, with a count."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field

# Up to this many files get a line each.
_FEW = 3
# A warning waits this long for others like it. Its later repeats are counted until the run ends.
_PATIENCE_SECONDS = 10.0
# No more different warnings than this are held.
_MOST_HELD = 1000


@dataclass
class _Repeats:
    since: float
    names: list[str] = field(default_factory=list)
    """The first few files."""
    count: int = 0

    def lines(self, warning: str) -> list[str]:
        if self.count <= _FEW:
            return [f"{name}: warning: {warning}" for name in self.names]
        files = f"{self.count:,} files, such as {self.names[0]}"
        return [f"{files}: warning: {warning} (-v names each)"]


class RepeatedWarnings:
    def __init__(self) -> None:
        self._waiting: dict[str, _Repeats] = {}
        self._printed: dict[str, _Repeats] = {}

    def add(self, name: str, warning: str) -> None:
        repeats = self._printed.get(warning)
        repeats = repeats or self._waiting.setdefault(warning, _Repeats(time.monotonic()))
        repeats.count += 1
        repeats.names += [name] * (len(repeats.names) < _FEW)

    def due(self) -> Iterator[str]:
        """The lines that have waited long enough."""
        while self._waiting:
            warning, repeats = next(iter(self._waiting.items()))
            is_young = time.monotonic() - repeats.since < _PATIENCE_SECONDS
            if is_young and len(self._waiting) <= _MOST_HELD:
                return
            yield from self._waiting.pop(warning).lines(warning)
            if len(self._printed) < _MOST_HELD:
                self._printed[warning] = _Repeats(repeats.since)

    def rest(self) -> Iterator[str]:
        """The lines for all that has not been printed."""
        for held in (self._printed, self._waiting):
            for warning in list(held):
                yield from held.pop(warning).lines(warning)
