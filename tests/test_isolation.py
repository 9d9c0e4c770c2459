"""Calling the command in the test's process is like starting it, and leaves no trace."""

import logging
import os
import signal
import sys
import warnings

import cv2
import pytest

from heq.core.image.strips import usable_threads
from tests.pictures import run, run_process


@pytest.mark.parametrize(("command", "code"), [("bbhe - -", 0), ("hist -", 0), ("bbhe é out", 2)])
def test_a_call_gives_what_a_process_does(folder, command, code):
    options = {"input": (folder / "in/a.png").read_bytes(), "cwd": "in", "code": code}
    called, started = (each(*command.split(), "-q", **options) for each in (run, run_process))
    assert (called.stdout, called.stderr) == (started.stdout, started.stderr) != (b"", b"")


def test_a_call_leaves_the_process_as_it_was(folder):
    def state():
        return [
            (sys.stdin, sys.stdout, sys.stderr, [os.fstat(n).st_ino for n in range(3)]),
            (os.getcwd(), dict(os.environ), signal.getsignal(signal.SIGTERM)),
            (list(warnings.filters), logging.getLogger().isEnabledFor(logging.ERROR)),
            (cv2.getNumThreads(), usable_threads(), cv2.utils.logging.getLogLevel()),
        ]

    before = state()
    run("bbhe", ".", "../out", "-j1", cwd="in", env={"NO_COLOR": "1"})
    assert state() == before
