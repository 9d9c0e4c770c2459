import logging
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

from heq.formats.guard import muted
from tests.formats.made import EVERY_KIND


def complain(words):
    warnings.warn(words, stacklevel=1)
    logging.getLogger("tifffile").warning(words)


def test_only_the_muted_thread_is_muted(caplog, recwarn):
    with muted(), ThreadPoolExecutor(1) as host:
        with muted():
            complain("inner")
        complain("outer")
        host.submit(complain, "host").result()
    complain("after")
    assert [str(each.message) for each in recwarn] == caplog.messages == ["host", "after"]


def test_many_threads_leave_the_filters_as_they_were(recwarn):
    before = list(warnings.filters)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(muted()(complain), map(str, range(2000))))
    assert (warnings.filters, logging.getLogger("tifffile").filters) == (before, [])
    assert not recwarn


def test_reading_any_format_leaves_the_host_as_it_was(tmp_path):
    for kind in ("jpeg", "png", "tiff", "animated webp", "avif", "gif", "jp2"):
        (tmp_path / kind).write_bytes(EVERY_KIND[kind]())
    code = """
import logging, pathlib, sys, warnings
import cv2, imagecodecs, PIL.Image, tifffile
loggers = [logging.getLogger(name) for name in ("", "PIL", "imagecodecs", "tifffile")]
def state():
    return repr([warnings.filters, [vars(each) | {"_cache": 0} for each in loggers]])
before = state()
from heq.formats.codec import decode, encode
for path in sys.argv[1:]:
    encode(decode(pathlib.Path(path).read_bytes()), "tif")
assert state() == before
"""
    subprocess.run([sys.executable, "-c", code, *tmp_path.iterdir()], check=True)
