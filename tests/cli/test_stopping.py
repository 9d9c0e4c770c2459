"""Real signals and kills, at many moments. A run that hangs fails by the time limit."""

import fcntl
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from tests.grids import in_pairs
from tests.pictures import HEQ, json_lines, noise, run, save, tree

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="heq forks only on Linux")
LIMIT = 60
CODES = {signal.SIGINT: -signal.SIGINT, signal.SIGTERM: 143, signal.SIGHUP: 129}
PAUSES = [0, 0.002, 0.01, 0.05, 0.2]
WAYS = {
    "Ctrl-C": (signal.SIGINT, os.killpg),
    "kill": (signal.SIGTERM, os.kill),
    "kill the group": (signal.SIGTERM, os.killpg),
}


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    """Enough small files for a process pool, and more JSON than a pipe holds."""
    folder = tmp_path_factory.mktemp("tiny")
    data = save(folder / "0.jpg", noise(0, (16, 16, 3))).read_bytes()
    for index in range(1, 1500):
        (folder / f"{index}.jpg").write_bytes(data)
    return folder


@contextmanager
def started(*arguments, method="fork", stderr=subprocess.PIPE, hangup=signal.SIG_DFL):
    """heq in a process group of its own. Until its JSON is read, it cannot finish."""
    # With a second thread, here one of OpenBLAS, heq spawns its processes and does not fork them.
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1" if method == "fork" else "2"}
    command = [*HEQ, *map(str, arguments), "--json", "-j3"]
    options = {"stdout": subprocess.PIPE, "stderr": stderr}
    options["preexec_fn"] = lambda: signal.signal(signal.SIGHUP, hangup)
    with subprocess.Popen(command, env=env, start_new_session=True, **options) as process:
        fcntl.fcntl(process.stdout, fcntl.F_SETPIPE_SZ, 4096)
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_for(condition):
    deadline = time.monotonic() + LIMIT
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.0005)
    return found


def workers_of(process, method="fork"):
    children = psutil.Process(process.pid).children()
    return [each for each in children if method == "fork" or "spawn_main" in str(each.cmdline())]


def wait_until_blocked(*processes):
    """Until they have used no CPU for a while."""

    def is_idle():
        before = [each.cpu_times() for each in processes]
        time.sleep(0.3)
        return before == [each.cpu_times() for each in processes]

    wait_for(is_idle)


def ending(process):
    """The exit code and the messages. The pipes close only when no worker is left."""
    errors = process.communicate(timeout=LIMIT)[1].decode()
    assert all(line.startswith("heq: ") for line in errors.splitlines()), errors
    assert not list(Path().rglob(".heq-*.tmp"))
    return process.returncode, errors


@pytest.mark.parametrize(("method", "pause", "way"), in_pairs(["fork", "spawn"], PAUSES, [*WAYS]))
def test_a_signal_stops_a_pool_from_its_start_on(here, tiny, method, pause, way):
    number, send = WAYS[way]
    with started("bbhe", tiny, "out", "--overwrite", method=method) as process:
        wait_for(lambda: workers_of(process, method))
        time.sleep(pause)
        send(process.pid, number)
        code, errors = ending(process)
    assert code == CODES[number]
    assert errors.count("stopped") == 1


# A forked worker is at work at once, and a spawned one only after its imports.
@pytest.mark.parametrize(
    ("method", "pause"),
    [*(("fork", each) for each in PAUSES), ("spawn", 0), ("spawn", 0.2), ("spawn", 1)],
)
def test_a_dead_worker_fails_the_run(here, tiny, method, pause):
    with started("bbhe", tiny, "out", "--overwrite", method=method) as process:
        worker = wait_for(lambda: workers_of(process, method))[0]
        time.sleep(pause)
        worker.kill()
        code, errors = ending(process)
    assert code == 1
    assert "a worker process was killed" in errors


def test_a_worker_that_dies_in_the_middle_of_a_large_result_fails_the_run(here):
    data = save(here / "a.jpg", noise(0, (200, 200, 3), 0, 256)).read_bytes()
    (here / "in").mkdir()
    for index in range(200):
        (here / f"in/{index}.jpg").write_bytes(data)
    with started("compare", "in", "out", "--methods", "equalize,bbhe") as process:
        process.stdout.readline()
        process.send_signal(signal.SIGSTOP)  # Previews now fill the pipe from the workers.
        wait_until_blocked(*workers_of(process))
        for worker in workers_of(process):
            worker.kill()
        process.send_signal(signal.SIGCONT)
        code, errors = ending(process)
    assert code == 1
    assert "--skip-existing" not in errors


