"""Running compare and choose: from options to a request, and from scores to the terminal."""

from __future__ import annotations

import re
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
from heq.batch.tasks.compare import CompareSettings, Traits, traits_of
from heq.batch.tasks.compare_report import Request
from heq.batch.tasks.score_command import ScoreCommand
from heq.cli import candidates, options, running, stopping
from heq.cli.compare_syntax import (
    PIXELS,
    SAMPLE_SIZE,
    USUAL_METHODS,
    parse_metric,
    parse_requirement,
    parse_spaces,
)
from heq.cli.console import Console, silence_libraries, warn
from heq.cli.options import Values
from heq.core.common_options import CommonOptions
from heq.errors import UsageError
from heq.report import tables
from heq.report.gate import Gate
from heq.report.scores import (
    METRICS,
    ORIGINAL,
    USUAL_METRICS,
    Mean,
    Metric,
    Score,
    Summary,
)
from heq.report.text import shareable, shell_commands

_BEST_FEW = 5
_COLUMNS_OF_CHOOSE = [
    METRICS[n] for n in ("quality", "noise", "clipped", "colour", "mean", "change")
]
_ONLY_A_GUIDE = (
    "Quality is made for photographs. For pages, X-rays or a sensor's data this ranking is only a "
    "guide: rank by --score or --reference, or give an OUTPUT and look at the report."
)


def compare(values: Values) -> int:
    selection, request = _request(values, [] if values["results"] else [USUAL_METHODS])
    columns = _columns(values, request, USUAL_METRICS)
    summary, gate = Summary(), Gate(request.requirements)
    with _started(selection, request, values) as (plan, settings, workers, console):
        for result in (each for each in plan.early_results if each.error):
            gate.add_failure(shareable(result.input), str(result.error))
        for result, job, scores in compare_report.run(plan, request, settings, workers, summary):
            console.record(result, in_json=not scores, missed=any(each.missed for each in scores))
            _print_json(console, result, job.input, scores)
            if result.error:
                gate.add_failure(job.input.relative, result.error)
            for line in gate.add(job.input.relative, scores) if scores else ():
                console.say(f"{job.input.path}: {line}")
        _print_table(console, request.in_order(summary), columns, values)
        if request.requirements and values["table"] == "markdown":
            console.print(f"\n{gate.markdown()}")
        # A shard may well get no picture, but a whole run must not pass its gate on none.
        is_untested = request.requirements and not gate.measured and selection.shard[1] == 1
        remarks = ["no image was measured, so --require is not met"] if is_untested else []
        if is_untested and values["quiet"]:
            console.say(*remarks)
        return max(console.finish(plan.others, [*plan.remarks, *remarks]), len(remarks))


def choose(values: Values) -> int:
    usual = "score" if values["score"] else "ssim" if values["reference"] else "quality"
    values = {**values, "sample": values["sample"] or SAMPLE_SIZE, "results": None}
    selection, request = _request(values, candidates.WIDE_LIST, usual)
    request, metric = replace(request, chooses=True), request.rank_by
    assert metric is not None
    _check_choice(request, metric, values)
    columns, summary = _columns(values, request, _COLUMNS_OF_CHOOSE), Summary()
    with _started(selection, request, values) as (plan, settings, workers, console):
        surveyed = workers.map(partial(traits_of, settings.originals[0]), plan.todo, len(plan.todo))
        traits = [each for _, each in surveyed if isinstance(each, Traits)]
        request = _suited(request, traits, values)
        tried = (each for each in settings.candidates if each[0] in request.candidates)
        settings = replace(settings, candidates=tuple(tried))
        for result, job, scores in compare_report.run(plan, request, settings, workers, summary):
            console.record(result, in_json=not scores)
            _print_json(console, result, job.input, scores)
        means = request.in_order(summary)
        if not values["best"]:
            _print_table(console, means if values["table"] else _best_few(means), columns, values)
        if cause := _why_no_winner(means, metric):
            console.say(f"there is no winner, since {cause}")
        else:
            _print_winner(console, request, means[0], values)
        console.advice += request.notes
        return max(console.finish(plan.others, plan.remarks), int(bool(cause)))


