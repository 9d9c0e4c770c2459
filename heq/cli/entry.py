"""The life of the process: signals, standard streams, and turning errors into exit codes."""

import os
import signal
import sys
import time
from contextlib import suppress
from enum import IntEnum
from types import FrameType
from typing import NoReturn

import click

from heq.batch import storage
from heq.cli.commands import heq
from heq.cli.console import complain
from heq.errors import HeqError, UsageError


class ExitCode(IntEnum):
    FAILED = 1
    USAGE = 2
    # As in a shell, a signal's exit code is this plus the signal's number.
    SIGNALLED = 128
    CLOSED_PIPE = 141


class Stopped(BaseException):
    """A signal asked the run to stop."""


# The number and time of each signal received.
_signals: list[tuple[int, float]] = []
# Signals often come in pairs, and the second must not cut the clean-up short.
_CLEANUP_SECONDS = 3


def main() -> NoReturn:
    _plug_closed_streams()
    try:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, _on_signal)
        _exit_now(_run_command())
    except BaseException:
        # A library that is interrupted while loading may turn Stopped into another error.
        if not _signals:
            raise
        complain("stopped; finished files stay")
        _exit_now(ExitCode.SIGNALLED + _signals[0][0])


def _run_command() -> int:
    try:
        if (instruction := os.environ.get("_HEQ_COMPLETE")) is not None:
            from click.shell_completion import shell_complete

            return shell_complete(heq, {}, "heq", "_HEQ_COMPLETE", instruction)
        with heq.make_context("heq", sys.argv[1:]) as context:
            return int(heq.invoke(context))
    except click.exceptions.Exit as finished:
        return finished.exit_code
    except click.exceptions.NoArgsIsHelpError as bare:
        bare.show()
        return ExitCode.USAGE
    except click.UsageError as error:
        complain(error.format_message())
        if error.ctx is not None:
            click.echo(f"Try '{error.ctx.command_path} --help'.", err=True)
        return ExitCode.USAGE
    except UsageError as error:
        complain(str(error))
        return ExitCode.USAGE
    except BrokenPipeError:
        return ExitCode.CLOSED_PIPE
    except (HeqError, OSError) as error:
        complain(str(error))
        return ExitCode.FAILED


def _plug_closed_streams() -> None:
    """Fill any closed standard stream with a read-only file, so that writing to it still fails.

    Otherwise the next file opened would take its descriptor, and receive what was meant for it.
    """
    while (descriptor := os.open(os.devnull, os.O_RDONLY)) <= 2:
        pass
    os.close(descriptor)


def _on_signal(number: int, frame: FrameType | None) -> None:
    if not _signals or time.monotonic() - _signals[-1][1] > _CLEANUP_SECONDS:
        _signals.append((number, time.monotonic()))
        raise Stopped


def _exit_now(code: int) -> NoReturn:
    """Exit without waiting for the workers, which after a signal may be deep in a codec."""
    storage.abandon_drafts()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, AttributeError):
            stream.flush()
    os._exit(code)
