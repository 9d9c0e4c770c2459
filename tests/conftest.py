import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.pictures import noise, save

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    gc.freeze()  # Or each full collection would go through all that the tests have imported.


@pytest.fixture(scope="session")
def corpus():
    """The folder of real files named by HEQ_CORPUS."""
    if not os.environ.get("HEQ_CORPUS"):
        pytest.skip("HEQ_CORPUS is not set")
    folder = Path(os.environ["HEQ_CORPUS"]).resolve()
    assert folder.is_dir(), f"HEQ_CORPUS names no folder: {folder}"
    return folder


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty current folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def folder(here):
    """A current folder whose `in` holds three small images, one of them in a subfolder."""
    save(here / "in/a.png", noise(1))
    save(here / "in/b.jpg", noise(2, (24, 32, 3)))
    save(here / "in/sub/c.png", noise(3, (24, 32, 3)))
    return here
