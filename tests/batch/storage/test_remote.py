"""Protocols other than S3, and URLs as such."""

import io
import random
import subprocess
import sys

import pytest

from heq.batch import storage
from heq.batch.inputs.discover import Selection, discover
from heq.errors import ImageError
from tests.pictures import run, run_process, write_together

fsspec = pytest.importorskip("fsspec")


def test_a_ranged_file_reads_as_a_plain_one(here):
    chance, url = random.Random(0), f"memory://{here.name}/a.bin"
    data = chance.randbytes(600_000)
    write_together([(url, data)])
    with storage.open_file(url, header_only=True) as ours, io.BytesIO(data) as plain:
        for _ in range(500):
            place = chance.choice([0, 2**16, 2**17 - 1, chance.randrange(700_000)])
            count = chance.choice([-1, 0, 1, 2**16 - 1, 2**16, 150_000, 300_000])
            assert ours.seek(place - len(data), 2) == plain.seek(place)
            assert ours.read(count) == plain.read(count)
            assert ours.tell() == plain.tell()


def test_another_protocol_is_written_whole_listed_and_read(folder):
    top, files = f"memory://{folder.name}", {"[a]*.png": b"1", "sub/b.png": b"22"}
    write_together([(f"{top}/{name}", data) for name, data in files.items()])
    with pytest.raises(ZeroDivisionError), storage.together() as drafts:
        drafts.add(f"{top}/half.png", b"3").prepare() or 1 / 0
    assert len(fsspec.filesystem("memory").find(top)) == 2
    found = discover(Selection((top,))).inputs
    assert {each.relative: storage.read_bytes(each.path) for each in found} == files
    assert list(storage.present([f"{top}/sub/b.png", f"{top}/no/c.png"])) == [f"{top}/sub/b.png"]


def test_another_protocol_keeps_a_file_that_took_the_name_meanwhile(folder):
    image, csv = (f"memory://{folder.name}/{name}" for name in ("a.png", "a.csv"))

    def write():
        with storage.together({image, csv}) as drafts:
            drafts.add(image, b"ours")
            drafts.add(csv, b"ours")
            write_together([(image, b"theirs")])

    with pytest.raises(ImageError, match=r"a\.png was written by something else"):
        write()
    assert fsspec.filesystem("memory").find(f"/{folder.name}") == [f"/{folder.name}/a.png"]
    assert storage.read_bytes(image) == b"theirs"


def test_another_protocol_notices_a_replaced_file(folder):
    url = f"memory://{folder.name}/a.png"
    write_together([(url, bytes(2**17))])
    (listed,) = storage.walk(f"memory://{folder.name}", bool)
    with storage.open_file(url, header_only=True, version=listed.version) as file:
        write_together([(url, b"1" * 2**17)])
        with pytest.raises(ImageError, match="changed during the run"):
            file.read()
    with pytest.raises(ImageError, match="changed during the run"):
        storage.open_file(url, version=listed.version)


@pytest.mark.parametrize(
    "url", ["zip://a.png::z.zip", "tar://in/a.png::/z.tar", "simplecache::memory://in/a.png"]
)
def test_a_chained_url_is_refused_as_such(folder, url):
    assert "chained URLs" in run("bbhe", url, "out", code=2).errors


@pytest.mark.parametrize("url", ["nothing://me:hunter2@host/a.png", "nothing://me:hun/ter2@host/"])
def test_a_url_with_a_secret_is_refused_and_not_shown(folder, url):
    for arguments in ([url, "out"], ["in", "out", "--mask", url], ["--files-from", "-", "out"]):
        errors = run("bbhe", *arguments, input=url.encode(), code=2).errors
        assert "holds a password" in errors
        assert "ter2" not in errors


@pytest.mark.parametrize(
    ("url", "absent", "advice"),
    [
        ("s3://out", "s3fs fsspec", "pip install '.[s3]'"),
        ("gs://out", "gcsfs", "gcsfs"),
        ("gs://out", "fsspec", "pip install fsspec"),
        ("nothing://out", "", "not a protocol"),
    ],
)
def test_a_missing_package_is_named(folder, url, absent, advice):
    script = (
        f"import sys; sys.modules |= dict.fromkeys({absent.split()}); import heq.cli as c; c.main()"
    )
    done = subprocess.run([sys.executable, "-c", script, "bbhe", "in", url], capture_output=True)
    assert done.returncode == 2
    assert advice in done.stderr.decode()
    assert [path.name for path in folder.iterdir()] == ["in"]


def test_a_local_run_imports_nothing_for_urls(folder, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    imported = {
        line.split("|")[-1].strip() for line in run_process("bbhe", "in", "out").errors.splitlines()
    }
    assert "heq.batch.storage" in imported
    assert not imported & {"fsspec", "botocore", "heq.batch.storage.remote"}
