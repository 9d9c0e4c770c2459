"""Progress within one large file. Reports from worker processes and Dask go unheard."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from heq.core.image.frame import AnyFrame, Frame, LazyFrame

Listener = Callable[[str, float], None]

_listeners: list[Listener] = []


def report(name: str, fraction: float) -> None:
    """Say, from any thread, that this share of the work on a file is done."""
    for listener in _listeners:
        listener(name, fraction)


@contextmanager
def reported_to(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def with_progress(frames: Sequence[AnyFrame], name: str) -> list[AnyFrame]:
    """The frames of a file, of which the lazy ones report how far each pass over them has come."""
    total, above, found = sum(frame.size[0] for frame in frames), 0, []

    def rows(frame: AnyFrame, above: int, wanted: slice) -> Frame:
        report(name, (above + wanted.start) / total)
        return frame.rows(wanted)

    for frame in frames:
        if isinstance(frame, LazyFrame):
            frame = replace(frame, rows=partial(rows, frame, above))
        found.append(frame)
        above += frame.size[0]
    return found
