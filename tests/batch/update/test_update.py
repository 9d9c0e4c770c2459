"""--update and --keep-dates, through the command."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.pictures import HEQ, json_lines, noise, run, save, tree

SAMPLE = Path(__file__).parent / "data/format-1"
LONG_AGO = 10**18


def update(*arguments, status="ok", **options):
    """Run with --update, and return the names of the inputs that got this status."""
    results = json_lines(run(*arguments, "--update", "--json", **options))
    return sorted(os.path.basename(each["input"]) for each in results if each["status"] == status)


def backdate(path):
    os.utime(path, ns=(LONG_AGO, LONG_AGO))


def parts(folder="out"):
    return sorted(Path(folder, ".heq-record").glob("*.jsonl"))


def outputs(folder):
    return {name: data for name, data in tree(folder).items() if not name.startswith(".heq-rec")}


def test_only_what_is_missing_or_changed_is_done(folder):
    (folder / "in/notes.txt").write_text("one")
    (folder / "in/a.pgw").write_text("2\n0\n0\n-2\n5\n7\n")
    command = "clahe", "in", "out", "--copy-rest"
    assert update(*command, "--dry-run", status="planned")
    assert not os.path.exists("out")
    assert update(*command) == ["a.png", "b.jpg", "c.png", "notes.txt"]
    before = tree("out")
    assert update("clahe", "./in/", folder / "out", "--copy-rest", "-j1", "--tiles", "8") == []
    assert tree("out") == before

    backdate("in/a.pgw")
    os.remove("out/b.jpg.hist.csv")
    (folder / "out/notes.txt").write_text("edited")
    assert update(*command) == ["a.png", "b.jpg", "notes.txt"]
    backdate(save(folder / "in/sub/c.png", noise(9)))
    assert update(*command) == ["c.png"]
    assert update(*command, "--clip-limit", "3") == ["a.png", "b.jpg", "c.png"]
    run("clahe", "in", "fresh", "--copy-rest", "--clip-limit", "3")
    assert outputs("out") == tree("fresh")
    (part,) = parts()
    assert "heq clahe in out --clip-limit 3.0 --copy-rest --update" in part.read_text()


def test_foreign_files_fail_and_orphans_stay(folder):
    foreign = save(folder / "out/a.png", noise(7)).read_bytes()
    assert update("equalize", "in", "out", status="failed", code=1) == ["a.png"]
    assert (folder / "out/a.png").read_bytes() == foreign
    assert update("equalize", "in", "out", "--overwrite") == ["a.png"]
    os.remove("in/b.jpg")
    done = run("equalize", "in", "out", "--update", "--exclude", "sub")
    assert "1 output whose input is gone" in done.errors
    os.remove("out/b.jpg")
    os.remove("out/b.jpg.hist.csv")
    assert "gone" not in run("equalize", "in", "out", "--update").errors
    assert "b.jpg" not in "".join(part.read_text() for part in parts())


def test_a_file_depends_on_its_window_and_on_their_masks(here):
    for number in (1, 2, 3, 4, 10):
        save(here / f"in/{number}.png", noise(number))
        save(here / f"masks/{number}.png", noise(number, high=255))
    command = "match", "in", "out", "--rolling", "3", "--mask", "masks"
    update(*command)
    backdate("masks/1.png")
    assert update(*command) == ["1.png", "2.png"]
    os.remove("in/4.png")
    assert update(*command) == ["10.png", "3.png"]


def test_a_joint_set_is_done_whole_but_not_again_for_a_broken_member(here):
    for number in (1, 2):
        save(here / f"in/{number}.png", noise(number))
    whole = save(here / "in/3.png", noise(3)).read_bytes()
    (here / "in/3.png").write_bytes(bytes(len(whole)))
    backdate("in/3.png")
    command = "equalize", "in", "out", "--joint"
    assert update(*command, code=1) == ["1.png", "2.png"]
    assert update(*command, code=1) == []
    (here / "in/3.png").write_bytes(whole)
    backdate("in/3.png")
    assert update(*command) == ["1.png", "2.png", "3.png"]


def test_a_reference_and_an_own_curve_count(folder):
    command = "match", "in", "out", "--reference", save(folder / "reference.png", noise(5))
    update(*command)
    backdate("reference.png")
    assert len(update(*command)) == 3
    update("apply", "out", "back", "--invert")
    backdate("out/a.png.hist.csv")
    assert update("apply", "out", "back", "--invert") == ["a.png"]


def test_a_killed_run_is_resumed(here):
    for number in range(300):
        save(here / f"in/{number}.png", noise(number))
    command = [*HEQ, "equalize", "in", "out", "--update", "--json", "-j1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        first = json.loads(process.stdout.readline())
        process.kill()
    assert os.path.basename(first["input"]) in update("equalize", "in", "out", status="skipped")
    assert len(outputs("out")) == 600


def test_shards_share_a_record_whatever_their_number(here):
    for number in range(12):
        save(here / f"in/{number}.png", noise(number))
    command = [*HEQ, "equalize", "in", "out", "--update", "-q", "--shard"]
    shards = [subprocess.Popen([*command, f"{index}/3"]) for index in (1, 2, 3)]
    assert [each.wait() for each in shards] == [0, 0, 0]
    backdate("in/5.png")
    done = [update("equalize", "in", "out", "--shard", f"{index}/2") for index in (1, 2)]
    assert sorted(done) == [[], ["5.png"]]
    assert len(parts()) == 2


def test_a_damaged_record_is_reported_and_loses_nothing(folder):
    update("equalize", "in", "out")
    (part,), before = parts(), outputs("out")
    part.write_bytes(damaged := part.read_bytes()[:-20])
    done = run("equalize", "in", "out", "--update", code=1)
    assert "is damaged" in done.errors
    assert "2 skipped, 1 failed" in done.errors
    assert outputs("out") == before
    assert Path(f"{part}.damaged").read_bytes() == damaged
    assert "damaged" not in run("equalize", "in", "out", "--update", "--overwrite").errors


def test_format_1_opens_and_a_newer_one_is_refused(folder):
    run("equalize", "in", "out")
    shutil.copytree(SAMPLE, "out/.heq-record")
    done = run("equalize", "in", "out", "--update")
    assert "3 done" in done.errors
    assert "warning" not in done.errors
    (part,) = parts()
    part.write_text(part.read_text().replace('"heq_record": 1', '"heq_record": 2'))
    assert "upgrade heq" in run("equalize", "in", "out", "--update", code=2).errors


def test_a_bucket_is_updated_by_etags_and_cannot_keep_dates(folder, s3, bucket):
    s3.fill(bucket, tree(folder))
    command = "equalize", f"s3://{bucket}/in", f"s3://{bucket}/out", "--keep-dates"
    assert run(*command, "--update").errors.count("--keep-dates has no effect") == 1
    s3.fill(bucket, {"in/a.png": save(folder / "new.png", noise(8)).read_bytes()})
    assert update(*command) == ["a.png"]
    assert len(s3.keys(bucket, "out/.heq-record/")) == 1


def test_outputs_and_copies_keep_dates(folder):
    (folder / "in/notes.txt").write_text("one")
    (folder / "in/a.pgw").write_text("2\n0\n0\n-2\n5\n7\n")
    dates = {name: LONG_AGO + index * 10**9 for index, name in enumerate(tree("in"))}
    for name, date in dates.items():
        os.utime(f"in/{name}", ns=(date, date))
    run("equalize", "in", "out", "--keep-dates", "--copy-rest", "--no-csv")
    assert {name: os.stat(f"out/{name}").st_mtime_ns for name in tree("out")} == dates
    piped = run("equalize", "-", "x.png", "--keep-dates", input=(folder / "in/a.png").read_bytes())
    assert "date is not kept" in piped.errors


def test_an_input_is_never_replaced(folder):
    done = run("equalize", "in/a.png", "in", "--update", "--overwrite", code=2)
    assert "both an input and an output" in done.errors


@pytest.mark.parametrize("rest", [["-"], ["out", "--skip-existing"]])
def test_contradictions(folder, rest):
    assert "--update" in run("equalize", "in/a.png", *rest, "--update", code=2).errors
