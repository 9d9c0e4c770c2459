"""The failures that heq expects. Their text is written for the user."""

from collections.abc import Iterator
from contextlib import contextmanager


class HeqError(ValueError):
    """Something about the input, rather than a fault in heq."""


class UsageError(HeqError):
    """The request cannot be met. Raised before anything is written."""


class MissingOptionError(UsageError):
    """A method lacks something that it cannot run without, such as the reference of `match`."""


class OutputsExistError(UsageError):
    """Outputs are in the way. The command adds which of its flags would help."""


class ImageError(HeqError):
    """One image cannot be read, enhanced or written. The caller adds the file's name."""


class WorkersError(HeqError):
    """A cluster or a worker process failed in mid-run. Finished files stay."""


@contextmanager
def blaming(
    culprit: str, raise_as: type[HeqError], catch: type[HeqError] = HeqError
) -> Iterator[None]:
    """Put the name of a file or an option in front of any error that the block raises."""
    try:
        yield
    except catch as error:
        raise raise_as(f"{culprit}: {error}") from None


def missing_extra(purpose: str, extra: str) -> str:
    """Say how to install an optional dependency. heq is not on PyPI, so it goes by path."""
    return (
        f"{purpose} needs the {extra} extra; in heq's source folder run: pip install '.[{extra}]', "
        f"or under pipx: pipx install --force '.[{extra}]'"
    )
