"""The real command against a real S3 server."""

import os
import signal
import socket
import subprocess
import threading
import time
from collections import Counter
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest
import tifffile

from heq.formats.catalogue import WRITABLE_EXTENSIONS
from tests.pictures import HEQ, json_lines, noise, run, run_process, save, tree

pytest.importorskip("s3fs")
from tests.s3 import KEY, LOOPBACK, OWN_TOKEN, SECRET, environment

ODD_NAMES = ["a b+c%20.png", "é/日本.png", "[x]*?#&=.png", "sub.d/x.png", "sub-1.png", "IMG"]


@pytest.fixture
def url(folder, s3, bucket):
    """A bucket that holds the same files as the current folder."""
    s3.fill(bucket, tree(folder))
    return f"s3://{bucket}"


def only_line(done):
    assert len(done.errors.splitlines()) == 1, done.errors
    assert not any(word in done.errors for word in (KEY, SECRET, LOOPBACK))
    return done.errors


def test_a_bucket_gives_the_bytes_of_a_folder_in_any_mix(folder, s3, bucket):
    for seed, name in enumerate([*ODD_NAMES, ".hidden/x.png"]):
        save(folder / "in" / name, noise(seed), format="png")
    (folder / "in/a.pgw").write_text("2\n0\n0\n-2\n5\n7\n")
    (folder / "in/notes.txt").write_text("no image")
    markers = {"in/": b"", "in/empty.png/": b"", "in-2/other.png": b""}
    s3.fill(bucket, tree(folder) | markers)
    run("bbhe", "in", "alone")
    there = run("bbhe", f"s3://{bucket}/in", f"s3://{bucket}/out")
    assert "9 done; 1 other file passed over" in there.errors
    run("bbhe", f"s3://{bucket}/in/", "down")
    run("bbhe", "in", f"S3://{bucket}/up/", "--csv-dir", f"s3://{bucket}/up")
    assert s3.tree(bucket, "out/") == s3.tree(bucket, "up/") == tree("down") == tree("alone")
    listed = run("hist", f"s3://{bucket}/in").stdout
    assert listed.replace(f"s3://{bucket}/".encode(), b"") == run("hist", "in").stdout


def test_whole_buckets_as_input_and_output(url, s3, bucket):
    s3.fill(f"{bucket}-out", {})
    run("bbhe", url, f"{url}-out")
    run("bbhe", ".", "alone")
    assert s3.tree(f"{bucket}-out") == tree("alone")


def test_options_and_lists_take_urls(folder, s3, bucket):
    save(folder / "mask.png", np.tri(24, 32, dtype=np.uint8) * 255)
    (folder / "in/a.wld").write_text("world")
    (folder / "in/a_RPC.TXT").write_text("camera model")
    s3.fill(bucket, tree(folder))
    for top in (".", f"s3://{bucket}"):
        (folder / "list").write_text(f"{top}/in/a.png\r\n{top}/in/sub/\r\nin/b.jpg\r\n")
        s3.fill(bucket, {"list": (folder / "list").read_bytes()})
        options = "--mask", f"{top}/mask.png", "--reference", f"{top}/in/sub"
        run("match", "--files-from", f"{top}/list", f"{top}/out/match", *options)
        curve = f"{top}/out/match/in/a.png.hist.csv"
        run("apply", f"{top}/in/a.png", f"{top}/out/one.tif", "--curve", curve)
    assert s3.tree(bucket, "out/") == tree("out")
    assert {"match/in/a.wld", "match/in/a_RPC.TXT"} <= tree("out").keys()


def test_compare_reads_and_writes_a_bucket(url, s3, bucket):
    for top in (".", url):
        options = "--methods", "bbhe", "--save-images", "--reference", f"{top}/in"
        run("compare", f"{top}/in", f"{top}/report", *options, "--score=stat -c %s {} {input}")
    there, here = s3.tree(bucket, "report/"), tree("report")
    assert there.keys() == here.keys()
    assert there["metrics.csv"] == here["metrics.csv"]
    assert not any(word.encode() in there["report.html"] for word in (KEY, SECRET, LOOPBACK))


