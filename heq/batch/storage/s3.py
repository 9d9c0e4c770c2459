"""S3, where s3fs falls short in listing and uploading. botocore does the retrying."""

from __future__ import annotations

import base64
import hashlib
import math
import os
import posixpath
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import botocore.exceptions as boto  # type: ignore[import-untyped]
import fsspec.config  # type: ignore[import-untyped]
from aiohttp import ClientPayloadError

from heq import __version__
from heq.batch.storage import urls
from heq.batch.storage.base import AccessError, AlreadyWrittenError, Entry, StorageError
from heq.batch.storage.remote import Remote, Upload, bare_etag
from heq.formats.catalogue import by_extension

_CLIENT_CONFIG = {
    # A store may take long to answer an upload, and a retry would send it again.
    "read_timeout": 60,
    "max_pool_connections": 48,
    # Otherwise botocore builds a user agent twice for each request, which takes time.
    "user_agent": f"heq/{__version__}",
    # The newer modes ration their retries, and in a short outage many threads use those up.
    "retries": {"mode": "legacy"},
    # Many compatible stores refuse botocore's x-amz-checksum headers. Uploads carry Content-MD5.
    **{
        name: os.environ.get(f"AWS_{name.upper()}", "when_required").lower()
        for name in ("request_checksum_calculation", "response_checksum_validation")
    },
}
_BAD_CREDENTIALS = ("InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken")
# The only side files in which no dot follows the stem of their image.
_RPC_ENDS = "_RPC.", "_rpc."
# A store that answers so may well take If-None-Match.
_PASSING_FAULTS = ("BadDigest", "IncompleteBody", "XAmzContentSHA256Mismatch")
_CUT_SHORT = (ClientPayloadError, boto.IncompleteReadError, boto.ResponseStreamingError)
_FURTHER_DOWNLOADS = 4
# Up to this many folders are listed one by one, so that nothing above them is.
_FEW_FOLDERS = 8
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


class _RefusalError(OSError):
    def __init__(self, status: int, code: str) -> None:
        super().__init__(f"the server refused ({code})")
        self.status, self.code = status, code


class _CutShortError(OSError):
    """The connection ended within a download."""


