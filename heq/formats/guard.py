"""Calling the codec libraries so that nothing they print or raise reaches the user."""

import logging
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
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


class guarded(AbstractContextManager[object, None]):  # noqa: N801
    """Replace the libraries' exceptions in this block with what `explain` gives."""

    def __init__(self, explain: Callable[[Exception], Exception]) -> None:
        self._explain = explain

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, MemoryError):
            raise ImageError("there is not enough memory for it") from error
        # On bad data the libraries raise anything from SyntaxError to ZeroDivisionError.
        if isinstance(error, Exception) and not isinstance(error, HeqError):
            raise self._explain(error) from error
