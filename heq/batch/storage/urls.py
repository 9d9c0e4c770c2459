"""Telling URLs from local paths, and taking them apart. Only web URLs are percent-encoded."""

import os
import re
from collections.abc import Iterator
from urllib.parse import unquote

from heq.errors import UsageError

# A scheme has two letters or more, since C://photos is a path on Windows.
_URL = re.compile(r"([A-Za-z][\w+.-]+(?:::[\w+.-]+)*)://([^/]*)/?(.*)", re.DOTALL)
_LOCAL_SCHEMES = ("file", "local")
S3_SCHEMES, WEB_SCHEMES = ("s3", "s3a"), ("http", "https")
# These read from another file or protocol, which fsspec expects after "::".
_WRAPPING_SCHEMES = re.compile(r"zip|tar|libarchive|reference|dir|dask|git|\w*cached?")


def is_url(path: str) -> bool:
    return "://" in path and _URL.match(path) is not None


def split(url: str) -> tuple[str, str, str]:
    """The scheme, the bucket or host, and the key."""
    match = _URL.match(url)
    assert match is not None
    return match[1].lower(), match[2], match[3]


def canonical(url: str) -> str:
    """One spelling for all URLs of a file or folder."""
    scheme, host, key = split(url)
    return f"{'s3' if scheme in S3_SCHEMES else scheme}://{host}/{key}".rstrip("/")


def validated(path: str) -> str:
    """Normalise a user's path or URL. One with a password or a query is refused."""
    # Reports write the home folder as ~, which shells leave alone in quotes and on Windows.
    if re.match(r"~(?:[/\\]|$)", path) and not os.path.lexists(path):
        return os.path.expanduser(path)
    if not is_url(path):
        return path
    scheme, host, key = split(path)
    if scheme in _LOCAL_SCHEMES:
        # file:///C:/photos has a slash too many for Windows.
        return key if not host and os.path.splitdrive(key)[0] else path.partition("://")[2]
    if _is_chained(scheme, f"{host}/{key}"):
        raise UsageError(
            "chained URLs, with ::, are not supported; unpack or download the files first"
        )
    # A secret key may hold slashes, so the @ need not be within the host.
    has_password = re.match(r"[^:@/\[]*:(?!\d+/)[^@]*@", f"{host}/{key}")
    if has_password or (scheme.startswith("http") and "?" in host + key):
        raise UsageError(
            f"this {scheme}:// URL holds a password or a query, which reports would show; "
            "put credentials in the environment or in fsspec's configuration"
        )
    return f"{scheme}:" + re.sub("/+$", "/", path.partition(":")[2]) if host else path


def _is_chained(scheme: str, rest: str) -> bool:
    """Elsewhere than in a chain, "::" may be part of a key or of an IPv6 address."""
    if _WRAPPING_SCHEMES.fullmatch(scheme):
        return "::" in rest
    return "::" in scheme or (scheme not in S3_SCHEMES and bool(re.search(r"::\w+://", rest)))


def file_names(path: str, part: str) -> str:
    """The names that a part of a path stands for, which differ from it only on the web."""
    if "%" not in part or not is_url(path) or split(path)[0] not in WEB_SCHEMES:
        return part
    return "/".join(map(_decoded, part.split("/")))


def _decoded(name: str) -> str:
    """Undo percent-encoding, unless the result is not UTF-8 or could not be one file's name."""
    plain = unquote(name)
    return name if re.search(r"[/\\\0\ufffd]", plain) else plain


def join(folder: str, *names: str) -> str:
    if not is_url(folder):
        return os.path.join(folder, *names)
    return "/".join([folder.removesuffix("/"), *names])


def parents(path: str) -> Iterator[str]:
    """The folders above a path, starting with the nearest."""
    while (parent := os.path.dirname(path)) != path:
        yield (path := parent)


def stays_below(relative: str) -> bool:
    """True if a key, joined to a folder, names a file within that folder."""
    parts = relative.replace(os.sep, "/").split("/")
    return not any(part in ("", ".", "..") or os.path.splitdrive(part)[0] for part in parts)
