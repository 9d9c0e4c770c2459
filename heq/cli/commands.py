"""The `heq` command and its subcommands."""

import click

from heq import __version__
from heq.cli import compare, enhance, hist
from heq.cli.help import write_examples
from heq.core.methods import HINTS, METHODS
from heq.core.methods.base import FIRST_STEPS

_EXAMPLES = (
    "heq auto in/ out/ # mend what each image needs",
    "heq equalize in/ out/ --space ycrcb # one method for all",
    "heq choose in/ report/ # find the best method",
)
_HINTS = HINTS | {"help": "For help, run heq -h or heq COMMAND -h"}
_OTHERS = {
    "choose": compare.choose_command,
    "hist": hist.command,
    "compare": compare.compare_command,
}


class CommandGroup(click.Group):
    """Builds a command only when it is asked for, and lists them in the order of declaration."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*METHODS, *_OTHERS]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in METHODS:
            return enhance.command_for(METHODS[cmd_name])
        return _OTHERS[cmd_name]() if cmd_name in _OTHERS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        families: dict[str, list[tuple[str, str]]] = {FIRST_STEPS: []}
        for name in self.list_commands(ctx):
            command = self.get_command(ctx, name)
            assert command is not None
            row = f"{name:8}", (command.help or "").partition("\n")[0]
            family = METHODS[name].family if name in METHODS else FIRST_STEPS
            families.setdefault(family, []).append(row)
        for family, rows in families.items():
            with formatter.section(family):
                formatter.write_dl(rows)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_examples(formatter, _EXAMPLES)
        formatter.write_paragraph()
        formatter.write_text("'heq COMMAND -h' shows a command's usual options, and --help all.")

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        names = self.list_commands(ctx)
        if args[0] not in names and not args[0].startswith("-") and not ctx.resilient_parsing:
            if hint := _HINTS.get(args[0].lower()):
                ctx.fail(f"No such command {args[0]!r}. {hint}.")
            from difflib import get_close_matches

            guesses = get_close_matches(args[0].lower(), names, 1)
            hint = (
                f"Did you mean '{guesses[0]}'?" if guesses else f"Choose from {', '.join(names)}."
            )
            ctx.fail(f"No such command {args[0]!r}. {hint}")
        return super().resolve_command(ctx, args)


@click.group(
    cls=CommandGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="heq %(version)s")
def heq() -> None:
    """Enhance folders of images by histogram equalization and its relatives."""
