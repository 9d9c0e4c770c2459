"""The words for a file that cannot be read, the same in every format."""

from heq.errors import ImageError


def ends_early() -> ImageError:
    return ImageError("the file ends early (damaged or still being copied)")


def damaged(detail: object) -> ImageError:
    """`detail` may be a library's exception, whose text is put on one line."""
    words = " ".join(str(detail).split())
    return ImageError(f"the file is damaged ({words})" if words else "the file is damaged")


def unsupported(feature: str) -> ImageError:
    return ImageError(f"{feature} is not supported")
