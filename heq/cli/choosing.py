"""Running choose, which is compare with other defaults and a winner at the end."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from heq.batch.tasks import compare_report
from heq.batch.tasks.compare_report import Request
from heq.batch.tasks.traits import Traits, traits_of
from heq.cli import candidates, comparing, options
from heq.cli.compare_syntax import PIXELS, SAMPLE_SIZE
from heq.cli.console import Console
from heq.cli.options import Values
from heq.errors import UsageError
from heq.report.scores import METRICS, ORIGINAL, Mean, Metric, Summary
from heq.report.text import shell_commands

_BEST_FEW = 5
_COLUMNS = [METRICS[n] for n in ("quality", "noise", "clipped", "colour", "mean", "change")]
_ONLY_A_GUIDE = (
    "The metric quality is made for photographs. For pages, X-rays or sensor data this ranking is "
    "only a guide: rank by --score or --reference, or give an OUTPUT and look at the report."
)


def choose(values: Values) -> int:
    usual = "score" if values["score"] else "ssim" if values["reference"] else "quality"
    values = {**values, "sample": values["sample"] or SAMPLE_SIZE, "results": None}
    selection, request = comparing.request_from(values, candidates.WIDE_LIST, usual)
    request, metric = replace(request, chooses=True), request.rank_by
    assert metric is not None
    _check_choice(request, metric, values)
    columns, summary = comparing.table_columns(values, request, _COLUMNS), Summary()
    with comparing.started(selection, request, values) as (plan, settings, workers, console):
        surveyed = workers.map(partial(traits_of, settings.originals[0]), plan.todo, len(plan.todo))
        traits = [each for _, each in surveyed if isinstance(each, Traits)]
        request = _suited(request, traits, values)
        tried = (each for each in settings.candidates if each[0] in request.candidates)
        settings = replace(settings, candidates=tuple(tried))
        for result, job, scores in compare_report.run(plan, request, settings, workers, summary):
            console.record(result, in_json=not scores)
            comparing.print_json(console, result, job.input, scores)
        means = request.in_order(summary)
        if not values["best"]:
            comparing.print_table(
                console, means if values["table"] else _best_few(means), columns, values
            )
        if cause := _why_no_winner(means, metric):
            console.say(f"there is no winner, since {cause}")
        else:
            _print_winner(console, request, means[0], values)
        console.advice += request.notes
        if metric.name == "score" and len({mean.metrics["score"] for mean in means}) == 1:
            console.advice.append("--score rated all candidates alike; check its command")
        return max(console.finish(plan.others, plan.remarks), int(bool(cause)))


def _check_choice(request: Request, metric: Metric, values: Values) -> None:
    if not metric.direction:
        raise UsageError(
            f"--rank-by {metric.name} gives no winner, since neither high nor low is better"
        )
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
        return "every candidate fails --require on some image"
    if metric.name != "psnr" and not means[0].counts[metric.name]:
        return f"no image has enough pixels to measure {metric.name}"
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
            lines.insert(0, "Nothing beats a plain stretch of the original.")
    if console.as_json or values["table"]:
        console.advice += lines
    else:
        console.print("\n".join(["", *lines]))
