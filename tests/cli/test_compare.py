import html
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile

import heq
from heq.cli.compare_syntax import parse_methods
from tests.pictures import CAMERA, COFFEE, json_lines, noise, rows, run, save, tree

METRICS = ["mean", "std", "entropy", "ambe", "psnr", "ssim", "emee", "ame", "contrast"]
FURTHER = ["quality", "noise", "clipped", "colour", "eme", "change", "score"]
MANY = ",".join(str(number / 100) for number in range(100))


def test_the_table_and_the_csvs(here):
    save(here / "in/=cmd().png", COFFEE)
    save(here / "in/flat.png", np.full((16, 16), 9, np.uint8))
    table = run("compare", "in", "out").stdout.decode().splitlines()
    methods = ["original", "equalize", "bbhe", "dsihe", "rsihe", "bhepl", "atce", "clahe"]
    assert [line.split()[0] for line in table] == ["method", *methods]
    assert sorted(tree("out")) == ["metrics.csv", "report.html", "summary.csv"]

    each, summary = rows("out/metrics.csv"), rows("out/summary.csv")
    assert list(each[0]) == ["image", "method", "space", *METRICS, *FURTHER]
    added = [n + end for group in (METRICS, FURTHER) for end in ("", "_sd", "_n") for n in group]
    assert list(summary[0]) == ["method", "space", "images", *added]
    assert table[0].split() == ["method", "space", "images", *METRICS]
    assert (each[2]["image"], each[2]["method"]) == ("'=cmd().png", "bbhe")
    expected = heq.measure(heq.bbhe(COFFEE), COFFEE)
    assert {name: float(each[2][name]) for name in expected} == pytest.approx(expected, abs=1e-4)
    # The flat image's PSNR is infinite, and stays out of the mean.
    assert (each[10]["psnr"], summary[2]["psnr"], summary[2]["images"]) == (
        "",
        each[2]["psnr"],
        "2",
    )
    assert float(summary[2]["mean"]) == pytest.approx((expected["mean"] + 9) / 2)
    assert "pass --overwrite\n" in run("compare", "in", "out", code=2).errors


def test_methods_take_options_that_hold_colons_and_commas():
    typed = "stretch:range=1%:99%:keep-mean,match:target=0:0,16:7,255:0:strength=0.5, bbhe"
    assert [each.keywords for each in parse_methods([typed, "bbhe"])] == [
        {"range": "1%:99%", "keep_mean": True},
        {"target": "0:0,16:7,255:0", "strength": "0.5"},
        {},
    ]


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        (
            "clahe:clip-limit=1,2:tiles=4, 64px,bbhe",
            [f"clahe:clip-limit={a}:tiles={b}" for a in "12" for b in ("4", "64px")] + ["bbhe"],
        ),
        (
            "auto:mend=haze,cast:strength=0.5,1",
            [f"auto:mend=haze,cast:strength={a}" for a in (0.5, 1)],
        ),
        ("bbhe:bands=3,2,1:nodata=0,255", ["bbhe:bands=3,2,1:nodata=0,255"]),
        ("stretch:range=1%:99%,2%:98%", ["stretch:range=1%:99%", "stretch:range=2%:98%"]),
        ("rsihe:split=median,mean", ["rsihe:split=median", "rsihe:split=mean"]),
        ("clahe:tiles=4,4,BBHE,Clahe:tiles=4", ["clahe:tiles=4", "bbhe"]),
    ],
)
def test_several_values_make_a_grid_unless_the_option_takes_a_list(typed, expected):
    assert [each.text for each in parse_methods([typed])] == expected


def test_the_literatures_other_names_are_known():
    found = parse_methods(["HE,che,RMSHE:recursion=3"])
    assert [(each.method.name(), each.keywords) for each in found] == [
        ("equalize", {}),
        ("equalize", {}),
        ("rsihe", {"split": "mean", "recursion": "3"}),
    ]