@pytest.mark.parametrize(
    ("flag", "advice", "victim"),
    [
        ("--no-csv", "add --skip-existing", "heq"),
        ("--no-csv", "add --skip-existing", "worker"),
        ("--update", "the same command", "heq"),
        ("--overwrite", "run the command again", "worker"),
    ],
)
def test_the_advice_suits_the_flags(here, tiny, flag, advice, victim):
    with started("bbhe", tiny, "out", flag) as process:
        process.stdout.readline()
        os.kill(workers_of(process)[0].pid if victim == "worker" else process.pid, signal.SIGTERM)
        assert advice in ending(process)[1]


@pytest.mark.parametrize("number", [*CODES, signal.SIGKILL])
def test_stopped_threads_are_resumed_to_the_same_tree(here, number):
    for index in range(60):
        save(here / f"in/{index % 4}/{index}.bmp", noise(index, (250, 250, 3)))
    command = "local", "--format", "png", "in"
    run(*command, "whole")
    with started(*command, "out") as process:
        process.stdout.readline()
        process.send_signal(number)
        process.send_signal(number)
        assert process.wait(LIMIT) == CODES.get(number, -number)
    left = {n: data for n, data in tree("out").items() if number in CODES or "/." not in n}
    assert left.items() < tree("whole").items()
    assert all(f"{name}.hist.csv" in left for name in left if name.endswith(".png"))
    # What a kill in mid-write leaves, had this one missed that instant.
    (here / "out/0").mkdir(exist_ok=True)
    (here / "out/0/.heq-0123456789abcdef-7.tmp").write_bytes(b"half")
    run(*command, "out", "--skip-existing")
    assert tree("out") == tree("whole")


@pytest.fixture(scope="module")
def on_one_thread(tiny, tmp_path_factory):
    run("bbhe", tiny, out := tmp_path_factory.mktemp("thread"), "-j", 1)
    return tree(out)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_workers_end_with_a_killed_run_which_resumes_to_the_same_tree(
    here, tiny, on_one_thread, method
):
    with started("bbhe", tiny, "out", method=method) as process:
        process.stdout.readline()
        process.kill()
        process.communicate(timeout=LIMIT)
    with started("bbhe", tiny, "out", "--skip-existing", method=method) as process:
        assert ending(process)[0] == 0
    assert tree("out") == on_one_thread


def test_a_signal_loses_no_result_and_no_warning(here, tiny):
    command = "bbhe", tiny, "out", "--update", "--per-frame"
    with started(*command) as process:
        reported = [process.stdout.readline() for _ in range(300)]
        process.terminate()
        assert "warning: --per-frame" in ending(process)[1]
    results = json_lines(run(*command, "--json"))
    skipped = {each["input"] for each in results if each["status"] == "skipped"}
    assert {json.loads(line)["input"] for line in reported} <= skipped


def test_a_signal_ends_a_run_whose_messages_nobody_reads(here, tiny):
    with started("bbhe", tiny, "out", "-v", stderr=subprocess.STDOUT) as process:
        process.stdout.readline()
        wait_until_blocked(psutil.Process(process.pid))
        process.terminate()
        assert process.wait(LIMIT) == 143


def test_under_nohup_a_hangup_changes_nothing(here, tiny):
    with started("bbhe", tiny, "out", hangup=signal.SIG_IGN) as process:
        process.stdout.readline()
        os.killpg(process.pid, signal.SIGHUP)
        assert ending(process)[0] == 0


def test_ctrl_c_ends_a_shell_loop(here, tiny):
    script = 'for n in 1 2; do "$@" "out$n" --json; done'
    command = ["bash", "-c", script, "bash", *HEQ, "bbhe", tiny]
    options = {
        "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        "stdout": subprocess.PIPE,
    }
    with subprocess.Popen(command, start_new_session=True, **options) as shell:
        shell.stdout.readline()
        os.killpg(shell.pid, signal.SIGINT)
        shell.communicate(timeout=LIMIT)
    assert not (here / "out2").exists()


def test_a_local_cluster_leaves_nothing_behind(here, tiny, monkeypatch):
    pytest.importorskip("distributed")
    (here / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(here / "tmp"))
    with started("bbhe", tiny, "out", "--scheduler", "local") as process:
        process.stdout.readline()
        os.killpg(process.pid, signal.SIGINT)
        assert ending(process)[0] == -signal.SIGINT
    assert not tree("tmp")


def test_a_local_cluster_that_cannot_start_is_an_error(here, tiny):
    pytest.importorskip("distributed")
    with started("bbhe", tiny, "out", "--scheduler", "local") as process:
        wait_for(lambda: workers_of(process, "spawn"))[0].kill()
        code, errors = ending(process)
    # Dask replaces a worker that dies once it has started.
    assert code == 0 or "did not start" in errors