def test_the_rules_for_outputs_hold_and_cost_no_request_a_file(url, s3, bucket, line):
    run("bbhe", f"{url}/in", f"{url}/in/out", "--dry-run")
    assert s3.keys(bucket, "in/out") == []
    run("bbhe", f"{url}/in", f"{url}/in/out", "-j", 1)
    writes = [target.rpartition("/")[2] for method, target in line.requests if method == "PUT"]
    assert writes == [
        f"{name}{end}" for name in ("a.png", "b.jpg", "c.png") for end in (".hist.csv", "")
    ]
    assert (
        "6 output files already exist" in run("bbhe", f"{url}/in", f"{url}/in/out", code=2).errors
    )
    same = run("bbhe", f"{url}/in", f"s3a://{bucket}/in", "--overwrite", code=2)
    assert "both an input and an output" in same.errors
    s3.client.delete_object(Bucket=bucket, Key="in/out/b.jpg")
    line.requests.clear()
    assert (
        "1 done, 2 skipped" in run("bbhe", f"{url}/in", f"{url}/in/out", "--skip-existing").errors
    )
    assert {method for method, target in line.requests if "/in/out/" in target} == {"PUT"}


def test_existing_outputs_are_found_without_listing_all_around_them(url, s3, bucket, line):
    s3.fill(bucket, {f"out/b{number:03}": b"" for number in range(100)} | {"out/sub/c.png": b""})
    assert "out/sub/c.png already exists" in run("bbhe", "in", f"{url}/out", code=2).errors
    assert len(line.requests) < 10


def test_a_key_with_dots_lands_nowhere(url, s3, bucket, folder):
    image = (folder / "in/a.png").read_bytes()
    s3.fill(bucket, {"in/../up.png": image, "in//top.png": image, "in/none.png": b""})
    done = run("bbhe", f"{url}/in", "deep/out", "--no-csv", "--json", code=1)
    causes = {each["input"]: each["error"] for each in json_lines(done) if each["error"]}
    assert causes.pop(f"{url}/in/none.png") == "the file is empty"
    assert sorted(causes) == [f"{url}/in/../up.png", f"{url}/in//top.png"]
    run("bbhe", "--files-from", "-", "deep/out", input=f"{url}/../up.png".encode(), code=2)
    assert sorted(tree("deep")) == ["out/a.png", "out/b.jpg", "out/sub/c.png"]


def test_transfers_overlap(url, line):
    together = threading.Barrier(3, timeout=60)
    line.fault = lambda method, target: together.wait() and None if method == "PUT" else None
    run("bbhe", f"{url}/in", f"{url}/out", "-j", 2)
    assert not together.broken


def test_passing_errors_are_retried(url, s3, bucket, line):
    tries = Counter()

    def fault(*request):
        tries[request] += 1
        return {1: (503, "SlowDown"), 2: "cut"}.get(tries[request])

    line.fault = fault
    run("bbhe", f"{url}/in", f"{url}/out")
    run("bbhe", "in", "alone")
    assert s3.tree(bucket, "out/") == tree("alone")


def test_a_short_outage_and_cut_downloads_fail_no_file(url, s3, bucket, line):
    s3.fill(bucket, {f"many/{number}.png": tree("in")["a.png"] for number in range(80)})
    tries = Counter()

    def fault(method, target):
        tries[method, target] += 1
        if tries[method, target] > 2 or "?" in target:
            return None
        return {"PUT": (503, "ServiceUnavailable"), "GET": "cut"}.get(method)

    line.fault = fault
    assert "80 done" in run("bbhe", f"{url}/many/", f"{url}/out", "--no-csv").errors


def test_a_corrupted_upload_is_not_taken_for_a_refused_condition(url, s3, bucket, line):
    faults = [(400, "BadDigest")]
    line.fault = lambda method, target: faults.pop() if method == "PUT" and faults else None
    env = os.environ | {"AWS_MAX_ATTEMPTS": "1"}
    errors = run_process("bbhe", "in", f"{url}/out", "--no-csv", "-j1", env=env, code=1).errors
    assert ("BadDigest" in errors, len(s3.keys(bucket, "out/"))) == (True, 2)


