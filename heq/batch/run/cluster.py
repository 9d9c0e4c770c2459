"""Running the same tasks on a Dask cluster, whose workers read and write the files themselves."""

from __future__ import annotations

import os
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, suppress
from itertools import islice
from tempfile import TemporaryDirectory
from typing import Any

from heq import __version__
from heq.batch import storage
from heq.batch.jobs import STREAM, Failure
from heq.batch.plan.planning import Plan
from heq.batch.run.workers import BATCH_BYTES, Workers
from heq.batch.storage.local_drafts import LocalDraft
from heq.errors import HeqError, UsageError, WorkersError, missing_extra

try:
    import dask
    import distributed
    from distributed.versions import get_versions
except ImportError:
    raise UsageError(missing_extra("--scheduler", "dask")) from None

_CONNECT_SECONDS, _ANSWER_SECONDS = 8, 20
# A cloud takes some minutes to start a machine.
_WAIT_VARIABLE, _WAIT_SECONDS = "HEQ_WAIT_FOR_WORKERS", 600
_COUNT_SECONDS = 0.5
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


class Cluster(Workers):
    """The workers of a Dask scheduler. They may come and go, and Dask repeats a lost one's work."""

    def __init__(self, client: Any, required_paths: list[str], is_remote: bool) -> None:
        batch_bytes = _REMOTE_BATCH_BYTES if is_remote else BATCH_BYTES
        super().__init__(client.get_executor(pure=False), 1, batch_bytes)
        self._client, self._required_paths, self._is_remote = client, required_paths, is_remote
        self._sent: dict[Future[Any], tuple[Callable[[Any], Any], list[Any]]] = {}
        self._counted = self._last_seen = time.monotonic()
        try:
            self._timeout = float(os.environ.get(_WAIT_VARIABLE) or _WAIT_SECONDS)
        except ValueError:
            raise UsageError(f"{_WAIT_VARIABLE} must be a number of seconds") from None

    def wait_for_worker(self, say: Callable[[str], None]) -> None:
        if self._count_threads():
            return
        say(f"waiting up to {self._timeout:g} seconds for the cluster's first worker")
        # Only a task makes an adaptive cluster grow from nothing. `int` needs no heq there.
        demand = self._client.submit(int, pure=False)
        while not self._count_threads():
            time.sleep(_COUNT_SECONDS)
        demand.release()

    def check_versions(self) -> None:
        """Refuse other versions of Python or Dask, whose errors would not reveal the cause."""
        own, peers = _software(get_versions()), self.ask_workers(get_versions)
        with suppress(ValueError):  # A scheduler may be set to refuse such calls.
            peers["the scheduler"] = self._ask(self._client.run_on_scheduler, get_versions)
        for peer, versions in peers.items():
            for name, version in _software(versions).items() if isinstance(versions, dict) else ():
                if version != own[name]:
                    raise WorkersError(
                        f"{peer} has {name} {version}, but this is {name} {own[name]}"
                    )

    def ask_workers(self, *call: Any) -> dict[str, Any]:
        """Each worker's result or error. A worker that is dead or stalled is Dask's to replace."""
        try:
            answers = self._client.run(*call, on_error="return", callback_timeout=_ANSWER_SECONDS)
        except OSError:
            return {}
        answering = (pair for pair in sorted(answers.items()) if not isinstance(pair[1], OSError))
        return {f"the worker at {address}": answer for address, answer in answering}

    def _max_pending(self, ordered: bool) -> int:
        extra = _EXTRA_PENDING_ORDERED if ordered else _EXTRA_PENDING
        return super()._max_pending(ordered) + extra

    def _submit(self, task: Callable[[Any], Any], batch: list[Any]) -> Future[Any]:
        self._check_alive()
        work = pickle.dumps((os.getcwd(), self._is_remote, task, batch))
        future = self.executor.submit(_worker_entry(), __version__, self._required_paths, work)
        self._sent[future] = task, batch
        return future

    def _outcomes(self, future: Future[Any], is_alone: bool = False) -> list[Any]:
        task, batch = self._sent.pop(future)
        try:
            outcomes = future.result()
        except (Exception, CancelledError) as error:
            self._count_threads()
            self.check_versions()  # A worker may have joined since the start.
            if not isinstance(error, distributed.KilledWorker):
                raise WorkersError(f"the cluster dropped a task ({error!r})") from None
            if is_alone:
                return [Failure("it crashed every worker that tried it; they may lack memory")]
            return [self._run_alone(task, job) for job in batch]
        if isinstance(outcomes, str):
            raise WorkersError(f"a worker {outcomes}")
        return outcomes

    def _run_alone(self, task: Callable[[Any], Any], job: Any) -> Any:
        """Dask blames a death on all that the worker was given, so nothing else may be running."""
        for other in self._sent:
            self._wait([other])
        self._wait([future := self._submit(task, [job])])
        return self._outcomes(future, is_alone=True)[0]

    def _check_alive(self) -> None:
        if self._client.status != "running" or time.monotonic() - self._counted > _COUNT_SECONDS:
            self._count_threads()

    def _count_threads(self) -> int:
        """Update `count`. It is an error if the cluster has been without workers for too long."""
        threads = sum(self._ask(self._client.nthreads).values())
        self._counted = time.monotonic()
        if threads:
            self.count, self._last_seen = threads, self._counted
        elif self._counted - self._last_seen > self._timeout:
            raise WorkersError(
                f"the cluster has had no workers for {self._timeout:g} seconds; "
                f"start one with dask worker, or raise {_WAIT_VARIABLE}"
            )
        return threads

    def _ask(self, query: Callable[..., Any], *arguments: Any) -> Any:
        if self._client.status != "running":
            raise WorkersError("the connection to the scheduler was lost")
        try:
            return query(*arguments, callback_timeout=_ANSWER_SECONDS)
        except (OSError, AttributeError):
            raise WorkersError("the scheduler stopped answering") from None