def _request(
    values: Values, usual_methods: Sequence[str], usual_rank: str | None = None
) -> tuple[Selection, Request]:
    requirements = tuple(map(parse_requirement, values["require"]))
    selection, output = options.optional_output(values)
    for flag in options.words("save_images plot", values) if output is None else ():
        raise UsageError(f"{flag} needs an OUTPUT folder")
    if len(flags := [f"--{name}" for name in ("json", "table", "best") if values.get(name)]) > 1:
        raise UsageError(f"{flags[0]} and {flags[1]} cannot share standard output")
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


def _columns(values: Values, request: Request, usual: Sequence[Metric]) -> list[Metric]:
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
def _started(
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


def _print_json(console: Console, result: Result, source: Input, scores: list[Score]) -> None:
    for method, space, metrics, missed in scores if console.as_json else ():
        row = {"image": source.relative, "method": method, "space": space, **metrics}
        console.print_json(result.as_json() | row | {"missed": list(map(str, missed))})


def _print_table(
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


def _check_choice(request: Request, metric: Metric, values: Values) -> None:
    if not metric.direction:
        raise UsageError(f"--rank-by {metric.name} gives no winner, since no value of it is best")
    words = (word for each in request.candidates for word in each.arguments)
    if values["best"] and (word := next((w for w in words if re.search(r"[\s*?[]", w)), None)):
        raise UsageError(f"--best cannot print {word!r}, which a shell would not take as one word")


def _suited(request: Request, traits: Sequence[Traits], values: Values) -> Request:
    """The request without what means nothing for these pictures, and with notes on them."""
    if not any(each.is_colour for each in traits):
        kept = (c for c in request.candidates if c.is_typed or c.label not in candidates.FOR_COLOUR)
        request = replace(request, candidates=tuple(kept))
    by_quality = request.rank_by == METRICS["quality"]
    if by_quality and 2 * sum(each.is_photograph for each in traits) <= len(traits):
        request = replace(request, notes=(_ONLY_A_GUIDE,) if traits else ())
    # Under these metrics, an original that wins has done so with its range spread.
    if by_quality or (request.reference and request.rank_by != METRICS["score"]):
        shared = options.given(PIXELS, values)
        if "range" in shared or not all(each.is_finished for each in traits):
            request = replace(request, spread_original=candidates.only_spread(shared))
    return request


def _best_few(means: Sequence[Mean]) -> list[Mean]:
    """The best few that differ, and the original."""
    distinct: dict[str, Mean] = {}
    for mean in means:
        distinct.setdefault(repr(mean.metrics), mean)
    rows = list(distinct.values())
    return rows[:_BEST_FEW] + [each for each in rows[_BEST_FEW:] if each.method == ORIGINAL]


def _why_no_winner(means: Sequence[Mean], metric: Metric) -> str | None:
    if not means:
        return "no image was measured"
    if means[0].misses:
        return "every candidate misses --require on some image"
    if metric.name != "psnr" and not means[0].counts[metric.name]:
        return f"no image has enough counted pixels for {metric.name}"
    return None


def _print_winner(console: Console, request: Request, best: Mean, values: Values) -> None:
    found = (each for each in request.candidates if (each.label, each.space) == best[:2])
    winner = next(found, request.spread_original)
    if values["best"]:
        console.print(" ".join((winner or candidates.unchanged()).arguments))
        return
    lines = ["Nothing beats the original, so leave the images as they are."]
    if winner is not None:
        lines = shell_commands([request.command_for(winner)]).lines
        if winner.label == ORIGINAL:
            lines.insert(0, "Nothing beats the original with its range spread.")
    if console.as_json or values["table"]:
        console.advice += lines
    else:
        console.print("\n".join(["", *lines]))
