"""Turning a generator of enhanced chunks into frames that a writer can read row by row."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from heq.core.image.calibration import converted_back
from heq.core.image.colour import to_gray
from heq.core.image.frame import AnyFrame, Frame, LazyFrame, fill_rows
from heq.core.image.stack import Chunk, Stack


def collect_frames(
    enhanced_chunks: Callable[[Stack], Iterator[Chunk]], stacks: Sequence[Stack], *, is_gray: bool
) -> list[AnyFrame]:
    """The frames that `enhanced_chunks` makes of a picture's stacks.

    Lazy frames give lazy results, which advance the generator as their rows are read, so that a
    picture larger than memory is never held whole. They should be read from first to last, since
    going back starts the generator again.
    """
    results = list(stacks[0].frames)
    for stack in stacks:
        if stack.is_in_memory:
            for chunk in enhanced_chunks(stack):
                results[chunk.number] = chunk.frame
            continue
        stream = _Stream(partial(enhanced_chunks, stack), stack)
        for number in stack.numbers:
            template, size = stack.frames[number].template, stack.frames[number].size
            template = converted_back(to_gray(template) if is_gray else template, stack, number)
            results[number] = LazyFrame(template, size, partial(stream.rows, number))
    return results


class _Stream:
    """Serves rows from a generator of chunks. A reader that goes back restarts the generator."""

    def __init__(self, start: Callable[[], Iterator[Chunk]], stack: Stack) -> None:
        self._start, self._chunks = start, start()
        self._end = stack.numbers[-1], stack.frames[stack.numbers[-1]].size[0]
        self._latest: Frame | None = None
        self._number = self._top = 0

    def rows(self, number: int, wanted: slice) -> Frame:
        if (number, wanted.start) < (self._number, self._top):
            self._chunks = self._start()
            self._advance()
        frame = fill_rows(self._parts(number, wanted), wanted.stop - wanted.start)
        if (number, wanted.stop) == self._end:
            next(self._chunks, None)  # Let the generator run the code that follows its loop.
        return frame

    def _parts(self, number: int, wanted: slice) -> Iterator[Frame]:
        row = wanted.start
        while row < wanted.stop:
            height = 0 if self._latest is None else self._latest.size[0]
            if self._latest is None or (self._number, self._top + height) <= (number, row):
                self._advance()
                continue
            stop = min(wanted.stop, self._top + height)
            yield self._latest.rows(slice(row - self._top, stop - self._top))
            row = stop

    def _advance(self) -> None:
        self._latest = None  # Free it before the next chunk is made.
        chunk = next(self._chunks)
        self._number, self._top = chunk.number, chunk.top + chunk.own.start
        self._latest = chunk.frame.rows(chunk.own)
