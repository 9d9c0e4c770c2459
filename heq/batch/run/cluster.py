"""Running the same tasks on a Dask cluster, whose workers read and write the files themselves."""

from __future__ import annotations

import os
import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, InvalidStateError, wait
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import Any, NamedTuple

from heq import __version__
from heq.batch import storage
from heq.batch.jobs import STREAM, Failure
from heq.batch.plan.planning import Plan
from heq.batch.run.workers import BATCH_BYTES, Workers
from heq.batch.storage.base import already_written
from heq.batch.storage.local_drafts import LocalDraft
from heq.errors import HeqError, UsageError, WorkersError, missing_extra

try:
    import dask
    import distributed

    from heq.batch.run.roster import Roster
except ImportError:
    raise UsageError(missing_extra("--scheduler", "dask")) from None

_CONNECT_SECONDS = 8
# A cloud takes some minutes to start a machine.
_WAIT_VARIABLE, _WAIT_SECONDS = "HEQ_WAIT_FOR_WORKERS", 600
_STALL_VARIABLE, _STALL_SECONDS = "HEQ_WORKER_TIMEOUT", 15
_REFRESH_SECONDS = 0.5
# An adaptive cluster grows with its queue, so this many more batches are submitted ahead. Ordered
# outcomes pile up in this process, and therefore get the lower limit.
_EXTRA_PENDING, _EXTRA_PENDING_ORDERED = 256, 32
# A worker overlaps the transfers of one batch only, so batches of remote files are longer.
_REMOTE_BATCH_BYTES = 2**25
_LOOPBACK = "127.0.0.1"


def _worker_entry() -> Callable[[str, list[str], bytes | None], Any]:
    """Make the function that Dask calls on a worker.

    Dask pickles a nested function as code rather than by name, and the batch is already bytes. So
    the scheduler needs no heq, and a worker that lacks heq can return a message that says so.
    """

    def heq_batch(version: str, required_paths: list[str], work: bytes | None) -> Any:
        try:
            import heq

            if (found := getattr(heq, "__version__", None)) != version:
                return f"has heq {found}, but this is heq {version}" if found else "has no heq"
            from heq.batch.run.on_worker import run_on_worker
        except ImportError as error:
            return f"cannot import heq ({error}); install heq {version} there"
        return run_on_worker(required_paths, work)

    return heq_batch


class _Attempt(NamedTuple):
    """A batch that has been handed to Dask."""

    task: Callable[[Any], Any]
    batch: list[Any]
    key: str
    future: Future[Any]
    departures: int
    """How many workers had left the cluster by then."""


class Cluster(Workers):
    """The workers of a Dask scheduler, which may come and go during a run."""

    def __init__(self, client: Any, required_paths: list[str], is_remote: bool) -> None:
        batch_bytes = _REMOTE_BATCH_BYTES if is_remote else BATCH_BYTES
        super().__init__(client.get_executor(pure=False), 1, batch_bytes)
        self._client, self._required_paths, self._is_remote = client, required_paths, is_remote
        self._entry, self._folder = _worker_entry(), os.getcwd()
        self._timeout = _seconds(_WAIT_VARIABLE, _WAIT_SECONDS)
        self.roster = Roster(client, max(_seconds(_STALL_VARIABLE, _STALL_SECONDS), 1))
        # A batch may take several attempts, so `map` waits on a future that outlasts them.
        self._attempts: dict[Future[Any], _Attempt] = {}
        self._refreshed = self._last_seen = time.monotonic()

    def _max_pending(self, ordered: bool) -> int:
        extra = _EXTRA_PENDING_ORDERED if ordered else _EXTRA_PENDING
        return super()._max_pending(ordered) + extra

    def _submit(self, task: Callable[[Any], Any], batch: list[Any]) -> Future[Any]:
        self._check_alive()
        return self._attempt(Future(), task, batch, is_second=False)

    def _attempt(
        self, done: Future[Any], task: Callable[[Any], Any], batch: list[Any], is_second: bool
    ) -> Future[Any]:
        """Submit a batch. `done` gets Dask's future as its result, once that has finished."""

        def finish(future: Future[Any]) -> None:
            with suppress(InvalidStateError):
                if self._attempts.get(done, attempt) is attempt:
                    done.set_result(future)

        work = pickle.dumps((self._folder, self._is_remote, task, batch, is_second))
        options: dict[str, Any] = {"key": f"heq_batch-{uuid.uuid4().hex}"}
        if self.roster.stalled and self.roster.threads:
            options |= {"workers": list(self.roster.threads), "allow_other_workers": True}
        future = self.executor.submit(
            self._entry, __version__, self._required_paths, work, **options
        )
        attempt = _Attempt(task, batch, options["key"], future, self.roster.departures)
        self._attempts[done] = attempt
        future.add_done_callback(finish)
        return done

    def _outcomes(self, future: Future[Any], count: int) -> list[Any]:
        attempt = self._attempts.pop(future)
        outcomes = self._result(future.result(), count)
        if any(map(_found_its_output_taken, outcomes)):
            self._refresh_workers()
            if self.roster.departures > attempt.departures:
                # Dask has repeated the batch of a worker that died, and had written some of it.
                again = self._attempt(Future(), attempt.task, attempt.batch, is_second=True)
                while not wait([again], _REFRESH_SECONDS).done:
                    self._check_alive()
                return self._outcomes(again, count)
        return outcomes

    def _result(self, future: Future[Any], count: int) -> list[Any]:
        try:
            outcomes = future.result()
        except distributed.KilledWorker:
            self._refresh_workers()
            return [Failure("every worker that tried it, or a file sent with it, died")] * count
        except (Exception, CancelledError) as error:
            self._refresh_workers()
            raise WorkersError(f"the cluster dropped a task ({error!r})") from None
        if isinstance(outcomes, str):
            raise WorkersError(f"a worker {outcomes}")
        return outcomes

    def _check_alive(self) -> None:
        if (
            self._client.status != "running"
            or time.monotonic() - self._refreshed > _REFRESH_SECONDS
        ):
            self._refresh_workers()

    def wait_for_worker(self, say: Callable[[str], None]) -> None:
        if self._refresh_workers():
            return
        say(f"waiting up to {self._timeout:g} seconds for the cluster's first worker")
        # Only a task makes an adaptive cluster grow from nothing. `int` needs no heq there.
        demand = self._client.submit(int, pure=False)
        while not self._refresh_workers():
            time.sleep(_REFRESH_SECONDS)
        demand.release()

    def _refresh_workers(self) -> int:
        """Update `count`, relieve stalled workers, and return the number of those that answer."""
        self.roster.refresh()
        threads = self.roster.threads
        stuck = self.roster.stalled_tasks() if threads else ()
        for done, attempt in list(self._attempts.items()):
            if attempt.key in stuck and not done.done():
                self._attempt(done, attempt.task, attempt.batch, is_second=True)
                attempt.future.cancel()
        self._refreshed = time.monotonic()
        if threads:
            self.count, self._last_seen = sum(threads.values()), self._refreshed
        elif self._refreshed - self._last_seen > self._timeout:
            raise WorkersError(
                f"the cluster has had no workers for {self._timeout:g} seconds; "
                f"start one with dask worker, or raise {_WAIT_VARIABLE}"
            )
        return len(threads)


