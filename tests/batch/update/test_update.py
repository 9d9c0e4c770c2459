"""--update and --keep-dates, through the command."""

import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from xxhash import xxh3_128_hexdigest

from tests.batch.storage.test_web import site  # noqa: F401
from tests.batch.update.helpers import LONG_AGO, backdate, equals_a_fresh_run, outputs, update
from tests.pictures import HEQ, noise, run, run_process, save, tree

DATA = Path(__file__).parent / "data"
WORLD_FILE = "2\n0\n0\n-2\n5\n7\n"


def parts(folder="out"):
    return sorted(Path(folder, ".heq-record").glob("*.jsonl"))


def lines(folder="out"):
    return [json.loads(line) for part in parts(folder) for line in part.read_text().splitlines()]


def test_only_what_is_missing_or_changed_is_done(folder):
    (folder / "in/notes.txt").write_text("one")
    (folder / "in/a.pgw").write_text(WORLD_FILE)
    command = "clahe", "in", "out", "--copy-rest"
    assert update(*command, "--dry-run", status="planned")
    assert not os.path.exists("out")
    assert update(*command) == ["a.png", "b.jpg", "c.png", "notes.txt"]
    before = tree("out")
    assert update("clahe", "./in/", folder / "out", "--copy-rest", "-j1", "--tiles", "8") == []
    assert tree("out") == before

    (folder / "in/a.pgw").write_text(WORLD_FILE.replace("7", "8"))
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


def test_the_record_has_the_hash_of_every_file(folder):
    save(folder / "in/large.bmp", noise(4, (600, 700)))
    update("clahe", "in", "out", "--plot")
    stamps = [each for line in lines()[2:] for each in (line["files"] | line["reads"]).items()]
    assert len(stamps) == 16
    for name, stamp in stamps:
        assert stamp.endswith(" " + xxh3_128_hexdigest(Path("out", name).read_bytes()))


def test_new_bytes_under_the_same_size_and_date_are_noticed(here):
    for number in range(3):
        backdate(save(here / f"in/{number}.bmp", noise(number)))
    first, second = ("stretch", "in", "mid", "--keep-dates"), ("clahe", "mid", "out")
    assert len(update(*first)) == len(update(*second)) == 3
    assert len(update(*first, "--range", "10%:90%")) == len(update(*second)) == 3

    for old, new in (("0", "x"), ("1", "0"), ("x", "1")):
        os.rename(f"mid/{old}.bmp", f"mid/{new}.bmp")
    assert update(*second) == ["0.bmp", "1.bmp"]
    backdate(save(here / "mid/2.bmp", noise(9)))
    assert update(*second) == ["2.bmp"]
    assert equals_a_fresh_run(*second)


@pytest.mark.parametrize(
    "words",
    ["clahe --mask masks --copy-rest", "match --reference 0.png --joint", "match --rolling 3"],
)
@pytest.mark.parametrize("output", ["out", "../cache"])
def test_a_fresh_checkout_redoes_nothing(here, monkeypatch, words, output):
    for number in range(4):
        save(here / f"old/in/{number}.png", noise(number))
        save(here / f"old/masks/{number}.png", noise(number, high=255))
    save(here / "old/0.png", noise(9))
    (here / "old/in/0.pgw").write_text(WORLD_FILE)
    (here / "old/in/notes.txt").write_text("one")
    monkeypatch.chdir("old")
    update(*words.split(), "in", output)
    shutil.copytree(here / "old", here / "new", copy_function=shutil.copyfile)
    monkeypatch.chdir(here / "new")
    shutil.rmtree(here / "old")
    assert update(*words.split(), "in", output) == []
    refreshed = tree(output)
    assert update(*words.split(), "in", output) == []
    assert tree(output) == refreshed
    save(here / "new/in/3.png", noise(8))
    assert "3.png" in update(*words.split(), "in", output)


