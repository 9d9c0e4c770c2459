"""The hist command."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import click

from heq.batch.plan.planning import Destination, plan_side_files
from heq.batch.source.opening import Opener
from heq.batch.source.reader import Reader
from heq.batch.source.targets import NamedFiles
from heq.batch.tasks import hist
from heq.cli import options, running
from heq.cli.console import output_encoding, silence_libraries, warn
from heq.cli.help import Command
from heq.cli.options import Values, switch, valued
from heq.core import options as rules
from heq.core.common_options import CommonOptions, common
from heq.core.methods import Method
from heq.errors import UsageError
from heq.report.text import printable

_HELP = """Describe images, and write their histograms.

Prints a row of luma statistics for each image, and with OUTPUT writes its histogram as CSV.

min and max are in the file's own levels, and mean and std on 0..255. black and white are the
shares of pixels at each end of the scale. The bars span the scale, or for sensor data its levels.

The verdict is 'narrow range' for sensor data that fills under a quarter of its scale, 'dark' for a
mean below 64, 'light' above 192, 'low contrast' if the 1st and 99th percentiles are less than 128
apart, and otherwise 'good'. It only describes: auto tells a fault from a night scene.
"""
# The name comes last, so that rows line up without waiting for the longest.
_ROW = "{:>13}  {:<7} {:>7} {:>7} {:>6} {:>6} {:>7} {:>6} {:>6}  {:<16}  {:<12}  {}"
_HEADINGS = "size depth min max mean std entropy black white histogram verdict image"
_PIXELS = common("space", "mask", "inset", "nodata", "bands", "calibrated", "per_frame")


def command() -> click.Command:
    own = [
        valued("--bins", rule=rules.integer(1, 65536), help="Group the CSV's levels in N bins."),
        switch("--plot", help="Draw the histograms too."),
    ]
    groups = {
        "Options of hist": own,
        "Pixels": [options.declared(each) for each in _PIXELS],
        "Output files": [*options.EXISTING, options.DRY_RUN],
        "Inputs": options.INPUTS,
        "Running": options.RUNNING,
    }
    usual = "bins", "plot", "space", "mask", "nodata", "calibrated", "overwrite", "json"
    examples = (
        "heq hist in/ # which images are dark or flat",
        "heq hist in/ out/ --space rgb --plot # CSVs and plots",
    )
    return Command("hist", "INPUT... [OUTPUT]", groups, usual, examples, help=_HELP, callback=_run)


def _run(**values: Any) -> int:
    settings = CommonOptions.parse(_PIXELS, options.given(_PIXELS, values))
    (selection, output), existing = options.optional_output(values), options.existing(values)
    if output is None and values["plot"]:
        raise UsageError("--plot needs an OUTPUT folder")
    if output is None and settings.per_frame:
        raise UsageError("--per-frame needs an OUTPUT folder, since it changes only the CSV")
    if output is None and values["bins"] and not values["quiet"]:
        warn("--bins changes nothing, since it is for the CSVs in an OUTPUT folder")

    silence_libraries()
    destination = Destination(output, plot=values["plot"], existing=existing)
    named = NamedFiles(values["mask"])
    read = [*running.also_read(values), *named.all_files()]
    plan = running.build_plan(partial(plan_side_files, selection, destination, read), values)
    opener = Opener.load(Method(settings), named, Reader(values["max_pixels"]))
    task = partial(hist.describe_file, opener, values["bins"])
    if values["dry_run"]:
        return running.dry_run(plan, values)

    with running.start_run(plan, values) as (workers, console):
        if not console.as_json:
            console.print(_ROW.format(*_HEADINGS.split()))
        for result in hist.run(plan, task, workers):
            console.record(result)
            if result.status == "ok" and not console.as_json:
                console.print(_row(result.input, result.details))
        return console.finish(plan.others)


def _row(name: str, facts: Values) -> str:
    frames = f"x{facts['frames']}" if facts["frames"] > 1 else ""
    formats = {"min": ".5g", "max": ".5g", "mean": ".1f", "std": ".1f", "entropy": ".2f"}
    formats |= {"clipped_low": ".1%", "clipped_high": ".1%"}
    empty = facts["verdict"] == "empty"
    return _ROW.format(
        f"{facts['width']}x{facts['height']}{frames}",
        facts["depth"],
        *("-" if empty else format(facts[key], form) for key, form in formats.items()),
        _sparkline(facts["histogram"]),
        facts["verdict"],
        printable(name),
    )


def _sparkline(counts: Sequence[int]) -> str:
    bars = " ▁▂▃▄▅▆▇█" if output_encoding().lower().startswith("utf") else " .:-=+*%#"
    tallest = max(*counts, 1)
    return "".join(bars[-(-count * (len(bars) - 1) // tallest)] for count in counts)
