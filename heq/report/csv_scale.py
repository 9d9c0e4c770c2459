"""Telling from the levels in a table which sample type they belong to."""

from typing import Any

import numpy as np

from heq.core.image.frame import Array
from heq.core.image.scale import limits
from heq.core.tone.saved import INTEGER_TYPES, scale_of
from heq.report.spreadsheet import Table


def sample_type(table: Table, levels: Array) -> np.dtype[Any]:
    """The type of these ascending levels."""
    low, high, whole = levels[0], levels[-1], not (levels % 1).any()
    if "channel" in table:
        # heq's own files list both ends of their scale, and those of floats are 0 and 1.
        pointed = all("." in cell or "," in cell for cell in table.columns["level"])
        pointed = pointed and "scale" not in table
        # This tells floats that happen to be whole from integers that a spreadsheet gave decimals.
        onto_unit = pointed and table.is_filled("mapped") and table.numbers("mapped").max() <= 1
        if whole and not onto_unit and (exact := type_with_ends(levels)) is not None:
            return exact
        if whole and "cumulative" in table and (binned := type_with_bins(levels)) is not None:
            return binned
        has_ends = "cumulative" in table or (0 in levels and 1 in levels)
        if has_ends and (pointed or not whole or high == 1):
            return np.dtype(np.float64)
    is_unit = not whole and low >= 0 and high <= 1
    return np.dtype(np.float64) if is_unit else scale_of(levels)


def type_with_ends(levels: Array) -> np.dtype[Any] | None:
    ends = levels[[0, -1]]
    return next((each for each in INTEGER_TYPES if np.allclose(limits(each), ends, 1e-9)), None)


def type_with_bins(levels: Array) -> np.dtype[Any] | None:
    return next((each for each in INTEGER_TYPES if are_bins(levels, each)), None)


def are_bins(levels: Array, dtype: np.dtype[Any]) -> bool:
    """True if these are the first levels of equal bins, as `hist --bins` writes them."""
    if dtype.kind == "f":
        steps = np.diff(levels)
        return len(steps) > 0 and 1 not in levels and bool(np.allclose(steps, steps[0], 1e-3, 0))
    black, white = limits(dtype)
    return bool(levels[0] == black and np.ptp(np.diff(levels, append=float(white + 1))) <= 1)
