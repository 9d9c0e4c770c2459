"""What the user sees. Standard output carries data; everything else goes to standard error."""

from __future__ import annotations

import errno
import logging
import math
import os
import sys
import time
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from heq.batch.jobs import Result
from heq.cli.decisions import Decisions
from heq.errors import HeqError
from heq.report.histogram_log import decision_in_words, range_in_words
from heq.report.text import plural, printable, without_login

if TYPE_CHECKING:
    from tqdm import tqdm

# Without a terminal, a plain line this often shows a CI log that the run is alive.
_HEARTBEAT_SECONDS = 10.0
# A warning gets a line for each file if no more than this many have it.
_FEW_FILES = 3
_MOST_WARNINGS_HELD = 1000
_RED, _YELLOW = "31", "33"
_STATUS_WORDS = {
    "ok": "done",
    "planned": "planned",
    "skipped": "skipped",
    "failed": "failed",
    "missed": "failed --require",
}
_COPY_WORDS = _STATUS_WORDS | {"ok": "copied"}


def complain(message: str, colour: str = _RED) -> None:
    """Print one line on standard error."""
    if sys.stderr is None:
        return
    name = f"\x1b[{colour}mheq:\x1b[0m" if colour and _shows_colour() else "heq:"
    with suppress(OSError):
        print(name, printable(message), file=sys.stderr, flush=True)


def _shows_colour() -> bool:
    # The old Windows console prints escape codes as text. Newer ones set one of these variables.
    if sys.platform == "win32" and not os.environ.keys() & {"WT_SESSION", "TERM", "TERM_PROGRAM"}:
        return False
    is_declined = os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb"
    return sys.stderr.isatty() and not is_declined


def emit(data: bytes | bytearray | memoryview) -> None:
    """Write to standard output unbuffered, so that a reader gets each line when it is ready."""
    try:
        # A Windows console takes UTF-8 from a file object, but its code page from os.write.
        with open(1, "wb", closefd=False) as out:
            out.write(data)
    except OSError as error:
        # Windows calls a closed pipe an invalid argument.
        if error.errno == errno.EPIPE or (sys.platform == "win32" and error.errno == errno.EINVAL):
            raise BrokenPipeError from None
        raise HeqError(f"cannot write to standard output: {error.strerror}") from None


def warn(message: str) -> None:
    complain(f"warning: {message}", _YELLOW)


def silence_libraries() -> None:
    """Keep standard error for heq's own lines. Codecs write to its descriptor directly."""
    logging.disable()
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
    if sys.stderr is not None:
        own = os.dup(2)
        sys.stderr = open(own, "w", 1, sys.stderr.encoding, "backslashreplace")  # noqa: SIM115
        with open(os.devnull, "wb") as null:
            os.dup2(null.fileno(), 2)