def test_the_result_of_another_input_is_replaced_only_if_asked_or_that_is_gone(here):
    for card in (1, 2):
        save(here / f"card{card}/IMG_0001.png", noise(card))
        save(here / f"card{card}/{card}.png", noise(card))
    update("clahe", "card1", "out")
    first = outputs("out")
    for _ in range(2):
        errors = run("clahe", "card2", "out", "--update", code=1).errors
        assert "card1/IMG_0001.png" in errors
        assert "--overwrite" in errors
    assert first.items() < outputs("out").items()
    assert update("clahe", "card2", "out", "--overwrite") == ["IMG_0001.png"]
    shutil.rmtree("card2")
    assert update("clahe", "card1", "out") == ["IMG_0001.png"]


def test_neither_a_mask_nor_a_former_twin_takes_over_a_result(here):
    for name, seed in (("first", 1), ("twin", 1), ("masks", 2)):
        save(here / name / "a.png", noise(seed))
    update("clahe", "first", "out", "--mask", "masks")
    assert update("clahe", "masks", "out", status="failed", code=1) == ["a.png"]
    assert update("clahe", "twin", "out", "--mask", "masks") == []
    save(here / "twin/a.png", noise(3))
    assert update("clahe", "twin", "out", "--mask", "masks", status="failed", code=1) == ["a.png"]


def test_a_copy_and_a_result_are_not_taken_for_each_other(folder):
    command = "equalize", "in", "out", "--copy-rest", "--no-csv", "--all-images"
    update(*command)
    assert update(*command, "--exclude", "a.png") == update(*command) == ["a.png"]


def test_an_old_csv_stays_known_as_heqs_own(folder):
    update("equalize", "in", "out", "--csv-dir", "curves")
    update("bbhe", "in", "out")
    assert len(update("bbhe", "in", "out", "--csv-dir", "curves")) == 3


def test_a_record_with_an_impossible_name_is_no_crash(folder):
    update("equalize", "in", "out")
    (part,) = parts()
    part.write_text(part.read_text().replace("../in/a.png", "\\ud800"))
    assert update("equalize", "in", "out", "--exclude", "a.png") == []


def test_another_inputs_side_file_is_not_replaced(here):
    for name in ("one/map.png", "two/map.bmp"):
        save(here / name, noise(1)).with_suffix(".prj").write_text(name)
    update("clahe", "one", "out")
    assert "map.prj" in run("clahe", "two", "out", "--update", code=1).errors
    assert (here / "out/map.prj").read_text() == "one/map.png"


@pytest.mark.parametrize("limit", ["2", "4"])
def test_after_two_runs_overlap_a_third_gives_what_a_fresh_one_does(here, limit):
    for number in range(12):
        save(here / f"in/{number}.png", noise(number, (500, 500)))
    update("clahe", "in", "out", "--clip-limit", "1")
    command = [*HEQ, "clahe", "in", "out", "--update", "--json", "-j1", "--clip-limit"]
    with subprocess.Popen([*command, "2"], stdout=subprocess.PIPE) as first:
        first.stdout.readline()
        first.send_signal(signal.SIGSTOP)
        with subprocess.Popen([*command, "4"], stdout=subprocess.PIPE) as second:
            for _ in range(6):
                second.stdout.readline()
            first.send_signal(signal.SIGCONT)
            first.communicate(timeout=120)
            second.communicate(timeout=120)
    update("clahe", "in", "out", "--clip-limit", limit)
    assert equals_a_fresh_run("clahe", "in", "out", "--clip-limit", limit)


def test_the_summary_says_why_files_are_done_again(folder):
    def summary(*words):
        return run("clahe", "in", "out", "--update", *words).errors

    assert "out of date" not in summary("--clip-limit", "4")
    assert "3 out of date because --clip-limit was left out" in summary("--dry-run")
    assert "heq clahe in out --clip-limit 4" in summary()
    save(folder / "in/a.png", noise(9))
    os.remove("out/b.jpg")
    errors = summary()
    assert "1 out of date because the input changed" in errors
    assert "1 out of date because an output is missing" in errors


def test_a_web_file_of_another_size_is_done_again(folder, site):  # noqa: F811
    backdate("in/a.png")
    update("clahe", f"{site}/in", "out")
    backdate(save(folder / "in/a.png", noise(9, (30, 30))))
    assert update("clahe", f"{site}/in", "out") == ["a.png"]


