import shlex
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from skimage import data
from skimage.metrics import structural_similarity

from tests.pictures import CAMERA, COFFEE, json_lines, load, rows, run, save, tree

# Neither `quality` nor `auto` was fitted on these.
PHOTOS = {
    "coffee": COFFEE,
    "astronaut": data.astronaut()[::2, ::2],
    "cat": data.chelsea()[::2, ::2],
    "motorcycle": data.stereo_motorcycle()[0][::3, ::3],
}
FAULTS = {
    "dim": lambda x: x * 0.4,
    "hazy": lambda x: 110 + x * 0.45,
    "burnt": lambda x: 255 * np.minimum(x / 255 * 1.9, 1) ** 0.8,
}


def shoot(folder, fault=lambda x: x):
    for name, photo in PHOTOS.items():
        save(Path(folder, f"{name}.png"), np.rint(fault(photo.astype(float))).astype(np.uint8))


def mean_ssim(folder):
    pairs = ((load(f"{folder}/{name}.png"), photo) for name, photo in PHOTOS.items())
    return np.mean([structural_similarity(*pair, channel_axis=2) for pair in pairs])


def best(*arguments):
    return run("choose", *arguments, "--best").stdout.decode().split()


@pytest.mark.parametrize("fault", FAULTS)
def test_the_winner_mends_a_faulty_shoot(here, fault):
    shoot("in", FAULTS[fault])
    run(*best("in"), "in", "out")
    assert mean_ssim("out") > mean_ssim("in") + 0.05


def test_finished_photographs_are_left_as_they_are(here):
    shoot("in")
    done = run("choose", "in")
    assert done.stdout.decode().splitlines()[1].startswith("original")
    assert "leave the images as they are" in done.stdout.decode()
    assert "guide" not in done.errors


def test_the_words_for_the_original_change_no_byte(here):
    save(here / "in/a.jpg", COFFEE // 4)
    tifffile.imwrite("in/b.tif", 1000 + CAMERA.astype("u2"))
    tifffile.imwrite("in/c.tif", CAMERA.astype("f4") * 9 - 50)
    done = run(*best("in", "--rank-by=change", "--methods=bbhe"), "in", "out", "--no-csv")
    assert tree("out") == tree("in")
    assert "left alone: 3" in done.errors


def test_it_prints_the_best_few_and_a_command_that_gives_what_was_measured(here):
    shoot("my shoot", FAULTS["dim"])
    shoot("truth")
    done = run("choose", "my shoot", "report", "--reference", "truth", "--save-images")
    *table, _, command = done.stdout.decode().splitlines()
    ranking = rows("report/summary.csv")
    assert len(ranking) == 30
    assert [round(float(row["ssim"]), 3) for row in ranking] == sorted(
        (round(float(row["ssim"]), 3) for row in ranking), reverse=True
    )
    assert table[0].split()[3] == "ssim"
    assert [line.split()[0] for line in (table[1], table[6])] == [ranking[0]["method"], "original"]
    _, *words, output = shlex.split(command)
    run(*words, output, "--no-csv")
    assert tree(output) == tree(Path("report/images", Path(output).name))


def test_of_two_that_tie_the_gentler_wins(here):
    save(here / "in/a.png", CAMERA // 2)
    tied = "--methods=equalize:strength=1,0.5,0.7", "--score=sh -c 'echo 1' {}"
    assert best("in", *tied, "--require=mean>80") == ["equalize", "--strength", "0.5"]


def test_there_is_no_winner_if_all_miss_a_requirement(here):
    save(here / "in/a.png", CAMERA)
    done = run("choose", "in", "--methods=bbhe", "--require=mean>250", "--best", code=1)
    assert (done.stdout, "no winner" in done.errors) == (b"", True)


def test_sensor_data_gets_no_colour_candidates_a_note_and_a_visible_result(here):
    (here / "in").mkdir()
    tifffile.imwrite("in/a.tif", 1000 + 2 * CAMERA[::2, ::2].astype("u2"))
    done = run("choose", "in", "--json")
    tried = " ".join(line["method"] for line in json_lines(done))
    assert "clahe" in tried
    assert not any(word in tried for word in ("saturation", "cast", "rgb"))
    assert all(word in done.errors for word in ("only a guide", "--score", "--reference", "report"))
    assert "warning" not in done.errors
    run(*best("in", "--methods=local"), "in", "out")
    assert np.ptp(tifffile.imread("out/a.tif")) > 60000


def test_the_wide_list_leaves_out_what_a_space_does_not_allow(here):
    save(here / "in/a.png", COFFEE[::4, ::4])
    tried = {line["method"] for line in json_lines(run("choose", "in", "--spaces=lab", "--json"))}
    assert ("auto:mend=dark" in tried, "auto:mend=cast" in tried) == (True, False)


def test_a_large_picture_is_reduced_unless_that_would_change_a_method(here):
    save(here / "in/a.png", cv2.resize(COFFEE // 2, (1200, 800)))

    def found(command, methods):
        lines = json_lines(run(command, "in", "--methods", methods, "--json"))
        return np.array([(line["quality"], line["emee"]) for line in lines])

    reduced, full = (found(command, "stretch,clahe") for command in ("choose", "compare"))
    assert list(reduced[:, 0].argsort()) == list(full[:, 0].argsort())
    assert all(reduced[:, 1] > full[:, 1])
    assert found("choose", "clahe:tiles=64px")[0] == pytest.approx(full[0])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--best", "--json"], "only one of"),
        (["--rank-by=mean"], "no winner"),
        (["--best", "--mask=my mask.png"], "one word"),
        (["--plot"], "needs an OUTPUT"),
        (["--keep-outside"], "needs --mask"),
    ],
)
def test_usage_errors(folder, options, cause):
    assert cause in run("choose", "in", *options, code=2).errors
