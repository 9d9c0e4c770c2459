"""Having several requests to servers in flight at once."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from heq.batch.storage.urls import is_url

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# How many requests may be in flight at once, and how many bytes of files they may be for.
_MAX_REQUESTS, _MAX_TRANSFER_BYTES = 32, 64 * 2**20


def map_requests(
    ask: Callable[[Item], Answer], items: Sequence[Item], paths: Iterable[str]
) -> list[Answer]:
    """Call `ask` on each item. If any of `paths` is a URL, several calls run at a time."""
    if len(items) < 2 or not any(map(is_url, paths)):
        return list(map(ask, items))
    pool = ThreadPoolExecutor(_MAX_REQUESTS, "heq-ask")
    answers: list[Answer] = []
    try:
        # Items are submitted in slices, since a future takes more memory than its item.
        for start in range(0, len(items), step := 100 * _MAX_REQUESTS):
            answers += pool.map(ask, items[start : start + step])
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return answers


def parallel_transfers(sizes: Sequence[int]) -> int:
    """How many remote files of these sizes to transfer at once. Large files need fewer."""
    mean = sum(sizes) // max(1, len(sizes))
    return max(1, min(_MAX_REQUESTS, _MAX_TRANSFER_BYTES // max(1, mean)))
