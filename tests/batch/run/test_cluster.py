"""A real scheduler and real workers, on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

from tests.pictures import HEQ, noise, run, run_process, save, tree

distributed = pytest.importorskip("distributed")
DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# heq with a shorter wait for a worker's answer.
IMPATIENT = [
    sys.executable,
    "-c",
    "from heq import cli; from heq.batch.run import cluster;"
    "assert cluster._ANSWER_SECONDS; cluster._ANSWER_SECONDS = 4; cli.main()",
]


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        file = folder / "scheduler.json"
        # Dask looks this often, and drops a worker after five seconds of silence at the least.
        options = "scheduler", "--port", "0", "--scheduler-file", file
        self.scheduler = self.start(*options, DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL="2s")
        deadline = time.monotonic() + 120
        while not (file.exists() and file.read_text().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        self.address = json.loads(file.read_text())["address"]

    def start(self, *arguments, **environment):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        command, env = [*DASK, *arguments, *LOOPBACK], os.environ | environment
        self.processes.append(subprocess.Popen(command, cwd=self.folder, env=env, **quiet))
        return self.processes[-1]

    def add_workers(self, count, **environment):
        options = "worker", self.address, "--no-nanny", "--nthreads", "1"
        workers = [self.start(*options, **environment) for _ in range(count)]
        with distributed.Client(self.address, timeout=120) as client:
            client.wait_for_workers(count, 120)
        return workers


@pytest.fixture
def cluster(tmp_path_factory):
    """Its processes run in another folder, so relative paths mean nothing to them."""
    running = Cluster(tmp_path_factory.mktemp("elsewhere"))
    yield running
    for process in running.processes:
        process.kill()
        process.wait()


def long_run(here, address, heq=HEQ):
    for number in range(40):
        save(here / f"in/{number % 3}/{number}.png", noise(number, (400, 400), 0, 256))
    command = [*heq, "local", "in", "out", "--json", "--scheduler", address]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    process.stdout.readline()
    return process


def test_losing_a_worker_in_mid_run_gives_the_same_tree(here, cluster):
    victim, _ = cluster.add_workers(2)
    process = long_run(here, cluster.address)
    victim.kill()
    # By name only: the other worker is renaming its files meanwhile.
    assert len(list(here.glob("out/*/*.png"))) < 40
    _, errors = process.communicate(timeout=240)
    assert process.returncode == 0, errors
    run("local", "in", "alone")
    assert tree("out") == tree("alone")


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGSTOP")
@pytest.mark.parametrize("moment", ["before the run", "before another joins"])
def test_a_run_finishes_without_a_stalled_worker(here, cluster, moment):
    stalled, _ = cluster.add_workers(2)
    if moment == "before the run":
        stalled.send_signal(signal.SIGSTOP)
    process = long_run(here, cluster.address, IMPATIENT)
    if moment == "before another joins":
        stalled.send_signal(signal.SIGSTOP)
        cluster.add_workers(1)
    _, errors = process.communicate(timeout=120)
    assert process.returncode == 0, errors
    assert all(each.startswith(b"heq: ") for each in errors.splitlines()), errors
    run("local", "in", "alone")
    assert {name: data for name, data in tree("out").items() if ".heq-" not in name} == tree(
        "alone"
    )


def test_what_a_dead_worker_wrote_is_not_taken_for_another_runs(folder, s3, bucket, line, cluster):
    (victim,) = cluster.add_workers(1)

    def fault(method, target):
        if method == "PUT" and target.endswith("/a.png") and victim.poll() is None:
            victim.kill()
            victim.wait()
            cluster.add_workers(1)

    line.fault = fault
    run("bbhe", "in/a.png", f"s3://{bucket}/a.png", "--scheduler", cluster.address)
    run("bbhe", "in/a.png", "alone/a.png")
    assert victim.poll() is not None
    assert s3.tree(bucket) == tree("alone")


def test_another_runs_file_is_not_replaced_from_a_cluster(folder, s3, bucket, line, cluster):
    cluster.add_workers(1)

    def fault(method, target):
        if method == "PUT" and target.endswith("/a.png"):
            s3.fill(bucket, {"a.png": b"another run's"})

    line.fault = fault
    command = "bbhe", "in/a.png", f"s3://{bucket}/a.png", "--scheduler", cluster.address
    assert "written by something else" in run(*command, code=1).errors
    assert s3.tree(bucket) == {"a.png": b"another run's"}


def test_a_file_that_kills_its_workers_fails_alone(here, monkeypatch):
    for number in range(40):
        save(here / f"in/{number}.png", noise(number))
    run("bbhe", "in", "alone", "--exclude", "7.png")
    (here / "sitecustomize.py").write_text(
        "import os, sys\n"
        "sys.addaudithook(lambda event, arguments: event == 'open'"
        " and str(arguments[0]).endswith('/in/7.png') and os._exit(1))"
    )
    monkeypatch.setenv("PYTHONPATH", f"{here}{os.pathsep}{os.environ.get('PYTHONPATH', '')}")
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "1")
    errors = run_process("bbhe", "in", "out", "--scheduler", "local", "-j", 1, code=1).errors
    assert "7.png: it crashed every worker" in errors
    assert tree("out") == tree("alone")


def test_losing_the_scheduler_is_an_error_not_a_hang(here, cluster):
    cluster.add_workers(1)
    process = long_run(here, cluster.address)
    cluster.scheduler.kill()
    _, errors = process.communicate(timeout=120)
    assert process.returncode == 1
    assert b"scheduler" in errors
    assert b"Traceback" not in errors


def test_sets_and_comparisons_run_there_too(here, cluster):
    cluster.add_workers(2)
    for number in range(6):
        save(here / f"in/{number}.png", noise(number, (30, 40, 3), 0, 60 + 30 * number))
    save(here / "mask.png", np.tri(30, 40, dtype=np.uint8))
    commands = {
        "joint": ["bhepl", "--joint", "--mask", "mask.png"],
        "rolling": ["match", "--rolling", 3],
        "compare": ["compare", "--save-images", "--reference", "in"],
        "choose": ["choose", "--methods=auto,bbhe", "--score=stat -c %s {}"],
        "hist": ["hist"],
    }
    for name, command in commands.items():
        there = run(*command, "in", f"there/{name}", "--scheduler", cluster.address)
        assert run(*command, "in", f"here/{name}").stdout == there.stdout
    assert tree("there") == tree("here")
    assert "6 done" in run("bbhe", "in", "new", "--update", "--scheduler", cluster.address).errors
    assert "6 skipped" in run("bbhe", "in", "new", "--update").errors


@pytest.mark.parametrize(
    ("source", "message"),
    [("raise ImportError('no heq')", "cannot import heq"), ("__version__ = '0.0'", "has heq 0.0")],
)
def test_a_worker_with_the_wrong_software_is_refused(folder, cluster, source, message):
    (cluster.folder / "heq.py").write_text(source)
    cluster.add_workers(1, PYTHONPATH=str(cluster.folder))
    assert message in run("bbhe", "in", "out", "--scheduler", cluster.address, code=2).errors
    assert not (folder / "out").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_worker_that_cannot_see_the_files_is_refused(folder, cluster):
    cluster.add_workers(1)
    # This path leads somewhere else in each process, as a disk that is not shared would.
    for paths in (["/proc/self/cwd/in", "out"], ["in", "/proc/self/cwd/out"]):
        assert "cannot see" in run("bbhe", *paths, "--scheduler", cluster.address, code=2).errors
    assert not (folder / "out").exists()


def test_an_unreachable_scheduler(folder, monkeypatch):
    monkeypatch.setattr("heq.batch.run.cluster._CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert "cannot reach" in run("bbhe", "in", "out", "--scheduler", address, code=2).errors
        for login in ("tcp://me:SECRET@", "me:SE/CRET@"):
            with_login = address.replace("tcp://", login)
            assert "CRET" not in run("bbhe", "in", "out", "--scheduler", with_login, code=2).errors


def test_a_local_cluster_gives_the_same_tree_in_silence(folder):
    assert run_process("clahe", "in", "out", "--scheduler", "local", "-j", 2, "-q").errors == ""
    run("clahe", "in", "alone")
    assert tree("out") == tree("alone")


# The test's own client notices the false versions too.
@pytest.mark.filterwarnings("ignore:Mismatched versions")
@pytest.mark.parametrize("software", ["Python 3.99", "Dask 2020.1.0"])
def test_a_worker_with_another_python_or_dask_is_named(folder, cluster, software):
    claim = {"dask": "2020.1.0"} if software.startswith("Dask") else {"python": "3.99.0.final.0"}
    (cluster.folder / "sitecustomize.py").write_text(
        "import distributed.versions as v; real = v.get_package_info\n"
        f"v.get_package_info = lambda names: real(names) | {claim}"
    )
    cluster.add_workers(1, PYTHONPATH=str(cluster.folder))
    errors = run("bbhe", "in", "out", "--scheduler", cluster.address, code=2).errors
    assert "the worker at" in errors
    assert f"has {software}, but this is" in errors


def test_the_wait_for_a_worker_has_an_end(folder, cluster, monkeypatch):
    monkeypatch.setenv("HEQ_WAIT_FOR_WORKERS", "1")
    errors = run("bbhe", "in", "out", "--scheduler", cluster.address, code=2).errors
    assert "waiting up to 1 seconds" in errors
    assert "has had no workers" in errors


def test_a_killed_bucket_run_resumes_on_a_cluster_that_scales_from_zero(here, s3, bucket, line):
    for number in range(32):
        save(here / f"in/{number}.png", noise(number))
    s3.fill(bucket, tree(here))
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **loopback) as elastic:
        elastic.adapt(minimum=0, maximum=1, interval="200ms", wait_count=10)
        paths = f"s3://{bucket}/in", f"s3://{bucket}/out"
        command = "clahe", *paths, "--scheduler", elastic.scheduler_address

        def fault(method, target):
            if method == "PUT" and target.endswith("/17.png"):
                process.kill()
                return 403, "AccessDenied"
            return None

        line.fault = fault
        process = subprocess.Popen([*HEQ, *command], stderr=subprocess.PIPE)
        assert b"waiting" in process.communicate(timeout=240)[1]
        assert 0 < len(s3.keys(bucket, "out/")) < 64
        line.fault = lambda *request: None
        run_process(*command, "--skip-existing")
    run("clahe", "in", "alone")
    assert s3.tree(bucket, "out/") == tree("alone")
