"""S3, with as few requests as can be: one to read a photograph, and one to write it.

s3fs brings the credentials and the connections. Its file operations are not used, as they hold a
listing whole, ask for a file's size before they read it, and leave a stopped upload open.
"""

from __future__ import annotations

import base64
import hashlib
import os
import posixpath
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, BinaryIO

from heq.batch.storage import urls
from heq.batch.storage.base import AlreadyWrittenError, Entry, StorageError, changed, stopped
from heq.batch.storage.ranges import BLOCK_BYTES, HEADER_BYTES, ranged_file
from heq.batch.storage.remote import Remote, Upload, modified_in
from heq.batch.storage.s3_client import RefusalError, S3Client, shared_file_system
from heq.formats.catalogue import by_extension

# S3 takes at most 10,000 parts, each but the last of at least 5 MiB.
_PART_BYTES, _MOST_PARTS = 8 * 2**20, 10_000
# All uploads share this pool, which bounds the number of parts in memory.
_part_senders = ThreadPoolExecutor(4, "heq-upload")
# Python's `mimetypes` would give other types on other machines. An extension that is not here has
# the type of its format's first.
_CONTENT_TYPES = {
    **{name: f"image/{name}" for name in ("png", "apng", "webp", "avif", "bmp", "gif", "jp2")},
    "jpg": "image/jpeg",
    "tif": "image/tiff",
    "j2k": "image/j2c",
    "pbm": "image/x-portable-bitmap",
    "pgm": "image/x-portable-graymap",
    "ppm": "image/x-portable-pixmap",
    "pnm": "image/x-portable-anymap",
    "pam": "image/x-portable-arbitrarymap",
    "csv": "text/csv",
    "html": "text/html",
    "json": "application/json",
    "xml": "application/xml",
}


class Bucket(Remote):
    def __init__(self, scheme: str, bucket: str) -> None:
        super().__init__(scheme, bucket, shared_file_system())
        self.request = S3Client(self.fs, bucket).request
        self.takes_conditional_writes = True

    def stat(self, path: str) -> Entry | None:
        key = _key(path)
        if key and not key.endswith("/"):
            # A failed HEAD has no error code, so the listing below is left to report the cause.
            with suppress(OSError):
                head = self.request("head_object", Key=key)
                size, version = head["ContentLength"], _version(head)
                return Entry(path, "file", size, None, version, modified_in(head))
        page = self.request("list_objects_v2", Prefix=_key(urls.join(path, "")), MaxKeys=1)
        return Entry(path, "folder") if page.get("Contents") or not key else None

    def walk(self, folder: str, enters: Callable[[str], bool]) -> Iterator[Entry]:
        """Use one flat listing, so that subfolders cost no further requests."""
        top = urls.join(folder, "")

        @lru_cache(1024)
        def is_entered(below: str) -> bool:
            return not below or (is_entered(below.rpartition("/")[0]) and enters(top + below))

        for each in self._starting_with([prefix := _key(top)]):
            relative = each["Key"][len(prefix) :]
            if is_entered(relative.rpartition("/")[0]):
                yield Entry(top + relative, "file", each["Size"], version=_version(each))

    def siblings(self, paths: Sequence[str]) -> Iterator[Entry]:
        parts = (posixpath.splitext(_key(path)) for path in paths)
        stems = sorted({stem + dotted[:1] for stem, dotted in parts})
        for each in self._starting_with(stems):
            path = f"{self.origin}/{each['Key']}"
            yield Entry(path, "file", each["Size"], version=_version(each))

    def open_file(self, path: str, header_only: bool, version: str = "") -> BinaryIO:
        def get(start: int, stop: int, **condition: Any) -> dict[str, Any]:
            span = f"bytes={start}-{stop - 1}"
            return self.request("get_object", Key=_key(path), Range=span, **condition)

        def fetch(start: int, stop: int) -> bytes:
            try:
                answer = get(start, stop, IfMatch=first["ETag"])
            except RefusalError as error:
                raise (changed() if error.status in (412, 416) else error) from None
            # Some stores ignore the condition.
            if _version(answer) != _version(first):
                raise changed()
            return answer["Body"]

        try:
            first = get(0, HEADER_BYTES if header_only else BLOCK_BYTES)
        except RefusalError as error:
            if error.status != 416:
                raise
            # An empty object has no range.
            first = self.request("get_object", Key=_key(path))
        if version and _version(first) not in ("", version):
            raise changed()
        size = int(first.get("ContentRange", "0").rpartition("/")[2])
        return ranged_file(first["Body"], size, fetch)

    def remove(self, path: str) -> None:
        self.request("delete_object", Key=_key(path))

    def has_object(self, path: str) -> bool:
        """This asks a listing, since a run need not have the right to read its outputs."""
        page = self.request("list_objects_v2", Prefix=_key(path), MaxKeys=1)
        return any(each["Key"] == _key(path) for each in page.get("Contents", []))

    def remove_stale_drafts(self, root: str, below: Iterable[str], files: Iterable[str]) -> None:
        """Abort the open uploads of this run's own outputs. No other shard writes those."""
        with suppress(OSError, StorageError):
            if uploads := list(self._open_uploads(_key(urls.join(root, "")))):
                own = {_key(path) for path in files if path.startswith(f"{self.origin}/")}
                for key, upload in (each for each in uploads if each[0] in own):
                    self.request("abort_multipart_upload", retry=False, Key=key, UploadId=upload)

    def _upload(self, path: str, may_replace: bool) -> Upload:
        return _ObjectUpload(self, path, may_replace)

    def _starting_with(self, prefixes: Sequence[str]) -> Iterator[dict[str, Any]]:
        """Yield the details of each object with one of these sorted prefixes, and some more.

        Each page skips ahead to the next prefix. So this never takes more requests than a full
        listing, and takes about one for each prefix if they lie far apart.
        """
        common = os.path.commonprefix(prefixes)  # noqa: RUF071
        after, index = "", 0
        while index < len(prefixes):
            after = max(after, prefixes[index][:-1])
            page = self.request("list_objects_v2", Prefix=common, StartAfter=after)
            objects = page.get("Contents", [])
            while not objects and page["IsTruncated"]:
                # A run of deleted versions can fill whole pages.
                token = page["NextContinuationToken"]
                page = self.request("list_objects_v2", Prefix=common, ContinuationToken=token)
                objects = page.get("Contents", [])
            # A key that ends in a slash only marks a folder.
            yield from (each for each in objects if not each["Key"].endswith("/"))
            if not page["IsTruncated"]:
                return
            after = objects[-1]["Key"]
            while index < len(prefixes) and after[: len(prefixes[index])] > prefixes[index]:
                index += 1

    def _open_uploads(self, prefix: str) -> Iterator[tuple[str, str]]:
        markers: dict[str, str] = {}
        while True:
            page = self.request("list_multipart_uploads", retry=False, Prefix=prefix, **markers)
            yield from ((each["Key"], each["UploadId"]) for each in page.get("Uploads", []))
            if not page.get("IsTruncated"):
                return
            markers = {name: page[f"Next{name}"] for name in ("KeyMarker", "UploadIdMarker")}


