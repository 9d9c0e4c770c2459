"""The enhancing commands, one for each declared method."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from typing import Any

import click

from heq.batch import storage
from heq.batch.jobs import STREAM
from heq.batch.output.writing import Writer
from heq.batch.plan.planning import Destination, Plan, plan_images, plan_side_files
from heq.batch.sets.grouping import Grouping
from heq.batch.source.opening import Opener
from heq.batch.source.reader import Reader
from heq.batch.source.targets import NamedFiles
from heq.batch.tasks import copy_rest
from heq.batch.tasks.enhance_run import EnhanceRun
from heq.batch.update.recipe import Recipe, changed_options
from heq.cli import options, running, updating
from heq.cli.console import emit, silence_libraries
from heq.cli.decisions import Decisions
from heq.cli.help import Command
from heq.cli.options import Values, path, switch, valued
from heq.core import options as rules
from heq.core.common_options import SELECTION
from heq.core.methods.base import USUAL_OPTIONS, Method
from heq.errors import UsageError
from heq.formats.catalogue import TIFF_COMPRESSIONS, WRITABLE_EXTENSIONS, Encoding

_FORMAT = rules.choice(*WRITABLE_EXTENSIONS, aliases={f".{e}": e for e in WRITABLE_EXTENSIONS})
_SUBSAMPLING = rules.choice(
    "444", "422", "420", aliases={"4:4:4": "444", "4:2:2": "422", "4:2:0": "420"}
)

_FILES = [
    valued(
        "--format",
        rule=_FORMAT,
        metavar="EXT",
        help="jpg, png, tif, webp and more.  [default: the input's]",
    ),
    valued(
        "--quality",
        rule=rules.integer(1, 100),
        metavar="1..100",
        help="For lossy formats.  [default: the input's, or 95]",
    ),
    valued("--subsampling", rule=_SUBSAMPLING, help="Of JPEG chroma.  [default: the input's]"),
    valued(
        "--compression",
        rule=rules.choice(*TIFF_COMPRESSIONS),
        help="For TIFF.  [default: the input's, or deflate]",
    ),
    valued(
        "--depth", rule=rules.choice("8", "16"), help="Bits per sample.  [default: the input's]"
    ),
    switch("--strip", help="Drop all metadata but the colour profile; turn upright."),
    switch("--no-csv", help="Write no histogram CSVs."),
    switch("--plot", help="Draw each image's histograms and curve."),
    path("--csv-dir", metavar="DIR", help="Put CSVs and plots in this folder."),
    switch("--copy-rest", help="Copy each file that is not enhanced, excluded ones too."),
]
_DIAGNOSE = switch("--dry-run", help="Say what each image needs, and write nothing.")
# A command that `auto` suggests repeats these options of the run, beside those of the method.
_REPEATED = (
    "joint group_by format quality subsampling compression depth strip no_csv plot max_pixels "
    "all_images"
)
# What -h shows. Names that a method lacks are passed over.
_USUAL = (
    "mend clip_limit tiles window reference target rolling to_first function curve invert split "
    "recursion alpha space strength keep_saturation range joint format depth no_csv overwrite "
    "update dry_run verbose"
)


def command_for(method: type[Method]) -> click.Command:
    own = [each for each in method.options() if each not in USUAL_OPTIONS]
    tonal = [each for each in method.options() if each not in (*own, *SELECTION)]
    joint = switch("--joint", help="Use one curve for all inputs.")
    # A method that cannot pool still accepts the flag, so that its error can say why.
    group_by = click.Option(
        ["--group-by"],
        metavar="REGEX",
        help="Make a set of the files whose paths give the same match, such as '_w(\\d)'.",
    )
    joint.hidden = group_by.hidden = not method.can_pool
    dry_run = _DIAGNOSE if method.diagnoses else options.DRY_RUN
    groups = {
        f"Options of {method.name()}": list(map(options.declared, own)),
        "Tones": list(map(options.declared, tonal)),
        "Bands, masks and frames": [*map(options.declared, SELECTION), joint, group_by],
        "Output files": [*_FILES, updating.KEEP_DATES, *options.EXISTING, updating.UPDATE, dry_run],
        "Inputs": [*options.INPUTS, options.ALL_IMAGES],
        "Running": options.RUNNING,
    }
    plain = [] if method.needs_option() else ["# with the defaults"]
    return Command(
        method.name(),
        "INPUT... OUTPUT",
        groups,
        _USUAL.split(),
        (f"heq {method.name()} in/ out/ {each}" for each in (*plain, *method.examples)),
        help=inspect.getdoc(method),
        callback=partial(_run, method),
    )


def _run(method_type: type[Method], /, **values: Any) -> int:
    """Parse the method, plan the jobs, load what the options name, and run."""
    values["inputs"], values["output"] = _inputs_and_output(method_type, values)
    keywords = options.given(method_type.options(), values)
    method = _checked(method_type, keywords, values)
    named, grouping = NamedFiles.of(keywords), _grouping(method, values)
    switches = values["keep_dates"], values["all_images"]
    recipe = Recipe(method, named, _encoding(values), grouping, *switches)
    silence_libraries()

    as_set = grouping.joint or method.common.is_along_time
    plan = grouping.without_strays(_plan(method, named, values, as_set))
    reader = Reader(values["max_pixels"], as_listed=as_set)
    load, recorder = cache(partial(Opener.load, method, named, reader)), None
    if values["update"]:
        plan, recorder = updating.start(plan, recipe, load, _words(method, keywords), values)
    plan.warnings += updating.date_warnings(values)

    opener, dry_run = load(), values["dry_run"]
    if dry_run and not method.diagnoses:
        return running.dry_run(plan, values)
    label = _label(recipe, keywords)
    writer = None if dry_run else Writer(recipe.encoding, label, plan.files, recipe.keep_dates)
    if dry_run:
        # Without output folders, none is cleared of old drafts or tried out by a cluster.
        plan, recorder = replace(plan, folders=[]), None

    decisions = _decisions(method, keywords, values) if method.diagnoses else None
    with running.start_run(plan, values, decisions) as (workers, console):
        run = EnhanceRun(plan, opener, writer, grouping, recorder, workers, console.file_counted)
        copies = copy_rest.run(plan.to_copy, workers, dry_run=dry_run, keep_dates=recipe.keep_dates)
        with updating.recording(recorder, workers) if recorder else nullcontext():
            for result in chain(run.results(on_stream=emit), copies):
                if recorder:
                    recorder.record(result)
                console.record(result)
                if dry_run:
                    console.list_planned(result)
        return console.finish(plan.others, plan.remarks)


def _inputs_and_output(method: type[Method], values: Values) -> tuple[Sequence[str], str | None]:
    """Only a diagnosis can do without OUTPUT, and not with a flag that speaks of outputs."""
    may_exist = values["overwrite"] or values["skip_existing"] or values["update"]
    is_optional = method.diagnoses and values["dry_run"] and not may_exist
    inputs, output = options.inputs_and_output(values, is_optional=is_optional)
    if output is None and not is_optional:
        raise click.UsageError(
            "give INPUT and OUTPUT, such as: in/ out/; for a piped list, give --files-from -"
        )
    return inputs, output


def _encoding(values: Values) -> Encoding:
    given = {name: values[name] for name in ("quality", "subsampling", "strip", "compression")}
    return Encoding(depth=int(values["depth"]) if values["depth"] else None, **given)


def _plan(method: Method, named: NamedFiles, values: Values, as_set: bool) -> Plan:
    inputs, output = values["inputs"], values["output"]
    selection, existing = options.selection(inputs, values), options.existing(values)
    read = [*running.also_read(values), *named.all_files()]
    if output is None:
        return plan_side_files(selection, Destination(None), read, as_set=as_set)
    destination = Destination(
        output,
        values["format"],
        not values["no_csv"],
        values["plot"],
        values["csv_dir"],
        "update" if values["update"] else existing,
        strip=values["strip"],
    )
    make_plan = partial(
        plan_images, selection, destination, read, own_curves=method.reads_own_csv, as_set=as_set
    )
    return running.build_plan(make_plan, values)


def _checked(method_type: type[Method], keywords: Values, values: Values) -> Method:
    """The method, once the rules that span several options and arguments are met."""
    updating.check_flags(values)
    method = method_type.parse(**keywords)
    if values["joint"] and not method.can_pool:
        raise UsageError(
            f"--joint needs a method with one curve, such as stretch, not {method.name()}"
        )
    if values["joint"] and (problem := method.common.why_not_joint()):
        raise UsageError(problem)
    if method.reads_own_csv and STREAM in values["inputs"]:
        raise UsageError("standard input has no CSV beside it; give --curve CSV")
    if values["output"] == STREAM and not values["dry_run"] and os.isatty(1):
        raise UsageError("refusing to write an image to a terminal; redirect or pipe it")
    if values["output"] == STREAM and values["json"]:
        raise UsageError("--json and the image cannot share standard output")
    return method


def _grouping(method: Method, values: Values) -> Grouping:
    if (text := values["group_by"]) is None:
        return Grouping(values["joint"])
    if not (values["joint"] or method.common.is_along_time):
        raise UsageError("--group-by needs --joint, or the --rolling or --to-first of match")
    try:
        return Grouping(values["joint"], re.compile(text))
    except (re.error, OverflowError, RecursionError) as error:
        raise UsageError(f"--group-by {text} is not a regular expression: {error}") from None


def _words(method: Method, keywords: Values) -> list[str]:
    """The method's options that were set, as on a command line."""
    given = (each for each in method.options() if each.name in keywords)
    return [word for each in given for word in each.words(keywords[each.name])]


def _label(recipe: Recipe, keywords: Values) -> str:
    """This goes into plots and OME-XML, so it shows no folder, and no default that is typed."""
    method = recipe.method
    shown = {name: keywords[name] for name in changed_options(method) if name in keywords}
    words = _words(method, shown | recipe.named.short_names())
    return " ".join([method.name(), *words, *["--joint"] * recipe.grouping.joint])


def _decisions(method: Method, keywords: Values, values: Values) -> Decisions:
    """An empty tally, which knows enough of this run to suggest another like it."""
    words = _words(method, {name: value for name, value in keywords.items() if name != "mend"})
    words += options.words(_REPEATED, values)
    has_mask_folder = "mask" in keywords and storage.is_folder(keywords["mask"])
    needs_tree = has_mask_folder and not options.selection(values["inputs"], values).is_one_file
    return Decisions(values["output"], words, needs_tree)
