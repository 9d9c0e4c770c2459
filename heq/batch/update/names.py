"""How the record names files: alike from any current folder and under any locale."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache

from heq.batch import storage
from heq.batch.storage import urls
from heq.report.text import without_login


def namer(root: str) -> Callable[[str], str]:
    """Return a function that names a path relative to `root`, where that can be done."""

    @cache
    def folder_name(folder: str) -> str:
        if storage.is_url(folder):
            top = urls.canonical(root) if storage.is_url(root) else ""
            return without_login(f"{urls.canonical(folder)}/".removeprefix(f"{top}/"))
        name = os.path.realpath(folder)
        if not storage.is_url(root):
            start = os.path.realpath(root)
            on_same_drive = os.path.splitdrive(name)[0] == os.path.splitdrive(start)[0]
            name = os.path.relpath(name, start) if on_same_drive else name
        return "" if name == "." else os.path.join(name, "").replace(os.sep, "/")

    def name_of(path: str) -> str:
        name = os.path.basename(path)
        return path if path == "-" else as_utf8(folder_name(path[: len(path) - len(name)]) + name)

    return name_of


def as_utf8(name: str) -> str:
    """Under LC_ALL=C, the bytes of an accented name may have been left undecoded."""
    return name.encode("utf-8", "surrogateescape").decode("utf-8", "surrogateescape")


def locate(names: Iterable[str], root: str, used: Iterable[str]) -> dict[str, str | None]:
    """The path of each name whose file exists, or None if that cannot be told.

    A record may name servers that this run has no business with. Only those of the paths in `used`
    are asked.
    """
    origins = {"{}://{}/".format(*urls.split(url)) for url in filter(storage.is_url, used)}
    by_name = {without_login(f"{urls.canonical(each)}/"): each for each in origins}
    start = root if storage.is_url(root) else os.path.realpath(root)

    def path_of(name: str) -> str | None:
        if storage.is_url(name):
            origin = by_name.get("{}://{}/".format(*urls.split(name)))
            return origin and origin + urls.split(name)[2]
        if storage.is_url(start) and not os.path.isabs(name):
            return storage.join(start, name)
        with suppress(UnicodeError):
            name = os.fsdecode(name.encode("utf-8", "surrogateescape"))
        return os.path.normpath(os.path.join(start, name))

    paths = {name: path_of(name) for name in names if name != "-"}
    present = storage.describe(filter(None, paths.values()))
    return {name: path for name, path in paths.items() if path is None or path in present}
