"""Refusing one of heq's own CSVs that was cut short, but not one that a user has thinned out."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from heq.core.image.frame import Array
from heq.core.image.scale import limits
from heq.core.tone.saved import INTEGER_TYPES
from heq.report.csv_scale import are_bins, type_with_bins, type_with_ends
from heq.report.spreadsheet import Table, TableError


def check_last_line(table: Table) -> None:
    """Fail if the file ends within a line. An editor may drop just the newline."""
    if table.has_final_newline or not _is_own(table) or len(table.lines) < 2:
        return
    cells = next(each for each in reversed(table.columns.values()) if each[-2] or each[-1])
    first, above, last = (len(cells[row].partition(".")[0]) for row in (0, -2, -1))
    has_lost_digits = cells[-1].isdigit() and cells[-1] != "0" and last < above >= first
    if has_lost_digits or (cells[-1] != cells[-2] and cells[-2].startswith(cells[-1])):
        cause = "the file is cut short within this line; if it is whole, end it with a line break"
        raise TableError(cause, table.lines[-1])


def check_last_channel(table: Table, channels: list[str]) -> None:
    """Fail if the file ends between two channels."""
    counts = Counter(name.partition("-")[0] for name in channels)
    lacking = [b for a, b in (("r", "g"), ("r", "b"), ("band1", "band2")) if counts[a] > counts[b]]
    # Pages may differ in their number of bands, but hardly only the last of several.
    lacking += [
        name for name in counts if "band" in name and counts[name] == counts["band1"] - 1 > 1
    ]
    if lacking and _is_own(table):
        cause = f"the file is cut short before the channel {lacking[0]}"
        raise TableError(f"{cause}; to use one channel for all, name it gray", table.lines[-1])


def check_last_level(
    table: Table, levels: Array, order: Array, as_levels: Callable[[Array], Array]
) -> None:
    """Fail if a channel stops before its end, unless it was thinned out all along."""
    names = ("count", "cumulative") if "cumulative" in table else ("before", "after")
    if not _is_own(table) or not all(map(table.is_filled, names)):
        return
    if type_with_ends(levels) is not None:
        return
    rows = {name: table.numbers(name)[order] for name in names}
    if table.is_filled("mapped"):
        rows["mapped"] = as_levels(table.numbers("mapped"))[order]
    cells = table.columns["level"]
    # Physical values have decimals even where the levels are integers.
    is_pointed = ("scale" not in table or 1 in levels) and re.search("[.,]", "".join(cells))
    stops_short = _floats_stop_short if is_pointed or (levels % 1).any() else _integers_stop_short
    if stops_short(levels, rows):
        cause = f"the file is cut short at level {cells[order[-1]]}"
        way_out = "if you took rows out, keep the last one of each channel"
        raise TableError(f"{cause}; {way_out}", table.lines[order[-1]])


def _floats_stop_short(levels: Array, rows: dict[str, Array]) -> bool:
    """Floats have rows for 0.0 and 1.0, and may go on beyond them. Their bins may lie anywhere."""
    if "count" not in rows:
        has_lost_counts = "mapped" in rows and rows["before"].sum() != rows["after"].sum()
        is_short = levels[-1] < 1 or (levels[-1] > 1 and has_lost_counts)
    elif are_bins(levels, levels.dtype):
        bins = 1 / (levels[1] - levels[0])
        is_short = levels[0] == 0 and np.isclose(bins, round(bins)) and len(levels) < round(bins)
    else:
        is_short = len(levels) > 1 and levels[-1] < 0.999
    return bool(levels[0] <= 0 and is_short and not _is_thinned(levels, rows))


def _integers_stop_short(levels: Array, rows: dict[str, Array]) -> bool:
    """Integers have a row for each end of their type, or bins that reach from end to end."""
    is_hist, steps = "count" in rows, np.diff(levels)
    if not any(limits(dtype)[0] == levels[0] for dtype in INTEGER_TYPES):
        return False
    if is_hist and type_with_bins(levels) is not None and set(steps) != {1}:
        return False
    if (steps == 1).all():
        return True
    is_counted = (rows["count"] if is_hist else rows["before"] + rows["after"]) > 0
    is_deep = levels[0] < -128 or levels[-1] > 255 or rows.get("mapped", levels).max() > 2 * 255
    # A choice of 8-bit rows looks much like the first rows of deep data, which all have a count.
    is_deep |= not is_counted[0] and is_counted[1:].all() and np.ptp(steps) > 0
    are_first_bins = is_hist and (np.ptp(steps) == 0 or not is_counted.all())
    is_short = are_first_bins or (is_deep and (is_hist or is_counted.any()))
    return bool(is_short and not _is_thinned(levels, rows))


def _is_thinned(levels: Array, rows: dict[str, Array]) -> bool:
    """As written, the counts add up, and each level that pixels are mapped to has a row."""
    if "count" in rows:
        return not np.array_equal(rows["count"].cumsum()[:-1], rows["cumulative"][:-1])
    # The last row is left out, since its last number may have lost digits.
    reached = rows.get("mapped", levels)[:-1][rows["before"][:-1] > 0]
    return not np.isin(reached[reached <= levels[-1]], levels).all()


def _is_own(table: Table) -> bool:
    return "channel" in table and "level" in table and ("after" in table or "cumulative" in table)
