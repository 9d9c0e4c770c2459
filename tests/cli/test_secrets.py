"""Logins and the home folder stay out of what heq prints and writes."""

import base64
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from tests.cli.test_compare import commands_in
from tests.core.methods.test_auto import BACKLIT
from tests.pictures import json_lines, noise, run, save, tree

TOKEN = "hunter2"


class Guarded(SimpleHTTPRequestHandler):
    """It serves only those whose login holds the token."""

    def send_head(self):
        login = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic "))
        return super().send_head() if TOKEN.encode() in login else self.send_error(401)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def host(folder):
    pytest.importorskip("fsspec")
    pytest.importorskip("aiohttp")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Guarded, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def written(folder):
    """The names and the contents of a folder's files."""
    return b"".join(name.encode() + data for name, data in tree(folder).items())


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("clahe URL/in out --json -v --update --quality 90", 0),
        ("clahe URL/in out --dry-run", 0),
        ("hist URL/in out --plot", 0),
        ("bbhe --files-from URL/list --root URL/in out --json", 1),
        ("bbhe --files-from list --root URL/in/sub out", 2),
        ("match in out --reference URL/in/b.jpg --mask URL/in/a.png --update", 0),
        ("apply in out --curve URL/gone.csv", 2),
        ("bbhe in URL/out --json --keep-dates", 1),
        ("hist URL out --json", 1),
        ("compare URL/in out --reference URL/in/sub --methods bbhe --json", 1),
        ("compare URL/in out --methods match:reference=URL/in/b.jpg --save-images --json", 0),
        ("compare in --methods match:reference=URL/in/b.jpg --table latex --require std<0", 1),
    ],
)
def test_a_login_reaches_the_server_and_nothing_else(host, command, code):
    url = f"http://{TOKEN}@{host}"
    Path("list").write_text(f"{url}/in/a.png\n{url}/in/gone.png\n")
    done = run(*command.replace("URL", url).split(), code=code)
    assert "401" not in done.errors.replace(host, "")
    assert TOKEN.encode() not in done.stdout + done.stderr + written("out")


@pytest.mark.parametrize(
    "login", ["a hunter2", "a'\"hunter2", "me@work.org:a, hunter2", "é%2Fhunter2"]
)
def test_json_names_a_url_without_its_login(host, login):
    save(Path("a@2x.png"), noise(0))
    name = "in/a.png" if ":" in login else "a@2x.png"
    (line,) = json_lines(run("bbhe", f"http://{login}@{host}/{name}", "out", "--json"))
    assert line["input"] == f"http://{host}/{name}"


def test_a_plot_is_the_same_under_any_login(host):
    for login in (TOKEN, f"{TOKEN}-too"):
        run(
            "match",
            "in/a.png",
            f"{login}/",
            "--plot",
            f"--reference=http://{login}@{host}/in/b.jpg",
        )
    assert tree(TOKEN) == tree(f"{TOKEN}-too")


def test_a_suggested_command_has_no_login(host):
    save(Path("backlit.png"), BACKLIT)
    errors = run("auto", f"http://{TOKEN}@{host}/backlit.png", "out").errors
    assert f"try: heq auto http://{host}/backlit.png " in errors


@pytest.mark.parametrize("login", ["hunter2", "me:a/hunter2", "me:a@b/'hunter2", "me:x; \nhunter2"])
def test_a_misplaced_url_is_repeated_without_its_login(here, login):
    url = f"nothing://{login}@host/a.png"
    for arguments in ([url], ["bbhe", "in", "out", "-j", url], ["compare", "in", "--require", url]):
        assert "nothing://host/a.png" in run(*arguments, code=2).errors


@pytest.mark.parametrize("url", ["abfss://photos@account/a.png", "nothing://host:80/a@2x.png"])
def test_what_is_no_login_stays(here, url):
    assert url in run(url, code=2).errors


@pytest.fixture
def home(here, monkeypatch):
    """A home folder with pictures, of which one is damaged and one has no counterpart."""
    home = here / "users/ada lovelace"
    for name in ("in/a.png", "in/alone.png", "in/bad.png", "other/a.png", "other/bad.png"):
        save(home / name, noise(len(name)))
    (home / "other/bad.png").write_bytes(b"damaged")
    (home / "list").write_text("".join(f"{path}\n" for path in (home / "in").iterdir()))
    (here / "link").symlink_to(home)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    return home


@pytest.mark.parametrize("current", ["work", "users", "users/ada lovelace", "link/deep/work"])
def test_a_report_has_no_home_folder_and_its_commands_work(here, home, current, monkeypatch):
    (here / current).mkdir(parents=True, exist_ok=True)
    monkeypatch.chdir(current)
    inputs = ["--files-from", home / "list", "--root", home / "in"]
    methods = f"match:reference={home}/other/a.png:mask=file://{home}/in"
    options = "--reference", home / "other", "--results", home / "in", "--methods", methods
    done = run("compare", *inputs, here / "out", *options, "--save-images", "--json", code=1)
    assert {line.get("method") for line in json_lines(done)} >= {methods}
    assert f"{home / 'in/alone.png'}: it has no counterpart in {home}" in done.errors
    assert b"2 images failed" in written(here / "out")
    assert b"lovelace" not in written(here / "out")
    (command,) = filter(None, commands_in(here / "out/report.html"))
    run(*command)
    made = Path(command[-1])
    assert tree(made)["a.png"] == tree(here / "out/images" / made.name)["a.png"]


def test_a_relative_way_into_the_home_folder_is_hidden_too(here, home):
    (here / "work").mkdir()
    inputs = "../users/ada lovelace/in", f"--exclude={here}"
    run("compare", *inputs, "../out", "--methods", "bbhe", cwd="work")
    (command,) = filter(None, commands_in("out/report.html"))
    assert command[-3:-1] == ["~/in", f"--exclude={here}"]


def test_a_folder_that_is_called_tilde_is_still_read(home):
    save(Path("~/in/own.png"), noise(0))
    run("bbhe", "~/in", "out", "--no-csv")
    assert list(tree("out")) == ["own.png"]


def test_a_plot_is_the_same_in_any_home_folder(here, monkeypatch):
    save(here / "in/a.png", noise(1))
    for name in ("ada", "bo"):
        monkeypatch.setenv("HOME", str(here / name))
        monkeypatch.chdir(here / "in")
        look = save(here / name / "look.png", noise(2))
        run("match", "a.png", here / f"out-{name}", "--reference", look, "--plot")
    assert tree(here / "out-ada") == tree(here / "out-bo")
