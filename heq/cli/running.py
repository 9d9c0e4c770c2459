"""What every command does around its own work: plan, start workers, open the console."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from heq.batch import storage
from heq.batch.jobs import STREAM, Result
from heq.batch.plan.planning import Plan
from heq.batch.run import progress
from heq.batch.run.start import start_workers
from heq.batch.run.workers import Workers
from heq.cli.console import Console, complain, warn
from heq.cli.decisions import Decisions
from heq.cli.options import Values
from heq.errors import OutputsExistError, UsageError, WorkersError


def build_plan(make: Callable[[], Plan], values: Values) -> Plan:
    """Call `make`. If outputs exist, the error names this command's flags for that case."""
    try:
        return make()
    except OutputsExistError as error:
        flags = "--overwrite or --skip-existing" if "skip_existing" in values else "--overwrite"
        raise UsageError(f"{error}; pass {flags}") from None


def also_read(values: Values) -> list[str]:
    """The file of --files-from, if there is one, which no output may overwrite."""
    return [values["files_from"]] if values["files_from"] not in (None, STREAM) else []


def dry_run(plan: Plan, values: Values) -> int:
    with _console(plan, values) as console:
        for job in (*plan.todo, *plan.to_copy):
            output = job.output or next(iter(job.files), None)
            console.record(result := Result.of(job, "planned")._replace(output=output))
            console.list_planned(result)
        return console.finish(plan.others, plan.orphans)


@contextmanager
def start_run(
    plan: Plan, values: Values, decisions: Decisions | None = None
) -> Iterator[tuple[Workers, Console]]:
    """Start the workers and the console, and remove stale drafts before and after the run."""

    def say(message: str) -> None:
        if not values["quiet"]:
            complain(message, "")

    try:
        with (
            start_workers(plan, values["jobs"], values["scheduler"], say) as pool,
            _console(plan, values, decisions) as console,
            progress.reported_to(console.file_progress),
        ):
            plan.remove_stale_drafts()
            yield pool, console
    except storage.StorageError as error:
        # The exit code of a usage error promises that nothing was written, which may now be untrue.
        raise WorkersError(str(error)) from None
    finally:
        # A worker in another process may have been stopped with a file half written.
        plan.remove_stale_drafts()


def _console(plan: Plan, values: Values, decisions: Decisions | None = None) -> Console:
    for warning in () if values["quiet"] else plan.warnings:
        warn(warning)
    volume = {"quiet": values["quiet"], "verbose": values["verbose"]}
    console = Console(plan.total, as_json=values["json"], decisions=decisions, **volume)
    console.advice = plan.advice
    for result in plan.early_results:
        console.record(result)
    return console
