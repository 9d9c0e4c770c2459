"""Opening images within the limits on pixels and on memory."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from heq.batch import machine
from heq.batch.jobs import DEFAULT_MAX_PIXELS, Job, system_reason
from heq.errors import ImageError
from heq.formats.codec import decode
from heq.formats.picture import Picture

# Decoded bytes in flight. Work on an image takes a few times its decoded size.
_BYTES_A_CPU, _SHARE_OF_MEMORY = 160 * 2**20, 1 / 8
_LARGE_FILE = 16 * 2**20
# Pictures this small are not counted, so that a thread may hold a chunk of them and never wait.
_TINY_BYTES = 2**18


class Budget:
    """Bounds the decoded bytes that threads hold at once. An image larger than that goes alone."""

    def __init__(self, capacity: float) -> None:
        self._capacity, self._held = capacity, 0
        self._changed = threading.Condition()
        # Only one large file at a time waits in memory for its turn.
        self.doorway = threading.Lock()

    def take(self, size: int) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._held == 0 or self._held + size <= self._capacity)
            self._held += size

    def give_back(self, size: int) -> None:
        with self._changed:
            self._held -= size
            self._changed.notify_all()


@cache
def _process_budget() -> Budget:
    by_cpus = machine.usable_cpus() * _BYTES_A_CPU
    return Budget(min(by_cpus, machine.usable_memory() * _SHARE_OF_MEMORY))


class Opened(NamedTuple):
    picture: Picture
    is_tiny: bool


@dataclass(frozen=True)
class Reader:
    max_pixels: int = DEFAULT_MAX_PIXELS

    @contextmanager
    def open(self, job: Job) -> Iterator[Opened]:
        """A job's picture, which counts against the process's budget until the block ends."""
        budget, held, in_doorway = _process_budget(), 0, job.size > _LARGE_FILE

        def admit(pixels: int, size: int) -> None:
            nonlocal held, in_doorway
            self._check(pixels, size)
            if size > _TINY_BYTES:
                budget.take(size)
                held = size
            if in_doorway:
                in_doorway = False
                budget.doorway.release()

        if in_doorway:
            budget.doorway.acquire()
        try:
            picture = decode(read_bytes(job.input) if job.data is None else job.data, admit)
            yield Opened(picture, is_tiny=held == 0)
        finally:
            if held:
                budget.give_back(held)
            if in_doorway:
                budget.doorway.release()

    def read(self, path: str) -> Picture:
        """A picture that goes with the jobs, such as a mask. It does not wait for the budget."""
        return decode(read_bytes(path), self._check)

    def _check(self, pixels: int, size: int) -> None:
        if pixels > self.max_pixels:
            raise ImageError(
                f"it has {pixels:,} pixels, above the limit of {self.max_pixels:,}; "
                "raise --max-pixels if it is genuine"
            )


def read_bytes(path: str, limit: int = -1) -> bytes:
    try:
        with open(path, "rb", buffering=0 if limit < 0 else -1) as file:
            return file.read(limit)
    except OSError as error:
        raise ImageError(f"cannot read it: {system_reason(error)}") from None
