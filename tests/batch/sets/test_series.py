"""--to-first and --group-by, against scikit-image and against separate runs."""

import numpy as np
import pytest
import tifffile
from skimage.exposure import match_histograms

import heq
from tests.pictures import gap, json_lines, noise, run, save, tree


def bleaching(times=4, slices=3, side=40):
    """Volumes as (time, depth, channel, rows, columns). Each channel fades at its own rate."""
    light = np.array([0.8, 0.95]) ** np.arange(times)[:, None, None]
    light = light * np.array([1, 2.2, 1.4, 0.6] * slices)[:slices, None]
    scene = np.random.default_rng(0).gamma(3, 100, (slices, 2, side, side))
    return np.random.default_rng(1).poisson(light[..., None, None] * scene).astype(np.uint16)


def expected(volumes):
    first = volumes[0]
    matched = [[match_histograms(each[:, c], first[:, c]) for c in (0, 1)] for each in volumes]
    return np.swapaxes(matched, 1, 2)


def write(path, pixels, axes):
    path.parent.mkdir(exist_ok=True)
    tifffile.imwrite(path, pixels, ome=True, metadata={"axes": axes}, photometric="minisblack")


@pytest.mark.parametrize("axes", ["TZCYX", "ZTCYX"])
def test_whole_time_points_are_matched_to_the_first_and_apply_repeats_it(here, axes):
    volumes, order = bleaching(), ["TZCYX".index(axis) for axis in axes]
    write(here / "a.tif", volumes.transpose(order), axes)
    assert "warning" not in run("match", "a.tif", "b.tif", "--to-first").errors
    result = tifffile.imread("b.tif").transpose(order)
    assert np.array_equal(result[0], volumes[0])
    assert gap(result, expected(volumes)).mean() < 1
    run("apply", "a.tif", "c.tif", "--curve", "b.tif.hist.csv")
    assert np.array_equal(tifffile.imread("c.tif"), tifffile.imread("b.tif"))
    in_python = heq.match(volumes[:, :, 0], to_first=True, channel_axis=None)
    assert np.array_equal(in_python, result[:, :, 0])


def test_a_stack_larger_than_memory_gives_the_same(here):
    volumes = np.tile(bleaching(times=3, slices=2, side=64)[:, :, 0], (1, 1, 40, 28))
    write(here / "a.tif", volumes, "TZYX")
    assert volumes.nbytes > 48 * 2**20
    run("match", "a.tif", "b.tif", "--to-first", "--no-csv")
    small = heq.match(volumes[..., :64, :64], to_first=True, channel_axis=None)
    assert np.array_equal(tifffile.imread("b.tif"), np.tile(small, (1, 1, 40, 28)))


def test_a_folder_of_volumes_goes_by_natural_order_in_any_shard(here):
    volumes, names = bleaching(), ["t2.tif", "t10.tif", "t11.tif", "t100.tif"]
    for name, volume in zip(names, volumes, strict=True):
        write(here / "in" / name, volume, "ZCYX")
    for number in range(2):
        save(here / f"in/a{number}.png", noise(number, (20, 20), 0, 200 - 100 * number))
    run("match", "in", "out", "--to-first")
    result = np.stack([tifffile.imread(f"out/{name}") for name in names])
    assert np.array_equal(
        result, heq.match(np.moveaxis(volumes, 2, -1), to_first=True).transpose(0, 1, 4, 2, 3)
    )
    for shard in ("1/3", "2/3", "3/3"):
        run("match", "in", "shards", "--to-first", "--shard", shard)
    assert tree("shards") == tree("out")


def test_a_lone_volume_has_nothing_to_be_matched_to_but_its_first_slice(here):
    volume = bleaching()[0, :, 0]
    write(here / "a.tif", volume, "ZYX")
    assert "--per-frame matches its slices" in run("match", "a.tif", "b.tif", "--to-first").errors
    assert np.array_equal(tifffile.imread("b.tif"), volume)
    run("match", "a.tif", "c.tif", "--to-first", "--per-frame")
    assert np.ptp(tifffile.imread("c.tif").mean(axis=(1, 2))) < 3


@pytest.mark.parametrize(
    "command", [["stretch", "--joint"], ["match", "--to-first"], ["match", "--rolling", 3]]
)
def test_each_group_gets_what_a_run_of_its_own_gives(here, command):
    for well in range(3):
        for channel, (high, dtype) in enumerate([(900, "u2"), (200, "u1")]):
            pixels = noise(well, (20, 30), 10 * well, high - 20 * well, dtype)
            for folder in ("plate", f"w{channel}"):
                save(here / f"{folder}/A{well}_w{channel}.png", pixels)
    save(here / "plate/overview.png", noise(0))
    rows = json_lines(run(*command, "plate", "out", "--group-by", r"_w(\d)", "--json", code=1))
    (failed,) = (row for row in rows if row["status"] == "failed")
    assert (failed["input"], "does not match" in failed["error"]) == ("plate/overview.png", True)
    assert not any(row["warnings"] for row in rows)
    for channel in "01":
        run(*command, f"w{channel}", "apart")
    assert tree("out") == tree("apart")


def test_a_group_that_cannot_be_fitted_fails_alone_and_update_keeps_groups_apart(here):
    for name, dtype in {"a1": "u1", "a2": "u2", "b1": "u1", "b2": "u1"}.items():
        save(here / f"in/{name}.png", noise(int(name[1]), (20, 20), 0, 99, dtype))
    command = "stretch", "in", "out", "--joint", "--group-by", "^.", "--update", "--json"

    def statuses(code):
        return {row["input"][3:5]: row["status"] for row in json_lines(run(*command, code=code))}

    assert statuses(1) == {"a1": "failed", "a2": "failed", "b1": "ok", "b2": "ok"}
    save(here / "in/a2.png", noise(5, (20, 20), 0, 99))
    assert statuses(0) == {"a1": "ok", "a2": "ok", "b1": "skipped", "b2": "skipped"}


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("stretch in out --group-by a", "needs --joint"),
        ("stretch in out --joint --group-by (", "not a regular expression"),
        ("match in out --to-first --rolling 3", "exactly one of"),
        ("match in out --to-first --joint", "--to-first cannot go with --joint"),
    ],
)
def test_contradictions_are_usage_errors(folder, command, cause):
    assert cause in run(*command.split(), code=2).errors