def test_a_key_that_looks_like_a_version_is_not_read_as_another(url, s3, bucket):
    s3.fill(bucket, {"in/a.png?versionId=2.png": tree("in")["sub/c.png"]})
    assert "its key holds ?versionId=" in run("bbhe", f"{url}/in", "out", "--no-csv", code=1).errors
    assert sorted(tree("out")) == ["a.png", "b.jpg", "sub/c.png"]


def test_an_object_that_keeps_failing_or_is_refused_fails_alone(url, s3, bucket, line, monkeypatch):
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "2")
    faults = {
        f"/{bucket}/in/a.png": (403, "AccessDenied"),
        f"/{bucket}/out/b.jpg.hist.csv": (503, "SlowDown"),
    }
    line.fault = lambda method, target: faults.get(target)
    errors = run_process("bbhe", f"{url}/in", f"{url}/out", code=1).errors
    assert "a.png: cannot read it: Permission denied" in errors
    assert "b.jpg.hist.csv: the server refused (SlowDown)" in errors
    assert line.requests.count(("PUT", f"/{bucket}/out/b.jpg.hist.csv")) == 2
    assert s3.keys(bucket, "out/") == ["out/sub/c.png", "out/sub/c.png.hist.csv"]


@pytest.mark.parametrize(
    ("refused", "error", "code"),
    [
        ("", "InvalidAccessKeyId", 2),
        ("GET /", "AccessDenied", 2),
        ("/in/", "AccessDenied", 2),
        ("PUT", "AccessDenied", 1),
    ],
)
def test_refused_access_is_one_line(url, line, refused, error, code):
    line.fault = lambda *request: (403, error) if refused in " ".join(request) else None
    assert "access was refused" in only_line(run("bbhe", f"{url}/in", f"{url}/out", code=code))


def test_a_missing_bucket_and_a_dead_endpoint_are_one_line(url, folder):
    for paths in (["s3://absent/in", "out"], ["in", "s3://absent/out"]):
        assert "s3://absent: there is no such bucket" in only_line(run("bbhe", *paths, code=2))
    with socket.socket() as closed:
        closed.bind((LOOPBACK, 0))
        env = os.environ | environment(closed.getsockname()[1]) | {"AWS_MAX_ATTEMPTS": "1"}
        done = run_process("bbhe", f"{url}/in", "out", env=env, code=2)
    assert "cannot connect" in only_line(done)
    assert os.listdir(folder) == ["in"]


def test_a_public_bucket_needs_no_keys(url, s3, bucket, line, monkeypatch):
    s3.client.put_bucket_acl(Bucket=bucket, ACL="public-read")
    for key in s3.keys(bucket):
        s3.client.put_object_acl(Bucket=bucket, Key=key, ACL="public-read")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert "no credentials" in only_line(run_process("bbhe", f"{url}/in", "out", code=2))
    monkeypatch.setenv("FSSPEC_S3", '{"anon": true}')
    assert "3 done" in run_process("bbhe", f"{url}/in", "out").errors


@pytest.mark.parametrize("count", [2, 12])
def test_side_files_are_found_where_only_their_folders_may_be_listed(
    folder, s3, bucket, line, count
):
    allowed = tuple(f"data/{number}/" for number in range(count))
    images = [f"data/closed/{count}.png", *(f"{each}{n}.png" for n, each in enumerate(allowed))]
    for key in images:
        s3.fill(bucket, {key: tree("in")["a.png"], key.replace(".png", ".pgw"): b"world"})
    refused = []

    def fault(method, target):
        query = parse_qs(urlsplit(target).query)
        if "list-type" in query and not (prefix := query.get("prefix", [""])[0]).startswith(
            allowed
        ):
            refused.append(prefix)
            return 403, "AccessDenied"
        return None

    line.fault = fault
    run("bbhe", *(f"s3://{bucket}/{key}" for key in images), "out", "--no-csv")
    assert {name for name in tree("out") if ".pgw" in name} == {f"{n}.pgw" for n in range(count)}
    assert count > 2 or refused == ["data/closed/2"]


