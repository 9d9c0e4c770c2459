"""The options that commands share, declared once."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from heq.batch import storage
from heq.batch.inputs.discover import Selection
from heq.batch.jobs import DEFAULT_MAX_PIXELS
from heq.batch.storage import urls
from heq.core import options as rules
from heq.core.options import Option, Rule

if TYPE_CHECKING:
    from click.shell_completion import CompletionItem

Values = Mapping[str, Any]
"""A command's parsed options, by name."""


class RuleType(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """One of the core's rules as a Click type."""

    def __init__(self, rule: Rule) -> None:
        self.rule, self.name = rule, rule.metavar

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.rule.parse(value)
        except ValueError as allowed:
            flag = param.opts[-1] if param else "the value"
            raise click.UsageError(f"{flag} must be {allowed}, not {value!r}", ctx) from None

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        from click.shell_completion import CompletionItem

        return [CompletionItem(name) for name in self.rule.choices if name.startswith(incomplete)]


# Whether a path can be read is found out by reading it, so that one bad file fails alone.
PATH = click.Path(readable=False, allow_dash=True)


def switch(*flags: str, help: str) -> click.Option:
    return click.Option(flags, is_flag=True, help=help)


def valued(*flags: str, rule: Rule, help: str, **more: Any) -> click.Option:
    more.setdefault("metavar", rule.metavar)
    return click.Option(flags, type=RuleType(rule), help=help, **more)


def path(*flags: str, metavar: str, help: str) -> click.Option:
    return click.Option(flags, type=PATH, metavar=metavar, help=help, callback=_path)


def paths_argument(usage: str) -> click.Argument:
    return click.Argument(["paths"], nargs=-1, type=PATH, metavar=usage, callback=_paths)


def _path(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
    return _not_empty(ctx, param, value and urls.validated(value))


def _paths(ctx: click.Context, param: click.Parameter, values: Sequence[str]) -> tuple[str, ...]:
    paths = map(urls.validated, values)
    if sys.platform == "win32":
        return tuple(match for path in paths for match in expanded(path))
    return tuple(paths)


def expanded(pattern: str) -> list[str]:
    """What * and ? stand for, as Windows shells leave that to the program.

    Brackets are ordinary characters in names there.
    """
    import glob

    if storage.is_url(pattern) or os.path.lexists(pattern) or not re.search("[*?]", pattern):
        return [pattern]
    return sorted(glob.glob(pattern.replace("[", "[[]"))) or [pattern]


def _not_empty(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
    """An unset shell variable must not pass for an option that was left out."""
    if value == "" and not ctx.resilient_parsing:
        raise click.UsageError(f"{param.opts[-1]} is empty", ctx)
    return value


def declared(option: Option) -> click.Option:
    """A method's option. Its default stays with the method."""
    flag = f"--{option.flag}"
    if option.rule is rules.SWITCH:
        return switch(flag, help=option.help)
    if option.rule.names_file:
        return path(flag, metavar=option.rule.metavar, help=option.help)
    default = "" if option.default is None else f"  [default: {option.default}]"
    repeats = option.rule.separator is None
    return valued(flag, rule=option.rule, help=option.help + default, multiple=repeats)


def given(options: Iterable[Option], values: Values) -> dict[str, Any]:
    """Those of a method's options that the user set."""
    chosen = {option.name: values.get(option.name) for option in options}
    return {
        n: value for n, value in chosen.items() if value not in (None, ()) and value is not False
    }


def _shard(value: Any) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", str(value))
    if match is None or not 1 <= int(match[1]) <= int(match[2]):
        raise ValueError("I/N with I from 1 to N, such as 1/4")
    return int(match[1]), int(match[2])


OVERWRITE = switch("--overwrite", help="Replace outputs that exist.")
EXISTING = [
    OVERWRITE,
    switch("--skip-existing", help="Keep outputs that exist, and do the rest."),
]
ALL_IMAGES = switch("--all-images", help="Do not leave label images and depth maps alone.")
DRY_RUN = switch("--dry-run", help="List what would be written, and write nothing.")
INPUTS = [
    path("--files-from", metavar="FILE|-", help="Read the input paths from a list, one a line."),
    switch("-0", "--null", help="The list is separated by NULs, as from find -print0."),
    path("--root", metavar="DIR", help="Listed paths keep their folders below this.  [default: .]"),
    click.Option(
        ["--include"],
        multiple=True,
        metavar="GLOB",
        help="Take only what matches, as in .gitignore: train, '*.jpg'. Repeatable.",
    ),
    click.Option(
        ["--exclude"],
        multiple=True,
        metavar="GLOB",
        help="Leave out what matches, as in .gitignore: masks, '*.png'. Repeatable.",
    ),
    valued(
        "--max-pixels",
        rule=rules.integer(1),
        help="Refuse files with more pixels, in all their frames.  "
        f"[default: {DEFAULT_MAX_PIXELS}, but none for a TIFF that is read in chunks]",
    ),
]
RUNNING = [
    valued(
        "-j", "--jobs", rule=rules.integer(1), help="Threads or processes.  [default: one a CPU]"
    ),
    valued(
        "--shard", rule=Rule("I/N", _shard), help="Do only part I of N of the inputs, such as 1/4."
    ),
    click.Option(
        ["--scheduler"],
        metavar="ADDRESS",
        help="Run on this Dask cluster; 'local' starts one.",
        callback=_not_empty,
    ),
    switch("--json", help="Print a line of JSON for each result."),
    switch("-v", "--verbose", help="Print a line for each file, and every warning."),
    switch("-q", "--quiet", help="Print errors only."),
]


def selection(inputs: Sequence[str], values: Values) -> Selection:
    if values["quiet"] and values["verbose"]:
        raise click.UsageError("give only one of --quiet and --verbose")
    if not values["files_from"]:
        if values["null"] or values["root"]:
            raise click.UsageError(f"{'-0' if values['null'] else '--root'} needs --files-from")
        if not inputs:
            raise click.UsageError("give an INPUT: a file, a folder, or - for standard input")
    for name in ("include", "exclude"):
        if "" in values[name]:
            raise click.UsageError(f"--{name} is empty")
    return Selection(
        tuple(inputs),
        values["files_from"],
        values["null"],
        values["root"],
        values["shard"] or (1, 1),
        values["exclude"],
        values["include"],
        values.get("copy_rest", False),
        spares_labels="all_images" in values and not values["all_images"],
    )


def inputs_and_output(values: Values, *, is_optional: bool) -> tuple[Sequence[str], str | None]:
    """The last of several arguments is OUTPUT. An optional one is never an existing file."""
    paths = values["paths"]
    if len(paths) + bool(values["files_from"]) < 2:
        return paths, None
    if is_optional and (last := storage.stat(paths[-1])) and last.kind != "folder":
        return paths, None
    return paths[:-1], paths[-1]


def optional_output(values: Values) -> tuple[Selection, str | None]:
    inputs, output = inputs_and_output(values, is_optional=True)
    return selection(inputs, values), output


def existing(values: Values) -> Any:
    if values["overwrite"] and values["skip_existing"]:
        raise click.UsageError("--overwrite and --skip-existing contradict each other")
    return "overwrite" if values["overwrite"] else "skip" if values["skip_existing"] else "refuse"


def words(names: str, values: Values) -> list[str]:
    """Those of the named options that were set, as on a command line."""
    found = []
    for name in filter(values.get, names.split()):
        flag, value = f"--{name.replace('_', '-')}", values[name]
        for each in value if isinstance(value, tuple) else [value]:
            found += [flag] if each is True else [flag, str(each)]
    return found
