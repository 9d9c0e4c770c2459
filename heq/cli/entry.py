"""The life of the process: standard streams, and turning errors into exit codes."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from enum import IntEnum
from typing import NoReturn

import click

from heq.batch import storage
from heq.cli import stopping
from heq.cli.commands import heq
from heq.cli.console import complain
from heq.errors import HeqError, UsageError
from heq.formats.guard import mute_libraries


class ExitCode(IntEnum):
    FAILED = 1
    USAGE = 2
    CLOSED_PIPE = 141


def main() -> NoReturn:
    _plug_closed_streams()
    stopping.handle_signals()
    mute_libraries()
    _exit_now(run_command(sys.argv[1:]))


def run_command(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit code. Signals and exiting are left to `main`."""
    try:
        if (instruction := os.environ.get("_HEQ_COMPLETE")) is not None:
            from click.shell_completion import shell_complete

            return shell_complete(heq, {}, "heq", "_HEQ_COMPLETE", instruction)
        with heq.make_context("heq", list(arguments)) as context:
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


def _exit_now(code: int) -> NoReturn:
    """Exit without waiting for the workers, which after an error may be deep in a codec."""
    storage.abandon_drafts()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, AttributeError):
            stream.flush()
    os._exit(code)
