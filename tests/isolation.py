"""What a process of its own would give the command, for `tests.pictures.run`."""

import logging
import os
import sys
import tempfile
import threading
import warnings
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import cv2

from heq.core.image.strips import use_threads


@contextmanager
def streams(given):
    """Put files behind the standard descriptors, since heq and C libraries write to those.

    After the block, the list holds the bytes of standard output and of standard error.
    """
    written, files = [], []
    with ExitStack() as kept:
        with ExitStack() as redirected:
            for number, name in enumerate(["stdin", "stdout", "stderr"]):
                files.append(file := kept.enter_context(tempfile.TemporaryFile()))
                file.write(b"" if number else given)
                file.seek(0)
                kept.callback(os.close, earlier := os.dup(number))
                redirected.callback(os.dup2, earlier, number)
                os.dup2(file.fileno(), number)
                errors = "backslashreplace" if name == "stderr" else "surrogateescape"
                mode = "w" if number else "r"
                stream = redirected.enter_context(
                    open(number, mode, 1, "utf-8", errors, closefd=False)
                )
                redirected.enter_context(patch.object(sys, name, stream))
            # To silence the libraries, heq opens another standard error.
            redirected.callback(lambda: sys.stderr.close())
            yield written
        for file in files[1:]:
            file.seek(0)
            written.append(file.read())


@contextmanager
def environment(variables):
    """Replace the environment, unless `variables` is None."""
    with ExitStack() as stack:
        if variables is not None:
            stack.enter_context(patch.dict(os.environ, variables, clear=True))
        stack.enter_context(patch.object(tempfile, "tempdir", None))  # It remembers TMPDIR.
        yield


@contextmanager
def settings():
    """Undo what the command sets for its whole process."""
    with warnings.catch_warnings(), ExitStack() as undo:
        undo.callback(logging.disable, logging.NOTSET)
        undo.callback(cv2.utils.logging.setLogLevel, cv2.utils.logging.getLogLevel())
        undo.callback(cv2.setNumThreads, cv2.getNumThreads())
        undo.callback(use_threads, 0)
        undo.callback(forget_file_systems)
        yield


def forget_file_systems():
    """fsspec would hand the next test a client that talks to this one's server."""
    if fsspec := sys.modules.get("fsspec"):
        for kind in fsspec.registry.values():
            kind.clear_instance_cache()


def wait_for_workers():
    """After an error heq leaves its workers to the end of the process."""
    for thread in threading.enumerate():
        if thread.name.startswith(("heq_", "heq-ask_")):
            thread.join()
