"""The entry point of the installed `heq` command.

It lies outside the package because it must run before `import heq` loads NumPy and OpenCV, and
because a program that imports heq must not get these settings. `python -m heq` goes without them.
"""

import gc
import os
import signal
from typing import NoReturn


def main() -> NoReturn:
    # heq multiplies no large matrices, and starting OpenBLAS's threads slows down the imports.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()  # Imports make many objects and no garbage.
    # There is nothing to clean up yet, so Ctrl-C may end the process without a traceback.
    signal.signal(signal.SIGINT, signal.SIG_DFL)

    from heq import cli

    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    cli.main()