def test_a_listing_goes_on_after_an_empty_page(url, s3, bucket, line):
    empty = (
        "<ListBucketResult><IsTruncated>true</IsTruncated>"
        f"<NextContinuationToken>{OWN_TOKEN}</NextContinuationToken></ListBucketResult>"
    ).encode()
    line.fault = lambda _, target: empty if "list-" in target and OWN_TOKEN not in target else None
    assert "3 done" in run("bbhe", f"{url}/in", f"{url}/out").errors
    assert "6 output files already exist" in run("bbhe", f"{url}/in", f"{url}/out", code=2).errors


@pytest.fixture(scope="module")
def large_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("large") / "large.tif"
    tifffile.imwrite(path, noise(0, (4096, 4200), 0, 256), tile=(256, 256))
    return path


@pytest.fixture
def large(here, large_file):
    """The command for a tiled TIFF of three parts, but for its output."""
    os.link(large_file, "large.tif")
    return "equalize", "--no-csv"


def test_a_large_file_goes_up_in_parts_and_comes_down_in_ranges(large, s3, bucket, line):
    run(*large, "large.tif", f"s3://{bucket}/once.tif")
    assert sum("partNumber" in target for _, target in line.requests) == 3
    run(*large, f"s3://{bucket}/once.tif", "twice.tif")
    run(*large, "large.tif", "alone/once.tif")
    run(*large, "alone/once.tif", "alone/twice.tif")
    assert line.longest_answer == 4 * 2**20
    assert s3.tree(bucket) | {"twice.tif": tree(".")["twice.tif"]} == tree("alone")


@pytest.mark.parametrize("ending", ["error", signal.SIGTERM])
def test_an_interrupted_upload_is_aborted(large, s3, bucket, line, ending):
    s3.client.create_multipart_upload(Bucket=bucket, Key="of-another-shard.tif")
    command = *large, "large.tif", f"s3://{bucket}/a.tif"

    def fault(method, target):
        if "partNumber=2" in target:
            if ending == "error":
                return 400, "EntityTooLarge"
            process.send_signal(ending)
            process.wait()
        return None

    line.fault = fault
    process = subprocess.Popen([*HEQ, *command], stderr=subprocess.DEVNULL)
    assert process.wait(120) != 0
    assert s3.keys(bucket) == []
    assert s3.open_uploads(bucket) == ["of-another-shard.tif"]


def test_a_killed_run_resumes_to_the_objects_of_a_local_one(here, s3, bucket, line):
    for number in range(12):
        save(here / f"in/{number % 3}/{number}.png", noise(number))
    s3.fill(bucket, tree(here))
    command = "clahe", f"s3://{bucket}/in", f"s3://{bucket}/out"

    def fault(method, target):
        if method == "PUT" and "/out/1/" in target and target.endswith(".png"):
            process.kill()
            return 500, "InternalError"
        return None

    line.fault = fault
    process = subprocess.Popen([*HEQ, *command], stderr=subprocess.DEVNULL)
    assert process.wait(120) == -signal.SIGKILL
    run("clahe", "in", "alone")
    left = s3.tree(bucket, "out/")
    assert left
    assert left.items() < tree("alone").items()
    line.fault = lambda *request: None
    for shard in ("1/2", "2/2"):
        run(*command, "--skip-existing", "--shard", shard)
    assert s3.tree(bucket, "out/") == tree("alone")


def test_a_slow_answer_is_awaited_for_as_long_as_the_setting_says(folder, bucket, line):
    line.fault = lambda method, target: time.sleep(1.2) if method == "PUT" else None
    for seconds, code in ((60, 0), (0.6, 1)):
        env = os.environ | {"FSSPEC_S3": f'{{"config_kwargs": {{"read_timeout": {seconds}}}}}'}
        env["AWS_MAX_ATTEMPTS"] = "2"
        done = run_process(
            "bbhe", "in/a.png", f"s3://{bucket}/{seconds}.png", "--no-csv", env=env, code=code
        )
    assert line.requests.count(("PUT", f"/{bucket}/60.png")) == 1
    assert "raise read_timeout" in done.errors


