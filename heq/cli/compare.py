"""The compare command."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from heq.batch.jobs import STREAM, Input, Result
from heq.batch.source.targets import NamedFiles
from heq.cli import options, running
from heq.cli.compare_syntax import parse_methods, parse_requirement, parse_spaces
from heq.cli.console import Console, silence_libraries, warn
from heq.cli.options import Values, path, switch, valued
from heq.core import options as rules
from heq.core.common_options import COMMON, SELECTION, CommonOptions, common
from heq.core.methods.base import Method
from heq.errors import MissingOptionError, UsageError
from heq.report.scores import Mean, Score, Summary
from heq.report.tables import TABLES, partial_mean_warnings
from heq.report.text import shareable

if TYPE_CHECKING:
    from heq.batch.tasks.compare import Candidate

DEFAULT_METHODS = "equalize,bbhe,dsihe,rsihe,bhepl,atce,clahe"
_HELP = """Try methods on your images, side by side.

Prints the mean of each metric, a row for each method. With OUTPUT it also writes metrics.csv,
summary.csv and report.html, which shows the results and the command for each.
"""
# These hold for every method, and for the original too.
_PIXELS = [*common("range"), *SELECTION]


def command() -> click.Command:
    own = [
        click.Option(
            ["--methods"],
            multiple=True,
            metavar="A,B,C",
            help="Any methods, or all. Options follow colons, as in clahe:tiles=4. Repeatable.  "
            f"[default: {DEFAULT_METHODS.replace(',', ', ')}]",
        ),
        click.Option(
            ["--spaces"], multiple=True, metavar="A,B", help="Colour spaces.  [default: ycrcb]"
        ),
        path(
            "--results",
            metavar="DIR",
            help="Measure images made earlier, paired by relative path without extension.",
        ),
        path("--reference", metavar="DIR", help="Ground truth, for PSNR and SSIM."),
        click.Option(
            ["--require"],
            multiple=True,
            metavar="'ssim>=0.8'",
            help="Repeatable. Exit 1, naming each result that misses.",
        ),
        valued(
            "--table",
            rule=rules.choice(*TABLES),
            help="Markdown and LaTeX also give standard deviations.  [default: text]",
        ),
        switch("--save-images", help="Keep full-size results in OUTPUT/images."),
        options.OVERWRITE,
    ]
    groups = {
        "Options of compare": own,
        "Pixels": [options.declared(each) for each in _PIXELS],
        "Inputs": [*options.INPUTS, options.ALL_IMAGES],
        "Running": options.RUNNING,
    }
    example = "heq compare in/ report/ --methods bhepl,clahe:clip-limit=4 --spaces ycrcb,lab"
    return options.Command(
        "compare", groups, "INPUT... [OUTPUT]", help=_HELP, epilog=example, callback=_run
    )


def _run(**values: Any) -> int:

    # The task and its report take 10 ms to import, which other commands should not pay.
    from heq.batch.tasks import compare_report

    requirements = tuple(map(parse_requirement, values["require"]))
    selection, output = options.optional_output(values)
    if output is None and values["save_images"]:
        raise UsageError("--save-images needs an OUTPUT folder")
    if values["table"] and values["json"]:
        raise UsageError("--json and --table cannot share standard output")

    silence_libraries()

    original = CommonOptions.parse(_PIXELS, options.given(_PIXELS, values))
    candidates = _candidates(values)
    flags = (values[name] for name in ("reference", "results", "save_images", "overwrite"))
    inputs = _inputs(selection.paths, values)
    request = compare_report.Request(candidates, requirements, inputs, output, *flags)
    named = {NamedFiles(values["mask"]), *(each.named for each in candidates)}
    read = [*running.also_read(values), *(file for each in named for file in each.all_files())]
    plan = running.build_plan(
        partial(compare_report.plan_comparison, selection, request, read), values
    )
    settings = compare_report.settings_for(request, original, values["mask"], values["max_pixels"])
    summary, misses = Summary(), 0
    with running.start_run(plan, values) as (workers, console):
        for result, job, scores in compare_report.run(plan, request, settings, workers, summary):
            console.record(result, in_json=not scores)
            misses += _announce(console, result, job.input, scores)
        if not console.as_json and summary.means():
            _print_table(console, summary.means(), values)
        # A shard may well get no picture, but a whole run must not pass its gate on none.
        if requirements and not summary.means() and selection.shard[1] == 1:
            console.say("no image was measured, so --require is not met")
            misses += 1
        return max(console.finish(plan.others), int(misses > 0))


def _print_table(console: Console, means: Sequence[Mean], values: Values) -> None:
    form = values["table"] or "text"
    console.print(TABLES[form](means))
    if form == "text" and not values["quiet"]:
        for text in partial_mean_warnings(means):
            warn(text)


def _candidates(values: Values) -> tuple[Candidate, ...]:

    lists = values["methods"] or ([] if values["results"] else [DEFAULT_METHODS])
    spaces, shared = parse_spaces(values["spaces"] or ["ycrcb"]), options.given(_PIXELS, values)
    candidates: list[Candidate] = []
    for text, method_type, typed in parse_methods(lists):
        # A method without a default space finds its own, as a saved curve does.
        has_space = "space" in typed or COMMON["space"] not in method_type.takes
        for space in [{}] if has_space else [{"space": each} for each in spaces]:
            taken = {each.folder for each in candidates}
            candidates.append(_candidate(text, method_type, shared | space | typed, taken))
    return tuple(candidates)


def _candidate(text: str, method_type: type[Method], given: Values, taken: set[str]) -> Candidate:

    from heq.batch.tasks.compare import Candidate

    declared = [each for each in method_type.options() if each.name in given]
    try:
        method = method_type.parse(**{each.name: given[each.name] for each in declared})
        if method.reads_own_csv:
            raise MissingOptionError("it needs a curve")
    except MissingOptionError as error:
        hint = "here, write match:reference=PATH or apply:curve=CSV"
        raise UsageError(f"--methods {text}: {error}; {hint}") from None
    except UsageError as error:
        raise UsageError(f"--methods {text}: {error}") from None
    words = (word for each in declared for word in each.words(given[each.name]))
    space, named = method.common.space or "", NamedFiles.of(given)
    folder = re.sub(r"[^a-z0-9.]+", "-", f"{shareable(text)[:60]}-{space}".lower()).strip("-.")
    while folder in taken:
        folder += "_"
    return Candidate(text, space, method, named, (method.name(), *words), folder)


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


def _announce(console: Console, result: Result, source: Input, scores: list[Score]) -> int:
    """Print an image's rows if JSON is wanted, name each miss, and count them."""
    for method, space, metrics, missed in scores:
        for each in missed:
            what = f"{method} in {space}" if space else method
            console.say(f"{source.path}: {what} misses {each}, with {metrics[each.metric]:.6g}")
        if console.as_json:
            row = {"image": source.relative, "method": method, "space": space, **metrics}
            console.print_json(result.as_json() | row | {"missed": list(map(str, missed))})
    return sum(len(score.missed) for score in scores)