class Bucket(Remote):
    reads_atomically = True

    def __init__(self, origin: str) -> None:
        config = _CLIENT_CONFIG | fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
        # With more concurrency, `cat_file` first asks for the size.
        super().__init__(origin, config_kwargs=config, max_concurrency=1)
        self.fs.retries = 1  # The tries of s3fs would multiply botocore's.
        self.takes_conditional_writes = True

    def request(self, operation: str, **fields: Any) -> dict[str, Any]:
        with self.client() as fs:
            return fs.call_s3(operation, Bucket=urls.split(self.origin)[1], **fs.req_kw, **fields)

    def page(self, prefix: str, **fields: Any) -> tuple[list[dict[str, Any]], bool]:
        """The first page of a listing that is not empty, and whether more follow."""
        ask = partial(self.request, "list_objects_v2", Prefix=prefix, **fields)
        try:
            page = ask()
            # A run of deleted versions can fill whole pages.
            while not page.get("Contents") and page.get("IsTruncated"):
                page = ask(ContinuationToken=page["NextContinuationToken"])
        except OSError as error:
            raise StorageError(f"{self.origin}: cannot list it: {error}") from None
        return page.get("Contents", []), page.get("IsTruncated", False)

    def stat(self, path: str) -> Entry | None:
        if (key := _key(path)) and not key.endswith("/"):
            # A failed HEAD has no error code, and s3fs takes an empty page for the listing's end.
            with suppress(OSError):
                return self._describe(path)
        objects, _ = self.page(_key(urls.join(path, "")), MaxKeys=1)
        return Entry(path, "folder") if objects or not key else None

    def walk(self, folder: str, enters: Callable[[str], bool]) -> Iterator[Entry]:
        """Use one flat listing, page by page. `find` would hold it whole, at 1.2 kB a key."""
        top = urls.join(folder, "")

        @lru_cache(1024)
        def is_entered(below: str) -> bool:
            return not below or (is_entered(below.rpartition("/")[0]) and enters(top + below))

        for entry in self._starting_with([prefix := _key(top)]):
            relative = _key(entry.path).removeprefix(prefix)
            if is_entered(relative.rpartition("/")[0]):
                yield entry._replace(path=top + relative)

    def siblings(self, paths: Sequence[str]) -> Iterator[Entry]:
        """Many folders share one listing, unless what lies above them may not be listed."""
        if len(set(map(posixpath.dirname, paths))) > _FEW_FOLDERS:
            with suppress(AccessError):
                yield from self._list_beside(paths)
                return
        yield from super().siblings(paths)

    def _download(self, path: str, start: int | None, stop: int | None) -> bytes:
        if "?versionId=" in path:
            raise OSError("its key holds ?versionId=, which is not supported; rename it")
        # botocore's retries end where the body of an answer begins.
        for _ in range(_FURTHER_DOWNLOADS):
            with suppress(_CutShortError):
                return super()._download(path, start, stop)
        return super()._download(path, start, stop)

    def _version_in(self, info: Mapping[str, Any]) -> str:
        return bare_etag(info)

    def _list_beside(self, paths: Sequence[str]) -> Iterator[Entry]:
        parts = (posixpath.splitext(_key(path)) for path in paths)
        starts = {stem + end for stem, dotted in parts for end in (dotted[:1], *_RPC_ENDS)}
        return self._starting_with(sorted(starts))

    def _starting_with(self, prefixes: Sequence[str]) -> Iterator[Entry]:
        """Yield each object with one of these sorted prefixes, and some more.

        Each page skips ahead to the next prefix. So this never takes more requests than a full
        listing, and takes about one for each prefix if they lie far apart.
        """
        common = os.path.commonprefix(prefixes)  # noqa: RUF071
        after = ""
        for prefix in prefixes:
            while after[: len(prefix)] <= prefix:
                objects, has_more = self.page(common, StartAfter=max(after, prefix[:-1]))
                for each in objects:
                    after = each["Key"]
                    if not after.endswith("/"):  # Such a key only marks a folder.
                        path = f"{self.origin}/{after}"
                        yield Entry(path, "file", each["Size"], version=bare_etag(each))
                if not has_more:
                    return

    def _upload(self, path: str, may_replace: bool) -> Upload:
        return _ObjectUpload(self, path, may_replace)

    def _translate(self, error: Exception) -> Exception:
        if isinstance(error, boto.NoCredentialsError | boto.PartialCredentialsError):
            hint = "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
            return StorageError(f"{self.origin}: no credentials were found; {hint}")
        if isinstance(error, boto.ReadTimeoutError | TimeoutError):
            return OSError("the server does not answer in time; raise read_timeout in FSSPEC_S3")
        if isinstance(error, _CUT_SHORT):
            return _CutShortError("its download was cut short")
        if isinstance(error, boto.ConnectionError):
            return self._unreachable(error)
        if not isinstance(refusal := error.__cause__, boto.ClientError):
            if isinstance(error, OSError | boto.HTTPClientError):
                return super()._translate(error)
            return self._unusable(type(error).__name__)
        code, operation = refusal.response["Error"].get("Code"), refusal.operation_name
        status = refusal.response["ResponseMetadata"]["HTTPStatusCode"]
        if code == "NoSuchBucket":
            return StorageError(f"{self.origin}: there is no such bucket")
        if code in _BAD_CREDENTIALS:
            return StorageError(f"{self.origin}: access was refused to these credentials ({code})")
        if code == "InvalidObjectState":
            return OSError("it is archived; restore it first")
        if status in (403, 404) and operation in ("GetObject", "HeadObject"):
            return super()._translate(error)
        if status == 403:
            return AccessError(f"{self.origin}: access was refused to {operation} ({code})")
        is_setup = operation == "ListObjectsV2" and status < 500
        return self._unusable(code) if is_setup else _RefusalError(status, code)

    def _unusable(self, why: str) -> StorageError:
        return StorageError(
            f"{self.origin}: cannot use it ({why}); check its name and AWS settings"
        )


