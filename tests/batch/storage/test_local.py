import os
import subprocess
import sys

import pytest

from heq.batch.storage import local_drafts
from heq.errors import ImageError
from tests.pictures import tree, write_together

WRITER = """
from heq.batch.storage.local_drafts import LocalDraft
draft = LocalDraft("out/x")
draft.file.write(b"whole")
print(flush=True)
input()
draft.commit()
"""


def test_files_get_the_permissions_of_the_umask(here):
    old = os.umask(0o027)
    try:
        write_together([("new/deep/a", b"1"), ("new/" + "n" * 255, b"2")])
    finally:
        os.umask(old)
    assert tree("new") == {"deep/a": b"1", "n" * 255: b"2"}
    assert os.stat("new/deep/a").st_mode & 0o777 == 0o640


@pytest.mark.parametrize("bad", ["out/folder", "out/" + "n" * 300, "out/old/below"])
def test_files_that_go_together_fail_together(here, bad):
    os.makedirs("out/folder")
    write_together([("out/old", b"old")])
    with pytest.raises(ImageError, match=f"cannot write {bad}: "):
        write_together([("out/old", b"new"), ("out/side", b"new"), (bad, b"new")])
    assert tree("out") == {"old": b"old"}


def test_a_sweep_spares_a_live_writer_and_clears_up_after_a_dead_one(here):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        subprocess.Popen([sys.executable, "-c", WRITER], **pipes) as live,
        subprocess.Popen([sys.executable, "-c", WRITER], **pipes) as dead,
    ):
        live.stdout.readline()
        dead.stdout.readline()
        dead.kill()
        dead.wait()
        (here / "out/.users-own.tmp").touch()
        assert len(tree("out")) == 3
        local_drafts.remove_stale_drafts(["out", "missing"])
        assert len(tree("out")) == 2
        live.communicate(b"\n")
    assert tree("out") == {"x": b"whole", ".users-own.tmp": b""}
