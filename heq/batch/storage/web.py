"""Reading from a web server, whose index pages stand for folders."""

import http.client
import posixpath
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html.parser import HTMLParser
from typing import Any
from urllib.parse import unquote, urljoin
from urllib.request import getproxies, proxy_bypass

from heq.batch.storage import urls
from heq.batch.storage.base import Entry
from heq.batch.storage.remote import Remote, bare_etag
from heq.report.text import without_login


class WebServer(Remote):
    reads_atomically = True

    def __init__(self, origin: str) -> None:
        super().__init__(origin, skip_instance_cache=True)
        # aiohttp's own `trust_env` would also send the passwords in ~/.netrc.
        scheme, host, _ = urls.split(without_login(origin))
        if not proxy_bypass(host) and (proxy := getproxies().get(scheme)):
            self.fs.kwargs.setdefault("proxy", proxy if "://" in proxy else f"http://{proxy}")
        # Compression would spoil the ranges.
        headers = self.fs.kwargs.get("headers", {})
        self.fs.kwargs["headers"] = dict(headers) | {"Accept-Encoding": "identity"}

    def describe(self, paths: Sequence[str]) -> Iterable[Entry]:
        """An index page tells no versions, so this takes a request for each file."""
        return self._describe_each(paths)

    def _version_in(self, info: Mapping[str, Any]) -> str:
        return bare_etag(info) or info.get("Last-Modified", "")

    def _translate(self, error: Exception) -> Exception:
        # fsspec reports every failure of `info` as a missing file, with the true cause attached.
        if isinstance(error, FileNotFoundError) and isinstance(error.__cause__, Exception):
            error = error.__cause__
        if (status := getattr(error, "status", 0)) in (404, 410):
            error = FileNotFoundError()
        elif status >= 300:
            # The server's own phrase could be any text.
            phrase = http.client.responses.get(status, "")
            kind = PermissionError if status in (401, 403) else OSError
            return kind(f"the server answered {status} {phrase}".rstrip())
        return super()._translate(error)

    def _entry(self, path: str, info: Mapping[str, Any]) -> Entry:
        # A server adds a slash to a folder's name. Any other redirect may lead to a login page.
        name = unquote(posixpath.basename(without_login(path)))
        if _is_page(info) and (not name or unquote(info["url"]).endswith(f"/{name}/")):
            return Entry(path, "folder")
        return super()._entry(path, info)

    def _list_folder(self, folder: str) -> Iterator[Entry]:
        """fsspec's `ls` takes every link for a file of the folder, and leaves &amp; as it is."""
        with self.client() as fs:
            info = fs.info(index := urls.join(folder, ""))
            page = fs.cat_file(index).decode(errors="replace") if _is_page(info) else ""
        links, entries = _Links(), {}
        links.feed(page)
        for link in links.targets:
            target = urljoin(info["url"], link.partition("#")[0])
            parent, _, name = target.removesuffix("/").rpartition("/")
            # A page also links to its parent, to itself in another order, and to anywhere.
            if name and "?" not in target and unquote(f"{parent}/") == unquote(info["url"]):
                entry = Entry(urls.join(folder, name), "folder" if target[-1] == "/" else "unknown")
                entries[unquote(name)] = entry
        return iter(entries.values())

    def _list_beside(self, paths: Sequence[str]) -> Iterator[Entry]:
        """A side file is found by its image's stem, so it gets the same percent-encoding."""
        stems = {unquote(stem): stem for stem, _ in map(posixpath.splitext, paths)}
        for entry in super()._list_beside(paths):
            stem, dotted = posixpath.splitext(entry.path)
            while dotted and unquote(stem) not in stems:
                stem, dotted = posixpath.splitext(stem)
            yield entry._replace(path=stems.get(unquote(stem), stem) + entry.path[len(stem) :])


class _Links(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.targets: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        # `urljoin` raises an error on a malformed IPv6 address.
        if tag == "a" and (target := dict(attrs).get("href")) and "//[" not in target:
            self.targets.append(target)


def _is_page(info: Mapping[str, Any]) -> bool:
    return "html" in info.get("mimetype", "html")