class _ObjectUpload(Upload):
    """A single PUT, or for a large file a multipart upload, which is invisible until completed.

    `put_file` sends no Content-MD5, tells no ETag, and cannot be aborted by another thread.
    """

    _store: Bucket

    def __init__(self, bucket: Bucket, path: str, may_replace: bool) -> None:
        self._request, self._type = partial(bucket.request, Key=_key(path)), content_type(path)
        self._multipart: dict[str, Any] = {}
        # The lock guards the file position, and makes a cancellation wait for the upload's id.
        self._lock = threading.Lock()
        super().__init__(bucket, path, may_replace)

    def cancel(self) -> None:
        with self._lock:
            super().cancel()

    def _send(self) -> None:
        size = self._spool.seek(0, os.SEEK_END)
        if size <= _PART_BYTES:
            return
        with self._lock:
            self._check_cancelled()
            upload = self._request("create_multipart_upload", ContentType=self._type)["UploadId"]
            self._withdraw = partial(self._request, "abort_multipart_upload", UploadId=upload)
        length = max(_PART_BYTES, math.ceil(size / _MOST_PARTS))

        def send_part(number: int) -> dict[str, Any]:
            body = self._body((number - 1) * length, length)
            answer = self._request("upload_part", UploadId=upload, PartNumber=number, **body)
            return {"PartNumber": number, "ETag": answer["ETag"]}

        parts = list(_part_senders.map(send_part, range(1, math.ceil(size / length) + 1)))
        self._multipart = {"UploadId": upload, "MultipartUpload": {"Parts": parts}}

    def _publish(self) -> None:
        if self._may_replace:
            return self._finish()
        if self._store.takes_conditional_writes:
            try:
                return self._finish(IfNoneMatch="*")
            except _RefusalError as error:
                if error.status == 412:
                    raise AlreadyWrittenError(self._path) from None
                if error.status not in (400, 501) or error.code in _PASSING_FAULTS:
                    raise
        # Without the condition, another writer can still come between this look and the write.
        # It is a listing, since a run need not have the right to read its outputs.
        objects, _ = self._store.page(key := _key(self._path), MaxKeys=1)
        if any(each["Key"] == key for each in objects):
            raise AlreadyWrittenError(self._path)
        self._finish()
        self._store.takes_conditional_writes = False
        return None

    def _finish(self, **condition: str) -> None:
        """Make the request that gives the object its name."""
        if self._multipart:
            answer = self._request("complete_multipart_upload", **self._multipart, **condition)
        else:
            body = self._body(0, _PART_BYTES)
            answer = self._request("put_object", ContentType=self._type, **body, **condition)
        self._version, self._withdraw = bare_etag(answer), None

    def _body(self, start: int, length: int) -> dict[str, Any]:
        """An upload's fields, with the one checksum that every store takes."""
        with self._lock:
            self._check_cancelled()
            self._spool.seek(start)
            data = self._spool.read(length)
        digest = hashlib.md5(data, usedforsecurity=False).digest()
        return {"Body": data, "ContentMD5": base64.b64encode(digest).decode()}


def content_type(path: str) -> str:
    extension = posixpath.splitext(path)[1][1:].lower()
    if extension not in _CONTENT_TYPES and (image_format := by_extension(extension)):
        extension = image_format.extensions[0]
    return _CONTENT_TYPES.get(extension, "binary/octet-stream")


def _key(url: str) -> str:
    return urls.split(url)[2]
