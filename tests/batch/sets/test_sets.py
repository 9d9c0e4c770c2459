from itertools import product

import numpy as np
import pytest
import tifffile

import heq
from heq.batch.sets.grouping import natural_key
from tests.pictures import CAMERA, COFFEE, load, noise, run, save, tree

DEEP_COLOUR = COFFEE.astype(np.uint16) * 9 + 500


def cut(image, here):
    (here / "in").mkdir()
    for (row, band), column in product(enumerate(np.split(image, [37])), (0, 1)):
        tifffile.imwrite(here / f"in/{row}{column}.tif", np.split(band, [101], axis=1)[column])


def reassembled(folder):
    return np.vstack(
        [np.hstack([tifffile.imread(f"{folder}/{r}{c}.tif") for c in "01"]) for r in "01"]
    )


@pytest.mark.parametrize(
    ("name", "image", "options"),
    [
        ("equalize", CAMERA, {}),
        ("bhepl", COFFEE, {"space": "lab", "keep_saturation": True, "keep_mean": True}),
        ("stretch", COFFEE, {"space": "rgb"}),
        ("rsihe", CAMERA.astype(np.int16) * 5 - 600, {"strength": 0.7}),
        ("atce", DEEP_COLOUR, {}),
        ("bbhe", DEEP_COLOUR, {"space": "rgb"}),
        ("match", DEEP_COLOUR, {"space": "hsv", "target": "gaussian"}),
        ("equalize", np.random.default_rng(0).normal(size=(400, 400)).astype("f4"), {}),
        ("auto", COFFEE // 2 + 100, {}),
    ],
)
def test_joint_tiles_reassemble_to_the_whole_image(here, name, image, options):
    cut(image, here)
    flags = [
        f"--{k.replace('_', '-')}" + ("" if v is True else f"={v}") for k, v in options.items()
    ]
    run(name, "in", "out", "--joint", *flags)
    assert np.array_equal(reassembled("out"), getattr(heq, name)(image, **options))


@pytest.mark.parametrize("command", [("equalize", "--joint"), ("match", "--rolling", 3)])
def test_shards_and_resumed_runs_pool_the_same_inputs(here, command):
    for number in range(9):
        save(here / f"in/{number}.png", CAMERA[50 * number :][:40, :60])
    run(*command, "in", "whole")
    run(*command, "in", "parts", "--shard", "1/3")
    run(*command, "in", "parts", "--shard", "3/3")
    assert 0 < len(tree("parts")) < len(tree("whole"))
    assert "warning" not in run(*command, "in", "parts", "--skip-existing").errors
    assert tree("parts") == tree("whole")


@pytest.mark.parametrize("words", ["equalize --joint", "match --rolling 3", "match --to-first"])
@pytest.mark.parametrize("change", ["added", "repaired"])
def test_a_set_that_has_changed_is_not_resumed(here, words, change):
    for number in range(1, 70):
        save(here / f"in/{number}.png", noise(number))
    name = "0.png" if "first" in words else "41b.png"
    if change == "repaired":
        (here / "in" / name).write_bytes(b"half")
    command = *words.split(), "in", "out", "--no-csv", "--skip-existing"
    run(*command, code=int(change == "repaired"))
    before = tree("out")
    save(here / "in" / name, noise(0, (60, 60), 100, 250))
    assert "--overwrite" in run(*command, code=2).errors
    assert tree("out") == before


@pytest.mark.parametrize("flags", [[], ["--group-by", "png"]])
def test_a_set_that_was_partly_overwritten_is_not_taken_for_finished(here, flags):
    for number in range(6):
        save(here / f"in/{number}.png", noise(number))
    command = "equalize", "in", "out", "--joint", *flags
    run(*command)
    assert "6 skipped" in run(*command, "--skip-existing").errors
    old = (here / "out/3.png").read_bytes()
    save(here / "in/6.png", noise(6, low=100, high=250))
    run(*command, "--overwrite")
    (here / "out/3.png").write_bytes(old)
    assert "--overwrite" in run(*command, "--skip-existing", code=2).errors


def test_a_set_of_more_files_than_are_checked_is_not_resumed_either(here):
    first = save(here / "in/0000.png", noise(0)).read_bytes()
    for number in range(1, 1100):
        (here / f"in/{number:04}.png").write_bytes(first)
    command = "match", "in", "out", "--rolling", 3, "--no-csv", "--skip-existing"
    run(*command)
    save(here / "in/0500b.png", noise(1, low=100, high=250))
    assert "--overwrite" in run(*command, code=2).errors


def test_only_the_group_that_has_changed_is_not_resumed(here):
    for name in ("a1", "a2", "b1", "b2"):
        save(here / f"in/{name}.png", noise(list(name.encode())))
    command = "equalize", "in", "out", "--joint", "--group-by", "^.", "--skip-existing"
    run(*command)
    before = tree("out")
    (here / "out/a2.png").unlink()
    save(here / "in/b3.png", noise(0, low=100, high=250))
    assert "--overwrite" in run(*command, code=1).errors
    assert tree("out") == before


def test_a_set_of_mixed_kinds_is_refused_by_name(folder):
    errors = run("equalize", "in", "out", "--joint", code=2).errors
    assert "in/a.png is uint8 grey and in/b.jpg is uint8 colour" in errors
    assert not (folder / "out").exists()


@pytest.mark.parametrize("command", [("equalize", "--joint"), ("match", "--rolling", 3)])
def test_a_bad_file_fails_alone_in_a_set(here, command):
    cut(CAMERA, here)
    (here / "in/005.tif").write_bytes(b"II*\0")
    assert "005.tif" in run(*command, "in", "out", "--no-csv", code=1).errors
    assert len(tree("out")) == 4


def test_rolling_takes_out_flicker_and_keeps_a_sunset(here):
    gains, sunset = np.random.default_rng(0).uniform(0.85, 1.15, 60), np.linspace(0.8, 0.5, 60)
    scene = COFFEE[::2, ::2]
    for name, light in {"steady": 0.8 * gains, "sunset": sunset * gains}.items():
        for number, gain in enumerate(light):
            save(here / f"in/{name}/{number}.png", np.rint(scene * gain).astype(np.uint8))
    run("match", "in", "out", "--rolling", 9, "--no-csv")

    def means(folder):
        return np.array([heq.measure(load(f"{folder}/{n}.png"))["mean"] for n in range(60)])

    before, after = (np.abs(np.diff(means(f"{side}/steady"))).mean() for side in ("in", "out"))
    assert before > 5 * after
    assert np.abs(means("out/sunset") / heq.measure(scene)["mean"] / sunset - 1).max() < 0.09


def test_natural_order():
    assert sorted(["f10", "f2", "f²", "1", "f02b"], key=natural_key) == [
        "1",
        "f2",
        "f02b",
        "f10",
        "f²",
    ]


def test_rolling_keeps_a_deep_colour_sunset_and_each_input_folder_apart(here):
    for folder, gains in {"dusk": [250, 200, 150, 100], "night": [20, 20]}.items():
        (here / folder).mkdir()
        for number, gain in enumerate(gains):
            tifffile.imwrite(f"{folder}/{folder}{number}.tif", COFFEE.astype(np.uint16) * gain)
    run("match", "dusk", "night", "out", "--rolling", 3)
    gains = [
        tifffile.imread(path).mean() / COFFEE.mean() for path in sorted(here.glob("out/*.tif"))
    ]
    assert gains == pytest.approx([225, 200, 150, 125, 20, 20], rel=0.03)


@pytest.mark.parametrize(("dtype", "gain"), [("u2", 100), ("f4", 0.003), ("f4", 100)])
def test_modifiers_of_rolling_refer_to_the_frames_own_scale(here, dtype, gain):
    frames = [(CAMERA[:60, :80] * (gain * (1 - n / 10))).astype(dtype) for n in (0, 3, 1)]
    (here / "in").mkdir()
    for number, frame in enumerate(frames):
        tifffile.imwrite(f"in/{number}.tif", frame)

    def middle(*options):
        run("match", "in", "out", "--rolling", 3, "--overwrite", *options)
        return tifffile.imread("out/1.tif").astype(float)

    assert np.allclose(middle("--strength", 0.5), (middle() + frames[1]) / 2, rtol=1e-3)
    if dtype == "f4" and gain > 1:
        errors = run("match", "in", "x", "--rolling", 3, "--keep-mean", code=1).errors
        assert "within 0..1" in errors
    else:
        assert middle("--keep-mean").mean() == pytest.approx(frames[1].mean(), rel=1e-3)


def test_rolling_on_32_bit_colour_asks_for_a_range(here):
    (here / "in").mkdir()
    for number, gain in enumerate((9, 11, 9)):
        tifffile.imwrite(f"in/{number}.tif", COFFEE.astype("i4") * gain, photometric="rgb")
    assert "--range LO:HI for int32" in run("match", "in", "out", "--rolling", 3, code=1).errors
    run("match", "in", "out", "--rolling", 3, "--range", "0:3000")
    means = [tifffile.imread(f"out/{number}.tif").mean() / 2**32 + 0.5 for number in range(3)]
    assert np.ptp(means) / means[0] < 0.05


def test_a_set_of_which_no_file_can_be_counted_names_the_cause(here):
    save(here / "in/a.png", noise(0))
    save(here / "mask.png", noise(1, (5, 5)))
    done = run("equalize", "in", "out", "--joint", "--mask", "mask.png", code=1)
    assert "in/a.png: the mask is 5x5 but the image is 32x24" in done.errors