def test_a_sample_is_spread_over_the_folder_and_the_same_in_every_run(here):
    for number in range(60):
        save(here / f"in/{number:02}.png", noise(number))
    first, second = (run("compare", "in", "--methods=bbhe", "--sample=10", "--json") for _ in "12")
    taken = [int(line["image"][:2]) for line in json_lines(first)[::2]]
    assert [number // 6 for number in taken] == list(range(10))
    assert len({number % 3 for number in taken}) == 3, "each frame of a bracket is met"
    assert first.stdout == second.stdout
    assert "sampled from 60" in first.errors


def test_json_rows_for_each_method_and_space(here):
    save(here / "a.png", COFFEE)
    lines = json_lines(
        run("compare", "a.png", "--methods", "clahe:tiles=2", "--spaces", "LAB,gray", "--json")
    )
    assert [(line["method"], line["space"]) for line in lines[1:]] == [
        ("clahe:tiles=2", "lab"),
        ("clahe:tiles=2", "gray"),
    ]
    assert lines[0]["psnr"] is None
    assert lines[1]["ssim"] == heq.measure(heq.clahe(COFFEE, tiles=2, space="lab"), COFFEE)["ssim"]


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--methods=bbhe,clhae", "did you mean clahe"),
        ("--methods=clahe:tiles=3,bbeh", "did you mean bbhe"),
        ("--methods=clahe:clip=3", "no option 'clip'"),
        ("--methods=clahe:tiles=0", "from 1 to 256"),
        ("--methods=match", "reference=PATH"),
        ("--methods=clahe:tiles=2x2x2:per-frame", "cannot go with --per-frame"),
        ("--methods=bbhe:keep-outside", "needs --mask"),
        ("--methods=clahe:clip-limit=1,x", "not 'x'"),
        ("--methods=clahe" + f":strength={MANY}:clip-limit={MANY}", "10,000 settings"),
        (("--methods=bbhe,atce" + f":strength={MANY}", "--spaces=lab,hsv,rgb,gray,ycrcb"), "505 s"),
        ("--rank-by=sharp", "no metric 'sharp'"),
        ("--metrics=ssim,nose", "did you mean noise"),
        ("--require=score>1", "needs a --score command"),
        ("--sample=0", "1 or more"),
        ("--spaces=cmyk", "one of ycrcb"),
        ("--require=sharp>1", "no metric 'sharp'"),
        ("--require=ssim", "a number"),
        ("--results=nowhere", "no such file"),
    ],
)
def test_usage_errors(folder, option, message):
    assert message in run("compare", "in", "out", *np.atleast_1d(option), code=2).errors
    assert not (folder / "out").exists()