@pytest.mark.parametrize("status", [400, 501])
def test_a_store_may_refuse_checksums_and_conditions(large, s3, bucket, line, status):
    names = "x-amz-checksum", "x-amz-sdk-checksum", "if-none-match"
    line.refused_headers = dict.fromkeys(names, status)
    run("equalize", "large.tif", f"s3://{bucket}/a.tif")
    run("equalize", "large.tif", "alone/a.tif")
    assert s3.tree(bucket) == tree("alone")


def test_checksums_are_sent_when_asked_for(folder, bucket, line, monkeypatch):
    line.refused_headers = {"x-amz-checksum": 501}
    monkeypatch.setenv("AWS_REQUEST_CHECKSUM_CALCULATION", "when_supported")
    assert (
        "NotImplemented" in run_process("bbhe", "in/a.png", f"s3://{bucket}/a.png", code=1).errors
    )


def test_content_types_are_the_same_on_every_machine(folder, s3, bucket, monkeypatch):
    (folder / "sitecustomize.py").write_text("import mimetypes; mimetypes.knownfiles.clear()")
    monkeypatch.setenv("PYTHONPATH", f"{folder}{os.pathsep}{os.environ.get('PYTHONPATH', '')}")
    for name in ("a.webp", "a.JP2"):
        run_process("bbhe", "in/a.png", f"s3://{bucket}/{name}")
    heads = (s3.client.head_object(Bucket=bucket, Key=key) for key in s3.keys(bucket))
    types = [head["ContentType"] for head in heads]
    assert types == ["image/jp2", "text/csv", "image/webp", "text/csv"]


def test_every_format_that_is_written_has_a_content_type():
    from heq.batch.storage.s3 import content_type

    assert all(content_type(f"a.{each}").startswith("image/") for each in WRITABLE_EXTENSIONS)


@pytest.mark.parametrize("store", ["conditional", "refusing", "losing an answer"])
@pytest.mark.parametrize("size", ["in/a.png", "large.tif"])
def test_an_object_that_took_the_name_meanwhile_stays(folder, large, s3, bucket, line, size, store):
    line.refused_headers = {"if-none-match": 501} if store == "refusing" else {}
    lost = ["cut"] if store == "losing an answer" else []

    def fault(method, target):
        if method == "PUT" and target.endswith(".csv"):
            s3.fill(bucket, {"a.tif": b"theirs"})
        return lost.pop() if lost and is_last_write(method, target) else None

    line.fault = fault
    errors = run("equalize", size, f"s3://{bucket}/a.tif", code=1).errors
    assert "a.tif was written by something else" in errors
    assert s3.tree(bucket) == {"a.tif": b"theirs"}
    assert s3.open_uploads(bucket) == []


def is_last_write(method, target):
    return (method == "PUT" and target.endswith("/a.tif")) or (
        method == "POST" and "uploadId" in target
    )


@pytest.mark.parametrize("source", ["in/a.png", "large.tif"])
def test_a_lost_answer_does_not_make_an_object_anothers(folder, large, s3, bucket, line, source):
    lost = ["cut"]
    line.fault = lambda *request: lost.pop() if lost and is_last_write(*request) else None
    run(*large, source, f"s3://{bucket}/a.tif")
    run(*large, source, "alone/a.tif")
    assert not lost
    assert s3.tree(bucket) == tree("alone")


def test_an_object_that_is_replaced_between_ranges_fails(large, s3, bucket, line):
    data = tree(".")["large.tif"]
    s3.fill(bucket, {"a.tif": data})

    def fault(*request):
        if line.requests.count(("GET", f"/{bucket}/a.tif")) == 2:
            s3.fill(bucket, {"a.tif": data[:-9] + b"1" * 9})

    line.fault = fault
    errors = run(*large, f"s3://{bucket}/a.tif", "out.tif", code=1).errors
    assert "it changed during the run" in errors
    assert not os.path.exists("out.tif")


def test_a_member_that_is_replaced_after_it_was_counted_fails(url, s3, bucket, line):
    def fault(*request):
        if line.requests.count(("GET", f"/{bucket}/in/a.png")) == 2:
            s3.fill(bucket, {"in/a.png": tree("in")["sub/c.png"]})

    line.fault = fault
    errors = run("equalize", f"{url}/in", "out", "--joint", code=1).errors
    assert "a.png: it changed during the run" in errors
