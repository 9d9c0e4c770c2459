"""How two outcomes differ, beyond a tolerance that is given in levels of 255."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tools.compare_release import reading
from tools.compare_release.reading import Rows
from tools.compare_release.running import Outcome

_FREE_TEXT = {"error", "warnings", "reason", "decision"}


def differences(old: Outcome, new: Outcome, tolerance: float) -> Iterator[str]:
    if old.exit_codes != new.exit_codes:
        yield f"the exit codes were {old.exit_codes}, and are {new.exit_codes}"
    yield from _fields("JSON", old.lines, new.lines, tolerance)
    before, after = reading.results(old.folder), reading.results(new.folder)
    yield from (f"{path} is missing" for path in sorted(before - after))
    yield from (f"{path} is new" for path in sorted(after - before) if path.suffix != ".csv")
    for path in sorted(before & after):
        compare = _tables if path.suffix == ".csv" else _images
        try:
            for text in compare(old.folder / path, new.folder / path, tolerance):
                yield f"{path}: {text}"
        except Exception as error:  # Each decoder has error types of its own.
            yield f"{path} cannot be read: {error!r}"


def _fields(name: str, old: Any, new: Any, tolerance: float) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key not in new:
                yield f"{name}: {key} is missing"
            elif key not in _FREE_TEXT or type(value) is not type(new[key]):
                yield from _fields(f"{name}: {key}", value, new[key], tolerance)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _fields(f"{name}[{index}]", *pair, tolerance)
    elif {type(old), type(new)} <= {int, float}:
        if _beyond(old, new, tolerance * _magnitude(np.array([old])) / 255):
            yield f"{name} was {old}, and is {new}"
    elif type(old) is not type(new) or old != new:
        yield f"{name} was {old!r}, and is {new!r}"


def _images(old_path: Path, new_path: Path, tolerance: float) -> Iterator[str]:
    before, after = reading.frames(old_path), reading.frames(new_path)
    if len(before) != len(after):
        yield f"it had {len(before)} frames, and has {len(after)}"
    for number, (old, new) in enumerate(zip(before, after, strict=False), 1):
        if (old.dtype, old.shape) != (new.dtype, new.shape):
            yield f"frame {number} was {old.dtype} {old.shape}, and is {new.dtype} {new.shape}"
        elif not np.array_equal(old, new):
            # Deep data seldom fills its type, so the levels are those of its own span.
            span = max(_span(old), 255 if old.dtype.kind in "iu" else 0)
            if count := _beyond(old, new, tolerance * span / 255).sum():
                yield f"{count:,} of {old.size:,} samples of frame {number} differ"


def _tables(old_path: Path, new_path: Path, tolerance: float) -> Iterator[str]:
    (columns, old), (new_columns, new) = reading.table(old_path), reading.table(new_path)
    yield from (f"column {name} is missing" for name in columns if name not in new_columns)
    shared = [name for name in columns if name in new_columns]
    spans = {}
    if {"level", "before", "after"} <= set(shared):
        spans["mapped"] = span = _span(_numbers(old, "level"))
        shared.remove("after")
        before, after = _quantiles(old), _quantiles(new)
        if (
            _numbers(old, "after").sum() != _numbers(new, "after").sum()
            or before.shape != after.shape
            or _beyond(before, after, tolerance * span / 255).any()
        ):
            yield "column after differs"
        # Deep data has a row for each level of the result, so such rows come and go.
        places = set(map(_place, old)) & set(map(_place, new))
        old, new = (
            [row for row in rows if _place(row) in places or not _is_result_only(row)]
            for rows in (old, new)
        )
    if len(old) != len(new):
        yield f"it had {len(old)} rows, and has {len(new)}"
        return
    for name in shared:
        try:
            before, after = _numbers(old, name), _numbers(new, name)
            differs = _beyond(before, after, tolerance * spans.get(name, _magnitude(before)) / 255)
        except ValueError:
            differs = [a[name] != b[name] for a, b in zip(old, new, strict=True)]
        if any(differs):
            yield f"column {name} differs in {sum(differs):,} of {len(old):,} rows"


def _quantiles(rows: Rows) -> np.ndarray:
    """Each channel's `after` as levels, since a shift of one level changes every count."""
    channels: dict[tuple[str, ...], Rows] = {}
    for row in rows:
        if row["after"] != "0":
            channels.setdefault(_place(row)[:2], []).append(row)
    found = []
    for each in channels.values():
        totals = _numbers(each, "after").cumsum()
        found.append(_numbers(each, "level")[totals.searchsorted(np.linspace(1, totals[-1], 256))])
    return np.array(found)


def _is_result_only(row: dict[str, str]) -> bool:
    return row["before"] == "0" and row["after"] != "0"


def _place(row: dict[str, str]) -> tuple[str, ...]:
    return tuple(row.get(name, "") for name in ("frame", "channel", "level"))


def _numbers(rows: Rows, column: str) -> np.ndarray:
    return np.array([float(row[column] or "nan") for row in rows])


def _span(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.max()) - float(finite.min()) if finite.size else 0


def _magnitude(values: np.ndarray) -> float:
    return np.abs(values[np.isfinite(values)]).max(initial=1)


def _beyond(old: Any, new: Any, allowed: float) -> np.ndarray:
    """Where values are further apart than allowed. NaN and infinities must stay as they are."""
    return ~np.isclose(np.float64(old), np.float64(new), rtol=0, atol=allowed, equal_nan=True)
