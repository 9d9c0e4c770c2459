"""Calling the codec libraries so that nothing they print or raise reaches the user.

`warnings.catch_warnings` would not do: it is not thread-safe, and mutes the host program too.
"""

import logging
import threading
import warnings
from collections.abc import Callable
from contextlib import ContextDecorator, suppress
from typing import Any

from heq.errors import HeqError, ImageError

# These have no handler of their own, so Python would print what they log.
_LOGGERS = [logging.getLogger(name) for name in ("imagecodecs", "tifffile")]

_lock = threading.Lock()
# A thread is listed once for each `muted` block that it is in.
_threads: list[int] = []


class _InMutedThread:
    """Acts as the message pattern of a warnings filter, and as a logging filter."""

    def match(self, message: str) -> bool:
        return threading.get_ident() in _threads

    def filter(self, record: logging.LogRecord) -> bool:
        return record.thread not in _threads


_MUTE = _InMutedThread()
_IGNORE: Any = ("ignore", _MUTE, Warning, None, 0)


class muted(ContextDecorator):  # noqa: N801
    """Suppress this thread's warnings and codec logs. The last thread out removes the filters."""

    def __enter__(self) -> None:
        with _lock:
            if not _threads:
                _add_filters()
            _threads.append(threading.get_ident())

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with _lock:
            _threads.remove(threading.get_ident())
            if not _threads:
                _remove_filters()


class guarded(muted):  # noqa: N801
    """Mute the libraries in this block, and replace their exceptions with what `explain` gives."""

    def __init__(self, explain: Callable[[Exception], Exception]) -> None:
        self._explain = explain

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        super().__exit__(kind, error, traceback)
        if isinstance(error, MemoryError):
            raise ImageError("there is not enough memory for it") from error
        # On bad data the libraries raise anything from SyntaxError to ZeroDivisionError.
        if isinstance(error, Exception) and not isinstance(error, HeqError):
            raise self._explain(error) from error


def _add_filters() -> None:
    filters: Any = warnings.filters
    filters.insert(0, _IGNORE)
    for logger in _LOGGERS:
        logger.addFilter(_MUTE)


def _remove_filters() -> None:
    filters: Any = warnings.filters
    # The host may have reset its filters meanwhile.
    with suppress(ValueError):
        filters.remove(_IGNORE)
    for logger in _LOGGERS:
        logger.removeFilter(_MUTE)
