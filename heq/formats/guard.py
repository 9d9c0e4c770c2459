"""Calling the codec libraries so that nothing they print or raise reaches the user."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import cv2

from heq.errors import HeqError, ImageError


@cache
def mute_libraries() -> None:
    """Silence this process, which runs heq's commands. The Python functions never call this."""
    # A library may blame its warning on the caller.
    warnings.filterwarnings("ignore", module=r"(heq|numpy|PIL|pillow_heif|pydicom|tifffile)\b")
    for name in ("imagecodecs", "tifffile"):
        logging.getLogger(name).addHandler(logging.NullHandler())
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)


@contextmanager
def guarded(explain: Callable[[Exception], Exception]) -> Iterator[None]:
    """Replace the libraries' exceptions in this block with what `explain` gives."""
    try:
        yield
    except HeqError:
        raise
    except MemoryError as error:
        raise ImageError("there is not enough memory for it") from error
    except Exception as error:
        # On bad data the libraries raise anything from SyntaxError to ZeroDivisionError.
        raise explain(error) from error
