"""A command with two helps: -h fits a screen, and --help has every option."""

from __future__ import annotations

import inspect
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import click

from heq.cli.options import paths_argument


class Command(click.Command):
    """--help lists the options under the headings of `groups`, and -h only the `usual` ones.

    Each of the `examples` is a command line, then " # " and what it is for.
    """

    def __init__(
        self,
        name: str,
        usage: str,
        groups: Mapping[str, Sequence[click.Option]],
        usual: Collection[str],
        examples: Iterable[str],
        **more: Any,
    ) -> None:
        options = [each for group in groups.values() for each in group]
        brief = click.Option(
            ["-h"], is_flag=True, is_eager=True, expose_value=False, callback=self._show_brief_help
        )
        super().__init__(name, params=[paths_argument(usage), *options, brief], **more)
        self._groups, self._examples = groups, list(examples)
        self._usual = [each for each in options if each.name in usual]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, group in self._groups.items():
            _write_options(ctx, formatter, heading, group)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_examples(formatter, self._examples)
        formatter.write(f"\n'{ctx.command_path} -h' shows only the usual options.\n")

    def _show_brief_help(self, ctx: click.Context, _: click.Parameter, is_asked: bool) -> None:
        if not is_asked or ctx.resilient_parsing:
            return
        formatter = ctx.make_formatter()
        self.format_usage(ctx, formatter)
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text(" ".join(inspect.cleandoc(self.help or "").split("\n\n")[:2]))
        _write_options(ctx, formatter, "Usual options", self._usual)
        write_examples(formatter, self._examples)
        click.echo(f"{formatter.getvalue()}\n'{ctx.command_path} --help' has all options.")
        ctx.exit()


def write_examples(formatter: click.HelpFormatter, examples: Iterable[str]) -> None:
    """Commands are never wrapped, so that they can be pasted."""
    rows = [each.split(" # ") for each in examples]
    width = max(len(command) for command, _ in rows)
    with formatter.section("Examples"):
        for command, purpose in rows:
            formatter.write(f"  {command:{width}}  # {purpose}\n")


def _write_options(
    ctx: click.Context, formatter: click.HelpFormatter, heading: str, group: Iterable[click.Option]
) -> None:
    if records := [record for each in group if (record := each.get_help_record(ctx))]:
        with formatter.section(heading):
            formatter.write_dl(records, col_max=20)