def test_earlier_results_are_paired_by_name_and_measured_against_the_truth(here):
    for name in ("sub/a", "b"):
        save(here / f"in/{name}.png", CAMERA // 2)
        save(here / f"truth/{name}.bmp", CAMERA)
    save(here / "made/sub/a.tif", CAMERA)
    done = run("compare", "in", "--results", "made", "--reference", "truth", "--json", code=1)
    failed, original, result = json_lines(done)
    assert (failed["input"], failed["status"]) == ("in/b.png", "failed")
    assert (result["image"], result["method"], result["ssim"]) == ("sub/a.png", "results", 1)
    assert original["ssim"] < 0.9


def test_a_gate_names_each_result_that_misses(here):
    save(here / "in/good.png", CAMERA)
    save(here / "in/faint.png", noise(0, (40, 40), 100, 110))
    gate = "compare", "in", "--methods", "equalize", "-q", "--require"
    (miss,) = run(*gate, "ssim>=0.8", "--require", "std>20", code=1).errors.splitlines()
    assert re.fullmatch(r"heq: in/faint.png: equalize .* ssim is 0\.0.* at least 0.8 .*", miss)
    last = run(*gate[:-2], "--require", "ssim>=0.8", code=1).errors.splitlines()[-1]
    assert last.endswith("1 done, 1 failed --require")
    assert run(*gate, "std>20").errors == ""


def test_deep_results_are_measured_against_the_spread_input(here):
    tifffile.imwrite("a.tif", 30000 + 8 * CAMERA.astype(np.uint16))
    lines = json_lines(run("compare", "a.tif", "--methods", "rsihe,median", "--json"))
    assert [line["mean"] for line in lines] == pytest.approx([CAMERA.mean()] * 3, abs=3)


def test_raw_ground_truth_is_spread_and_partners_are_not_inputs(here):
    (here / "in/truth").mkdir(parents=True)
    for path in ("in/a.tif", "in/truth/a.tif"):
        tifffile.imwrite(path, 30000 + 8 * CAMERA.astype(np.uint16))
    original, _ = json_lines(
        run("compare", "in", "--reference", "in/truth", "--methods=bbhe", "--json")
    )
    assert original["ssim"] == 1


def test_two_results_cannot_be_saved_under_one_name(folder):
    save(folder / "more/a.png", noise(9))
    errors = run("compare", "in", "more", "out", "--save-images", code=2).errors
    assert "in/a.png and more/a.png would both be written to out/images/" in errors


@pytest.mark.parametrize("flag", ["--results", "--reference", "--files-from", "--scheduler"])
def test_an_empty_value_is_not_taken_for_a_missing_option(folder, flag):
    assert f"{flag} is empty" in run("compare", "in", flag, "", code=2).errors


def test_float_results_on_another_scale_are_not_clipped(here):
    save(here / "a.png", CAMERA)
    tifffile.imwrite("b.tif", CAMERA.astype("f4"))
    _, row = json_lines(run("compare", "a.png", "--results", "b.tif", "--json"))
    assert row["mean"] == pytest.approx(CAMERA.mean())
    assert row["warnings"] == ["results: its values, 0..255, were scaled to 0..1"]
    assert heq.measure(CAMERA.astype("f4"))["mean"] == pytest.approx(CAMERA.mean())
    overshot = np.where(CAMERA == 255, 1.2, CAMERA / 255)
    assert heq.measure(overshot)["mean"] == pytest.approx(CAMERA.mean())


def test_a_result_keeps_its_own_nodata_tag(here):
    image = CAMERA[:80, :90] // 2 + 20
    image[:, :9] = 255
    tifffile.imwrite("a.tif", image, photometric="miniswhite")
    run("equalize", "a.tif", "b.tif", "--nodata", 255)
    options = "--results", "b.tif", "--methods", "equalize", "--nodata", 255, "--json"
    _, saved, fresh = json_lines(run("compare", "a.tif", *options))
    assert [saved[name] for name in METRICS] == [fresh[name] for name in METRICS]


def commands_in(report):
    lines = re.findall(r'<code id="command-\d+">(.*?)</code>', Path(report).read_text("utf-8"))
    return [shlex.split(html.unescape(line))[1:] for line in lines]


def figures(line):
    return [line[name] for name in METRICS]


@pytest.fixture
def scientific(here):
    """A deep calibrated stack with a window and two fillers, a scene of five bands, and masks."""
    for folder in ("stack", "scene", "masks"):
        (here / folder).mkdir()
    stack = np.stack([1000 + n * CAMERA[200:264, 200:280].astype("u2") for n in (1, 2, 3, 5)])
    stack[:, :4], stack[:, -4:] = 0, 65535
    scale = '<Item name="SCALE" sample="0" role="scale">0.5</Item>'
    tags = [(42112, "s", 0, f"<GDALMetadata>{scale}</GDALMetadata>", False)]
    metadata = {"axes": "ZYX", "min": 1100, "max": 1900}
    tifffile.imwrite("stack/a.tif", stack, imagej=True, metadata=metadata, extratags=tags)
    bands = 9 * np.dstack([COFFEE, 255 - COFFEE[..., :2]])[:64, :80].astype("u2")
    tifffile.imwrite("scene/a.tif", bands, photometric="minisblack", planarconfig="contig")
    save(here / "masks/a.png", np.pad(np.full((30, 40), 255, np.uint8), ((17, 17), (20, 20))))


@pytest.mark.usefixtures("scientific")
@pytest.mark.parametrize(
    ("folder", "methods", "shared"),
    [
        (
            "stack",
            "equalize:per-frame,clahe:tiles=2x2x2,mmbebhe,agcwd:alpha=0.3,equalize:exact",
            [],
        ),
        ("stack", "stretch:nodata=0:nodata=65535,stretch:range=window,bbhe:median=3,bbhe", []),
        (
            "stack",
            "stretch:calibrated:range=520:900,local:window=9",
            ["--nodata", 0, "--nodata", 65535],
        ),
        ("stack", "atce,clahe", ["--mask", "masks", "--per-frame", "--keep-outside"]),
        ("scene", "equalize,auto:mend=dark,haze", ["--bands", "3,2,1"]),
    ],
)
def test_options_reach_the_results_their_metrics_and_the_commands(folder, methods, shared):
    options = "--methods", methods, "--save-images", "--json", *shared
    _, *lines = json_lines(run("compare", folder, "out", *options))
    commands = commands_in("out/report.html")
    assert len({line["std"] for line in lines}) == len(lines) == len(commands)
    for command in commands:
        run(*command, "--no-csv")
        made = Path(command[-1])
        assert tree(made) == tree(f"out/images/{made.name}")
    _, again = json_lines(run("compare", folder, "--results", made, "--json", *shared))
    assert figures(again) == pytest.approx(figures(lines[-1]))


@pytest.mark.usefixtures("scientific")
def test_a_method_with_bands_of_its_own_is_held_against_those_bands():
    methods = "bbhe:bands=4,bbhe,bbhe:bands=3,2,1"
    _, grey, plain, colour = json_lines(
        run("compare", "scene", "out", "--methods", methods, "--json")
    )
    for line, shared in (grey, ["--bands", 4]), (plain, []), (colour, ["--bands", "3,2,1"]):
        _, alone = json_lines(run("compare", "scene", "--methods", "bbhe", "--json", *shared))
        assert figures(line) == figures(alone)
    assert Path("out/report.html").read_text("utf-8").count('class="own-original"') == 2


def test_a_raw_stack_under_rolling_is_measured_as_it_would_be_seen(here):
    stack = np.stack([300 + n * CAMERA[:90, :90].astype("u2") for n in (3, 4, 3)])
    tifffile.imwrite("a.tif", stack, photometric="minisblack")
    original, rolled = json_lines(run("compare", "a.tif", "--methods=match:rolling=3", "--json"))
    assert 80 < original["mean"] < rolled["mean"] < 150
    assert rolled["psnr"] is not None


def test_an_idle_option_is_named_once_and_a_failing_method_is_named(here):
    save(here / "a.png", CAMERA)
    assert run("compare", "a.png", "--per-frame").errors.count("--per-frame changes nothing") == 1
    errors = run("compare", "a.png", "--methods=bbhe,stretch:range=300:400", code=1).errors
    assert "a.png: stretch:range=300:400: the range" in errors


def test_the_commands_select_the_same_inputs(folder):
    Path("list.txt").write_text("in/a.png\nin/sub/c.png\n")
    run("compare", "--files-from", "list.txt", "--root", "in", "out", "--methods", "bbhe")
    (command,) = commands_in("out/report.html")
    run(*command, "--no-csv")
    assert sorted(tree(command[-1])) == ["a.png", "sub/c.png"]


@pytest.mark.parametrize("name", ["match", "mtach"])
def test_a_password_in_a_methods_url_is_refused_and_not_repeated(folder, name):
    methods = f"bbhe,{name}:reference=s3://key:hunter2@bucket/a.png:strength=0.5"
    errors = run("compare", "in", "out", "--methods", methods, code=2).errors
    assert "password" in errors
    assert "hunter2" not in errors


def test_a_methods_file_can_be_a_url(folder):
    paths = "in/b.jpg", (folder / "in/b.jpg").as_uri()
    methods = ",".join(f"match:reference={path}:strength=0.5" for path in paths)
    _, local, by_url = json_lines(run("compare", "in/a.png", "--methods", methods, "--json"))
    assert figures(local) == figures(by_url)
