"""The errors for a file that cannot be read, worded the same in every format."""

from heq.errors import ImageError


def ends_early() -> ImageError:
    return ImageError("the file ends early (damaged or still being copied)")


def damaged(detail: str) -> ImageError:
    """The file is known to break its format's rules. `detail` must not quote a library."""
    return ImageError(f"the file is damaged ({detail})")


def unreadable(error: OSError) -> ImageError:
    """The system could not deliver the file's bytes."""
    return ImageError(f"cannot read it: {error.strerror or error}")


def unsupported(feature: str) -> ImageError:
    return ImageError(f"{feature} is not supported")


def undecodable(name: str) -> ImageError:
    """A library refused the file, which may be either damaged or an unsupported variant."""
    return ImageError(f"it cannot be decoded as {name}; see whether another program opens it")


def check_shape(decoded: tuple[int, ...], stated: tuple[int, ...]) -> None:
    """Raise if a library returns an unexpected shape, which would give a wrong picture."""
    if decoded != stated:
        found, wanted = (" x ".join(map(str, shape)) for shape in (decoded, stated))
        raise ImageError(f"its pixels decode to {found} samples, but its header says {wanted}")
