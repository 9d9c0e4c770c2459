"""Stopping on a signal.

The handler raises no exception, since one could be swallowed, or leave a lock held for ever. It
never returns. While it keeps the main thread parked, another thread cleans up against a time limit.
"""

import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from threading import Thread
from types import FrameType
from typing import NoReturn

from heq.batch import storage
from heq.cli.console import complain

# A step may wait for a lock of the main thread, for a server, or for a full pipe.
_SECONDS_PER_STEP = 5
_SIGNALLED = 128

_steps: list[Callable[[], object]] = []
_message = ["stopped", "finished files stay"]


def handle_signals() -> None:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)  # nohup has it ignored.
    for number in numbers:
        signal.signal(number, partial(_stop, os.getpid(), numbers))


@contextmanager
def on_signal(step: Callable[[], object]) -> Iterator[None]:
    """Have `step` called if a signal arrives within the block, whose own clean-up will not run."""
    _steps.append(step)
    try:
        yield
    finally:
        _steps.remove(step)


def advise(how_to_go_on: str) -> None:
    """Add to what a signal will have heq say."""
    _message.append(how_to_go_on)


def _stop(pid: int, numbers: Sequence[int], number: int, frame: FrameType | None) -> NoReturn:
    # Signals often come in pairs, and the second must not cut the clean-up short.
    for each in numbers:
        signal.signal(each, signal.SIG_IGN)
    if os.getpid() == pid:  # A worker has this handler for a moment after it is forked.
        say = partial(complain, "; ".join(_message))
        for step in (*reversed(_steps), storage.abandon_drafts, say):
            (thread := Thread(target=_try, args=[step], daemon=True)).start()
            thread.join(_SECONDS_PER_STEP)
    if number == signal.SIGINT and sys.platform != "win32":
        # A shell ends its loop only if the command dies by the signal.
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    os._exit(_SIGNALLED + number)


def _try(step: Callable[[], object]) -> None:
    with suppress(Exception):
        step()