def test_accented_names_are_the_same_under_any_locale(here):
    for name in ("été/café.png", "été/thé.png", os.fsdecode(b"\xe9t\xe9.png")):
        save(here / "entrée" / name, noise(1))
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    mask = save(here / "région.png", noise(2))
    command = "match", "entrée", "out", "--rolling", "3", "--plot", "--mask", mask
    assert len(update(*command)) == 3
    assert update(*command, run=run_process, env=plain) == []
    save(here / "entrée/été/thé.png", noise(2))
    assert len(update(*command, run=run_process, env=plain)) == 2
    assert update(*command) == []
    assert "gone" not in run_process(*command, "--update", "--exclude", "th*", env=plain).errors


def test_a_reference_and_an_own_curve_count(folder):
    command = "match", "in", "out", "--reference", save(folder / "reference.png", noise(5))
    update(*command)
    save(folder / "reference.png", noise(6))
    assert len(update(*command)) == 3
    update("apply", "out", "back", "--invert")
    run("equalize", "in/a.png", "other")
    shutil.copy("other/a.png.hist.csv", "out")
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
    save(here / "in/5.png", noise(99))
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


@pytest.mark.parametrize("sample", ["format-1", "format-2"])
def test_every_format_opens_and_a_newer_one_is_refused(folder, sample):
    run("equalize", "in", "out")
    shutil.copytree(DATA / sample, "out/.heq-record")
    done = run("equalize", "in", "out", "--update")
    assert "3 done; 3 out of date" in done.errors
    assert "warning" not in done.errors
    (part,) = parts()
    part.write_text(part.read_text().replace('"heq_record": 2', '"heq_record": 3'))
    assert "upgrade heq" in run("equalize", "in", "out", "--update", code=2).errors


def test_a_bucket_is_updated_by_etags_and_cannot_keep_dates(folder, s3, bucket):
    s3.fill(bucket, tree(folder))
    command = "equalize", f"s3://{bucket}/in", f"s3://{bucket}/out", "--keep-dates"
    assert run(*command, "--update").errors.count("--keep-dates has no effect") == 1
    s3.fill(bucket, {"in/a.png": save(folder / "new.png", noise(8)).read_bytes()})
    assert update(*command) == ["a.png"]
    s3.fill(bucket, {"out/b.jpg": b"edited", "in/sub/c.png": tree(folder)["in/sub/c.png"]})
    assert update(*command) == ["b.jpg"]
    assert len(s3.keys(bucket, "out/.heq-record/")) == 1


def test_outputs_and_copies_keep_dates(folder):
    (folder / "in/notes.txt").write_text("one")
    (folder / "in/a.pgw").write_text(WORLD_FILE)
    dates = {name: LONG_AGO + index * 10**9 for index, name in enumerate(tree("in"))}
    for name, date in dates.items():
        os.utime(f"in/{name}", ns=(date, date))
    run("equalize", "in", "out", "--keep-dates", "--copy-rest", "--no-csv")
    assert {name: os.stat(f"out/{name}").st_mtime_ns for name in tree("out")} == dates
    piped = run("equalize", "-", "x.png", "--keep-dates", input=(folder / "in/a.png").read_bytes())
    assert "date is not kept" in piped.errors


def test_a_new_date_alone_is_passed_on_without_doing_the_file_again(folder):
    update("equalize", "in", "out", "--keep-dates")
    backdate("in/a.png")
    assert update("equalize", "in", "out", "--keep-dates") == []
    shutil.copytree("out", "restored", copy_function=shutil.copyfile)
    assert update("equalize", "in", "restored", "--keep-dates") == []
    assert {path.stat().st_mtime_ns for path in Path().glob("*/a.*")} == {LONG_AGO}


def test_an_input_is_never_replaced(folder):
    done = run("equalize", "in/a.png", "in", "--update", "--overwrite", code=2)
    assert "both an input and an output" in done.errors


@pytest.mark.parametrize("rest", [["-"], ["out", "--skip-existing"]])
def test_contradictions(folder, rest):
    assert "--update" in run("equalize", "in/a.png", *rest, "--update", code=2).errors