class Console:
    """Reports one run: progress, each file's warnings and errors, and a summary."""

    def __init__(
        self,
        total: int,
        *,
        quiet: bool,
        as_json: bool,
        verbose: bool = False,
        decisions: Decisions | None = None,
    ) -> None:
        self.as_json, self._decisions = as_json, decisions
        self._total, self._quiet, self._verbose = total, quiet, verbose
        self._warnings: Counter[str] = Counter()
        self._first_warned: dict[str, list[str]] = {}
        self._statuses: Counter[str] = Counter()
        self._copies: Counter[str] = Counter()
        self.advice: list[str] = []
        """Lines to print after the summary."""
        self._counted = self._kept = 0
        self._started = self._last_beat = time.monotonic()
        self._bar: tqdm[Any] | None = None
        self._wants_bar = not quiet and sys.stderr is not None and sys.stderr.isatty()
        if total > 1:
            self._open_bar()

    def close(self) -> None:
        """Remove the bar, and print the warnings that were held back."""
        self._wants_bar = False
        if self._bar is not None:
            self._bar.close()
            self._bar = None
        for warning in list(self._warnings):
            self._print_warning(warning)

    def record(self, result: Result, *, in_json: bool = True, missed: bool = False) -> None:
        self._statuses["missed" if missed else result.status] += 1
        self._copies[result.status] += result.is_copy
        self._kept += result.is_kept
        if self._decisions is not None:
            self._decisions.add(result)
            # Even a file that was skipped or has failed gets the list, for programs to rely on.
            suggest = result.details.get("suggest", [])
            result = result._replace(details={**result.details, "suggest": suggest})
        name = "standard input" if result.input == "-" else result.input
        if self._verbose and result.error is None:
            self.say(_in_words(name, result), "")
        for warning in () if self._quiet else result.warnings:
            if self._verbose:
                self.say(f"{name}: warning: {warning}", _YELLOW)
            else:
                self._hold_warning(name, warning)
        if result.error is not None:
            self.say(f"{name}: {result.error}")
        if self.as_json and in_json:
            self.print_json(result.as_json())
        if self._bar is not None:
            self._bar.set_description_str("", refresh=False)
            self._bar.update()
        else:
            self._heartbeat("{:,} of {:,} images", self._statuses.total(), self._total)

    def list_planned(self, result: Result) -> None:
        """Print a dry run's line for one file, unless it has had a line of JSON."""
        if self.as_json or self._quiet:
            return
        line = f"{result.input} -> {result.output}" if result.output else result.input
        if result.details:
            line += f": {'copy' if result.is_copy else decision_in_words(result.details)}"
        self.print(printable(line))

    def file_counted(self) -> None:
        """Note that a counting pass has read one more file."""
        self._counted += 1
        if self._bar is not None:
            self._bar.set_description_str(f"histograms: {self._counted:,}", refresh=False)
            self._bar.update(0)
        else:
            self._heartbeat("pooling histograms: {:,} images read", self._counted)

    def file_progress(self, name: str, fraction: float) -> None:
        """Note that a worker has done this fraction of a large file."""
        self._open_bar()
        if (bar := self._bar) is not None:
            bar.set_description_str(f"{printable(name)} {fraction:.0%}")
        else:
            done = self._statuses.total()
            self._heartbeat("{:,} of {:,} images; {} {:.0%}", done, self._total, name, fraction)

    def say(self, message: str, colour: str = _RED) -> None:
        if self._bar is not None:
            self._bar.clear()
        complain(message, colour)

    def print(self, line: str) -> None:
        """Print a line of data on standard output."""
        if self._bar is not None and os.isatty(1):
            self._bar.clear()
        emit(f"{line}\n".encode(output_encoding(), "backslashreplace"))

    def print_json(self, fields: Mapping[str, Any]) -> None:
        import json

        self.print(json.dumps({key: _for_json(value) for key, value in fields.items()}))

    def finish(self, others: int, remarks: Sequence[str] = ()) -> int:
        """Print the summary, and return the exit code."""
        self.close()
        copies, seconds = self._copies.total(), time.monotonic() - self._started
        summary = f"{plural(self._total - copies, 'image')} in {seconds:.1f} s"
        summary += _tally(self._statuses - self._copies, _STATUS_WORDS)
        if self._kept:
            what = "label image or depth map" if self._kept == 1 else "label images or depth maps"
            summary += f"; of these, {self._kept:,} {what} left alone (--all-images includes them)"
        if copies:
            summary += f"; {plural(copies, 'file')} to copy{_tally(self._copies, _COPY_WORDS)}"
        if others:
            summary += f"; {plural(others, 'other file')} passed over"
        summary = "; ".join([summary, *remarks])
        if not self._quiet:
            for line in (
                summary,
                *self.advice,
                *(self._decisions.lines() if self._decisions else ()),
            ):
                complain(line, "")
        return 1 if self._statuses["failed"] or self._statuses["missed"] else 0

    def _hold_warning(self, name: str, warning: str) -> None:
        """Count a warning for the end of the run. If too many are held, the rarest goes now."""
        self._warnings[warning] += 1
        if self._warnings[warning] <= _FEW_FILES:
            self._first_warned.setdefault(warning, []).append(name)
        if len(self._warnings) > _MOST_WARNINGS_HELD:
            self._print_warning(min(self._warnings, key=self._warnings.__getitem__))

    def _print_warning(self, warning: str) -> None:
        count, names = self._warnings.pop(warning), self._first_warned.pop(warning)
        if count > _FEW_FILES:
            names, warning = [f"{count:,} files, such as {names[0]}"], f"{warning} (-v names each)"
        for name in names:
            self.say(f"{name}: warning: {warning}", _YELLOW)

    def _open_bar(self) -> None:
        if self._wants_bar:
            self._wants_bar = False
            from tqdm import tqdm

            self._bar = tqdm(total=self._total, unit="image", leave=False, dynamic_ncols=True)

    def _heartbeat(self, template: str, *values: object) -> None:
        if not self._quiet and (now := time.monotonic()) - self._last_beat >= _HEARTBEAT_SECONDS:
            self._last_beat = now
            complain(template.format(*values), "")


def _for_json(value: object) -> object:
    if isinstance(value, list | tuple):
        return list(map(_for_json, value))
    if isinstance(value, str):
        return without_login(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _in_words(name: str, result: Result) -> str:
    """Where a file went, and what was decided."""
    output = "standard output" if result.output == "-" else result.output
    line = f"{name} -> {output}" if output else name
    details, words = result.details, _COPY_WORDS if result.is_copy else _STATUS_WORDS
    outcome = details.get("verdict") or words[result.status]
    outcome = decision_in_words(details) if "decision" in details else outcome
    return "; ".join(filter(None, (f"{line}: {outcome}", range_in_words(details))))


def _tally(statuses: Counter[str], words: Mapping[str, str]) -> str:
    parts = [f"{statuses[key]:,} {word}" for key, word in words.items() if statuses[key]]
    return f": {', '.join(parts)}" if parts else ""


def output_encoding() -> str:
    return getattr(sys.stdout, "encoding", None) or "utf-8"
