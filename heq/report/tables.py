"""The means of a comparison as a table for a terminal, a pull request or a paper."""

import re
from collections.abc import Callable, Iterator, Sequence

from heq.report.scores import METRIC_NAMES, METRICS, Mean, Metric, format_metric
from heq.report.text import plural, printable

_HEADINGS = ["method", "space", "images", *METRIC_NAMES]
# The method and the space are set to the left, and the numbers after them to the right.
_LABELS, _NUMBERS = 2, len(_HEADINGS) - 2

_MARKDOWN = str.maketrans(
    {char: f"\\{char}" for char in "\\`*_[]|~$@#"} | {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
)
_LATEX = str.maketrans(
    {char: f"\\{char}" for char in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
    }
)


def text_table(means: Sequence[Mean]) -> str:
    """Programs split these lines at spaces, so each cell is one bare number."""
    rows = _rows(means, str, lambda mean, m: format_metric(mean.metrics[m.name], m.decimals))
    return "\n".join("  ".join(row) for row in _aligned(rows))


def markdown_table(means: Sequence[Mean]) -> str:
    headings, *rows = _aligned(_rows(means, lambda text: text.translate(_MARKDOWN), Mean.describe))
    dashes = ["-" * (len(each) - 1) for each in headings]
    rule = [f":{each}" for each in dashes[:_LABELS]] + [f"{each}:" for each in dashes[_LABELS:]]
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, rule, *rows))


def latex_table(means: Sequence[Mean]) -> str:
    """A `tabular` that needs no package."""

    def label(text: str) -> str:
        # Two hyphens in a row would be set as a dash.
        return re.sub("-(?=-)", "-{}", text.translate(_LATEX))

    def figure(mean: Mean, metric: Metric) -> str:
        return mean.describe(metric).replace("-", "$-$").replace("±", r"$\pm$")

    headings, *rows = (rf"{' & '.join(row)} \\" for row in _aligned(_rows(means, label, figure)))
    begin = rf"\begin{{tabular}}{{{'l' * _LABELS}{'r' * _NUMBERS}}}"
    return "\n".join([begin, r"\hline", headings, r"\hline", *rows, r"\hline", r"\end{tabular}"])


TABLES = {"text": text_table, "markdown": markdown_table, "latex": latex_table}


def partial_mean_warnings(means: Sequence[Mean]) -> Iterator[str]:
    """Say which means leave out some images, which the text table has no room for."""
    for metric in METRIC_NAMES:
        labels: dict[tuple[int, int], list[str]] = {}
        for mean in means:
            if mean.is_partial(metric):
                label = f"{mean.method} in {mean.space}" if mean.space else mean.method
                labels.setdefault((mean.counts[metric], mean.images), []).append(label)
        for (count, images), names in labels.items():
            yield (
                f"the mean {metric} is over {count:,} of {plural(images, 'image')} for "
                f"{', '.join(names)}, since it is infinite or undefined for the rest"
            )


def _rows(
    means: Sequence[Mean], escape: Callable[[str], str], figure: Callable[[Mean, Metric], str]
) -> list[list[str]]:
    rows = [_HEADINGS]
    for mean in means:
        figures = (figure(mean, metric) or "-" for metric in METRICS)
        rows.append([escape(printable(mean.method)), mean.space or "-", str(mean.images), *figures])
    return rows


def _aligned(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        [
            cell.ljust(width) if index < _LABELS else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        for row in rows
    ]
