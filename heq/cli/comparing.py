"""Running compare: from options to a request, and from scores to the terminal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial

from heq.batch.inputs.discover import Selection
from heq.batch.jobs import STREAM, Input, Result
from heq.batch.plan.planning import Plan
from heq.batch.run.workers import Workers
from heq.batch.source.targets import NamedFiles
from heq.batch.tasks import compare_report
from heq.batch.tasks.compare import CompareSettings
from heq.batch.tasks.compare_report import Request
from heq.batch.tasks.score_command import ScoreCommand
from heq.cli import candidates, options, running, stopping
from heq.cli.compare_syntax import (
    PIXELS,
    USUAL_METHODS,
    parse_metric,
    parse_requirement,
    parse_spaces,
)
from heq.cli.console import Console, silence_libraries, warn
from heq.cli.options import Values
from heq.core.common_options import CommonOptions
from heq.core.measure.metrics import ON_PATCHES
from heq.errors import UsageError
from heq.report import tables
from heq.report.gate import Gate
from heq.report.scores import METRICS, USUAL_METRICS, Mean, Metric, Score, Summary
from heq.report.text import shareable


def compare(values: Values) -> int:
    selection, request = request_from(values, [] if values["results"] else [USUAL_METHODS])
    columns = table_columns(values, request, USUAL_METRICS)
    named = {each.name for each in columns} | {each.metric for each in request.requirements}
    needs_all = request.output is not None or values["json"] or request.rank_by
    request = replace(request, with_patches=bool(needs_all or named & set(ON_PATCHES)))
    summary, gate = Summary(), Gate(request.requirements)
    with started(selection, request, values) as (plan, settings, workers, console):
        for result in (each for each in plan.early_results if each.error):
            gate.add_failure(shareable(result.input), str(result.error))
        for result, job, scores in compare_report.run(plan, request, settings, workers, summary):
            console.record(result, in_json=not scores, missed=any(each.missed for each in scores))
            print_json(console, result, job.input, scores)
            if result.error:
                gate.add_failure(job.input.relative, result.error)
            for line in gate.add(job.input.relative, scores) if scores else ():
                console.say(f"{job.input.path}: {line}")
        print_table(console, request.in_order(summary), columns, values)
        if request.requirements and values["table"] == "markdown":
            console.print(f"\n{gate.markdown()}")
        # A shard may well get no picture, but a whole run must not pass its gate on none.
        is_untested = request.requirements and not gate.measured and selection.shard[1] == 1
        remarks = ["no image was measured, so --require is not met"] if is_untested else []
        if is_untested and values["quiet"]:
            console.say(*remarks)
        return max(console.finish(plan.others, [*plan.remarks, *remarks]), len(remarks))


def request_from(
    values: Values, usual_methods: Sequence[str], usual_rank: str | None = None
) -> tuple[Selection, Request]:
    requirements = tuple(map(parse_requirement, values["require"]))
    selection, output = options.optional_output(values)
    for flag in options.words("save_images plot", values) if output is None else ():
        raise UsageError(f"{flag} needs an OUTPUT folder")
    if len(flags := [f"--{name}" for name in ("json", "table", "best") if values.get(name)]) > 1:
        raise UsageError(f"give only one of {flags[0]} and {flags[1]}")
    silence_libraries()

    rank = usual_rank if values["rank_by"] is None else values["rank_by"]
    command = None if values["score"] is None else ScoreCommand.parse(values["score"])
    if command and values["scheduler"] in (None, "local"):
        command.check_program()
    lists, shared = values["methods"] or usual_methods, options.given(PIXELS, values)
    CommonOptions.parse(PIXELS, shared)  # A fault in these is not the first method's.
    same_name = "reference", "results", "save_images", "plot", "overwrite", "sample"
    return selection, Request(
        candidates.listed(lists, parse_spaces(values["spaces"]), shared),
        requirements,
        _inputs(selection.paths, values),
        output,
        rank_by=None if rank is None else parse_metric("--rank-by", rank),
        scoring=(command, candidates.unchanged()) if command else None,
        **{name: values[name] for name in same_name},
    )


def _inputs(paths: Sequence[str], values: Values) -> tuple[str, ...]:
    """The arguments that select the same images in another command."""
    words = [f"./{each}" if each.startswith("-") and each != STREAM else each for each in paths]
    for option in (*options.INPUTS, options.ALL_IMAGES):
        value = values[str(option.name)]
        if option.multiple:
            words += [f"{option.opts[-1]}={each}" for each in value]
        elif value:
            words += [option.opts[-1]] if option.is_flag else [option.opts[-1], str(value)]
    return tuple(words)


def table_columns(values: Values, request: Request, usual: Sequence[Metric]) -> list[Metric]:
    """Those of --metrics, or else the usual ones with any that the other options speak of."""
    asked = [parse_metric("--metrics", w) for each in values["metrics"] for w in each.split(",")]
    first = [request.rank_by] if request.rank_by else []
    last = [METRICS[each.metric] for each in request.requirements]
    if request.scoring:
        last.append(METRICS["score"])
    elif METRICS["score"] in (*asked, *first, *last):
        raise UsageError("the metric score needs a --score command")
    return list(dict.fromkeys(asked or [*first, *usual, *last]))


@contextmanager
def started(
    selection: Selection, request: Request, values: Values
) -> Iterator[tuple[Plan, CompareSettings, Workers, Console]]:
    named = {NamedFiles(values["mask"]), *(each.named for each in request.candidates)}
    read = [*running.also_read(values), *(file for each in named for file in each.all_files())]
    plan = running.build_plan(
        partial(compare_report.plan_comparison, selection, request, read), values
    )
    original = CommonOptions.parse(PIXELS, options.given(PIXELS, values))
    settings = compare_report.settings_for(request, original, values["mask"], values["max_pixels"])
    scoring = request.scoring
    with (
        stopping.on_signal(scoring[0].remove_scratch_folders) if scoring else nullcontext(),
        running.start_run(plan, values) as (workers, console),
    ):
        yield plan, settings, workers, console


def print_json(console: Console, result: Result, source: Input, scores: list[Score]) -> None:
    for method, space, metrics, missed in scores if console.as_json else ():
        row = {"image": source.relative, "method": method, "space": space, **metrics}
        console.print_json(result.as_json() | row | {"missed": list(map(str, missed))})


def print_table(
    console: Console, means: Sequence[Mean], columns: Sequence[Metric], values: Values
) -> None:
    if console.as_json or not means:
        return
    console.print(tables.TABLES[form := values["table"] or "text"](means, columns))
    # Programs read the text table, so what it has no room for goes to standard error.
    if form == "text" and not values["quiet"]:
        for text in tables.notes(means):
            console.say(text, "")
        for text in tables.partial_mean_warnings(means, columns):
            warn(text)
