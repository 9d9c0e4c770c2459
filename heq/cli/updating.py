"""--update and --keep-dates on the command line."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from heq.batch import storage
from heq.batch.jobs import STREAM
from heq.batch.plan.planning import Plan
from heq.batch.run import machine
from heq.batch.run.workers import Workers
from heq.batch.source.opening import Opener
from heq.batch.update.recipe import Recipe
from heq.batch.update.recorder import Recorder
from heq.batch.update.survey import Survey
from heq.cli import stopping
from heq.cli.options import Values, switch, words
from heq.errors import HeqError, UsageError

UPDATE = switch("--update", help="Do only new and changed files. Give it on every run.")
KEEP_DATES = switch("--keep-dates", help="Give each output its input's modification time.")

# The record's command has these options, beside the method's. The others change no file, and
# --scheduler may hold a password.
_RECORDED = (
    "joint group_by format quality subsampling compression depth strip no_csv plot csv_dir "
    "copy_rest keep_dates update overwrite files_from null root include exclude "
    "all_images max_pixels"
)
# A shell may have expanded a pattern to thousands of inputs.
_MAX_RECORDED_INPUTS = 20


def check_flags(values: Values) -> None:
    if values["update"] and values["skip_existing"]:
        raise UsageError("--update and --skip-existing contradict each other")
    if values["update"] and values["output"] == STREAM:
        raise UsageError("--update needs a file or folder as OUTPUT, not standard output")


def date_warnings(values: Values) -> list[str]:
    """A warning if --keep-dates is given for outputs that cannot have a date set."""
    places = filter(None, (values["output"], values["csv_dir"]) if values["keep_dates"] else ())
    undated = [place for place in places if place == STREAM or storage.is_url(place)]
    names = " or ".join("standard output" if place == STREAM else place for place in undated)
    return [f"--keep-dates has no effect on {names}, where dates cannot be set"] if names else []


def start(
    plan: Plan,
    recipe: Recipe,
    load: Callable[[], Opener],
    method_options: Sequence[str],
    values: Values,
) -> tuple[Plan, Recorder]:
    """Read the record, and narrow the plan to what is due. The record will show this command."""
    inputs, output = list(values["inputs"]), values["output"]
    inputs[_MAX_RECORDED_INPUTS:] = ["..."] if inputs[_MAX_RECORDED_INPUTS:] else []
    arguments = *inputs, output, *method_options, *words(_RECORDED, values)
    command = shlex.join(["heq", recipe.method.name(), *arguments])
    shard, threads = values["shard"] or (1, 1), values["jobs"] or machine.default_workers()
    survey = Survey(plan, recipe, load, shard=shard, threads=threads, overwrite=values["overwrite"])
    survey.plan.find_outdated(values["csv_dir"], survey.may_remove)
    return survey.plan, Recorder(survey, command, keep_dates=recipe.keep_dates)


@contextmanager
def recording(recorder: Recorder, workers: Workers) -> Iterator[None]:
    """However the block ends, the jobs that have finished are saved."""
    workers.on_stamps = recorder.learn
    with stopping.on_signal(recorder.save):
        try:
            yield
        except Exception:
            with suppress(HeqError, OSError):
                recorder.save()
            raise
        recorder.finish()
