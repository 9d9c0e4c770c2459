"""The options and the help of compare and choose, which differ mostly in their defaults."""

from __future__ import annotations

from functools import partial
from typing import Any

import click

from heq.cli import options
from heq.cli.compare_syntax import PIXELS, SAMPLE_SIZE, USUAL_METHODS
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


def compare_command() -> click.Command:
    own = path(
        "--results",
        metavar="DIR",
        help="Measure images made earlier, paired by relative path without extension.",
    )
    defaults = {"methods": USUAL_METHODS.replace(",", ", "), "sample": "all", "rank": "none"}
    example = "heq compare in/ report/ --methods bhepl,clahe:clip-limit=2,4 --spaces ycrcb,lab"
    return _command("compare", _COMPARE_HELP, example, own, defaults)


def choose_command() -> click.Command:
    own = switch("--best", help="Print only the winner's words, such as clahe --clip-limit 4.")
    defaults = {
        "methods": "auto with each --mend, stretch, the global methods and clahe",
        "sample": str(SAMPLE_SIZE),
        "rank": "score with --score, ssim with --reference, or else quality",
    }
    example = "heq choose in/ report/\n  heq $(heq choose in/ --best) in/ out/"
    return _command("choose", _CHOOSE_HELP, example, own, defaults)


def _command(
    name: str, help: str, example: str, own: click.Option, defaults: dict[str, str]
) -> click.Command:
    trying = [
        click.Option(
            ["--methods"],
            multiple=True,
            metavar="A,B,C",
            help="Any methods, or all. Options follow colons, and several values make a grid: "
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
            help="Run this on each result, without a shell. {} is that file, and {input} its "
            "source. The last number printed is the metric score, and higher is better.",
        ),
        click.Option(
            ["--rank-by"], metavar="METRIC", help=f"Sort the table.  [default: {defaults['rank']}]"
        ),
        click.Option(
            ["--require"],
            multiple=True,
            metavar="'noise<5'",
            help="Exit 1, naming each result that misses. Repeatable."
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
            help="Print every row in this form. Markdown and LaTeX also give standard deviations.",
        ),
        switch("--plot", help="Draw a figure for each image of the report, in OUTPUT/plots."),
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
    return options.Command(
        name, groups, "INPUT... [OUTPUT]", help=help, epilog=example, callback=run
    )


def _run(name: str, **values: Any) -> int:
    # The tasks and the report take 10 ms to import, which other commands should not pay.
    if name == "choose":
        from heq.cli.choosing import choose

        return choose(values)
    from heq.cli.comparing import compare

    return compare(values)
