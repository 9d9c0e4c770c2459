"""The means of a comparison as a table for a terminal, a pull request or a paper."""

import re
from collections.abc import Callable, Iterator, Sequence

from heq.report.scores import Mean, Metric, in_space
from heq.report.text import plural, printable

# The method and the space are set to the left, and the numbers after them to the right.
_LABELS = 2
_ATCE_NOTE = "The thresholds of atce are heq's own, so its figures may differ from published ones."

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


def as_markdown(text: str) -> str:
    return printable(text).translate(_MARKDOWN)


def text_table(means: Sequence[Mean], metrics: Sequence[Metric]) -> str:
    """Programs split these lines at spaces, so each cell is one bare number."""
    rows = _rows(means, metrics, printable, lambda mean, m: m.text(mean.metrics[m.name]))
    return "\n".join("  ".join(row) for row in _aligned(rows))


def markdown_table(means: Sequence[Mean], metrics: Sequence[Metric]) -> str:
    headings, *rows = _aligned(_rows(means, metrics, as_markdown, Mean.describe))
    dashes = ["-" * (len(each) - 1) for each in headings]
    rule = [f":{each}" for each in dashes[:_LABELS]] + [f"{each}:" for each in dashes[_LABELS:]]
    lines = [f"| {' | '.join(row)} |" for row in (headings, rule, *rows)]
    return "\n".join([*lines, *(f"\n{note}" for note in notes(means))])


def latex_table(means: Sequence[Mean], metrics: Sequence[Metric]) -> str:
    """A `tabular` that needs no package."""

    def label(text: str) -> str:
        # Two hyphens in a row would be set as a dash.
        return re.sub("-(?=-)", "-{}", printable(text).translate(_LATEX))

    def figure(mean: Mean, metric: Metric) -> str:
        return mean.describe(metric).replace("-", "$-$").replace("±", r"$\pm$")

    cells = _aligned(_rows(means, metrics, label, figure))
    headings, *rows = (rf"{' & '.join(row)} \\" for row in cells)
    begin = rf"\begin{{tabular}}{{{'l' * _LABELS}{'r' * (len(cells[0]) - _LABELS)}}}"
    lines = [begin, r"\hline", headings, r"\hline", *rows, r"\hline", r"\end{tabular}"]
    return "\n".join([*lines, *(rf"\par{{\footnotesize {note}\par}}" for note in notes(means))])


TABLES = {"text": text_table, "markdown": markdown_table, "latex": latex_table}


def notes(means: Sequence[Mean]) -> list[str]:
    """What a reader of any table of these means must know."""
    has_atce = any(mean.method.partition(":")[0] == "atce" for mean in means)
    return [_ATCE_NOTE] if has_atce else []


def partial_mean_warnings(means: Sequence[Mean], metrics: Sequence[Metric]) -> Iterator[str]:
    """Say which means leave out some images, which the text table has no room for."""
    for metric, *_ in metrics:
        labels: dict[tuple[int, int], list[str]] = {}
        for mean in means:
            if mean.is_partial(metric):
                label = in_space(mean.method, mean.space)
                labels.setdefault((mean.counts[metric], mean.images), []).append(label)
        for (count, images), names in labels.items():
            whose = "" if len(names) == len(means) else f" for {', '.join(names)}"
            yield (
                f"the mean {metric} is over {count:,} of {plural(images, 'image')}{whose}, "
                "since it is infinite or undefined for the rest"
            )


def _rows(
    means: Sequence[Mean],
    metrics: Sequence[Metric],
    escape: Callable[[str], str],
    figure: Callable[[Mean, Metric], str],
) -> list[list[str]]:
    rows = [["method", "space", "images", *(metric.name for metric in metrics)]]
    for mean in means:
        figures = (figure(mean, metric) or "-" for metric in metrics)
        rows.append([escape(mean.method), mean.space or "-", str(mean.images), *figures])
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
