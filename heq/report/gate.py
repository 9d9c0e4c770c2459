"""Which results miss the rules of --require, and the verdict for a pull request."""

from collections import Counter
from collections.abc import Iterator, Sequence

from heq.report.scores import METRICS, Requirement, Score, in_space
from heq.report.tables import as_markdown
from heq.report.text import plural, shareable

_MOST_LISTED = 50


class Gate:
    """Counts the images of a run against its requirements, and keeps the first misses of each."""

    def __init__(self, requirements: Sequence[Requirement]) -> None:
        self.measured = self._missed = 0
        self._unmeasured: list[str] = []
        self._misses: Counter[Requirement] = Counter()
        self._listed: dict[Requirement, list[str]] = {each: [] for each in requirements}

    def add(self, image: str, scores: Sequence[Score]) -> list[str]:
        """Count an image's results, and return each miss in words."""
        self.measured += 1
        self._missed += any(score.missed for score in scores)
        lines = []
        for method, space, metrics, missed in scores:
            for rule in missed:
                lines.append(f"{in_space(method, space)}: {rule.miss_in_words(metrics)}")
                self._misses[rule] += 1
                if self._misses[rule] <= _MOST_LISTED:
                    value = METRICS[rule.metric].text(metrics[rule.metric]) or "undefined"
                    what = shareable(in_space(method, space))
                    self._listed[rule].append(f"{image}: {value} ({what})")
        return lines

    def add_failure(self, image: str, cause: str) -> None:
        self._unmeasured.append(f"{image}: {shareable(cause)}")

    def markdown(self) -> str:
        """The verdict, each rule, and the files that missed it."""
        lines = [self._verdict(), ""]
        for rule, listed in self._listed.items():
            count = self._misses[rule]
            outcome = f"missed by {plural(count, 'result')}" if count else "met"
            lines += [f"- `{rule}`: {outcome if self.measured else 'not tested'}"]
            lines += _items(listed, count)
        if failed := self._unmeasured:
            lines += ["- Not measured:", *_items(failed[:_MOST_LISTED], len(failed))]
        return "\n".join(lines)

    def _verdict(self) -> str:
        images = self.measured + len(self._unmeasured)
        if failed := self._missed + len(self._unmeasured):
            return f"**Failed:** {failed:,} of {plural(images, 'image')} did not pass."
        if not images:
            return "**No image was measured.**"
        return f"**Passed:** {plural(images, 'image')} met every requirement."


def _items(listed: Sequence[str], count: int) -> Iterator[str]:
    yield from (f"  - {as_markdown(each)}" for each in listed)
    if count > len(listed):
        yield f"  - and {count - len(listed):,} more"