def _found_its_output_taken(outcome: Any) -> bool:
    return isinstance(outcome, Failure) and str(already_written("")) in outcome.cause


@contextmanager
def connect(address: str, count: int, plan: Plan, say: Callable[[str], None]) -> Iterator[Workers]:
    """Connect to a cluster and check it. The address "local" starts `count` workers on loopback."""
    if any(job.input.data is not None or job.output == STREAM for job in plan.todo[:1]):
        raise UsageError("a cluster works on files, not on standard input or output")
    with ExitStack() as stack:
        if address == "local":
            address = stack.enter_context(_local_cluster(count))
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            cause = error.__cause__ or error
            raise UsageError(f"cannot reach a Dask scheduler at {address}: {cause}") from None
        stack.callback(_close, client)
        paths = [each.path for each in plan.everything]
        local = [os.path.abspath(path) for path in _first(filter(os.path.exists, paths))]
        cluster = Cluster(client, local, plan.is_remote)
        if plan.todo or plan.to_copy:
            try:
                cluster.wait_for_worker(say)
            except WorkersError as error:
                raise UsageError(str(error)) from None
            required = [*local, *_first(filter(storage.is_url, paths))]
            _check_workers(cluster.roster, required, plan.folders)
        yield cluster


def _first(paths: Iterator[str]) -> list[str]:
    return list(islice(paths, 1))


def _seconds(variable: str, default: float) -> float:
    try:
        return float(os.environ.get(variable) or default)
    except ValueError:
        raise UsageError(f"{variable} must be a number of seconds") from None


@contextmanager
def _local_cluster(count: int) -> Iterator[str]:
    # The scheduler serves HTTP even without a dashboard, so that port is bound to loopback too.
    options = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    with dask.config.set({"distributed.scheduler.http.routes": []}):
        cluster = distributed.LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs=options,
            worker_dashboard_address=f"{_LOOPBACK}:0",
            memory_limit=None,
            silence_logs=100,
        )
    try:
        yield cluster.scheduler_address
    finally:
        _close(cluster)


def _close(resource: Any) -> None:
    with suppress(Exception):
        resource.close(timeout=2)


def _check_workers(roster: Roster, required_paths: list[str], folders: list[str]) -> None:
    """Check that each worker has this heq and reaches the buckets, an input and the outputs.

    A temporary file in each local output folder shows whether the workers share that folder.
    """
    required_paths = [*required_paths, *filter(storage.is_url, folders)]
    folders = [folder for folder in folders if not storage.is_url(folder)]
    new = [folder for folder in folders if not os.path.isdir(folder)]
    try:
        with ExitStack() as stack:
            drafts = [
                stack.enter_context(LocalDraft(os.path.join(each, "probe"))) for each in folders
            ]
            paths = [*required_paths, *(os.path.abspath(draft.temporary) for draft in drafts)]
            answers = roster.run(roster.threads, _worker_entry(), __version__, paths, None)
        for worker, answer in sorted(answers.items()):
            # An OSError means that the worker has just died, and the scheduler will replace it.
            if answer is not None and not isinstance(answer, OSError):
                raise UsageError(f"the worker at {worker} {answer}")
    except HeqError as error:
        for folder in reversed(new):
            with suppress(OSError):
                os.rmdir(folder)
        raise UsageError(str(error)) from None
