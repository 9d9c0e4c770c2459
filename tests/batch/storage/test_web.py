"""Inputs from Python's own web server, on loopback."""

import io
import os
import socket
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest

from heq.batch import storage
from heq.errors import ImageError
from tests.pictures import noise, run, run_process, save, tree

pytest.importorskip("fsspec")
pytest.importorskip("aiohttp")


class Handler(SimpleHTTPRequestHandler):
    """It answers /403/a.png with 403, and serves ranges of .bin files.

    While a file a.png.busy has bytes, a download of a.png uses up one of them and gets a 503.
    """

    def send_head(self):
        self.path = urlsplit(self.path).path  # A proxy is asked for the whole URL.
        if (status := self.path.split("/")[1]).isdecimal():
            return self.send_error(int(status))
        busy = self.translate_path(self.path) + ".busy"
        if self.command == "GET" and os.path.exists(busy) and (left := os.path.getsize(busy)):
            os.truncate(busy, left - 1)
            return self.send_error(503)
        if not (self.path.endswith(".bin") and "Range" in self.headers):
            return super().send_head()
        path = self.translate_path(self.path)
        start, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
        with open(path, "rb") as file:
            data = file.read()
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {start}-{last}/{len(data)}")
        self.send_header("Last-Modified", self.date_time_string(os.path.getmtime(path)))
        self.end_headers()
        return io.BytesIO(data[start : last + 1])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def site(folder, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("slash", ["", "/"])
def test_a_folder_gives_the_same_tree_as_from_disk(folder, site, slash):
    for seed, name in enumerate(["b c.png", "é d/日本.png", "100%20&#+.png", ".hidden/x.png"]):
        save(folder / "in" / name, noise(seed))
    (folder / "in/b c.pgw").write_text("2\n0\n0\n-2\n5\n7\n")
    run("bbhe", f"{site}/in{slash}", f"file://{folder}/out")
    run("bbhe", "in", "alone")
    assert tree("out") == tree("alone")


def test_only_links_to_a_folders_own_files_are_followed(folder, site):
    links = "../", "?C=N;O=D", "/", "./a.png", "a.png#top", "/in/b.jpg", "/a.png", "sub/c.png"
    (folder / "in/index.html").write_text("".join(f'<a href="{each}">x</a>' for each in links))
    run("bbhe", f"{site}/in/", "out", "--no-csv")
    assert sorted(tree("out")) == ["a.png", "b.jpg"]


@pytest.mark.parametrize("spelling", ["b%20c.png", "b c.png"])
def test_a_name_is_decoded_and_keeps_its_side_file(folder, site, spelling):
    save(folder / "in/b c.png", noise(0))
    (folder / "in/b c.pgw").write_text("2\n0\n0\n-2\n5\n7\n")
    url = f"{site}/in/{spelling}"
    run("bbhe", url, "named/", "--no-csv")
    run("bbhe", "--files-from", "-", "--root", f"{site}/in", "list", "--no-csv", input=url.encode())
    assert sorted(tree("named")) == sorted(tree("list")) == ["b c.pgw", "b c.png"]


def test_an_encoded_name_cannot_leave_the_output_folder(site):
    for key, code in (("in/%2E%2E/in/a.png", 1), ("in/..%2F..%2Fin%2Fa.png", 0)):
        urls = f"{site}/{key}\n{site}/in/b.jpg".encode()
        run("bbhe", "--files-from", "-", "deep/out", "--overwrite", input=urls, code=code)
    assert "out/in/b.jpg" in tree("deep")
    assert all(name.startswith("out/in/") for name in tree("deep"))


@pytest.mark.parametrize(
    ("status", "words"),
    [(401, "401 Unauthorized"), (403, "403 Forbidden"), (503, "503 Service"), (404, "o such file")],
)
def test_a_refusal_is_named(site, status, words):
    url = f"{site}/{status}/a.png"
    assert words in run("bbhe", url, "out", code=2).errors
    assert words in run("bbhe", "--files-from", "-", "out", input=url.encode(), code=1).errors


def test_a_large_file_comes_whole_from_a_server_without_ranges(folder, site):
    (folder / "a.dat").write_bytes(data := os.urandom(600_000))
    with storage.open_file(f"{site}/a.dat", header_only=True) as file:
        file.seek(100_000)
        assert file.read() == data[100_000:]


def test_the_proxy_of_the_environment_is_used(folder, site, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/in"
        monkeypatch.setenv("http_proxy", site)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        assert "cannot connect" in run_process("bbhe", url, "out", code=2).errors
        monkeypatch.setenv("no_proxy", "")
        run_process("bbhe", url, "out")
    run("bbhe", "in", "alone")
    assert tree("out") == tree("alone")


def test_a_replaced_file_is_noticed(folder, site):
    data, url = os.urandom(200_000), f"{site}/a.bin"
    (folder / "a.bin").write_bytes(data)
    version = storage.stat(url).version
    with storage.open_file(url, header_only=True, version=version) as file:
        assert file.read(100_000) == data[:100_000]
        os.utime(folder / "a.bin", (0, 0))
        with pytest.raises(ImageError, match="changed during the run"):
            file.read()
    with pytest.raises(ImageError, match="changed during the run"):
        storage.open_file(url, version=version)


@pytest.mark.parametrize("words", ["equalize --joint", "match --rolling 3"])
@pytest.mark.parametrize("refusals", [1, 2])
def test_a_passing_fault_gives_a_set_its_right_result_or_fails(folder, site, words, refusals):
    for number in range(5):
        save(folder / f"set/{number}.png", noise(number, high=100 + 30 * number))
    run(*words.split(), "set", "alone")
    (folder / "set/4.png.busy").write_bytes(bytes(refusals))
    command = *words.split(), f"{site}/set", "out", "--include", "*.png"
    if refusals == 1:
        assert "warning" not in run(*command).errors
        assert tree("out") == tree("alone")
    else:
        assert "4.png: cannot read it: the server answered 503" in run(*command, code=1).errors
        assert "4.png" not in tree("out")
