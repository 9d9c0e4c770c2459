"""The figure that compare --plot draws for each image."""

from collections.abc import Sequence

from heq.report.page import ImageRow, ResultColumn
from heq.report.scores import Mean


def draw_comparison(row: ImageRow, columns: Sequence[ResultColumn], means: Sequence[Mean]) -> bytes:
    raise NotImplementedError
