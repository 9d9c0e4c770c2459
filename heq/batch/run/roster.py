"""Which workers a Dask scheduler has, which of them answer, and whether their software fits."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

from distributed.versions import get_versions

from heq.errors import WorkersError

_ANSWER_SECONDS = 20


class Roster:
    """A worker counts as stalled while it has sent no heartbeat for `patience` seconds.

    Dask itself waits five minutes for such a worker, and so does every call that goes to all.
    """

    def __init__(self, client: Any, patience: float) -> None:
        self._client, self._patience = client, patience
        self.threads: dict[str, int] = {}
        """The number of threads of each worker that answers."""
        self.stalled: set[str] = set()
        self.departures = 0
        self._heartbeats: dict[str, tuple[float, float]] = {}
        """Each worker's last heartbeat by the scheduler's clock, and when that was learned here."""
        self._checked: set[str] = set()

    def refresh(self) -> None:
        """Update the roster, and check the versions of the workers that are new."""
        self._take_attendance()
        if new := self.threads.keys() - self._checked:
            answers = sorted(self.run(new, get_versions).items())
            peers = {f"the worker at {address}": each for address, each in answers}
            if not self._checked:
                # A scheduler may be set to refuse such calls.
                with suppress(ValueError):
                    peers["the scheduler"] = self._ask(self._client.run_on_scheduler, get_versions)
            _check_versions(peers)
            self._checked |= new - self.stalled

    def run(self, workers: Collection[str], *call: Any) -> dict[str, Any]:
        """Call a function on these workers. Return the result or error of each that answers."""
        while answering := [each for each in workers if each in self.threads]:
            try:
                return self._client.run(
                    *call, workers=answering, on_error="return", callback_timeout=self._patience
                )
            except OSError:
                self._take_attendance()
        return {}

    def stalled_tasks(self) -> set[str]:
        """The keys of the tasks that stalled workers have been given, or hold the results of."""
        if not (stalled := list(self.stalled)):
            return set()
        answers = self._client.processing(stalled), self._client.has_what(stalled)
        return {key for answer in answers for keys in answer.values() for key in keys}

    def _take_attendance(self) -> None:
        threads = self._ask(self._client.nthreads)
        workers = self._client.scheduler_info(n_workers=-1).get("workers", {})
        now, earlier = time.monotonic(), self._heartbeats
        self._heartbeats = {}
        for address in threads:
            beat = workers.get(address, {}).get("last_seen", 0)
            is_news = address not in earlier or earlier[address][0] != beat
            self._heartbeats[address] = (beat, now) if is_news else earlier[address]
        self.departures += len(earlier.keys() - threads.keys())
        self.stalled = {
            address for address, (_, at) in self._heartbeats.items() if now - at >= self._patience
        }
        self.threads = {address: threads[address] for address in threads.keys() - self.stalled}

    def _ask(self, query: Callable[..., Any], *arguments: Any) -> Any:
        if self._client.status != "running":
            raise WorkersError("the connection to the scheduler was lost")
        try:
            return query(*arguments, callback_timeout=_ANSWER_SECONDS)
        except (OSError, AttributeError):
            raise WorkersError("the scheduler stopped answering") from None


def _check_versions(peers: dict[str, Any]) -> None:
    """Refuse other versions of Python or Dask, whose errors would not reveal the cause."""
    own = _software(get_versions())
    for peer, versions in peers.items():
        # A worker that has just died gives an error instead.
        for name, version in _software(versions).items() if isinstance(versions, dict) else ():
            if version != own[name]:
                raise WorkersError(f"{peer} has {name} {version}, but this is {name} {own[name]}")


def _software(versions: dict[str, Any]) -> dict[str, str]:
    packages = versions["packages"]
    python = ".".join(packages["python"].split(".")[:2])
    return {"Python": python, "Dask": packages["dask"], "distributed": packages["distributed"]}
