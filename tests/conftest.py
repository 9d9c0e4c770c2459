import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def corpus():
    """The folder of real files named by HEQ_CORPUS."""
    if not os.environ.get("HEQ_CORPUS"):
        pytest.skip("HEQ_CORPUS is not set")
    folder = Path(os.environ["HEQ_CORPUS"]).resolve()
    assert folder.is_dir(), f"HEQ_CORPUS names no folder: {folder}"
    return folder