def _software(versions: dict[str, Any]) -> dict[str, str]:
    packages = versions["packages"]
    python = ".".join(packages["python"].split(".")[:2])
    return {"Python": python, "Dask": packages["dask"], "distributed": packages["distributed"]}


def connect(
    address: str, count: int, plan: Plan, say: Callable[[str], None], stack: ExitStack
) -> Workers:
    """Connect to a cluster and check it. The address "local" starts `count` workers on loopback."""
    if any(job.input.data is not None or job.output == STREAM for job in plan.todo[:1]):
        raise UsageError("a cluster works on files, not on standard input or output")
    if "@" in address:
        raise UsageError(
            "--scheduler takes no user or password; Dask has TLS certificates for that"
        )
    if address == "local":
        try:
            address = _local_cluster(count, stack)
        except (RuntimeError, OSError) as error:
            raise WorkersError(f"the local cluster did not start ({error})") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        cause = error.__cause__ or error
        raise UsageError(f"cannot reach a Dask scheduler at {address}: {cause}") from None
    stack.callback(_close, client)
    paths = [each.path for each in plan.everything]
    local = [os.path.abspath(path) for path in _first(filter(os.path.exists, paths))]
    cluster = Cluster(client, local, plan.is_remote)
    if plan.todo or plan.to_copy or plan.finished:
        try:
            cluster.wait_for_worker(say)
            cluster.check_versions()
        except WorkersError as error:
            raise UsageError(str(error)) from None
        _check_workers(cluster, [*local, *_first(filter(storage.is_url, paths))], plan.folders)
    return cluster


def _first(paths: Iterator[str]) -> list[str]:
    return list(islice(paths, 1))


def _local_cluster(count: int, stack: ExitStack) -> str:
    scratch = stack.enter_context(TemporaryDirectory(prefix="heq-", ignore_cleanup_errors=True))
    # The scheduler serves HTTP even without a dashboard, so that port is bound to loopback too.
    options = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    with dask.config.set({"distributed.scheduler.http.routes": [], "temporary-directory": scratch}):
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
    stack.callback(_close, cluster)
    return cluster.scheduler_address


def _close(resource: Any) -> None:
    with suppress(Exception):
        resource.close(timeout=2)


def _check_workers(cluster: Cluster, required_paths: list[str], folders: list[str]) -> None:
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
            answers = cluster.ask_workers(_worker_entry(), __version__, paths, None)
        for worker, answer in answers.items():
            if answer is not None:
                raise UsageError(f"{worker} {answer}")
    except HeqError as error:
        for folder in reversed(new):
            with suppress(OSError):
                os.rmdir(folder)
        raise UsageError(str(error)) from None
