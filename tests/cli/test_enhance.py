import os
import resource
import shutil
import struct
import zlib
from decimal import Decimal
from functools import partial

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import heq
from tests.formats import made
from tests.pictures import (
    CAMERA,
    COFFEE,
    column,
    gap,
    json_lines,
    load,
    noise,
    run,
    run_process,
    save,
    tree,
)


def test_the_main_job(folder):
    inputs = tree("in")
    (folder / "in/notes.txt").touch()
    done = run("equalize", "in/", "out/", "--space", "YCbCr")
    assert sorted(tree("out")) == sorted(name + end for name in inputs for end in ("", ".hist.csv"))
    assert np.array_equal(load("out/a.png"), cv2.equalizeHist(load("in/a.png")))
    assert column("out/b.jpg.hist.csv", "after").sum() == 24 * 32
    assert (done.stdout, done.errors.count("\n")) == (b"", 1)
    assert "3 done; 1 other file passed over" in done.errors
    assert tree("in") == inputs | {"notes.txt": b""}


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("equalize --formula textbook --space hsv", {"formula": "textbook", "space": "hsv"}),
        ("bbhe --range 5%:200 --keep-mean", {"range": ("5%", 200), "keep_mean": True}),
        ("dsihe --split 40 --median 3", {"split": 40, "median": 3}),
        ("rsihe --recursion 0 --nodata 0", {"recursion": 0, "nodata": 0}),
        ("bhepl --strength 0", {"strength": 0}),
        ("atce --keep-saturation", {"keep_saturation": True}),
        ("clahe --tiles 6x2 --clip-limit 0", {"tiles": (6, 2), "clip_limit": 0}),
        ("local --blocks --window 16", {"blocks": True, "window": 16}),
        ("match --target 0:0,16:7,48:1,255:0", {"target": "0:0,16:7,48:1,255:0"}),
        ("stretch --space gray", {"space": "gray"}),
        ("median --window 5", {"window": 5}),
        ("auto", {}),
    ],
)
def test_each_command_is_its_python_function(here, command, options):
    name, *flags = command.split()
    run(name, save(here / "a.png", COFFEE // 2), "b.png", *flags)
    assert np.array_equal(load("b.png"), getattr(heq, name)(COFFEE // 2, **options))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("equalise in out", "Did you mean 'equalize'"),
        ("clahe in out --clip-limt 3", "--clip-limit"),
        ("equalize in out --space xyz", "--space must be one of ycrcb, hsv, lab, rgb, gray"),
        ("equalize in out --quality 0", "from 1 to 100"),
        ("equalize in out --format doc", "one of jpg"),
        ("equalize in out --shard 0/2", "from 1 to N"),
        ("equalize in out --overwrite --skip-existing", "contradict"),
        ("equalize in out --mask gone.png", "mask gone.png: cannot read it"),
        ("equalize in out -0", "needs --files-from"),
        ("equalize in", "INPUT and OUTPUT"),
        ("equalize in/a.png - --json", "standard output"),
        ("clahe in out --joint", "one curve, such as stretch, not clahe"),
        ("local in out --window 8", "odd"),
        ("match in out", "exactly one of"),
        ("match in out --target uniform --rolling 3", "exactly one of"),
        ("match in out --rolling 4", "odd"),
        ("apply in out", "--curve"),
    ],
)
def test_usage_errors_write_nothing(folder, command, message):
    assert message in run(*command.split(), code=2).errors
    assert os.listdir() == ["in"]


def test_existing_outputs(folder):
    run("equalize", "in", "out")
    first = tree("out")
    assert "--overwrite or --skip-existing" in run("bbhe", "in", "out", code=2).errors
    lines = json_lines(run("bbhe", "in", "out", "--skip-existing", "--json"))
    assert [line["status"] for line in lines] == ["skipped"] * 3
    assert tree("out") == first
    run("bbhe", "in", "out", "--overwrite")
    assert tree("out")["a.png"] != first["a.png"]


def test_a_dry_run_writes_nothing(folder):
    assert b"in/sub/c.png -> out/sub/c.png\n" in run("bbhe", "in", "out", "--dry-run").stdout
    planned = {
        "input": "in/a.png",
        "output": "out/a.png",
        "status": "planned",
        "error": None,
        "warnings": [],
    }
    assert json_lines(run("bbhe", "in", "out", "--dry-run", "--json"))[0] == planned
    assert os.listdir() == ["in"]


def test_bad_files_fail_alone_by_name_and_cause(folder):
    whole = save(folder / "whole.jpg", COFFEE).read_bytes()
    bad = {"cut.jpg": whole[:5000], "empty.png": b"", "\x1b[2J\ntext.tif": b"hello"}
    for name, data in bad.items():
        (folder / "in" / name).write_bytes(data)
    done = run("equalize", "in", "out", "--json", "-q", code=1)
    assert sorted(done.errors.splitlines()) == [
        "heq: in/\\x1b[2J\\ntext.tif: not an image in a format that heq reads",
        "heq: in/cut.jpg: the file ends early (damaged or still being copied)",
        "heq: in/empty.png: the file is empty",
    ]
    assert {line["input"] for line in json_lines(done) if line["error"]} == {f"in/{n}" for n in bad}
    assert len(tree("out")) == 6


def test_awkward_names_work_or_fail_alone(here):
    good = [
        "a b.png",
        "-dash.PNG",
        "new\nline.png",
        "日本語.png",
        "\udcff\udcfe.png",
        "n" * 240 + ".png",
    ]
    for name in [*good, "n" * 251 + ".png"]:
        save(here / "in" / name, noise(0), format="png")
    done = run("equalize", "in", "out", "--json", code=1)
    assert "File name too long" in done.errors
    assert len(json_lines(done)) == 7
    assert set(tree("out")) == {name + end for name in good for end in ("", ".hist.csv")}


def test_a_full_disk_leaves_the_older_output_whole(folder):
    save(folder / "in/big.png", noise(0, (300, 300), 0, 200))
    run("bbhe", "in", "out")
    older = tree("out")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    errors = run_process("equalize", "in", "out", "--overwrite", preexec_fn=limit, code=1).errors
    assert "in/big.png: cannot write out/big.png: File too large" in errors
    unchanged = {name for name, data in tree("out").items() if older[name] == data}
    assert unchanged == {"big.png", "big.png.hist.csv"}


def test_a_blocked_folder_fails_only_its_files(folder):
    (folder / "out").mkdir()
    (folder / "out/sub").touch()
    assert "Not a directory" in run("bbhe", "in", "out", "--no-csv", code=1).errors
    assert sorted(tree("out")) == ["a.png", "b.jpg", "sub"]


def test_a_giant_header_is_refused_naming_the_flag(folder):
    data = bytearray((folder / "in/a.png").read_bytes())
    data[16:24] = struct.pack(">II", 100_000, 100_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (folder / "giant.png").write_bytes(data)
    assert "--max-pixels" in run("clahe", "giant.png", "out", code=1).errors
    run("clahe", "in", "out", "--max-pixels", 24 * 32 - 1, code=1)
    run("clahe", "in", "out", "--max-pixels", 24 * 32)


def test_the_same_bytes_whatever_the_workers_or_shards(folder):
    for extension in ("png", "tif", "webp", "jpg", "gif", "avif"):
        save(folder / f"in/big.{extension}", np.tile(COFFEE, (3, 2, 1)))
    run("clahe", "in", "one", "-j", 1)
    run("clahe", "in", "many", "-j", 32)
    for index in (1, 2, 3):
        run("clahe", "in", "shards", "--shard", f"{index}/3")
    assert tree("one") == tree("many") == tree("shards")
    assert "0 images" in run("clahe", "in", "none", "--shard", "1/999").errors


def test_depth_is_reduced_after_enhancing_and_the_csv_keeps_the_inputs_scale(here):
    tifffile.imwrite("a.tif", 30000 + CAMERA.astype(np.uint16))
    run("equalize", "a.tif", "b.png", "--depth", 8)
    assert gap(load("b.png"), cv2.equalizeHist(CAMERA)).max() <= 1
    assert column("b.png.hist.csv", "level")[-1] == 65535


def test_a_mask_is_drawn_on_the_picture_as_it_is_shown(here):
    exif = Image.Exif()
    exif[274] = 6
    save(here / "a.png", CAMERA[:300], exif=exif)
    shown = np.array(ImageOps.exif_transpose(Image.open("a.png")))
    mask = np.tri(*shown.shape, dtype=np.uint8)
    run("equalize", "a.png", "b.png", "--mask", save(here / "mask.png", mask))
    assert np.array_equal(
        ImageOps.exif_transpose(Image.open("b.png")), heq.equalize(shown, mask=mask)
    )


def test_references_may_be_images_folders_or_csvs(here):
    save(here / "a.png", CAMERA)
    save(here / "halves/top.png", COFFEE[:90])
    save(here / "halves/bottom.png", COFFEE[90:])
    run("hist", save(here / "look.png", COFFEE), "tables", "--space", "gray")
    for number, reference in enumerate(["look.png", "halves", "tables/look.png.hist.csv"]):
        run("match", "a.png", f"{number}.png", "--reference", reference)
        assert np.array_equal(load(f"{number}.png"), heq.match(CAMERA, reference=COFFEE))


def test_auto_says_what_it_decided_and_why(here):
    save(here / "in/dark.png", COFFEE // 6)
    save(here / "in/good.png", COFFEE)
    lines = sorted(json_lines(run("auto", "in", "out", "--json")), key=lambda line: line["input"])
    assert [line["decision"] for line in lines] == ["lifted the exposure", "left alone"]
    assert lines[0]["reason"] == f"its mean is {heq.measure(COFFEE // 6)['mean']:.0f}"


@pytest.mark.parametrize("method", ["equalize", "bhepl", "clahe"])
def test_the_whole_corpus_is_enhanced_without_noise(corpus, here, method):
    done = run(method, corpus, "out", "--json", "-q")
    images = [path for path in corpus.rglob("*") if path.is_file() and path.suffix != ".md"]
    assert done.errors == ""
    assert [line["status"] for line in json_lines(done)] == ["ok"] * len(images)
    shutil.rmtree("out")


@pytest.mark.parametrize("folder", ["deep", "geo", "stacks", "tiff"])
def test_real_single_bands_keep_the_order_of_their_tones(corpus, here, folder):
    run("bhepl", corpus / folder, "out", "--no-csv")
    checked = 0
    for path in sorted((corpus / folder).iterdir()):
        with tifffile.TiffFile(path) as file:
            if (file.pages[0].samplesperpixel, file.pages[0].photometric) != (1, 1):
                continue
            before, after = file.asarray(), tifffile.imread(here / "out" / path.name)
        finite = np.isfinite(before)
        ordered = after[finite][np.argsort(before[finite])]
        assert (ordered[1:] >= ordered[:-1]).all(), path.name
        checked += 1
    assert checked


@pytest.mark.parametrize("name", ["a.tif", "a.pgm"])
def test_nodata_is_given_in_the_levels_of_a_12_bit_file(here, name):
    image = noise(0, low=100, high=900, dtype=np.uint16)
    image[:5] = 4095
    tifffile.imwrite("a.tif", image, bitspersample=12)
    (here / "a.pgm").write_bytes(b"P5 32 24 4095\n" + image.astype(">u2").tobytes())
    run("equalize", name, "b.tif", "--nodata", 4095)
    assert np.array_equal(tifffile.imread("b.tif") == 65535, image == 4095)
    assert column("b.tif.hist.csv", "before").sum() == 19 * 32
    run("equalize", name, "beyond.tif", "--nodata", 4096, "--range", "full")
    assert column("beyond.tif.hist.csv", "before").sum() == 24 * 32
    # A reference has its nodata in the same levels, so matching an image to itself is no change.
    run("match", name, "c.tif", "--nodata", 4095, "--reference", name)
    assert np.array_equal(tifffile.imread("c.tif"), np.floor(image * (65535 / 4095) + 0.5))


@pytest.mark.parametrize(
    ("dtype", "nodata", "make"),
    [
        ("u1", 0, partial(made.tiff, photometric="miniswhite")),
        ("u2", 0, partial(made.dicom, photometric="MONOCHROME1")),
        ("i2", 0, made.dicom),
        ("i2", -2000, partial(made.dicom, bits=16)),
        ("u2", 4000, partial(made.dicom, PixelPaddingValue=4000)),
    ],
)
def test_nodata_is_given_as_stored_where_reading_inverts_or_shifts(here, dtype, nodata, make):
    image = noise(0, dtype=dtype)
    image[:5] = nodata
    (here / "a").write_bytes(make(image))
    assert "nodata" not in run("equalize", "a", "b.tif", "--nodata", nodata).errors
    assert column("b.tif.hist.csv", "before").sum() == 19 * 32


@pytest.mark.parametrize(
    ("dtype", "value", "text"),
    [
        ("f4", np.finfo("f4").min, "-3.40282e+38"),
        ("f4", np.finfo("f4").min, "-3.403e+38"),
        ("f4", -3.40282e38, "-3.40282e+38"),
        ("f4", np.finfo("f4").max, "3.4028230607370965e+38"),
        ("f8", np.finfo("f8").min, "-1.79769e+308"),
        ("u8", 2**64 - 1, str(2**64 - 1)),
        ("i8", 2**63 - 1, str(2**63 - 1)),
        ("i8", -(2**63), str(-(2**63))),
    ],
)
def test_nodata_at_the_end_of_its_type(here, dtype, value, text):
    image = noise(0, dtype=dtype)
    image[:5] = value
    tifffile.imwrite("tagged.tif", image, extratags=[(42113, "s", 0, text, True)])
    tifffile.imwrite("bare.tif", image)
    run("bbhe", "tagged.tif", "a.tif")
    run("bbhe", "bare.tif", "b.tif", "--nodata", text)
    for name in ("a.tif", "b.tif"):
        with tifffile.TiffFile(name) as file:
            result, tag = file.asarray(), file.pages[0].tags.valueof(42113)
        assert Decimal(tag) == Decimal(text)
        assert np.array_equal(result == image[0, 0], image == image[0, 0])
        assert len(np.unique(result[5:])) > 90
        assert column(f"{name}.hist.csv", "before").sum() == 19 * 32


def test_what_is_probably_unintended_gets_a_warning(folder):
    mask = save(folder / "mask.png", np.zeros((24, 32), np.uint8))
    errors = run("bbhe", "in/b.jpg", "x.png", "--mask", mask, "--nodata", -9999).errors
    assert "histogram is empty" in errors
    assert "--nodata -9999 matches no pixel" in errors


@pytest.mark.parametrize("shape", [(24, 32), (24, 32, 3), (2, 24, 32)])
@pytest.mark.parametrize(
    ("dtype", "command"),
    [
        ("u2", "stretch --range 0:255"),
        ("u2", "equalize --range 20000:30000 --per-frame"),
        ("f4", "clahe --range full"),
    ],
)
def test_a_range_that_misses_the_data_fails_the_file(here, shape, dtype, command):
    photometric = "rgb" if shape[-1] == 3 else "minisblack"
    tifffile.imwrite("a.tif", noise(0, shape, 7000, 9000, dtype), photometric=photometric)
    errors = run(*command.split(), "a.tif", "out/", code=1).errors
    assert "a.tif" in errors
    assert "blank" in errors
    assert tree(here).keys() == {"a.tif"}


def test_a_range_may_miss_a_blank_file_one_frame_or_one_tile_of_a_set(here):
    dark, light = noise(0, low=0, high=200, dtype="u2"), noise(0, low=7000, high=9000, dtype="u2")
    tifffile.imwrite("blank.tif", np.full_like(dark, 8000))
    tifffile.imwrite("stack.tif", [light, dark], photometric="minisblack")
    run("stretch", "blank.tif", "stack.tif", "a", "--range", "0:255", "--per-frame")
    save(here / "tiles/dark.png", dark)
    save(here / "tiles/light.png", light)
    run("stretch", "tiles", "b", "--range", "0:255", "--joint")
    assert (load(here / "b/light.png") == 65535).all()
    assert "blank" in run("stretch", "tiles", "c", "--range", "2e4:3e4", "--joint", code=1).errors


def test_a_blank_reference_and_a_blank_comparison_fail(here):
    save(here / "a.png", noise(0, low=7000, high=9000, dtype="u2"))
    save(here / "black.png", np.zeros((9, 9), "u1"))
    assert "blank" in run("match", "a.png", "b.png", "--reference", "black.png", code=1).errors
    assert "blank" in run("compare", "a.png", "--range", "0:255", code=1).errors


def test_narrow_data_that_keeps_its_outside_still_fills_8_bits(here):
    save(here / "a.png", image := noise(0, (40, 40), 7000, 9000, "u2"))
    run("clahe", "a.png", "b.png", "--inset", "25%", "--keep-outside", "--depth", "8")
    result, spread = load(here / "b.png"), (image - image.min()) / np.ptp(image) * 255
    assert np.abs(result[:10] - spread[:10]).max() <= 0.5
    assert np.ptp(result[10:30, 10:30]) > 240


def test_a_range_that_is_typed_is_taken_literally(here):
    image = noise(0, (100, 100), 1000, 1500, "u2")
    image.flat[::50] = 60000
    save(here / "a.png", image)
    low, high = np.percentile(image, [0.5, 99.5])
    literal = (np.median(image) - low) / (high - low) * 65535
    for n, typed in enumerate(["0.5%:99.5%", "0.50%:99.5%"]):
        run("stretch", "a.png", f"{n}.png", "--range", typed)
        assert np.median(load(here / f"{n}.png")) == pytest.approx(literal, abs=3)
        assert np.array_equal(heq.stretch(image, range=typed), load(here / f"{n}.png"))
    run("stretch", "a.png", "default.png")
    assert np.median(load(here / "default.png")) > 30000
    assert np.array_equal(heq.stretch(image), load(here / "default.png"))


@pytest.mark.parametrize("order", [1, -1])
def test_every_series_of_an_ome_tiff_survives_turning_grey(here, order):
    series = [(noise(0, (2, 24, 32)), "ZYX"), (noise(1, (24, 32, 3)), "YXS")][::order]
    with tifffile.TiffWriter("a.ome.tif") as writer:
        for pixels, axes in series:
            writer.write(pixels, metadata={"axes": axes})
    run("equalize", "a.ome.tif", "b.ome.tif", "--space", "gray")
    with tifffile.TiffFile("b.ome.tif") as file:
        assert [(each.kind, each.axes) for each in file.series[::order]] == [
            ("ome", "ZYX"),
            ("ome", "YX"),
        ]
        assert 'SizeC="3"' not in file.ome_metadata


def test_a_large_tiff_that_must_be_turned_is_bound_by_the_limit_of_whole_images(here):
    tile, turned = np.zeros((1024, 1024), "u1"), [(274, "H", 1, 6)]
    coded = (zlib.compress(tile.tobytes()),) * 23**2
    options = {"tile": tile.shape, "compression": "deflate", "extratags": turned}
    tifffile.imwrite("a.tif", iter(coded), shape=(23 * 1024,) * 2, dtype="u1", **options)
    assert "--max-pixels" in run("equalize", "a.tif", "out", "--strip", code=1).errors
    assert not tree("out")


def test_csvs_that_outweigh_their_images_get_one_warning(here):
    stack = np.random.default_rng(0).random((4, 256, 256), np.float32)
    (here / "in").mkdir()
    for name in ("a.tif", "b.tif"):
        tifffile.imwrite(here / "in" / name, stack.repeat(2, axis=0), photometric="minisblack")
    done = run("equalize", "in", "out", "--per-frame")
    assert (here / "out/a.tif.hist.csv").stat().st_size > 20e6
    assert done.errors.count("more than the image; --no-csv writes none") == 1
    assert "warning" not in run("equalize", "in", "pooled").errors
