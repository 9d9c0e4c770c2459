"""Calling the codec libraries, so that nothing they print or raise reaches the user."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from heq.errors import HeqError, ImageError
from heq.formats.silence import muted


@contextmanager
def guarded(explain: Callable[[Exception], Exception]) -> Iterator[None]:
    """Mute the libraries in this block, and replace their exceptions with what `explain` gives."""
    try:
        with muted():
            yield
    except HeqError:
        raise
    except MemoryError as error:
        raise ImageError("there is not enough memory for it") from error
    except Exception as error:
        # On bad data the libraries raise anything from SyntaxError to ZeroDivisionError.
        raise explain(error) from error
