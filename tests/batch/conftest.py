import itertools

import pytest

_serial = itertools.count()


@pytest.fixture(scope="session")
def s3():
    """A server whose listings have short pages, so that every test meets paging."""
    pytest.importorskip("s3fs")
    from tests.s3 import server

    with server(MOTO_S3_DEFAULT_MAX_KEYS="5") as running:
        yield running


@pytest.fixture
def line(s3, monkeypatch):
    """The proxy through which heq reaches the server."""
    from tests.s3 import environment, proxy

    # botocore retries as often as ever, but without its pauses of up to several seconds.
    monkeypatch.setattr("botocore.retryhandler.delay_exponential", lambda *_, **__: 0.001)
    with proxy(s3.port) as running:
        for name, value in environment(running.port).items():
            monkeypatch.setenv(name, value)
        yield running


@pytest.fixture
def bucket(s3, line):
    """The name of a new, empty bucket."""
    s3.fill(name := f"bucket-{next(_serial)}", {})
    return name
