"""The steps that every command takes around its own work."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from heq.batch.jobs import STREAM, Result
from heq.cli.console import Console
from heq.cli.options import Values
from heq.errors import OutputsExistError, UsageError
from heq.report.text import printable

if TYPE_CHECKING:
    from heq.batch.plan import Plan
    from heq.batch.workers import Workers


def planned(make: Callable[[], Plan], values: Values) -> Plan:
    """The plan, or an error that names the flags that this command has for existing outputs."""
    try:
        return make()
    except OutputsExistError as error:
        flags = "--overwrite or --skip-existing" if "skip_existing" in values else "--overwrite"
        raise UsageError(f"{error}; pass {flags}") from None


def also_read(values: Values) -> list[str]:
    return [values["files_from"]] if values["files_from"] not in (None, STREAM) else []


def dry_run(plan: Plan, values: Values) -> int:
    with _console(plan, values) as console:
        for job in plan.todo:
            output = job.output or job.csv
            console.record(Result(job.input, output, "planned"))
            if not console.as_json and not values["quiet"]:
                console.print(printable(f"{job.input} -> {output}" if output else job.input))
        return console.finish(plan.others)


@contextmanager
def running(plan: Plan, values: Values) -> Iterator[tuple[Workers, Console]]:
    from heq.batch import store, workers

    below = {job.relative.rpartition("/")[0] for job in plan.everything} | {""}
    folders = [os.path.join(root, folder) for root in plan.folders for folder in below]
    try:
        with (
            workers.start(plan, values["jobs"], values["scheduler"]) as pool,
            _console(plan, values) as console,
        ):
            store.sweep(folders)
            yield pool, console
    finally:
        # A worker in another process may have been stopped with a file half written.
        store.sweep(folders)


def _console(plan: Plan, values: Values) -> Console:
    console = Console(plan.total, quiet=values["quiet"], as_json=values["json"])
    for result in plan.settled:
        console.record(result)
    return console
