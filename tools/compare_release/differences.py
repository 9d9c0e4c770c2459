"""Saying how two outcomes of a case differ."""

import difflib
from collections.abc import Iterator, Sequence

from tools.compare_release.case import Case
from tools.compare_release.running import Outcome

_MOST_PARTS = 8
_MOST_LINES = 6
_WIDTH = 240


def differing(old: Outcome, new: Outcome) -> list[str]:
    """The names of the parts that differ, with exit codes and streams before files."""
    names = (name for name in old.keys() | new.keys() if old.get(name) != new.get(name))
    return sorted(names, key=lambda name: (name.startswith(("file ", "folder ")), name))


def described(case: Case, old: Outcome, new: Outcome) -> str:
    """The case, its commands, and a short diff of each part that differs."""
    lines = [f"DIFFERENT {case.name}"]
    lines += [f"  step {number}: {step}" for number, step in enumerate(case.steps, 1)]
    names = differing(old, new)
    for name in names[:_MOST_PARTS]:
        if name not in old or name not in new:
            lines.append(f"  {name}: only in the {'release' if name in old else 'tree'}")
        else:
            lines += [f"  {name}:", *(f"    {line}" for line in _diff(old[name], new[name]))]
    if rest := names[_MOST_PARTS:]:
        lines.append(f"  and also: {', '.join(rest)}")
    return "\n".join(lines)


def _diff(old: str, new: str) -> Iterator[str]:
    """The first lines that differ: the release's after a minus, and the tree's after a plus."""
    before, after = old.split("\n"), new.split("\n")
    if len(before) == len(after):
        # Matching up the lines of a long CSV takes minutes, and these are in step already.
        pairs = [pair for pair in zip(before, after, strict=True) if pair[0] != pair[1]]
        gone, come = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    else:
        start = _shared(before, after)
        before, after = before[start : start + 500], after[start : start + 500]
        blocks = difflib.SequenceMatcher(None, before, after).get_opcodes()
        gone = [line for tag, a, b, _, _ in blocks if tag != "equal" for line in before[a:b]]
        come = [line for tag, _, _, a, b in blocks if tag != "equal" for line in after[a:b]]
    for number in range(min(max(len(gone), len(come)), _MOST_LINES)):
        sides = {
            sign: side[number] for sign, side in (("-", gone), ("+", come)) if number < len(side)
        }
        shared = _shared(*sides.values()) if len(sides) == 2 else 0
        skipped = max(0, shared - _WIDTH * 3 // 4)
        for sign, line in sides.items():
            yield f"{sign} {'...' if skipped else ''}{line[skipped : skipped + _WIDTH]}"
    if max(len(gone), len(come)) > _MOST_LINES:
        yield f"({max(len(gone), len(come)) - _MOST_LINES:,} more lines)"


def _shared(first: Sequence[str], second: Sequence[str]) -> int:
    """The length of the start that both have in common."""
    unlike = (n for n, (a, b) in enumerate(zip(first, second, strict=False)) if a != b)
    return next(unlike, min(len(first), len(second)))