class _ObjectUpload(Upload):
    """A single PUT, or for a large file a multipart upload, which is invisible until completed."""

    def __init__(self, bucket: Bucket, path: str, may_replace: bool) -> None:
        self._bucket, self._request = bucket, partial(bucket.request, Key=_key(path))
        # The mark tells this upload's object from another writer's, even one with the same bytes.
        self._mark = os.urandom(8).hex()
        self._details: dict[str, Any] = {
            "ContentType": content_type(path),
            "Metadata": bucket.fs.s3_additional_kwargs.get("Metadata", {}) | {"heq": self._mark},
        }
        self._id: str | None = None
        self._parts: list[dict[str, Any]] = []
        # The lock guards the file position, and makes a cancellation wait for the upload's id.
        self._lock = threading.Lock()
        super().__init__(path, may_replace, bucket.unfinished)

    def _send(self, content: BinaryIO) -> None:
        size = content.seek(0, os.SEEK_END)
        if size <= _PART_BYTES:
            return
        with self._lock:
            self._check_cancelled()
            self._id = self._request("create_multipart_upload", **self._details)["UploadId"]
        length = max(_PART_BYTES, -(-size // _MOST_PARTS))
        send = partial(self._send_part, content, self._id, length)
        self._parts = list(_part_senders.map(send, range(1, -(-size // length) + 1)))

    def _send_part(self, content: BinaryIO, id_: str, length: int, number: int) -> dict[str, Any]:
        with self._lock:
            self._check_cancelled()
            content.seek((number - 1) * length)
            data = content.read(length)
        answer = self._request("upload_part", UploadId=id_, PartNumber=number, **_body(data))
        return {"PartNumber": number, "ETag": answer["ETag"]}

    def _publish(self, content: BinaryIO) -> None:
        if self._may_replace:
            self._finish(content)
            return
        if self._bucket.takes_conditional_writes:
            try:
                self._finish(content, IfNoneMatch="*")
                return
            except RefusalError as error:
                if error.status not in (400, 501):
                    raise
        # Without the condition, another writer can still come between this look and the write.
        if self._bucket.has_object(self.path):
            raise AlreadyWrittenError(self.path)
        self._finish(content)
        self._bucket.takes_conditional_writes = False

    def _finish(self, content: BinaryIO, **condition: Any) -> None:
        """Make the request that gives the object its name."""
        self._check_cancelled()
        fields: dict[str, Any]
        try:
            if self._parts:
                fields = {"UploadId": self._id, "MultipartUpload": {"Parts": self._parts}}
                answer = self._request("complete_multipart_upload", **fields, **condition)
                self._id = None
            else:
                content.seek(0)
                fields = _body(content.read())
                answer = self._request("put_object", **self._details, **fields, **condition)
            self._version = _version(answer)
        except RefusalError as error:
            # If only the answer was lost, the retry finds the name taken or the upload closed.
            if error.status in (404, 412) and self._is_stored():
                return
            raise (AlreadyWrittenError(self.path) if error.status == 412 else error) from None

    def _is_stored(self) -> bool:
        with suppress(OSError):
            return self._request("head_object").get("Metadata", {}).get("heq") == self._mark
        return False

    def _delete(self) -> None:
        self._request("delete_object")

    def _withdraw(self) -> None:
        with self._lock:
            if self._id is not None:
                self._request("abort_multipart_upload", UploadId=self._id)
                self._id = None

    def _check_cancelled(self) -> None:
        if self.is_cancelled:
            raise stopped()


def content_type(path: str) -> str:
    extension = posixpath.splitext(path)[1][1:].lower()
    if extension not in _CONTENT_TYPES and (image_format := by_extension(extension)):
        extension = image_format.extensions[0]
    return _CONTENT_TYPES.get(extension, "binary/octet-stream")


def _key(url: str) -> str:
    return urls.split(url)[2]


def _version(details: dict[str, Any]) -> str:
    """Some stores quote an ETag in a header but not in a listing."""
    return details.get("ETag", "").removeprefix("W/").strip('"')


def _body(data: bytes) -> dict[str, Any]:
    """An upload's fields, with the one checksum that every store takes."""
    digest = hashlib.md5(data, usedforsecurity=False).digest()
    return {"Body": data, "ContentMD5": base64.b64encode(digest).decode()}
