"""The options and the help of compare and choose, which differ mostly in their defaults."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import click

from heq.cli import options
from heq.cli.compare_syntax import PIXELS, SAMPLE_SIZE, USUAL_METHODS
from heq.cli.help import Command
from heq.cli.options import path, switch, valued
from heq.core import options as rules
from heq.report.scores import METRICS
from heq.report.tables import TABLES

_COMPARE_HELP = """Try methods on your images, side by side.

Prints the mean of each metric, a row for each method. With OUTPUT it also writes metrics.csv,
summary.csv and report.html, which shows the results and the command for each.
"""
_CHOOSE_HELP = """Find the best method and settings for a folder.

Tries about 30 candidates on a sample, and prints the best few and the command for the winner. It
ranks by how much a result looks like a finished photograph, or by --reference or --score. With
OUTPUT it also writes the report and the CSVs of compare.
"""
# What -h leaves out of the command's own options.
_RARE = "spaces", "save_images", "overwrite"


def compare_command() -> click.Command:
    own = path(
        "--results",
        metavar="DIR",
        help="Measure these finished images instead, paired by name.",
    )
    defaults = {"methods": USUAL_METHODS.replace(",", ", "), "sample": "all", "rank": "none"}
    examples = (
        "heq compare in/ report/ --methods he,clahe:clip-limit=2,4 # a report",
        "heq compare in/ --metrics ambe,psnr --table latex # for a paper",
        "heq compare in/ --results out/ --require 'noise<10' # a CI gate",
    )
    return _command("compare", _COMPARE_HELP, examples, own, defaults)


def choose_command() -> click.Command:
    own = switch("--best", help="Print only the winner's command name and options.")
    defaults = {
        "methods": "auto with each --mend, stretch, the global methods and clahe",
        "sample": str(SAMPLE_SIZE),
        "rank": "score with --score, ssim with --reference, or else quality",
    }
    examples = (
        "heq choose in/ report/ # the best few, with pictures",
        "heq choose in/ --reference truth/ # the nearest to ground truth",
        "heq $(heq choose in/ --best) in/ out/ # run the winner",
    )
    return _command("choose", _CHOOSE_HELP, examples, own, defaults)


def _command(
    name: str, help: str, examples: Sequence[str], own: click.Option, defaults: dict[str, str]
) -> click.Command:
    trying = [
        click.Option(
            ["--methods"],
            multiple=True,
            metavar="A,B,C",
            help="Methods, or 'all'. Options follow colons, and several values make a grid: "
            f"clahe:clip-limit=2,4:tiles=4,8. Repeatable.  [default: {defaults['methods']}]",
        ),
        click.Option(
            ["--spaces"], multiple=True, metavar="A,B", help="Colour spaces.  [default: ycrcb]"
        ),
        valued(
            "--sample",
            rule=rules.integer(1),
            help=f"Take N inputs spread over the folder.  [default: {defaults['sample']}]",
        ),
        own,
        path("--reference", metavar="DIR", help="Ground truth, for PSNR and SSIM."),
        click.Option(
            ["--score"],
            metavar="COMMAND",
            help="Rate each result by the last number that this prints; higher is better. {} is "
            "the result's file, and {input} its source. It runs without a shell.",
        ),
        click.Option(
            ["--rank-by"], metavar="METRIC", help=f"Sort the table.  [default: {defaults['rank']}]"
        ),
        click.Option(
            ["--require"],
            multiple=True,
            metavar="'noise<5'",
            help="Exit with 1 if a result fails this. Repeatable."
            if name == "compare"
            else "The winner must meet this on every image. Repeatable.",
        ),
    ]
    showing = [
        click.Option(
            ["--metrics"],
            multiple=True,
            metavar="A,B",
            help=f"The columns of the table, of: {', '.join(METRICS)}.",
        ),
        valued(
            "--table",
            rule=rules.choice(*TABLES),
            help="Print every row. Markdown and LaTeX add deviations.",
        ),
        switch("--plot", help="Draw figures for print, in OUTPUT/plots."),
        switch("--save-images", help="Keep full-size results in OUTPUT/images."),
        options.OVERWRITE,
    ]
    groups = {
        f"Options of {name}": trying,
        "Table and report": showing,
        "Pixels": [options.declared(each) for each in PIXELS],
        "Inputs": [*options.INPUTS, options.ALL_IMAGES],
        "Running": options.RUNNING,
    }
    run = partial(_run, name)
    usual = [each.name for each in (*trying, *showing) if each.name not in _RARE]
    return Command(name, "INPUT... [OUTPUT]", groups, usual, examples, help=help, callback=run)


def _run(name: str, **values: Any) -> int:
    # The tasks and the report take 10 ms to import, which other commands should not pay.
    if name == "choose":
        from heq.cli.choosing import choose

        return choose(values)
    from heq.cli.comparing import compare

    return compare(values)
