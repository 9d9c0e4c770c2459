"""heq among other processes: pipes, terminals, signals and shells."""

import io
import os
import pty
import select
import shutil
import signal
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pytest

import heq
from tests.pictures import COFFEE, HEQ, load, noise, run, run_process, save, tree

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.mark.parametrize("extension", ["png", "tif", "bmp", "ppm", "jp2"])
def test_a_pipeline(here, extension):
    source = save(here / f"a.{extension}", COFFEE).read_bytes()
    middle = run_process("median", "-", "-", input=source).stdout
    assert middle[:2] == source[:2]
    result = run("clahe", "-", "-", "--format", "png", input=middle).stdout
    assert np.array_equal(load(io.BytesIO(result)), heq.clahe(heq.median(COFFEE)))
    assert list(tree(".")) == [f"a.{extension}"]


def test_side_files_of_a_pipe_need_a_folder(folder):
    source = (folder / "in/a.png").read_bytes()
    run_process("bbhe", "-", "-", "--csv-dir", "side", input=source)
    run_process("bbhe", "-", "out", input=source)
    assert list(tree("side")) == ["stdin.png.hist.csv"]
    assert sorted(tree("out")) == ["stdin.png", "stdin.png.hist.csv"]
    assert "standard input: the file is empty" in run_process("bbhe", "-", "-", code=1).errors


@pytest.mark.parametrize("command", ["bbhe in/a.png -", "bbhe in out --json", "hist in", "--help"])
def test_a_closed_pipe_ends_it_quietly(folder, command):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*HEQ, *command.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
    assert not list(folder.rglob(".*"))


@pytest.mark.parametrize("command", ["bbhe in/a.png -", "hist in"])
def test_data_for_a_closed_standard_output_goes_nowhere_else(folder, command):
    done = run_process(*command.split(), code=1, preexec_fn=lambda: os.close(1))
    assert done.errors.startswith("heq: cannot write to standard output")


def test_files_from_find(folder):
    listed = subprocess.check_output(["find", "in", "-print0"])
    run("bbhe", "--files-from", "-", "-0", "--root", "in", "listed", input=listed)
    run("bbhe", "in", "walked")
    assert tree("listed") == tree("walked")
    errors = run(
        "bbhe", "--files-from", "-", "out", input=b"in/a.png\nin/gone.png\n", code=1
    ).errors
    assert "in/gone.png: cannot read it: No such file" in errors
    assert sorted(tree("out")) == ["in/a.png", "in/a.png.hist.csv"]
    outside = run(
        "bbhe", "--files-from", "-", "--root", "in/sub", "x", input=b"in/sub/../a.png", code=2
    )
    assert "--root" in outside.errors
    file = run("bbhe", "--files-from", "-", "--root", "in/a.png", "x", input=b"in/a.png", code=2)
    assert "--root in/a.png is not a folder" in file.errors


def on_terminal(*arguments, **environment):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    env = {"TERM": "xterm", **environment}
    code = subprocess.run([*HEQ, *arguments], stdout=theirs, stderr=theirs, env=env).returncode
    shown = b""
    while select.select([ours], [], [], 0.2)[0]:
        shown += os.read(ours, 65536)
    os.close(ours)
    os.close(theirs)
    return code, shown


def test_a_terminal_gets_a_bar_and_colour_but_never_an_image(folder):
    assert b"0/3" in on_terminal("bbhe", "in", "out")[1]
    assert on_terminal("bbhe", "in", "quiet", "-q") == (0, b"")
    code, shown = on_terminal("bbhe", "in/a.png", "-")
    assert code == 2
    assert shown.startswith(b"\x1b[31mheq:\x1b[0m refusing")
    assert on_terminal("bbhe", "in/a.png", "-", NO_COLOR="1")[1].startswith(b"heq: refusing")


def test_runs_that_share_a_folder_leave_each_other_alone(here):
    for index in range(200):
        save(here / f"in/{index}.png", noise(index))
    runs = [
        subprocess.Popen([*HEQ, "bbhe", "in", "out", "-q", "--shard", f"{i}/4"]) for i in "1234"
    ]
    assert [each.wait(120) for each in runs] == [0] * 4
    run("bbhe", "in", "whole")
    assert tree("out") == tree("whole")


@pytest.mark.parametrize(
    "arguments", [["--help"], ["clahe", "--help"], ["compare", "-h"], ["--version"]]
)
def test_help_loads_nothing_heavy(arguments):
    done = run_process(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.split("|")[-1].strip() for line in done.errors.splitlines()}
    assert "click" in imported
    assert not imported & {"PIL", "tqdm", "matplotlib", "jinja2", "tifffile", "dask", "fsspec"}
    assert done.stdout.startswith((b"Usage: heq", f"heq {heq.__version__}".encode()))


def launch(on_importing_numpy):
    """Run `heq --version` as the installed command does, with a statement before NumPy loads."""
    script = f"""
import os, signal, sys, heq_launcher
def hook(event, arguments):
    if event == "import" and arguments[0] == "numpy":
        {on_importing_numpy}
sys.addaudithook(hook)
heq_launcher.main()
"""
    env = {"PYTHONPATH": str(Path(heq.__file__).parents[1])}
    return subprocess.run([sys.executable, "-c", script, "--version"], env=env, **PIPES)


def test_the_command_limits_blas_before_numpy_loads():
    done = launch("print(os.environ['OPENBLAS_NUM_THREADS'], flush=True)")
    assert done.stdout.startswith(b"1\n")
    assert done.stdout.endswith(f"heq {heq.__version__}\n".encode())


def test_ctrl_c_during_the_imports_shows_no_traceback():
    done = launch("signal.raise_signal(signal.SIGINT)")
    assert (done.returncode, done.stderr) == (-signal.SIGINT, b"")


@pytest.mark.parametrize(
    ("shell", "script"),
    [
        (
            "bash",
            'eval "$(_HEQ_COMPLETE=bash_source heq)";'
            "COMP_WORDS=(heq clahe --space l); COMP_CWORD=3; _heq_completion heq; echo $COMPREPLY",
        ),
        (
            "zsh",
            "compdef() { :; }; compadd() { echo $completions; };"
            'eval "$(_HEQ_COMPLETE=zsh_source heq)";'
            "words=(heq clahe --space l); CURRENT=4; _heq_completion",
        ),
        ("fish", "_HEQ_COMPLETE=fish_source heq | source; complete -C 'heq clahe --space l'"),
    ],
)
def test_completion(shell, script, tmp_path):
    if shutil.which(shell) is None:
        pytest.skip(f"{shell} is not installed")
    env = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "HOME": str(tmp_path)}
    assert subprocess.check_output([shell, "-c", script], env=env).split() == [b"lab"]


def test_a_named_pipe_is_read_once_and_an_idle_one_is_no_hang(folder):
    source = (folder / "in/a.png").read_bytes()
    run_process("bbhe", "/dev/stdin", "out", "--joint", input=source)
    assert np.array_equal(load("out/stdin.png"), heq.bbhe(load("in/a.png")))
    os.mkfifo("idle.png")
    assert "idle.png: the file is empty" in run_process("bbhe", "idle.png", "out", code=1).errors
