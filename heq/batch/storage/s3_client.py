"""Requests to one S3 bucket: which errors are retried, and how the rest are reported."""

from __future__ import annotations

import errno
import os
import random
import time
from functools import cache
from typing import Any

import aiohttp
import botocore.exceptions as boto  # type: ignore[import-untyped]
import fsspec.asyn  # type: ignore[import-untyped]
import fsspec.config  # type: ignore[import-untyped]
from s3fs.core import S3_RETRYABLE_ERRORS  # type: ignore[import-untyped]

from heq import __version__
from heq.batch.storage.base import AccessError, StorageError
from heq.batch.storage.remote import file_system, system_error, unreachable

# The longest pause before each further attempt, in seconds.
_PAUSES = (0.1, 0.2, 0.4, 0.8, 1.5, 1.5, 1.5)
# A server that has never answered is given up on after this long.
_FIRST_CONTACT_SECONDS = 3
# Each of these has taken the whole `read_timeout`, so they get fewer attempts.
_MOST_TIMEOUTS = 3
_CLIENT_CONFIG = {
    "connect_timeout": 5,
    # As in botocore. A store may take long to answer an upload, and a retry would send it again.
    "read_timeout": 60,
    "max_pool_connections": 48,
    # Otherwise botocore builds a user agent twice for each request, which takes time.
    "user_agent": f"heq/{__version__}",
    # botocore and s3fs would each retry too, and the three counts would multiply.
    "retries": {"total_max_attempts": 1},
}
# Many compatible stores refuse botocore's x-amz-checksum headers. Uploads carry Content-MD5.
_CHECKSUM_SETTINGS = ("request_checksum_calculation", "response_checksum_validation")
_CONNECTION_ERRORS = (
    *S3_RETRYABLE_ERRORS,
    boto.ConnectionError,
    aiohttp.ClientError,
    ConnectionError,
)
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
_TRANSIENT_CODES = (
    *("RequestTimeout", "BadDigest", "XAmzContentSHA256Mismatch", "InternalError"),
    *("ConditionalRequestConflict", "OperationAborted"),
)
_BAD_CREDENTIALS = ("InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken")
_READS = ("get_object", "head_object")


class RefusalError(OSError):
    """A refusal that no system error describes. Its HTTP status tells a caller what to do."""

    def __init__(self, status: int, code: str) -> None:
        super().__init__(_reason(status, code))
        self.status = status


@cache
def shared_file_system() -> Any:
    """All buckets share one s3fs client, as it is costly. The user's settings override heq's."""
    own = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
    checksums = {
        name: os.environ.get(f"AWS_{name.upper()}", "when_required").lower()
        for name in _CHECKSUM_SETTINGS
    }
    config = _CLIENT_CONFIG | checksums | own
    fs = file_system("s3", "", config_kwargs=config, skip_instance_cache=True)
    fs.retries = 1
    return fs


class S3Client:
    """Raises `OSError` for trouble with one object, and `StorageError` for the whole bucket."""

    def __init__(self, fs: Any, bucket: str) -> None:
        self._fs, self._bucket, self._name = fs, bucket, f"s3://{bucket}"
        self._has_answered = False

    def request(self, operation: str, *, retry: bool = True, **fields: Any) -> dict[str, Any]:
        started, pauses = time.monotonic(), iter(_PAUSES if retry else ())
        timeouts = 0
        while True:
            try:
                return self._attempt(operation, fields)
            except Exception as error:
                cause = error.__cause__ if isinstance(error.__cause__, boto.ClientError) else error
            self._has_answered |= isinstance(cause, boto.ClientError)
            if not _is_transient(cause):
                raise self._permanent_error(operation, cause)
            timeouts += isinstance(cause, boto.ReadTimeoutError)
            in_time = self._has_answered or time.monotonic() - started < _FIRST_CONTACT_SECONDS
            if (pause := next(pauses, None)) is None or not in_time or timeouts == _MOST_TIMEOUTS:
                raise self._error_after_retries(cause, fields.get("Key") if retry else None)
            time.sleep(pause * random.uniform(0.5, 1))

    def _attempt(self, operation: str, fields: dict[str, Any]) -> dict[str, Any]:
        answer = self._fs.call_s3(operation, Bucket=self._bucket, **self._fs.req_kw, **fields)
        self._has_answered = True
        # The body is read here, so that a download that is cut short is retried as well.
        if "Body" in answer:
            answer["Body"] = fsspec.asyn.sync(self._fs.loop, _download, answer["Body"])
        return answer

    def _error_after_retries(self, cause: BaseException, key: str | None) -> Exception:
        if key is not None and self._has_answered and self._is_up(key):
            if isinstance(cause, boto.ReadTimeoutError):
                return OSError("the server answered too slowly; raise read_timeout in FSSPEC_S3")
            return OSError(f"the server kept failing ({_code(cause)})")
        if isinstance(cause, boto.ClientError):
            return StorageError(f"{self._name}: its server keeps failing ({_code(cause)})")
        return unreachable(self._name, cause)

    def _is_up(self, key: str) -> bool:
        try:
            self.request("list_objects_v2", retry=False, Prefix=key, MaxKeys=1)
        except StorageError as error:
            return isinstance(error, AccessError)
        return True

    def _permanent_error(self, operation: str, cause: BaseException) -> Exception:
        """Only the error's code is shown, as its text may quote a credential or the endpoint."""
        code, status = _code(cause), _status(cause)
        if isinstance(cause, boto.NoCredentialsError | boto.PartialCredentialsError):
            hint = "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
            return StorageError(f"{self._name}: no credentials were found; {hint}")
        if code == "NoSuchBucket" or "Invalid bucket name" in str(cause):
            return StorageError(f"{self._name}: there is no such bucket")
        if code in _BAD_CREDENTIALS:
            return StorageError(f"{self._name}: access was refused to these credentials ({code})")
        if status == 403 and operation not in _READS:
            action = "list" if operation.startswith("list") else "write to"
            return AccessError(f"{self._name}: access was refused; heq must {action} it ({code})")
        if status is None or operation.startswith("list"):
            return StorageError(f"{self._name}: cannot use it ({code}); check your AWS settings")
        if code == "InvalidObjectState":
            return OSError("it is archived; restore it first")
        if status in (403, 404) and code != "NoSuchUpload":
            return system_error(errno.EACCES if status == 403 else errno.ENOENT)
        return RefusalError(status, code)


async def _download(body: Any) -> bytes:
    try:
        return await body.read()
    finally:
        body.close()


def _reason(status: int, code: str) -> str:
    if status in (400, 501) and _asks_for_checksums():
        hint = "if it takes no checksums, set AWS_REQUEST_CHECKSUM_CALCULATION=when_required"
        return f"the server refused ({code}); {hint}"
    return f"the server refused ({code})"


def _asks_for_checksums() -> bool:
    return shared_file_system().config_kwargs[_CHECKSUM_SETTINGS[0]] != "when_required"


def _is_transient(error: BaseException) -> bool:
    if isinstance(error, boto.ClientError):
        return _status(error) in _TRANSIENT_STATUSES or _code(error) in _TRANSIENT_CODES
    return isinstance(error, _CONNECTION_ERRORS)


def _code(error: BaseException) -> str:
    if isinstance(error, boto.ClientError):
        return str(error.response["Error"].get("Code"))
    return type(error).__name__


def _status(error: BaseException) -> int | None:
    if isinstance(error, boto.ClientError):
        return error.response["ResponseMetadata"].get("HTTPStatusCode")
    return None
