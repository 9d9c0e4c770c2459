"""Reading from a web server, whose index pages stand for folders.

fsspec brings the session and the user's settings, such as headers. Its file operations are not
used, as they report every refusal as a missing file, and drop the headers that tell a version.
"""

from __future__ import annotations

import errno
import http.client
import posixpath
from collections.abc import Iterator, Mapping, Sequence
from html.parser import HTMLParser
from typing import BinaryIO, NamedTuple
from urllib.parse import unquote, urljoin

from heq.batch.storage import urls
from heq.batch.storage.base import Entry, changed
from heq.batch.storage.ranges import BLOCK_BYTES, HEADER_BYTES, ranged_file
from heq.batch.storage.remote import Remote, modified_in, system_error
from heq.report.text import without_login


class _Answer(NamedTuple):
    status: int
    url: str
    """Where the redirects ended."""
    headers: Mapping[str, str]
    body: bytes

    @property
    def version(self) -> str:
        tag = self.headers.get("ETag", "").removeprefix("W/").strip('"')
        return tag or self.headers.get("Last-Modified", "")

    @property
    def is_page(self) -> bool:
        return "html" in self.headers.get("Content-Type", "html")

    def checked(self) -> _Answer:
        if self.status in (404, 410):
            raise system_error(errno.ENOENT)
        if self.status >= 300:
            # The server's own phrase could be any text.
            phrase = http.client.responses.get(self.status, "")
            error = PermissionError if self.status in (401, 403) else OSError
            raise error(f"the server answered {self.status} {phrase}".rstrip())
        return self


class WebServer(Remote):
    def open_file(self, path: str, header_only: bool, version: str = "") -> BinaryIO:
        def get(start: int, stop: int) -> _Answer:
            return self._request("GET", path, span=f"bytes={start}-{stop - 1}")

        def fetch(start: int, stop: int) -> bytes:
            answer = get(start, stop)
            if answer.status == 416 or answer.checked().version != first.version:
                raise changed()
            if answer.status == 206 and _whole_size(answer) != size:
                raise changed()
            return answer.body

        first = get(0, HEADER_BYTES if header_only else BLOCK_BYTES)
        # An empty file has no range, and a server need not tell the size of the whole.
        if first.status == 416 or (first.status == 206 and not _whole_size(first)):
            first = self._request("GET", path)
        if version and first.checked().version not in ("", version):
            raise changed()
        size = _whole_size(first.checked())
        return ranged_file(first.body, size, fetch)

    def siblings(self, paths: Sequence[str]) -> Iterator[Entry]:
        """A side file is found by its image's stem, so it gets the same percent-encoding."""
        stems = {unquote(stem): stem for stem, _ in map(posixpath.splitext, paths)}
        for entry in super().siblings(paths):
            stem, dotted = posixpath.splitext(entry.path)
            while dotted and unquote(stem) not in stems:
                stem, dotted = posixpath.splitext(stem)
            yield entry._replace(path=stems.get(unquote(stem), stem) + entry.path[len(stem) :])

    def describe(self, paths: Sequence[str]) -> Iterator[Entry]:
        """An index page tells no versions, so this takes a request for each file."""
        return self._describe_each(paths)

    def _describe(self, path: str) -> Entry:
        answer = self._request("HEAD", path)
        if answer.status >= 400:
            # Some servers allow only GET.
            answer = self._request("GET", path, wants_body=False).checked()
        # A server adds a slash to a folder's name. Any other redirect may lead to a login page.
        name = unquote(posixpath.basename(without_login(path)))
        if answer.is_page and (not name or unquote(answer.url).endswith(f"/{name}/")):
            return Entry(path, "folder")
        length = answer.headers.get("Content-Length", "")
        size = int(length) if length.isdecimal() else 0
        return Entry(path, "file", size, None, answer.version, modified_in(answer.headers))

    def _list_folder(self, folder: str) -> list[Entry]:
        page = self._request("GET", urls.join(folder, "")).checked()
        links = _Links()
        links.feed(page.body.decode(errors="replace") if page.is_page else "")
        entries = {}
        for link in links.targets:
            target = urljoin(page.url, link.partition("#")[0])
            parent, _, name = target.removesuffix("/").rpartition("/")
            # A page also links to its parent, to itself in another order, and to anywhere.
            if name and "?" not in target and unquote(f"{parent}/") == unquote(page.url):
                entry = Entry(urls.join(folder, name), "folder" if target[-1] == "/" else "unknown")
                entries[unquote(name)] = entry
        return list(entries.values())

    def _request(self, method: str, url: str, span: str = "", wants_body: bool = True) -> _Answer:
        # By now a missing fsspec has been reported, with what to install.
        from fsspec.asyn import sync  # type: ignore[import-untyped]

        options = {"allow_redirects": True} | self.fs.kwargs
        own = {"Accept-Encoding": "identity"} | ({"Range": span} if span else {})
        options["headers"] = dict(options.get("headers", {})) | own

        async def send() -> _Answer:
            session = await self.fs.set_session()
            async with session.request(method, self.fs.encode_url(url), **options) as response:
                body = await response.read() if wants_body else b""
                return _Answer(response.status, str(response.url), response.headers, body)

        with self.client() as fs:
            return sync(fs.loop, send)


class _Links(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.targets: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        # `urljoin` raises an error on a malformed IPv6 address.
        if tag == "a" and (target := dict(attrs).get("href")) and "//[" not in target:
            self.targets.append(target)


def _whole_size(answer: _Answer) -> int:
    """The size of the file that an answer holds all or a range of, or 0 if it does not say."""
    if answer.status != 206:
        return len(answer.body)
    size = answer.headers.get("Content-Range", "").rpartition("/")[2]
    return int(size) if size.isdecimal() else 0
