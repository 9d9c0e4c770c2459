"""What every command does around its own work: plan, start workers, open the console."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager

from heq.batch import storage
from heq.batch.jobs import STREAM, Result
from heq.batch.plan.planning import Plan
from heq.batch.run import progress
from heq.batch.run.start import start_workers
from heq.batch.run.workers import Workers
from heq.cli import stopping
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
        advice = f"pass {flags}"
        # Where OUTPUT is not optional, forgetting it makes the last input look like one.
        if "output" in values:
            advice += ", or if the last argument is an input, add an OUTPUT folder after it"
        raise UsageError(f"{error}; {advice}") from None


def also_read(values: Values) -> list[str]:
    """The file of --files-from, if there is one, which no output may overwrite."""
    return [values["files_from"]] if values["files_from"] not in (None, STREAM) else []


def dry_run(plan: Plan, values: Values) -> int:
    with closing(_console(plan, values)) as console:
        for job in (*plan.todo, *plan.to_copy):
            output = job.output or next(iter(job.files), None)
            console.record(result := Result.of(job, "planned")._replace(output=output))
            console.list_planned(result)
        return console.finish(plan.others, plan.remarks)


@contextmanager
def start_run(
    plan: Plan, values: Values, decisions: Decisions | None = None
) -> Iterator[tuple[Workers, Console]]:
    """Start the workers and the console, and remove stale drafts before and after the run."""

    def say(message: str) -> None:
        if not values["quiet"]:
            complain(message, "")

    stack, advice = ExitStack(), _how_to_go_on(plan, values)
    stopping.advise(advice)
    # A worker in another process may be stopped with a file half written.
    stack.callback(plan.remove_stale_drafts)
    try:
        with stopping.on_signal(stack.close), stack:
            workers = start_workers(plan, values["jobs"], values["scheduler"], say, stack)
            console = _console(plan, values, decisions)
            with stopping.on_signal(console.close), closing(console):
                stack.enter_context(progress.reported_to(console.file_progress))
                plan.remove_stale_drafts()
                yield workers, console
    except (storage.StorageError, WorkersError) as error:
        # The exit code of a usage error promises that nothing was written, which may now be untrue.
        raise WorkersError(f"{error}; {advice}") from None


def _how_to_go_on(plan: Plan, values: Values) -> str:
    if values.get("update") or values.get("skip_existing"):
        return "the same command does the rest"
    if not plan.folders or values["overwrite"]:
        return "run the command again"
    if "skip_existing" in values:
        return "add --skip-existing to do the rest"
    return "run the command again with --overwrite"


def _console(plan: Plan, values: Values, decisions: Decisions | None = None) -> Console:
    for warning in () if values["quiet"] else plan.warnings:
        warn(warning)
    volume = {"quiet": values["quiet"], "verbose": values["verbose"]}
    console = Console(plan.total, as_json=values["json"], decisions=decisions, **volume)
    console.advice = plan.advice
    for result in plan.early_results:
        console.record(result)
    return console
